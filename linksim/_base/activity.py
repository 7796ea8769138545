"""What the process is busy with, so that a long silence can be broken with it."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_SILENCE_S = 7.0


class _Activity:
    label = "Preparing"
    spoke_at = 0.0
    is_watched = False


@contextmanager
def doing(label: str) -> Iterator[None]:
    earlier, _Activity.label = _Activity.label, label
    try:
        yield
    finally:
        _Activity.label = earlier


def note_progress(label: str) -> None:
    _Activity.label = label


def note_speech() -> None:
    _Activity.spoke_at = time.monotonic()


@contextmanager
def heartbeat() -> Iterator[None]:
    """Say on standard error what is under way, whenever nothing was said for a while. Kernels do not hold it up."""
    if _Activity.is_watched:
        yield
        return
    began = _Activity.spoke_at = time.monotonic()
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(max(_Activity.spoke_at + _LONGEST_SILENCE_S - time.monotonic(), 0.05)):
            if (now := time.monotonic()) >= _Activity.spoke_at + _LONGEST_SILENCE_S:
                _Activity.spoke_at = now
                print(f"{_Activity.label} ({now - began:.0f} s so far)", file=sys.stderr, flush=True)

    _Activity.is_watched = True
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        _Activity.is_watched = False
