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
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
from loky import ProcessPoolExecutor

from linksim._base.allocator import reuse_freed_memory
from linksim._base.cores import usable_cores
from linksim._base.errors import InputError, warn
from linksim._base.version import VERSION
from linksim._link.job import Job
from linksim._link.variables import Variables

_CONNECT_WAIT_S = 10
_IN_FLIGHT_PER_WORKER = 2
_IN_FLIGHT_BYTES = 2**29  # of finished blocks that may wait in the client


class Task(NamedTuple):
    job: Job
    trials: range


class Workers:
    """Simulates tasks and gives their results in order, with a bounded number under way."""

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and (isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1):
            raise InputError(f"--workers must be a whole number, at least 1 (got {count!r}).")
        self._count = min(int(count or usable_cores()), 4 * usable_cores())
        self._scheduler = scheduler
        self._executor: Any = None
        self._packed: tuple[Job, Any] | None = None
        self._block_bytes = 1

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._executor = _connect(self._scheduler)
        return self

    def __exit__(self, *_: object) -> None:
        self._packed = None
        if self._scheduler is not None:
            self._executor.close()
        elif self._executor is not None:
            self._executor.shutdown(kill_workers=True)

    def map(self, tasks: Iterable[Task], count: int) -> Iterator[Variables]:
        """``count`` is 1 for a single task, which is not worth starting processes for."""
        if self._executor is None and min(count, self._count) == 1:
            yield from (task.job.simulate(task.trials) for task in tasks)
            return
        pending: deque[Any] = deque()
        for task in tasks:
            if self._executor is None:
                self._start(task.job)
            pending.append(self._submit(task))
            while len(pending) >= self._window():
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _start(self, job: Job) -> None:
        """Fork where that is safe: the workers then start at once, with the kernels loaded. A user's function may
        hold threads or a GPU, which a fork breaks."""
        job.first_trial  # noqa: B018  # it loads the kernels
        forks = sys.platform == "linux" and not job.extensions.given()
        context = multiprocessing.get_context("fork") if forks else None
        self._executor = ProcessPoolExecutor(
            self._count, context=context, initializer=_become_worker, initargs=(os.getpid(),)
        )

    def _submit(self, task: Task) -> Any:
        if self._packed is None or self._packed[0] is not task.job:
            packed = _pack(task.job)
            # On a cluster the job travels once, as a task whose result can be made again if its worker dies.
            self._packed = task.job, self._executor.submit(bytes, packed, pure=False) if self._scheduler else packed
        options = {"pure": False} if self._scheduler else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork.*", DeprecationWarning)
            return self._executor.submit(
                _simulate_packed, self._packed[1], task.trials.start, task.trials.stop, VERSION, **options
            )

    def _window(self) -> int:
        if self._scheduler is None:
            return self._count + max(2, min(self._count, _IN_FLIGHT_BYTES // self._block_bytes))
        return _IN_FLIGHT_PER_WORKER * max(1, sum(self._executor.nthreads().values())) + 1

    def _result(self, future: Any) -> Variables:
        try:
            block: Variables = future.result()
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, BrokenExecutor):
                cause = "--workers: a worker process was killed, perhaps for lack of memory. Try fewer"
            elif self._scheduler is not None:
                cause = (
                    f"--scheduler: the cluster failed ({type(error).__name__}: {error}). "
                    f"Its workers need linksim {VERSION}"
                )
            else:
                raise
            raise InputError(f"{cause}; the same command resumes the job.") from error
        self._block_bytes = sum(values.nbytes for values in block.values())
        return block


def _pack(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(replace(job))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"Your function cannot be sent to other processes ({error}). Use --workers 1.") from None


def _simulate_packed(packed: bytes, start: int, stop: int, version: str) -> Variables:
    if version != VERSION:
        raise InputError(
            f"--scheduler: a worker has linksim {VERSION}, and this client has {version}. Install the same."
        )
    return pickle.loads(packed).simulate(range(start, stop))


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    reuse_freed_memory()
    gc.freeze()  # loky collects garbage as often as every second, which would take 0.1 s with all the imported objects
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In your clone of linksim, run: pip install ".[dask]"') from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}).") from None
    if not client.nthreads():
        warn(f"The cluster at {address} has no workers yet. Waiting for them.")
    return client
