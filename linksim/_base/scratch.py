"""Working memory that kernels keep between calls."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Made = TypeVar("Made")
_KEPT = 4


def per_thread(make: Callable[..., Made]) -> Callable[..., Made]:
    """Keep the last few results of ``make``, apart for each thread, since kernels run without the GIL."""
    local = threading.local()

    @functools.wraps(make)
    def reuse(*arguments: Any) -> Made:
        if not hasattr(local, "cached"):
            local.cached = functools.lru_cache(_KEPT)(make)
        return local.cached(*arguments)

    return reuse
