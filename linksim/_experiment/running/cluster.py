"""Simulating on a Dask cluster. Its scheduler needs no linksim, and a worker that lacks something says what."""

import inspect
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import cloudpickle

from linksim._base.errors import InputError, warn
from linksim._base.version import VERSION
from linksim._job.job import Job
from linksim._job.variables import Variables

_CONNECT_WAIT_S = 10
_IN_FLIGHT_PER_THREAD = 2
_RESUME = "The same command resumes the job."


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        """From an address, a cluster or a client. A client stays the caller's, and is not closed."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. In your clone of linksim, run: pip install ".[dask]"') from None
        self._is_borrowed = isinstance(scheduler, Client)
        if getattr(scheduler, "asynchronous", False):
            raise InputError("scheduler: this Dask client or cluster is asynchronous. Give its scheduler's address.")
        if self._is_borrowed and scheduler.status != "running":
            raise InputError(f"scheduler: this Dask client is {scheduler.status}. Give one that is running.")
        named = scheduler.scheduler.address if self._is_borrowed else getattr(scheduler, "scheduler_address", scheduler)
        if not isinstance(named, str) or not named.strip():
            raise InputError(
                "--scheduler needs an address, such as tcp://127.0.0.1:8786, or in Python a Dask client or cluster "
                f"(got {scheduler!r})."
            )
        self._address, self._task = named, _task_by_value()
        try:
            self._client = (
                scheduler if self._is_borrowed else Client(scheduler, timeout=_CONNECT_WAIT_S, set_as_default=False)
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"--scheduler: no Dask scheduler answers at {named} ({error}).") from None
        with self._explained():
            if not self._client.nthreads():
                warn(f"The cluster at {named} has no workers yet. Waiting for them.")

    def close(self) -> None:
        if not self._is_borrowed:
            self._client.close(timeout=1)

    def send(self, job: Job, pack: Callable[[Job], bytes]) -> Any:
        """The job travels once, as a task whose result can be made again if its worker dies."""
        with _own_modules_by_value(job):
            packed = pack(job)
        with self._explained():
            return self._client.submit(bytes, packed, pure=False)

    def submit(self, sent: Any, trials: range) -> Any:
        with self._explained():
            return self._client.submit(self._task, sent, trials.start, trials.stop, VERSION, pure=False)

    def window(self, block_bytes: int) -> int:
        with self._explained():
            return _IN_FLIGHT_PER_THREAD * max(1, sum(self._client.nthreads().values())) + 1

    def result(self, future: Any) -> Variables:
        with self._explained():
            outcome = future.result()
        if isinstance(outcome, str):
            raise InputError(outcome)
        return outcome

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from asyncio import CancelledError

        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise InputError(
                f"--scheduler: each worker that took one block of trials died, perhaps for lack of memory. {_RESUME}"
            ) from error
        except (Exception, CancelledError) as error:
            if (
                self._client.status != "running"
                or isinstance(error, OSError)
                or "scheduler-connection-lost" in str(error)
            ):
                cause = f"the connection to the scheduler at {self._address} was lost"
            else:
                cause = f"the cluster failed ({type(error).__name__}: {str(error).strip()[:300]})"
            raise InputError(f"--scheduler: {cause}. {_RESUME}") from error


def _task_by_value() -> Callable[..., Variables | str]:
    """A nested function is pickled with its code, so it can be unpickled where linksim is missing."""

    def simulate(packed, start, stop, version):  # type: ignore[no-untyped-def]  # annotations would be pickled too
        """The trials' variables, or a message."""
        import importlib
        import pickle
        import socket

        worker = f"--scheduler: a worker on {socket.gethostname()}"
        try:
            if (installed := importlib.import_module("linksim").__version__) != version:
                return f"{worker} has linksim {installed}, and this client has {version}. Install the same."
            job = pickle.loads(packed)
        except ImportError as error:
            if error.name == "linksim":
                return f"{worker} has no linksim. Install version {version} on every worker."
            return f"{worker} cannot import {error.name}, which linksim or your function needs. Install it there."
        try:
            return job.simulate(range(start, stop))
        except importlib.import_module("linksim").InputError as error:
            return str(error)
        except MemoryError:
            return f"{worker} ran out of memory. Give it more, or make the frame smaller."

    return simulate


@contextmanager
def _own_modules_by_value(job: Job) -> Iterator[None]:
    """Pickle the code of a user's functions, and of their helpers, unless it comes from an installed package."""
    installed = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), sys.prefix + "/lib")
    pending: list[Any] = [getattr(function, "func", function) for function in job.extensions.given().values()]
    own: dict[str, ModuleType] = {}
    while pending:
        module = inspect.getmodule(pending.pop())
        file = getattr(module, "__file__", None)
        if (
            module is None
            or not file
            or module.__name__ in own
            or module.__name__.partition(".")[0] in ("linksim", "__main__")
        ):
            continue
        if not file.startswith(installed) and "site-packages" not in file and file.endswith(".py"):
            own[module.__name__] = module
            pending += [value for value in vars(module).values() if inspect.ismodule(value) or callable(value)]
    added = [module for name, module in own.items() if name not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
