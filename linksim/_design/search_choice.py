"""Which of the two searches holds the sensing limits."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from linksim._base.version import is_older

_MANY_DEVICES = 25
_only_sqp = ContextVar("only_sqp", default=False)


def takes_quasi_newton(devices: int) -> bool:
    return devices >= _MANY_DEVICES and not _only_sqp.get()


@contextmanager
def searching_as(release: str) -> Iterator[None]:
    """Design as that release did, so that its stored trials repeat. Release 1.0.0 used SQP at every size."""
    token = _only_sqp.set(is_older(release, "1.1.0"))
    try:
        yield
    finally:
        _only_sqp.reset(token)
