"""Letting Ctrl-C reach a caller that waits for a long compiled kernel."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import TypeVar

Answer = TypeVar("Answer")


def interruptibly(work: Callable[[], Answer]) -> Answer:
    """Do the work in a thread, since Python handles signals only while its main one runs Python or waits.

    After an interrupt that thread runs on to its end, and its answer is dropped.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    future: Future[Answer] = Future()

    def finish() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    (thread := threading.Thread(target=copy_context().run, args=[finish], daemon=True)).start()
    while thread.is_alive():
        thread.join(0.1)
    return future.result()
