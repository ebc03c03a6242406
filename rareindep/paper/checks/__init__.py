"""Checks by simulation of the theory that the paper has no experiment for.

The config and the results call them `extensions`. options.py has their settings, and figures.py a
figure for each.

size, centring
    size.py: how often each p-value method rejects a true null, and why T_m must be centred.
variance
    variance.py: the variances of theorems 1, 3 and 5.
power, local_power
    power.py: the predicted power over s, and under the local alternatives of section 2.5.
    power_blocks.py speeds up the first.
classes
    classes.py: the test of section 2.6, for several rare classes.
"""
