"""Words from numpy's PCG64, drawn through its C interface, which takes a fifth less time than ``random_raw``."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from linksim._base import lanes
from linksim._base.arrays import Array, aligned_empty
from linksim._base.jit import kernel
from linksim._base.lanes import Builder, intrinsic
from linksim._base.scratch import per_thread

_WORD = np.dtype(np.uint64)


def raw_words(state: Any, skip: int, size: tuple[int, ...]) -> Array:
    """What ``random_raw(size)`` gives from a PCG64 in this ``state``, after ``advance(skip)``."""
    generator, function, state_address = _generator()
    generator.state = state
    generator.advance(skip)
    words = aligned_empty(size, _WORD)
    _fill(function, state_address, words.reshape(-1))
    return words


@per_thread
def _generator() -> tuple[np.random.PCG64, int | None, int]:
    """Setting a state costs less than seeding anew."""
    generator = np.random.PCG64()
    interface = generator.ctypes
    return generator, ctypes.cast(interface.next_uint64, ctypes.c_void_p).value, interface.state_address


@intrinsic
def _next_word(_: Any, function: Any, state: Any) -> Any:
    """The function comes as an address, since numba cannot cache a kernel that holds a ctypes one."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        callee = builder.inttoptr(args[0], ir.FunctionType(ir.IntType(64), [pointer]).as_pointer())
        return builder.call(callee, [builder.inttoptr(args[1], pointer)])

    return types.uint64(types.uintp, types.uintp), generate


@kernel(lanes, allocates=False)
def _fill(function: int, state: int, words: Array) -> None:
    for four in range(len(words) // 4):
        for i in range(4):
            words[4 * four + i] = _next_word(function, state)
    for i in range(len(words) // 4 * 4, len(words)):
        words[i] = _next_word(function, state)
