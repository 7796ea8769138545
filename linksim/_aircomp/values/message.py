"""From the devices' arrays to one row of real numbers for each device, and from the received row to the result.

In each array, a device takes off its own mean, and all divide by the largest standard deviation. So no device exceeds
its power budget. The means and the scales travel apart, without error. A complex value is two real numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.values.functions import FunctionChoice, Mean, function_for, squared_error
from linksim._aircomp.values.structures import Part
from linksim._base.arrays import Array, FloatArray
from linksim._base.errors import InputError


class Encoded(NamedTuple):
    """One array of the values."""

    name: str
    function: Mean
    rows: dict[int, Array]  # of each device that takes part: its real numbers, with a variance of at most 1
    means: Array  # [device]
    offset: Any  # their weighted mean
    scale: float
    shape: tuple[int, ...]  # of φ
    exact: Array  # the result without a channel
    precision: np.dtype[Any]  # of the result's real numbers

    @property
    def size(self) -> int:
        return len(next(iter(self.rows.values())))


class Decoded(NamedTuple):
    value: Array
    exact: Array
    squared_error: float
    expected_error: float


def encode(part: Part, choice: FunctionChoice, weights: FloatArray, dtype: np.dtype[Any]) -> Encoded:
    """``dtype`` is that of the waveform's real numbers."""
    given = {k: row for k, row in enumerate(part.rows) if row is not None and weights[k]}
    kind = np.result_type(*{row.dtype for row in given.values()})
    function, shares = function_for(choice, list(given.values()), weights[list(given)]), weights / weights.sum()
    rows, means, spreads, total = {}, np.zeros(len(weights), complex), {}, None
    for k, row in given.items():
        _require_finite(row, f"{part.of(k)} has")
        with np.errstate(all="ignore"):
            sent = np.asarray(function.before(row.astype(complex if kind.kind == "c" else float), part.of(k)))
        _require_finite(sent, f"function: {part.of(k)} is outside the domain of your first function, which gives")
        if total is not None and (sent.shape, sent.dtype) != (total.shape, total.dtype):
            raise InputError(
                f"function: the first of your pair gives {part.of(k)} another shape or type than the rest."
            )
        total = np.zeros(sent.shape, sent.dtype) if total is None else total
        total += sent * shares[k]
        rows[k], means[k], spreads[k] = _standardised(sent.ravel(), dtype)
    assert total is not None
    scale = max(spreads.values())
    for k, row in rows.items():
        row *= spreads[k] / (scale or 1)
    with np.errstate(all="ignore"):
        exact = np.asarray(function.after(total))
    _require_finite(exact, f"function: even without a channel, the result for values{part.name} has")
    means = means if np.iscomplexobj(total) else means.real
    precision = np.finfo(np.result_type(kind, np.float32) if kind.kind in "fc" else float).dtype
    return Encoded(part.name, function, rows, means, shares @ means, scale, total.shape, exact, precision)


def decode(part: Encoded, received: FloatArray, expected: FloatArray, spread: FloatArray) -> Decoded:
    """From the part's real numbers as they were received, and their predicted mean and standard deviation."""

    def rescaled(numbers: FloatArray, offset: Any) -> Array:
        values = numbers.astype(float).view(part.means.dtype).reshape(part.shape)
        values *= part.scale
        values += offset
        return values

    def narrowed(values: Array) -> Array:
        return values.astype(
            np.result_type(part.precision, np.complex64) if np.iscomplexobj(values) else part.precision
        )

    with np.errstate(all="ignore"):
        predicted = part.function.expected_error(part.exact, rescaled(expected, part.offset), rescaled(spread, 0))
        value = np.asarray(part.function.after(rescaled(received, part.offset)))
        return Decoded(narrowed(value), narrowed(part.exact), squared_error(value, part.exact), predicted)


def _standardised(values: Array, dtype: np.dtype[Any]) -> tuple[Array, Any, float]:
    """The real numbers with a mean of 0 and a variance of 1, their mean, and their standard deviation."""
    numbers = values.view(float)
    if not len(values) or (values == values[0]).all():
        return np.zeros(len(numbers), dtype), values[0] if len(values) else 0, 0.0
    unit = 2.0 ** (np.frexp(max(numbers.max(), -numbers.min()))[1] - 1)  # exact, and it keeps the squares in range
    numbers = numbers / unit
    values = numbers.view(values.dtype)
    values -= (mean := values.mean())
    spread = np.sqrt(numbers @ numbers / len(numbers))
    return (
        np.divide(numbers, spread, out=np.empty(len(numbers), dtype), casting="same_kind"),
        mean * unit,
        spread * unit,
    )


def _require_finite(values: Array, subject: str) -> None:
    if not (finite := np.isfinite(values)).all():
        index = np.argwhere(~finite)[0]
        raise InputError(f"{subject} {'NaN' if np.isnan(values[*index]) else 'infinity'} at {index.tolist()}.")
