import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from linksim._base.cores import usable_cores

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which already fill the cores
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """xdist's own count leaves out hardware threads and quotas. Each worker takes half a gigabyte."""
    return min(usable_cores(), 16)


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("LINKSIM_REAL_DATA")
    if not folder:
        pytest.skip("LINKSIM_REAL_DATA does not name a folder of measured data")
    return Path(folder)
