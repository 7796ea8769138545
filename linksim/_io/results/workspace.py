"""The folder where a job keeps its unfinished work, so that output appears whole and a broken job can resume.

Finished blocks of trials are closed files that got their name by an atomic rename. The output itself is built
beside them from the first trial on, each time the job starts, because a half-written HDF5 file cannot be trusted.
"""

import hashlib
import json
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._io.results.outputs import Output

_LOCK, _LOCK_POLL_S = "lock", 0.05
_LOCK_WAIT_S = 2  # time for the workers of a killed job to notice and let go


class Identity(NamedTuple):
    """A job's description, which is stored as JSON, and how it compares with a stored one."""

    description: Mapping[str, Any]
    differences: Callable[[Mapping[str, Any]], list[str]]
    can_reuse: Callable[[Mapping[str, Any]], bool]  # whether that job's blocks may stand beside this one's


class Workspace:
    def __init__(self, folder: Path, output: Output) -> None:
        self.folder, self.staging, self.output = folder, folder / "staging", output

    def save(self, name: str, block: Mapping[str, Array]) -> None:
        with _whole_file(self.folder / f"{name}.npz") as file:
            np.savez(file, **block)  # type: ignore[arg-type]

    def saved(self) -> set[str]:
        return {block.stem for block in self.folder.glob("*.npz")}

    def load(self, name: str) -> dict[str, Array] | None:
        """The block, or None if its checksum shows damage."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, np.load(file, allow_pickle=False) as stored:
                return dict(stored)
        except (zipfile.BadZipFile, ValueError, EOFError):
            return None

    def has_progress(self) -> bool:
        return any(self._kept())

    def _kept(self) -> Iterator[Path]:
        yield from self.folder.glob("*.npz")
        yield from self.folder.glob("shards-*/shard-*.h5")

    def shard_folder(self) -> Path:
        """Its name is the job's own, so that a late worker of a job that was discarded cannot write into it."""
        job = hashlib.sha256((self.folder / "job.json").read_bytes()).hexdigest()[:16]
        (folder := self.folder / f"shards-{job}").mkdir(exist_ok=True)
        return folder

    def clear(self) -> None:
        for block in self.folder.glob("*.npz"):
            block.unlink()
        for shards in self.folder.glob("shards-*"):
            shutil.rmtree(shards, ignore_errors=True)

    def remove(self) -> None:
        """The lock goes last, so that no other job moves in before the rest is gone."""
        with suppress(OSError):
            for entry in sorted(self.folder.iterdir(), key=lambda entry: entry.name == _LOCK):
                shutil.rmtree(
                    entry, ignore_errors=True
                ) if entry.is_dir() and not entry.is_symlink() else entry.unlink()
            self.folder.rmdir()

    def saved_bytes(self) -> int:
        return sum(block.stat().st_size for block in self._kept())

    def publish_file(self, name: str) -> None:
        self.output.require_safe()
        sync(self.staging / name)
        (self.staging / name).replace(self.output.path)

    def publish_folder(self, source: Path | None = None, last: str = "summary.json") -> None:
        """One rename for a new folder. In an existing one, only the same names and surplus shards are touched.

        The presence of ``last`` vouches for the other files.
        """
        out, source = self.output.path, source or self.staging
        files = sorted(source.iterdir(), key=lambda file: file.name == last)
        surplus = self.output.surplus()
        self.output._replace(names={*(self.output.names or ()), *(file.name for file in files)}).require_safe()
        for file in files:
            sync(file)
            if (out / file.name).is_dir():
                raise InputError(f"--out: {out / file.name} is a folder, where a file is to go. Move it away.")
        if not out.exists():
            source.rename(out)
            return
        if files[-1].name == last:
            (out / last).unlink(missing_ok=True)
        for file in surplus:
            file.unlink()
        for file in files:
            file.replace(out / file.name)


@contextmanager
def open_workspace(output: Output, identity: Identity) -> Iterator[Workspace]:
    """Lock the workspace of an output, and refuse unfinished work of another ``identity`` unless told to overwrite.

    It is removed on success, and on a failure that left nothing worth resuming.
    """
    out, is_folder, restart = output.path, output.names is not None, output.overwrite
    if out.exists() and (out.is_dir() != is_folder or not (is_folder or out.is_file())):
        raise InputError(f"--out: {out} exists and is not a {'folder' if is_folder else 'regular file'}. Name another.")
    with explained_write_errors(out), _locked_workspace(output) as space, explained_write_errors(out, space):
        finished = is_claimed = False  # until it is claimed, what it holds is not this job's to remove
        try:
            output.require_safe(replaces=is_folder)  # a file may yet turn out to be complete, and then stays
            output.warn_of_leftovers()
            _claim(space, identity, restart)
            is_claimed = True
            shutil.rmtree(space.staging, ignore_errors=True)
            space.staging.mkdir()
            yield space
            finished = True
        finally:
            if is_claimed and space.has_progress() and not finished:
                shutil.rmtree(space.staging, ignore_errors=True)
            elif is_claimed or [entry.name for entry in space.folder.glob("*")] == [_LOCK]:
                space.remove()


@contextmanager
def _locked_workspace(output: Output) -> Iterator[Workspace]:
    """A job that ends removes its workspace with the lock in it. So a lock counts only if it is still in its place."""
    deadline = time.monotonic() + _LOCK_WAIT_S
    while True:
        folder = output.workspace()
        with ExitStack() as stack:
            try:
                _require_ours(folder)
                folder.mkdir(parents=True, exist_ok=True)
                (folder / _LOCK).touch()
                lock_file = (folder / _LOCK).stat()
                stack.enter_context(FileLock(folder / _LOCK, timeout=0))
                is_held = os.path.samestat(lock_file, (folder / _LOCK).stat())
            except (Timeout, FileNotFoundError, FileExistsError) as error:
                is_held = False
                if time.monotonic() > deadline and not isinstance(error, Timeout):
                    raise
            if is_held:
                yield Workspace(folder, output)
                return
        if time.monotonic() > deadline + _LOCK_POLL_S:
            raise InputError(f"--out: another linksim is writing {output.path}. Wait for it, or name another.")
        time.sleep(_LOCK_POLL_S)


@contextmanager
def explained_write_errors(out: Path, space: Workspace | None = None) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        kept = space is not None and space.folder.is_dir() and space.has_progress()
        advice = (
            "Finished trials are kept: make room, and run the same command again." if kept else "Name another place."
        )
        raise InputError(f"--out: cannot write {out}: {error.strerror or error}. {advice}") from error


def _require_ours(folder: Path) -> None:
    names = {file.name for file in folder.iterdir()} if folder.is_dir() else set()
    if folder.is_file() or (names and not names & {_LOCK, "job.json"}):
        raise InputError(f"--out: {folder} is in the way, and linksim did not make it. Move it, or name another.")


def _claim(space: Workspace, identity: Identity, restart: bool) -> None:
    manifest = space.folder / "job.json"
    if space.has_progress() and not restart:
        try:
            changed = identity.differences(stored := json.loads(manifest.read_text("utf-8")))
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            changed = ["its job.json, which is damaged"]
        if changed:
            raise InputError(
                f"--out: {space.folder} holds unfinished work that differs in {', '.join(changed[:5])}. "
                "Run the first command again to finish it, name another --out, or pass --overwrite to discard it."
            )
        if identity.can_reuse(stored):
            return
        message = (
            f"Another release of linksim began {space.folder}. Its trials are simulated again, so that all are alike."
        )
        warn(message)
    space.clear()
    with _whole_file(manifest) as file:
        file.write(json.dumps(identity.description).encode())


@contextmanager
def _whole_file(path: Path) -> Iterator[Any]:
    temporary = path.with_suffix(".writing")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
