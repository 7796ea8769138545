"""Drawing a report's figures. Loading matplotlib is a fifth of a short run, so a second core does it meanwhile."""

import multiprocessing
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from linksim._experiment.workers import usable_cores

Painter = Callable[[list[Any]], list[str]]  # from drawings to their data URIs


def paint_here(drawings: list[Any]) -> list[str]:
    from linksim._report.canvas import as_data_uri

    return [as_data_uri(drawing) for drawing in drawings]


@contextmanager
def early_painter(wanted: bool) -> Iterator[Painter]:
    """A painter in a forked process that is getting ready now, where that is safe and saves time."""
    safe = sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon
    if not (wanted and safe and usable_cores() > 1 and "matplotlib" not in sys.modules):
        yield paint_here
        return
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    process.start()
    theirs.close()

    def paint(drawings: list[Any]) -> list[str]:
        import cloudpickle

        try:
            ours.send_bytes(cloudpickle.dumps(drawings))
            return ours.recv()
        except (OSError, EOFError):  # it failed; if the cause is in a drawing, this shows it
            return paint_here(drawings)

    try:
        yield paint
    finally:
        process.kill()
        process.join()
        ours.close()


def _serve(pipe: Connection, parents_end: Connection) -> None:
    parents_end.close()  # so that the parent's death ends the wait
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(Exception):
        paint_here([lambda ax: ax.set_title("Loading the fonts")])
        pipe.send(paint_here(pickle.loads(pipe.recv_bytes())))
