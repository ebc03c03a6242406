"""The paper's definitions by brute force, sharing no code with the library."""

from itertools import combinations

import numpy as np


def distance(a, b):
    return np.sqrt(np.sum((np.atleast_1d(a) - np.atleast_1d(b)) ** 2))


def angle(a, b, c=1.0):
    a, b = np.atleast_1d(a), np.atleast_1d(b)
    if np.array_equal(a, b):
        return 0.0
    return np.arccos(np.clip((c + a @ b) / np.sqrt((c + a @ a) * (c + b @ b)), -1, 1))


def energy_kernel(d):
    return lambda a, b, u, v: d(a, u) + d(a, v) + d(b, u) + d(b, v) - 2 * d(a, b) - 2 * d(u, v)


KERNELS = {
    "pearson": (lambda control, case: case - control, 1, 1),
    "kendall": (lambda control, case: np.sign(case - control), 1, 1),
    "imbalanced_kendall": (lambda a, b, case: np.sign(case - (a + b) / 2), 2, 1),
    "dcov": (energy_kernel(distance), 2, 2),
    "ipcov": (energy_kernel(angle), 2, 2),
}


def u_statistic(name, cases, controls):
    h, m0, m1 = KERNELS[name]
    return np.mean([h(*a, *b) for a in combinations(controls, m0) for b in combinations(cases, m1)])


def pair_matrix(name, x):
    """All distances or angles in extended precision."""
    x = np.asarray(x, np.longdouble).reshape(len(x), -1)
    if name == "dcov":
        return np.array([np.sqrt(((x - row) ** 2).sum(1)) for row in x])
    u = np.column_stack([x, np.ones(len(x))])
    u /= np.sqrt((u**2).sum(1))[:, None]
    halves = [(np.sqrt(((u - row) ** 2).sum(1)), np.sqrt(((u + row) ** 2).sum(1))) for row in u]
    return np.array([2 * np.arctan2(*half) for half in halves])


def energy(d, cases, controls):
    n1, n0 = np.count_nonzero(cases), np.count_nonzero(controls)
    return float(
        4 * d[cases][:, controls].mean()
        - 2 * d[cases][:, cases].sum() / (n1 * (n1 - 1))
        - 2 * d[controls][:, controls].sum() / (n0 * (n0 - 1))
    )


def all_labellings(n, n1):
    return [np.isin(np.arange(n), cases) for cases in combinations(range(n), n1)]


def stack(cases, controls):
    return np.concatenate([cases, controls]), np.arange(len(cases) + len(controls)) < len(cases)
