"""Baseband recordings of any format that linksim reads."""

from pathlib import Path

from linksim._base.errors import InputError
from linksim._io.array_files import check_values, describe, is_array_file, list_arrays
from linksim._io.recordings.raw_samples import RAW_FORMATS, format_by_suffix, read_raw_samples
from linksim._io.recordings.sigmf_files import Recording, by_stem, is_sigmf, read_sigmf
from linksim._io.text import read_start


def read_recording(path: Path, raw_format: str | None = None) -> Recording:
    """Read SigMF, an array of one or two axes, or raw samples. Integer samples are scaled to a full scale of 1."""
    path = path if path.is_file() or is_sigmf(path) else by_stem(path)
    if is_sigmf(path):
        recording = read_sigmf(path)
    elif read_start(path, 1) and is_array_file(path):
        recording = _read_array(path)
    elif raw_format := raw_format or format_by_suffix(path):
        recording = Recording(read_raw_samples(path, raw_format))
    else:
        raise InputError(
            f"{path} is neither SigMF nor an array file. If it holds raw samples, give their --format: "
            f"{', '.join(RAW_FORMATS)}. GNU Radio's complex type is complex64."
        )
    check_values(recording.samples, str(path), ("row", "sample")[-recording.samples.ndim :])
    return recording


def _read_array(path: Path) -> Recording:
    arrays = list(list_arrays(path).values())
    if len(arrays) > 1 or len(arrays[0].shape) not in (1, 2):
        raise InputError(f"{path} holds {describe(arrays)}. Save one complex array with one or two axes.")
    if not arrays[0].is_complex:
        raise InputError(f"{path} holds real numbers. Save complex baseband samples, as I + 1j * Q.")
    return Recording(arrays[0].load())
