import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RAREINDEP_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RAREINDEP_DATA does not name a folder with the real data")
    return Path(folder).resolve()
