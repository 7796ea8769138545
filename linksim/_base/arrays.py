"""Array types, and the reshaping that lets a batched kernel serve any leading axes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]


def waveform_dtype(values: ArrayLike) -> np.dtype[Any]:
    """complex64 for single-precision input, otherwise complex128."""
    single = np.asarray(values).dtype in (np.complex64, np.float32)
    return np.dtype(np.complex64 if single else np.complex128)


def as_batch(values: ArrayLike, leading: tuple[int, ...], core: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Broadcast to ``leading + core`` and merge the leading axes into one.

    The result is contiguous and writable, so that a kernel is compiled for one array type only.
    """
    array = np.asarray(values, dtype)
    if array.shape != leading + core:
        array = np.broadcast_to(array, leading + core)
    if not (array.flags.c_contiguous and array.flags.writeable):
        array = array.copy(order="C")
    return array.reshape((int(np.prod(leading)) if len(leading) != 1 else leading[0], *core))
