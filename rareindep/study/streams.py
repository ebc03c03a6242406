"""Random streams named by what they are for, never by the job that runs them."""

import hashlib

import numpy as np

# A sample that serves as an input has this seed, whatever the config's: a stand-in for a data file,
# or the sample behind a prediction. Another seed then repeats the same experiment with new draws.
INPUT_SEED = 1


def stream(seed: int, *key: str | int | float | None) -> np.random.Generator:
    """Make the generator for one purpose, which `key` names. Other keys give independent streams.

    The key counts as it is printed, so 5 and 5.0 are different keys.
    """
    digest = hashlib.sha256(repr(key).encode()).digest()
    words = np.frombuffer(digest[:16], "<u4")  # These are 128 bits, alike on every machine.
    seed_sequence = np.random.SeedSequence(seed, spawn_key=words.tolist())
    return np.random.default_rng(seed_sequence)
