"""Compiling a kernel in another process, so that its first run rounds like every later one.

The process that compiles a kernel runs its callees as they were compiled alone. All later ones run the copies in the
cache, which were optimised again with their caller and may add in another order. A search can amplify that.
"""

import functools
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from numba.core import event

from linksim._base.jit import uncached


class _NotCachedError(Exception):
    """Its argument is the types that the kernel was called with."""


class _StopCompiling(event.Listener):
    def __init__(self, kernel: Any) -> None:
        self._kernel, self._thread = kernel, threading.get_ident()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._kernel and threading.get_ident() == self._thread:
            raise _NotCachedError(started.data["args"])

    def on_end(self, ended: Any) -> None:
        """Nothing to do."""


def compiled_apart(kernel: Any) -> Callable[..., Any]:
    """If the other process cannot fill the cache, this one compiles after all."""

    @functools.wraps(kernel, updated=())
    def call(*arguments: Any) -> Any:
        if kernel.__name__ not in uncached:
            try:
                with event.install_listener("numba:compile", _StopCompiling(kernel)):
                    return kernel(*arguments)
            except _NotCachedError as missing:
                _compile_elsewhere(pickle.dumps((kernel.__module__, kernel.__name__, *missing.args)))
        return kernel(*arguments)

    return call


def _compile_elsewhere(request: bytes) -> None:
    """A frozen application has no interpreter to start."""
    if sys.executable and not getattr(sys, "frozen", False):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            subprocess.run(command, input=request, env=environment, capture_output=True, check=False)


if __name__ == "__main__":
    module, name, signature = pickle.load(sys.stdin.buffer)
    getattr(import_module(module), name).__wrapped__.compile(tuple(signature))
