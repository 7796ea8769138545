"""Where trials are simulated: in this process, on the local cores, or on a Dask cluster."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
from loky import ProcessPoolExecutor
from numba.core import event

from linksim._base.activity import doing
from linksim._base.allocator import reuse_freed_memory
from linksim._base.cores import usable_cores
from linksim._base.errors import InputError
from linksim._base.jit import uncached
from linksim._design.optimal.limited_search import MANY_DEVICES, compile_search
from linksim._experiment.running.cluster import Cluster
from linksim._job.job import Job
from linksim._job.variables import Variables

_IN_FLIGHT_BYTES = 2**29  # of finished blocks that may wait in the client


class Task(NamedTuple):
    job: Job
    trials: range


class Workers:
    """Simulates tasks and gives their results in order, with a bounded number under way."""

    def __init__(self, count: int | None = None, scheduler: Any = None) -> None:
        if count is not None and (isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1):
            raise InputError(f"--workers must be a whole number, at least 1 (got {count!r}).")
        self._count = min(int(count or usable_cores()), 4 * (os.cpu_count() or 1))
        if multiprocessing.current_process().daemon:  # as in a multiprocessing.Pool, it may have no children
            self._count = 1
        self._scheduler = scheduler
        self._pool: Cluster | _LocalPool | None = None
        self._sent: tuple[Job, Any] | None = None
        self._block_bytes = 1

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            with doing(f"Connecting to {self._scheduler if isinstance(self._scheduler, str) else 'the cluster'}"):
                self._pool = Cluster(self._scheduler)
        return self

    def __exit__(self, *_: object) -> None:
        pool, self._pool, self._sent = self._pool, None, None
        if pool is not None:
            pool.close()

    def warm_up(self, job: Job) -> None:
        """Simulate the first frame. If that has to compile, a worker meanwhile compiles the search under limits.

        That takes about as long as all other kernels together, and the first frame often does not need it.
        """
        design, is_local = job.scenario.design, self._scheduler is None and self._count > 1
        searches = design.method == "optimal" and design.bound != "none" and job.scenario.device_count < MANY_DEVICES
        if is_local and searches and not uncached:
            with closing(_CompileHelper()) as helper, event.install_listener("numba:compile", helper):
                job.first_frame  # noqa: B018
                helper.wait()

    def map(self, tasks: Iterable[Task], count: int) -> Iterator[Variables]:
        """``count`` is 1 for a single task, which is not worth starting processes for."""
        if self._pool is None and min(count, self._count) == 1:
            yield from (task.job.simulate(task.trials) for task in tasks)
            return
        pending: deque[Any] = deque()
        for task in tasks:
            self._pool = pool = self._pool or _LocalPool(self._count, task.job)
            if self._sent is None or self._sent[0] is not task.job:
                self._sent = task.job, pool.send(task.job, _pack)
            pending.append(pool.submit(self._sent[1], task.trials))
            while len(pending) >= pool.window(self._block_bytes):
                yield self._measured(pool.result(pending.popleft()))
        while pending:
            yield self._measured(pool.result(pending.popleft()))

    def _measured(self, block: Variables) -> Variables:
        self._block_bytes = sum(values.nbytes for values in block.values())
        return block


class _CompileHelper(event.Listener):
    """Starts its process once something compiles. If that fails, the search is compiled when it is needed."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._work: list[Future[None]] = []

    def on_start(self, started: Any) -> None:
        if self._executor is None:
            self._executor = ProcessPoolExecutor(1, initializer=_become_worker, initargs=(os.getpid(),))
            self._work.append(self._executor.submit(compile_search))

    def wait(self) -> None:
        wait(self._work)

    def on_end(self, ended: Any) -> None:
        """Nothing to do."""

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)


class _LocalPool:
    def __init__(self, count: int, job: Job) -> None:
        """Fork where that is safe: the workers then start at once, with the kernels loaded. A user's function may
        hold threads or a GPU, which a fork breaks."""
        job.first_frame  # noqa: B018  # it loads the kernels
        forks = sys.platform == "linux" and not job.extensions.given()
        context, self._count = multiprocessing.get_context("fork") if forks else None, count
        self._executor = ProcessPoolExecutor(
            count, context=context, initializer=_become_worker, initargs=(os.getpid(),)
        )

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def send(self, job: Job, pack: Callable[[Job], bytes]) -> bytes:
        return pack(job)

    def submit(self, packed: bytes, trials: range) -> Any:
        with _explained_deaths(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork.*", DeprecationWarning)
            return self._executor.submit(_simulate_packed, packed, trials)

    def window(self, block_bytes: int) -> int:
        return self._count + max(2, min(self._count, _IN_FLIGHT_BYTES // block_bytes))

    def result(self, future: Any) -> Variables:
        with _explained_deaths():
            return future.result()


@contextmanager
def _explained_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died: it was killed, ran out of memory, or crashed. If memory is short, lower --workers. "
            "The same command resumes a run, a sweep or a dataset."
        ) from error


def _pack(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(replace(job))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"Your function cannot be sent to other processes ({error}). Use --workers 1, and no --scheduler."
        ) from None


def _simulate_packed(packed: bytes, trials: range) -> Variables:
    try:
        job = pickle.loads(packed)
    except ImportError as error:
        raise InputError(
            f"A worker process cannot import {error.name}, which your function needs. Use --workers 1."
        ) from None
    return job.simulate(trials)


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    reuse_freed_memory()
    gc.freeze()  # loky collects garbage as often as every second, which would take 0.1 s with all the imported objects
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
