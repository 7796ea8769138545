"""One thread of BLAS, so that results do not depend on the number of cores."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_blas_thread(with_scipy: bool) -> AbstractContextManager[object]:
    """Only loaded libraries can be limited, so say whether scipy's, which is slow to load, may come into use."""
    if with_scipy:
        import scipy.linalg  # noqa: F401
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import adds one."""
    return ThreadpoolController()
