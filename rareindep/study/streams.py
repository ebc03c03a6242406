"""Random streams named by what they are for, never by the job that runs them."""

import hashlib

import numpy as np


def stream(seed: int, *key: str | int | float | None) -> np.random.Generator:
    words = np.frombuffer(hashlib.sha256(repr(key).encode()).digest()[:16], "<u4")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words.tolist()))
