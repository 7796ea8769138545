"""Baseband recordings, as SigMF or .npy."""

import json
import math
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, waveform_dtype
from linksim._base.errors import InputError, warn
from linksim._base.version import VERSION
from linksim._io.array_files import check_size, check_values, describe, is_array_file, list_arrays
from linksim._io.plain_text import strict
from linksim._io.text import read_start, read_text

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_NAMESPACE = "linksim:"
_EXTENSION = {"name": "linksim", "version": "1.0.0", "optional": True}


@dataclass(frozen=True)
class Annotation:
    """A label on ``count`` samples from sample ``start``."""

    start: int
    count: int
    label: str
    comment: str = ""


@dataclass(frozen=True)
class Recording:
    """Samples, and what their file says of them. ``extra`` holds the ``linksim:`` fields, without that prefix."""

    samples: ComplexArray
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    extra: dict[str, Any] = field(default_factory=dict)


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


def read_recording(path: Path) -> Recording:
    """Read a SigMF pair (by either file or their stem), a .sigmf archive, or a .npy array of one or two axes.

    Integer samples are scaled to a full scale of 1.
    """
    if not path.is_file() and path.suffix not in (_META, _DATA, _ARCHIVE):
        path = next(filter(Path.is_file, (_sibling(path, suffix) for suffix in (_META, _ARCHIVE, _DATA))), path)
    read_start(path, 1)
    if path.suffix in (_META, _DATA, _ARCHIVE):
        recording = _read_sigmf(path)
    elif is_array_file(path):
        recording = _read_array(path)
    else:
        raise InputError(
            f"{path} is not a recording that linksim reads. Give a {_META}, {_DATA}, uncompressed {_ARCHIVE} or "
            f".npy file; raw samples need a {_META} file that states their format."
        )
    check_values(recording.samples, str(path), ("row", "sample")[-recording.samples.ndim :])
    return recording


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
    return path.parent / ((path.stem if path.suffix in (_META, _DATA, _ARCHIVE) else path.name) + suffix)


def _read_array(path: Path) -> Recording:
    arrays = list(list_arrays(path).values())
    if len(arrays) > 1 or len(arrays[0].shape) not in (1, 2):
        raise InputError(f"{path} holds {describe(arrays)}. Save one complex array with one or two axes.")
    if not arrays[0].is_complex:
        raise InputError(f"{path} holds real numbers. Save complex baseband samples, as I + 1j * Q.")
    return Recording(arrays[0].load())


def _read_sigmf(path: Path) -> Recording:
    sigmffile = _sigmf(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Data source")  # the package only warns of a file that is cut short
            source = sigmffile.fromarchive(path) if path.suffix == _ARCHIVE else _open_pair(sigmffile, path)
        return _contents(source, path)
    except InputError:
        raise
    except Exception as error:  # the package lets json, tarfile, jsonschema and numpy errors through
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(
            f"{path} is damaged, cut short or not valid SigMF ({cause}). Copy it again; sigmf_validate checks it."
        ) from error


def _open_pair(sigmffile: Any, path: Path) -> Any:
    meta_path = _sibling(path, _META)
    if not meta_path.exists():
        raise InputError(f"{path} has no {meta_path.name} beside it. Keep the two files together.")
    try:
        metadata = json.loads(read_text(meta_path))
    except json.JSONDecodeError as error:
        raise InputError(f"{meta_path}, line {error.lineno}: not valid JSON ({error.msg}). Mend that line.") from None
    fields = metadata.get("global") if isinstance(metadata, dict) else None
    if not isinstance(fields, dict) or not fields.get("core:datatype"):
        raise InputError(f'{meta_path} has no core:datatype in its global object. Add it, such as "cf32_le".')
    data_path = sigmffile.get_dataset_filename_from_metadata(meta_path, metadata) or _sibling(path, _DATA)
    read_start(data_path, 1)
    sample_bytes = sigmffile.dtype_info(fields["core:datatype"])["sample_size"]
    check_size((data_path.stat().st_size // sample_bytes,), str(data_path))
    metadata = {"captures": [], "annotations": []} | metadata
    return sigmffile.SigMFFile(metadata, data_file=data_path, skip_checksum="core:sha512" not in fields)


def _contents(source: Any, path: Path) -> Recording:
    fields, captures = source.get_global_info(), source.get_captures()
    if not fields["core:datatype"].startswith("c"):
        raise InputError(f"{path} holds real samples ({fields['core:datatype']}). Record complex baseband samples.")
    if fields.get("core:num_channels", 1) != 1:
        raise InputError(f"{path} has {fields['core:num_channels']} channels. Save the wanted one alone.")
    if any(capture.get("core:header_bytes") for capture in captures[1 if fields.get("core:dataset") else 0 :]):
        raise InputError(f"{path} has headers among its samples (core:header_bytes). Save the samples alone.")
    check_size((source.sample_count,), str(path))
    samples = source[:]  # read_samples would round cf64 to single precision
    carriers = [_hertz(capture, "core:frequency", path) for capture in captures if "core:frequency" in capture]
    if len(set(carriers)) > 1:
        message = f"{path} is retuned between captures; its first frequency is used. Save one capture alone."
        warn(message)
    return Recording(
        np.array(samples, np.complex128 if samples.itemsize > 8 else np.complex64),
        _hertz(fields, "core:sample_rate", path),
        carriers[0] if carriers else None,
        {key.removeprefix(_NAMESPACE): value for key, value in fields.items() if key.startswith(_NAMESPACE)},
    )


def _hertz(fields: dict[str, Any], key: str, path: Path) -> float | None:
    """A rate or frequency; None where it is absent or 0."""
    value = fields.get(key)
    if value is not None and (type(value) not in (int, float) or not 0 <= value < math.inf):
        raise InputError(f"{path}: {key} is {value!r}. Give a positive number in Hz, without quotation marks.")
    return float(value) if value else None
