"""Array types, and the reshaping that lets a batched kernel serve any leading axes."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from linksim._base.errors import InputError

Array = NDArray[Any]
FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

CACHE_LINE = 64


def waveform_dtype(values: ArrayLike) -> np.dtype[Any]:
    """complex64 for single-precision input, otherwise complex128."""
    single = np.asarray(values).dtype in (np.complex64, np.float32)
    return np.dtype(np.complex64 if single else np.complex128)


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An array that starts on a cache line, so that no vector of a kernel straddles two."""
    memory = np.empty(math.prod(shape) * dtype.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE)


def as_batch(values: ArrayLike, leading: tuple[int, ...], core: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Broadcast to ``leading + core`` and merge the leading axes into one.

    The result is contiguous and writable, so that a kernel is compiled for one array type only.
    """
    array = np.asarray(values, dtype)
    if array.shape != leading + core or not array.flags.carray:
        array, given = np.empty(leading + core, dtype), array
        try:
            array[...] = given
        except ValueError:
            raise InputError(f"An array has shape {given.shape}, but must broadcast to {array.shape}.") from None
    return array if len(leading) == 1 else array.reshape((math.prod(leading), *core))


def slices(count: int, at_once: int) -> list[slice]:
    """So many items, a few at a time, and at least one."""
    step = max(at_once, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def as_floating(values: ArrayLike) -> Array:
    """The values, with integers turned into doubles."""
    array = np.asarray(values)
    return array if array.dtype.kind in "fc" else array.astype(float)


def require_positive(name: str, values: ArrayLike) -> None:
    if not np.greater(values, 0).all():
        raise InputError(f"{name} must be above 0, not {np.min(values)}.")


def require_power(name: str, values: ArrayLike) -> None:
    """A linear power or variance. NaN is let through, since it gives NaN."""
    if np.iscomplexobj(values) or np.less(values, 0).any():
        raise InputError(f"{name} must be real and not negative: it is linear, and not in dB.")


def require_finite(name: str, values: ArrayLike) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite.")


def require_axes(name: str, array: Array, **sizes: int | None) -> tuple[int, ...]:
    """Check an argument's last axes, where None allows any size, and return the axes before them."""
    tail = array.shape[-len(sizes) :]
    if tail != tuple(sizes.values()) and (
        len(tail) < len(sizes)
        or any(size not in (None, found) for size, found in zip(sizes.values(), tail, strict=True))
    ):
        wanted = ", ".join(axis if size is None else f"{axis}={size}" for axis, size in sizes.items())
        raise InputError(f"{name} has shape {array.shape}, but must be [..., {wanted}].")
    return array.shape[: -len(sizes)]
