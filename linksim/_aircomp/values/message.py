"""From the devices' arrays to one row of real numbers for each device, and from the received row to the result.

Each array is divided by the most that any device adds to its weighted sum, so no device exceeds its power budget. The
scales, and any means that were taken off, travel apart and without error. A complex value is two real numbers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.digital import bits_for
from linksim._aircomp.values.functions import FunctionMaker, Mean, squared_error, vote_error
from linksim._aircomp.values.layers import Layer
from linksim._base.arrays import Array, FloatArray
from linksim._base.errors import InputError


class Coding(NamedTuple):
    """How a scheme takes numbers. Their *size* is the root, of the order ``exponent``, of the power that they need."""

    exponent: int  # 2 where a number is an amplitude, and 1 where it is an energy
    centres: bool  # whether each device takes off its own mean
    dtype: np.dtype[Any]  # of the waveform's real numbers


class Encoded(NamedTuple):
    """One array of the values. Sizes are of what a device adds to the sum, with the largest weight taken as 1."""

    function: Mean
    rows: dict[int, Array]  # of each device that takes part: its real numbers, with a size of 1
    size: int  # of a row
    means: Array  # [device]
    offset: Any  # their weighted mean
    sizes: FloatArray  # [device]
    variances: FloatArray  # [device]: of its share in the mean of φ, over the square of the largest size
    total: Array  # that mean
    exact: Array  # the result without a channel
    precision: np.dtype[Any]  # of the result's real numbers

    @property
    def scale(self) -> float:
        return self.sizes.max()


class Arrival(NamedTuple):
    """The weighted mean of the devices' numbers, and what was predicted of it."""

    received: FloatArray
    expected: FloatArray
    spread: FloatArray  # its standard deviation
    above_zero: FloatArray | None = None  # for votes whose error is not Gaussian: its chance to be so


class Decoded(NamedTuple):
    value: Array
    exact: Array
    squared_error: float = 0.0
    expected_error: float = 0.0
    bits: FloatArray | float = 0.0  # [device]: with which an ideal code would leave the same error


def encode(layer: Layer, function_of: FunctionMaker, weights: FloatArray, coding: Coding) -> Encoded:
    part, given = layer.part, layer.rows
    kind = np.result_type(*{row.dtype for row in given.values()})
    function, shares = function_of(list(given.values()), weights[list(given)]), weights / weights.sum()
    rows, means, (sizes, variances), total = {}, np.zeros(len(weights), complex), np.zeros((2, len(weights))), None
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
        rows[k], means[k], sizes[k], variances[k] = _standardised(sent.ravel(), coding)
    assert total is not None
    with np.errstate(all="ignore"):
        exact = np.asarray(function.after(total))
    _require_finite(exact, f"function: even without a channel, the result for values{part.name} has")
    means = means if np.iscomplexobj(total) else means.real
    sizes *= weights / weights.max()
    variances *= (sizes * shares.max() / (sizes.max() or 1)) ** 2
    precision = np.finfo(np.result_type(kind, np.float32) if kind.kind in "fc" else float).dtype
    return Encoded(function, rows, len(rows[k]), means, shares @ means, sizes, variances, total, exact, precision)


def relative_sizes(parts: Sequence[Encoded], coding: Coding) -> FloatArray:
    """``[device]``: the size, of at most 1, of all that it adds, with each array over its scale."""
    power = sum(part.size * (part.sizes / (part.scale or 1)) ** coding.exponent for part in parts)
    return (np.asarray(power) / sum(part.size for part in parts)) ** (1 / coding.exponent)


def row_of(device: int, parts: Sequence[Encoded], aim: float) -> Array:
    """The numbers that add this device's part, if they arrive with the weight ``aim``. The parts' rows are used up, so
    that the values are not held twice."""
    rows = [part.rows.pop(device) for part in parts]
    for row, part in zip(rows, parts, strict=True):
        row *= part.sizes[device] / (part.scale or 1) / aim
    return np.concatenate(rows)


def decode(part: Encoded, arrival: Arrival, gain: float) -> Decoded:
    """``gain`` takes the arrival to the mean of φ, in units of the part's scale."""

    def rescaled(numbers: FloatArray, offset: Any) -> Array:
        values = numbers.astype(float).view(part.means.dtype).reshape(part.total.shape)
        values *= part.scale * gain
        values += offset
        return values

    with np.errstate(all="ignore"):
        if arrival.above_zero is None or not part.scale:
            forecast = rescaled(arrival.expected, part.offset), rescaled(arrival.spread, 0)
            predicted = part.function.expected_error(part.exact, *forecast)
        else:
            predicted = vote_error(part.exact.ravel(), arrival.above_zero, 1 - arrival.above_zero)
        mean = rescaled(arrival.received, part.offset)
        bits, value = _digital_bits(part, mean), np.asarray(part.function.after(mean))
        error = squared_error(value, part.exact)
        return Decoded(_narrowed(value, part), _narrowed(part.exact, part), error, predicted, bits)


def without_error(part: Encoded) -> Decoded:
    with np.errstate(all="ignore"):
        return Decoded(_narrowed(part.exact, part), _narrowed(part.exact, part))


def _digital_bits(part: Encoded, received: Array) -> FloatArray | float:
    if not part.scale:
        return 0.0
    wanted = part.total / part.scale
    errors = squared_error(received / part.scale, wanted), squared_error(wanted.mean(), wanted)
    per_value = bits_for(part.variances, errors[1] / part.size, errors[0] / part.size) / 2
    return part.size * np.minimum(per_value, part.function.most_bits)


def _narrowed(values: Array, part: Encoded) -> Array:
    return values.astype(np.result_type(part.precision, np.complex64) if np.iscomplexobj(values) else part.precision)


def _standardised(values: Array, coding: Coding) -> tuple[Array, Any, float, float]:
    """The real numbers with a size of 1, any mean that was taken off, their size, and their relative variance."""
    numbers = values.view(float)
    if not len(values) or ((values == values[0]).all() and (coding.centres or not values[0])):
        return np.zeros(len(numbers), coding.dtype), values[0] if len(values) else 0, 0.0, 0.0
    unit = 2.0 ** (np.frexp(max(numbers.max(), -numbers.min()))[1] - 1)  # exact, and it keeps the squares in range
    numbers = numbers / unit
    values = numbers.view(values.dtype)
    mean = values.mean()
    if coding.centres:
        values -= mean
    power = numbers @ numbers / len(numbers)
    size = np.sqrt(power) if coding.exponent == 2 else np.abs(numbers).mean()
    variance = power if coding.centres else max(power - abs(mean) ** 2 * len(values) / len(numbers), 0)
    row = np.divide(numbers, size, out=np.empty(len(numbers), coding.dtype), casting="same_kind")
    return row, mean * unit * coding.centres, size * unit, variance / size**2


def _require_finite(values: Array, subject: str) -> None:
    if not (finite := np.isfinite(values)).all():
        index = np.argwhere(~finite)[0]
        raise InputError(f"{subject} {'NaN' if np.isnan(values[*index]) else 'infinity'} at {index.tolist()}.")
