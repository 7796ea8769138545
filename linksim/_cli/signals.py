"""Stopping on Ctrl-C and SIGTERM, whatever the process is in the middle of."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = signal.SIGINT, signal.SIGTERM
_GRACE_S = 0.8  # for Python to unwind and tidy up. Saved work survives an exit without that, as it does a kill.
_MESSAGE = b"\nInterrupted. A run, sweep or dataset resumes when you repeat its command.\n"


class _Interrupted(SystemExit):
    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def _stop(number: int, _: Any) -> None:
    raise _Interrupted(number)


def _stop_again(ignored: Any) -> None:
    """Python drops an exception that is raised inside a finaliser, so a signal that lands there is sent once more."""
    if isinstance(ignored.exc_value, _Interrupted):
        threading.Timer(0.01, signal.raise_signal, [ignored.exc_value.number]).start()
    else:
        sys.__unraisablehook__(ignored)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Python runs a handler only between its own steps, and a compiled kernel can be one long step. So a thread also
    hears each signal, and ends the process if the main one has not."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    said = threading.Lock()

    def say() -> None:
        if said.acquire(blocking=False):
            os.write(2, _MESSAGE)

    def watch(ends: tuple[socket.socket, ...]) -> None:
        while (number := ends[0].recv(1)[0]) not in _SIGNALS:
            pass
        time.sleep(_GRACE_S)
        say()
        os._exit(128 + number)

    signal.set_wakeup_fd(told.fileno())
    threading.Thread(target=watch, args=[(heard, told)], daemon=True).start()
    sys.unraisablehook = _stop_again
    for number in _SIGNALS:
        signal.signal(number, _stop)
    try:
        yield
    except _Interrupted:
        say()
        raise
