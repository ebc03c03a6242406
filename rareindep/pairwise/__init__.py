"""Sums of distances or angles over all pairs of rows.

One feature's distances follow from sorting. Repeated rows are visited once, with their counts. Up
to 10 coordinates take direct differences in one vectorised loop. More take tiles of inner products
of centred rows by BLAS, finished while in cache; pairs that lose more than three digits that way
are recomputed directly. Angles come from chords of unit vectors, by a polynomial that vectorises.

Strips of tiles run on a thread pool and are added in a fixed order, so threads change no digit.
Memory is O(n p): all pairs are stored only to speed up relabelling among at most 2,048 distinct
rows. The simulations read dcov and ipcov off one float32 product.
"""
