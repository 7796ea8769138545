"""What netCDF's attributes say of a variable's numbers, by the CF conventions: sign, missing values and packing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linksim._base.arrays import Array

VALUE_ATTRIBUTES = (
    "_Unsigned",
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "scale_factor",
    "add_offset",
)
_UNWRITTEN = 9.969209968386869e36  # netCDF fills floats with this where no _FillValue is given


def decoded(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """Real values, masked where they are missing. Those are marked in the packed numbers, so they are found first."""
    signs = {("i", "true"): "u", ("u", "false"): "i"}
    kind = signs.get((stored.dtype.kind, text_of(attributes.get("_Unsigned", "")).lower()))

    def as_meant(numbers: Any) -> Array:
        numbers = np.asarray(numbers)
        if stored.dtype.kind == "f" and numbers.dtype.kind == "f":
            return numbers.astype(stored.dtype)
        return numbers.astype(stored.dtype).astype(f"{kind}{stored.itemsize}") if kind else numbers

    values, missing = as_meant(stored) if kind else stored, np.zeros(stored.shape, bool)
    fill = attributes.get("_FillValue", _UNWRITTEN if stored.dtype.kind == "f" and stored.itemsize > 2 else ())
    for mark in (*np.ravel(as_meant(fill)), *np.ravel(as_meant(attributes.get("missing_value", ())))):
        missing |= np.isnan(values) if np.isnan(mark) else values == mark
    least, most = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    for end, is_past in ((least, np.less), (most, np.greater)):
        if end is not None:
            missing |= is_past(values, as_meant(end).item())
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = (_number(attributes.get(*one)) for one in (("scale_factor", 1), ("add_offset", 0)))
        values = values.astype(np.result_type(values, float)) * scale + offset
    return np.ma.masked_array(values, missing) if missing.any() else values


def text_of(value: Any) -> str:
    """A string attribute, however it is stored; or nothing."""
    item = np.ravel(value)[0] if isinstance(value, str | bytes | np.ndarray) and np.size(value) else ""
    return (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip()


def _number(value: Any) -> float:
    """A single-precision 0.1 stands for 0.1, which matters where a delay is multiplied by the carrier."""
    return float(str(np.ravel(value)[0]))
