"""What an output may replace or remove: never a file that its job reads, and unasked only one that linksim wrote."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from linksim._base.errors import InputError, warn
from linksim._io.results.hdf5 import DAMAGE, is_damaged, open_file
from linksim._io.results.stored_trials import SHARD_INDEX, SHARDS

CALIBRATED_HEADER = "# Written by linksim calibrate.\n"
LATEX_HEADER = "% Written by linksim sweep.\n"
_START_BYTES = 2**16
# By the pattern of each name that linksim writes: something that its own files of that name have near their start.
_MARKS = {
    r"summary\.json": rb'^\{\s+"command": "\w+",\s+"linksim_version"',
    r"report\.html": rb"<title>linksim \w+</title>",
    r"readings\.csv": rb"^reading,mean,estimate,error\r?\n",
    r"reports\.csv": rb"^episode,frame,time_s,device,",
    r"validation\.csv": rb"^snr_db,trials,device,target,sinr_db,above_threshold,",
    r"sweep\.csv": rb"^.*,status,trials,infeasible_trials,aircomp_mse,",
    r"sweep_devices\.csv": rb"^.*,device,target,range_mse_m2,",
    r"sweep_differences\.csv": rb"^.*key,first,second,trials,aircomp_mse,",
    r"sweep\.tex": b"^" + re.escape(LATEX_HEADER.strip().encode()),
    r"calibrated\.toml": b"^" + re.escape(CALIBRATED_HEADER.strip().encode()),
    r"(uplink|device\d+)(_antenna\d+)?_(received|transmitted|amplified)\.sigmf-meta": rb'"core:recorder": "linksim',
}
_FIGURE = r"(aircomp_mse|range_mse_m2|velocity_mse_m2s2|angle_mse_deg2|tracked_position_mse_m2)\.(png|pdf)"


class Output(NamedTuple):
    """What a job will write, and what it must spare."""

    path: Path
    names: Collection[str] | None  # of the files in the folder ``path``, or None if it is one file itself
    inputs: Mapping[str, Path]  # what the job reads, by how the user named it
    overwrite: bool

    def files(self) -> list[Path]:
        return [self.path] if self.names is None else [self.path / name for name in self.names]

    def workspace(self) -> Path:
        """The folder for unfinished work: beside a new output, and inside an existing folder, whose parent may be
        read-only."""
        out = self.path.resolve()
        beside = out.parent / f"{out.name}.partial"
        return out / ".partial" if out.is_dir() and not beside.exists() else beside

    def surplus(self) -> list[Path]:
        """The shards of an earlier, longer dataset, which go when that is overwritten."""
        if not (self.overwrite and self.names and SHARD_INDEX in self.names):
            return []
        own = set(self.names)
        return [file for file in self.path.glob(SHARDS) if file.name not in own and file.is_file() and is_ours(file)]

    def require_safe(self, replaces: bool = True) -> None:
        """The one check of all that a job destroys. Unless it ``replaces`` its output, that is its workspace alone."""
        replaced = list(filter(Path.is_file, self.files())) if replaces else []
        destroyed = dict.fromkeys(replaced, "replaced") | dict.fromkeys(self.surplus() if replaces else (), "removed")
        workspace = self.workspace().resolve()
        for what, source in self.inputs.items():
            fates = [(file, fate) for file, fate in destroyed.items() if source.exists() and file.samefile(source)]
            if any(place.is_relative_to(workspace) for place in (source.resolve(), source.parent.resolve())):
                fates.append((source, f"removed with {workspace.name}"))
            for file, fate in fates:
                raise InputError(f"--out: {file} would be {fate}, and this job reads it ({what}). Name another place.")
        for file in replaced:
            if not self.overwrite and file.stat().st_size and not is_ours(file):
                raise InputError(
                    f"--out: {file} exists, and linksim did not write it. Name another place, or pass --overwrite."
                )

    def warn_of_leftovers(self) -> None:
        """Name the earlier outputs in the folder that this job will not replace, so that none is taken for its own."""
        if self.names is not None and self.path.is_dir():
            others = [file for file in sorted(self.path.iterdir()) if file.name not in self.names]
            if left := [
                file.name for file in others if _is_output_name(file.name) and file.is_file() and is_ours(file)
            ]:
                shown = ", ".join(left[:12]) + f" and {len(left) - 12} more" * (len(left) > 12)
                warn(f"{self.path} also holds {shown}, from an earlier job. They are kept, and are not this job's.")


def _is_output_name(name: str) -> bool:
    name = name.replace(".sigmf-data", ".sigmf-meta")
    return name in ("results.h5", "sweep.h5", "coverage.h5") or any(
        re.fullmatch(pattern, name) for pattern in (*_MARKS, _FIGURE)
    )


def made_by(path: Path) -> str | None:
    """The command that wrote an HDF5 file: "" for a foreign one, and None if there is nothing to lose."""
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        with open_file(path) as file:
            return str(file.attrs.get("command", ""))
    except (InputError, *DAMAGE):
        return ""


def is_ours(file: Path) -> bool:
    """Whether linksim wrote the file, by its content, so that this also holds for the outputs of earlier releases."""
    if file.suffix == ".sigmf-data":
        return is_ours(file.with_suffix(".sigmf-meta"))
    if re.fullmatch(_FIGURE, file.name):
        return b"atplotlib" in _start(file, whole=True) and is_ours(file.with_name("sweep.csv"))
    mark = next((mark for pattern, mark in _MARKS.items() if re.fullmatch(pattern, file.name)), None)
    if (file.name == SHARD_INDEX or file.match(SHARDS)) and is_damaged(file):  # the rest of its dataset vouches for it
        return any(made_by(other) == "dataset" for other in (file.with_name(SHARD_INDEX), *file.parent.glob(SHARDS)))
    if mark is None:
        return bool(made_by(file))
    start = _start(file, whole=file.suffix == ".sigmf-meta")
    if file.name == "calibrated.toml" and start.startswith(b"description = ") and b"range_margin_db" in start:
        return b'"command": "calibrate"' in _start(file.with_name("summary.json"))  # release 1.0.0 wrote no header
    return re.search(mark, start) is not None


def _start(file: Path, whole: bool = False) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(2**26 if whole else _START_BYTES)
    except OSError:
        return b""
