"""Sums of distances and angles over all pairs of rows, in O(n p) memory."""
