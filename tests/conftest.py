import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("LINKSIM_REAL_DATA")
    if not folder:
        pytest.skip("LINKSIM_REAL_DATA does not name a folder of measured data")
    return Path(folder)
