"""Raw files of interleaved I and Q values, as GNU Radio, UHD and the rtl-sdr tools write them."""

from pathlib import Path

import numpy as np

from linksim._base.arrays import ComplexArray
from linksim._base.errors import InputError
from linksim._io.array_files import check_size

RAW_FORMATS = {"complex64": "<f4", "complex128": "<f8", "int16": "<i2", "int8": "i1", "uint8": "u1"}  # of I, and of Q
_SUFFIXES = {
    **dict.fromkeys((".cfile", ".fc32", ".cf32"), "complex64"),
    **dict.fromkeys((".fc64", ".cf64"), "complex128"),
    **dict.fromkeys((".sc16", ".cs16", ".ci16"), "int16"),
    **dict.fromkeys((".sc8", ".cs8", ".ci8"), "int8"),
    ".cu8": "uint8",
}
_ABSURD_RANGE = 1e12  # of the largest magnitude over the median: integers that are read as floats span far more


def format_by_suffix(path: Path) -> str | None:
    return _SUFFIXES.get(path.suffix.lower())


def read_raw_samples(path: Path, sample_format: str) -> ComplexArray:
    """The values are little-endian. Integers are scaled to a full scale of 1."""
    part = np.dtype(RAW_FORMATS[sample_format])
    count, left_over = divmod(path.stat().st_size, 2 * part.itemsize)
    if left_over:
        raise InputError(f"{path} is not a whole number of {sample_format} samples. Check --format, or copy it again.")
    check_size((count,), str(path))
    values = np.fromfile(path, part)
    if part.kind == "f":
        sizes = np.abs(values[values != 0])
        if not np.isfinite(values).all() or (sizes.size and sizes.max() / _ABSURD_RANGE > np.median(sizes)):
            raise InputError(f"{path} does not look like {sample_format} samples: its values are wild. Check --format.")
        return values.astype(part.newbyteorder("=")).view(sample_format)
    full_scale = 2 ** (8 * part.itemsize - 1)
    return ((values.astype(np.float32) - (full_scale - 0.5) * (part.kind == "u")) / full_scale).view(np.complex64)
