"""SigMF recordings."""

import json
import math
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import BoolArray, ComplexArray, waveform_dtype
from linksim._base.errors import InputError, LinksimWarning, warn
from linksim._base.version import VERSION
from linksim._io.array_files import check_size
from linksim._io.recordings.sigmf_timing import warn_of_time_jumps, with_gaps
from linksim._io.results.plain_text import strict
from linksim._io.text import read_start, read_text

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_NAMESPACE = "linksim:"
_EXTENSION = {"name": "linksim", "version": "1.0.0", "optional": True}


@dataclass(frozen=True)
class Annotation:
    """A label on ``count`` samples from sample ``start``."""

    start: int
    count: int
    label: str
    comment: str = ""


class Recording(NamedTuple):
    """Samples, and what their file says of them. ``extra`` holds the ``linksim:`` fields, without that prefix."""

    samples: ComplexArray
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    extra: Mapping[str, Any] = MappingProxyType({})
    recorded: BoolArray | None = None  # false for each sample that was lost, if any was
    has_antennas: bool = False  # whether it says that its rows are channels, which a bare array does not


def write_recording(
    stem: Path,
    samples: ArrayLike,
    *,
    sample_rate_hz: float,
    carrier_hz: float,
    description: str,
    annotations: list[Annotation],
    extra: dict[str, Any],
) -> Path:
    """Write ``stem.sigmf-data`` and ``stem.sigmf-meta`` in the samples' precision, and return the latter's path."""
    sigmffile = _sigmf(stem)
    values = np.asarray(samples, waveform_dtype(samples).newbyteorder("<"))
    meta_path, data_path = _sibling(stem, _META), _sibling(stem, _DATA)
    if values.ndim != 1 or not values.size:
        raise InputError(f"{meta_path}: the samples have shape {values.shape}. Give one axis of samples.")
    fields = {
        "core:datatype": f"cf{4 * values.itemsize}_le",
        "core:sample_rate": float(sample_rate_hz),
        "core:description": description,
        "core:recorder": f"linksim {VERSION}",
        "core:extensions": [_EXTENSION],
        **{_NAMESPACE + key.removeprefix(_NAMESPACE): strict(value) for key, value in extra.items()},
    }
    try:
        meta_path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".sigmf-", dir=meta_path.parent) as folder:
            draft_meta, draft_data = Path(folder, meta_path.name), Path(folder, data_path.name)
            draft_data.write_bytes(values.tobytes())
            recording = sigmffile.SigMFFile(data_file=draft_data, global_info=fields)
            recording.add_capture(0, {"core:frequency": float(carrier_hz)})
            for note in annotations:
                texts = {"core:label": note.label} | ({"core:comment": note.comment} if note.comment else {})
                recording.add_annotation(int(note.start), int(note.count), texts)
            recording.validate()
            draft_meta.write_text(recording.dumps() + "\n", encoding="utf-8")
            del recording  # it maps the data file, which Windows would then refuse to move
            # The metadata makes a recording exist, so it goes first and comes last.
            meta_path.unlink(missing_ok=True)
            draft_data.replace(data_path)
            draft_meta.replace(meta_path)
    except OSError as error:
        raise InputError(f"{meta_path} cannot be written ({error.strerror}). Choose another place.") from error
    return meta_path


def _sigmf(path: Path) -> Any:
    try:
        from sigmf import sigmffile
    except ImportError:
        raise InputError(
            f'{path}: SigMF needs the sigmf extra. Install it with pip install ".[sigmf]" in the linksim clone.'
        ) from None
    return sigmffile


def _sibling(path: Path, suffix: str) -> Path:
    """The recording's file with this suffix. Other dots in its name are kept."""
    return path.parent / ((path.stem if path.suffix in (_META, _DATA, *_ARCHIVES) else path.name) + suffix)


def is_sigmf(path: Path) -> bool:
    return path.name.endswith((_META, _DATA, _COLLECTION, *_ARCHIVES)) or (
        path.parent.name.endswith((_COLLECTION, *_ARCHIVES)) and path.parent.is_file()
    )


def by_stem(path: Path) -> Path:
    """The recording that a name without a suffix stands for, or else that name."""
    return next(filter(Path.is_file, (_sibling(path, suffix) for suffix in (_META, _ARCHIVES[0], _DATA))), path)


def read_sigmf(path: Path) -> Recording:
    """A pair, by either file; an archive or a collection; or one of their recordings, as ``ARCHIVE.sigmf/NAME``."""
    archive, name = (path.parent, path.name) if path.parent.is_file() else (path, None)
    read_start(archive, 1)
    if archive.suffix == _COLLECTION:
        return _read_collection(archive, name)
    sigmffile = _sigmf(path)
    try:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Data source")  # the package only warns of a file that is cut short
            pair = _unpacked(archive, name, Path(folder)) if archive.name.endswith(_ARCHIVES) else path
            samples, metadata = _read_pair(sigmffile, pair, path)
        return _described(samples, metadata, path)
    except (InputError, MemoryError, LinksimWarning):
        raise
    except Exception as error:  # the package lets json, tarfile, jsonschema and numpy errors through
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(
            f"{path} is damaged, cut short or not valid SigMF ({cause}). Copy it again; sigmf_validate checks it."
        ) from error


def _read_collection(path: Path, name: str | None) -> Recording:
    """Several recordings are the rows of one, in the order that the collection lists them."""
    try:
        streams = json.loads(read_text(path))["collection"]["core:streams"]
        names = [str(stream["name"] if isinstance(stream, dict) else stream[0]) for stream in streams]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} lists no core:streams in its collection object ({error!r}). Mend it.") from None
    names, listed = [one.removesuffix(_META) for one in names], ", ".join(names[:20]) or "none"
    if not (chosen := [one for one in names if name in (None, one, one + _META)]):
        raise InputError(f"{path} holds {len(names)} recordings ({listed}). Name one, as in {path}/NAME.")
    recordings = (read_sigmf(path.parent / (one + _META)) for one in chosen)
    return as_antennas(recordings, f"{path}: its recordings ({listed})", f"Name one, as in {path}/NAME.")


def as_antennas(recordings: Iterable[Recording], label: str, advice: str) -> Recording:
    """Several recordings as the rows of one, in this order. Those that linksim exported know their own place."""
    rows: list[Recording] = []
    for one in recordings:
        rows.append(one)
        check_size((len(rows), one.samples.size), label)
    if len(rows) == 1:
        return rows[0]
    if len({(row.samples.shape[-1], row.sample_rate_hz, row.carrier_hz) for row in rows}) > 1:
        raise InputError(f"{label} differ in length, rate or carrier. {advice}")
    if len({(str(row.extra.get("trial")), str(row.extra.get("device"))) for row in rows}) > 1:
        raise InputError(f"{label} were exported from different devices or trials. {advice}")
    places = [row.extra.get("antenna") for row in rows]
    if all(type(place) is int for place in places):
        rows, places = sorted(rows, key=lambda row: row.extra["antenna"]), sorted(row.extra["antenna"] for row in rows)
        if (np.diff(places) != 1).any():
            raise InputError(f"{label} are those of antennas {places}. Give neighbouring antennas, each once.")
    gaps = [row.recorded for row in rows if row.recorded is not None]
    samples, recorded = np.vstack([row.samples for row in rows]), np.logical_and.reduce(gaps) if gaps else None
    return rows[0]._replace(samples=samples, recorded=recorded, has_antennas=True)


@contextmanager
def _members(archive: Path) -> Iterator[dict[PurePosixPath, tuple[int, Callable[[], Any]]]]:
    """The size of each file in a zip or tar archive, and what opens it."""
    if read_start(archive, 4) == b"PK\x03\x04":
        with zipfile.ZipFile(archive) as packed:
            yield {PurePosixPath(one.filename): (one.file_size, partial(packed.open, one)) for one in packed.infolist()}
    else:
        with tarfile.open(archive) as tar:
            yield {PurePosixPath(one.name): (one.size, partial(tar.extractfile, one)) for one in tar if one.isfile()}


def _unpacked(archive: Path, name: str | None, folder: Path) -> Path:
    """Copy one recording's two files out. The package would pair the last metadata with the first samples."""
    with _members(archive) as members:
        metas = [path for path in members if path.suffix == _META and not path.name.startswith("._")]
        chosen = [meta for meta in metas if name in (None, meta.stem, meta.name)]
        if len(chosen) != 1:
            names = ", ".join(meta.stem for meta in metas[:20]) or "none"
            raise InputError(f"{archive} holds {len(metas)} recordings ({names}). Name one, as in {archive}/NAME.")

        def copy(stored: PurePosixPath) -> Path:
            if stored not in members:
                raise InputError(f"{archive} has no {stored} beside {chosen[0].name}. Pack it again.")
            size, opened = members[stored]
            check_size((size // 16,), f"{archive}/{stored.name}")
            with opened() as source, (folder / stored.name).open("wb") as copied:
                shutil.copyfileobj(source, copied)
            return folder / stored.name

        meta_path = copy(chosen[0])
        dataset = _metadata(meta_path)["global"].get("core:dataset")
        copy(chosen[0].with_name(PurePosixPath(dataset).name) if dataset else chosen[0].with_suffix(_DATA))
    return meta_path


def _metadata(meta_path: Path) -> dict[str, Any]:
    try:
        metadata = json.loads(read_text(meta_path))
    except json.JSONDecodeError as error:
        raise InputError(f"{meta_path}, line {error.lineno}: not valid JSON ({error.msg}). Mend that line.") from None
    fields = metadata.get("global") if isinstance(metadata, dict) else None
    if not isinstance(fields, dict) or not fields.get("core:datatype"):
        raise InputError(f'{meta_path} has no core:datatype in its global object. Add it, such as "cf32_le".')
    return {"captures": [], "annotations": []} | metadata


def _read_pair(sigmffile: Any, pair: Path, path: Path) -> tuple[ComplexArray, dict[str, Any]]:
    meta_path = _sibling(pair, _META)
    if not meta_path.exists():
        raise InputError(f"{path} has no {meta_path.name} beside it. Keep the two files together.")
    metadata = _metadata(meta_path)
    fields, captures = metadata["global"], metadata["captures"]
    if not fields["core:datatype"].startswith("c"):
        raise InputError(f"{path} holds real samples ({fields['core:datatype']}). Record complex baseband samples.")
    if type(channels := fields.get("core:num_channels", 1)) is not int or channels < 1:
        raise InputError(f"{path}: core:num_channels is {channels!r}. Give a whole number from 1 up.")
    if any(capture.get("core:header_bytes") for capture in captures[1 if fields.get("core:dataset") else 0 :]):
        raise InputError(f"{path} has headers among its samples (core:header_bytes). Save the samples alone.")
    data_path = sigmffile.get_dataset_filename_from_metadata(meta_path, metadata) or _sibling(pair, _DATA)
    read_start(data_path, 1)
    check_size((data_path.stat().st_size // sigmffile.dtype_info(fields["core:datatype"])["sample_size"],), str(path))
    # The package counts annotations from the file's first sample, where the format counts them from core:offset.
    first = _first_index(fields, metadata["annotations"])
    notes = [note | {"core:sample_start": note["core:sample_start"] - first} for note in metadata["annotations"]]
    source = sigmffile.SigMFFile(
        metadata | {"annotations": notes}, data_file=data_path, skip_checksum="core:sha512" not in fields
    )
    samples = source[:].T  # read_samples would round cf64 to single precision
    return np.array(samples, np.complex128 if samples.itemsize > 8 else np.complex64, order="C"), metadata


def _first_index(fields: dict[str, Any], segments: list[dict[str, Any]]) -> int:
    """The index that these segments give the file's first sample. Some writers ignore their own core:offset."""
    offset = int(fields.get("core:offset", 0))
    return offset if all(segment.get("core:sample_start", 0) >= offset for segment in segments) else 0


def _described(samples: ComplexArray, metadata: dict[str, Any], path: Path) -> Recording:
    fields, captures = metadata["global"], metadata["captures"]
    carriers = [_hertz(capture, "core:frequency", path) for capture in captures if "core:frequency" in capture]
    if len(set(carriers)) > 1:
        warn(f"{path} is retuned between captures; its first frequency is used. Save one capture alone.")
    rate_hz = _hertz(fields, "core:sample_rate", path)
    samples, recorded = with_gaps(samples, captures, _first_index(fields, captures), path)
    if recorded is None and rate_hz:
        warn_of_time_jumps(captures, rate_hz, path)
    extra = {key.removeprefix(_NAMESPACE): value for key, value in fields.items() if key.startswith(_NAMESPACE)}
    return Recording(samples, rate_hz, carriers[0] if carriers else None, extra, recorded, samples.ndim > 1)


def _hertz(fields: dict[str, Any], key: str, path: Path) -> float | None:
    """A rate or frequency; None where it is absent or 0."""
    value = fields.get(key)
    if value is not None and (type(value) not in (int, float) or not 0 <= value < math.inf):
        raise InputError(f"{path}: {key} is {value!r}. Give a positive number in Hz, without quotation marks.")
    return float(value) if value else None
