"""Drawing a report's figures.

That and loading matplotlib are half of a short run. So a forked painter loads it while this process simulates, and
later shares the figures with a fork of its own. Nothing that a painter imports may need numba.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from linksim._base.cores import usable_cores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from linksim._report.canvas import Drawing

_waiting: list[Connection] = []  # the pipe to a painter, until its one order takes it


class Sketch:
    """A call of one of the ``run_figures``, which can be made and pickled without matplotlib."""

    def __init__(self, function: str, *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, ax: "Axes") -> "Axes":
        from linksim._report import run_figures

        return getattr(run_figures, self._function)(ax, *self._arguments)


def paint(drawings: list["Drawing"]) -> list[str]:
    """The data URI of each."""
    with suppress(IndexError, OSError, EOFError):  # no painter, or it failed; a drawing's own error shows below
        if all(isinstance(drawing, Sketch) for drawing in drawings):
            pipe = _waiting.pop()
            pipe.send(drawings)
            return pipe.recv()
    return _paint_here(drawings)


@contextmanager
def early_painter() -> Iterator[None]:
    """Have a painter get ready, where forking is safe and saves time."""
    safe = sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon
    if _waiting or not safe or usable_cores() == 1 or "matplotlib" in sys.modules:
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    process.start()
    theirs.close()
    _waiting.append(ours)
    try:
        yield
    finally:
        _waiting.clear()
        process.kill()
        process.join()
        ours.close()


def _paint_here(drawings: list["Drawing"]) -> list[str]:
    from linksim._report.canvas import as_data_uri

    return [as_data_uri(drawing) for drawing in drawings]


def _serve(pipe: Connection, parents_end: Connection) -> None:
    parents_end.close()  # so that the parent's death ends the wait
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.disable()  # it is short-lived, and a collection would copy all the parent's pages
    with suppress(Exception):
        from linksim._report import run_figures  # noqa: F401

        _paint_here([lambda ax: ax.set_title("Loading the fonts")])
        pipe.send(_paint_in_two(pipe.recv()))


def _paint_in_two(drawings: list["Drawing"]) -> list[str]:
    half = len(drawings) // 2
    results, helpers_end = multiprocessing.Pipe(duplex=False)
    if not (helper := os.fork()):
        try:
            results.close()
            helpers_end.send(_paint_here(drawings[:half]))
        finally:
            os._exit(0)
    helpers_end.close()
    try:
        own = _paint_here(drawings[half:])
        return results.recv() + own
    finally:
        results.close()
        os.waitpid(helper, 0)
