"""A register's worth of complex numbers, which a kernel adds and multiplies as one.

numba's own vectoriser gives up on loops as short as an OFDM symbol. This type maps straight to LLVM vectors,
which compile on any processor. Kernels keep such values in a *tile*: a real array
``[row, 2, WIDTH]`` with the real and imaginary parts apart. They hand each other the ``address`` of an array, since
the array itself is a dozen words to copy. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from linksim._base.arrays import Array, aligned_empty
from linksim._base.jit import SIMD_LANES

WIDTH = SIMD_LANES
_INT32 = ir.IntType(32)
_FLAGS = ("contract", "nsz")
Builder = Any  # llvmlite is untyped
Address = Any  # a pointer, which indexes as a flat array does
intrinsic: Any = extending.intrinsic  # callers leave out its first argument, the typing context


class Lanes(types.Type):
    def __init__(self, real: types.Float) -> None:
        self.real = real
        super().__init__(f"Lanes({real})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        part = ir.VectorType(manager.lookup(lanes.real).get_value_type(), WIDTH)
        super().__init__(manager, lanes, ir.LiteralStructType([part, part]))


def new_tile(rows: int, complex_dtype: np.dtype[Any]) -> Array:
    """A zeroed tile that starts on a cache line."""
    tile = aligned_empty((rows, 2, WIDTH), np.finfo(complex_dtype).dtype)
    tile[:] = 0
    return tile


def shuffle(builder: Builder, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))


def _splat(builder: Builder, scalar: Any, width: int = WIDTH) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, width), None), scalar, _INT32(0))
    return shuffle(builder, one, one, [0] * width)


def _pack(builder: Builder, real: Any, imag: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [real, imag])


def _parts(builder: Builder, value: Any) -> tuple[Any, Any]:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _real_type(array: Any) -> types.Float:
    return getattr(array.dtype, "underlying_float", array.dtype)


def _element(context: Any, builder: Builder, array_type: Any, array: Any, offset: Any) -> Any:
    is_address = isinstance(array_type, types.CPointer)
    if not (is_address or array_type.layout == "C"):
        raise TypeError("a flat offset needs a contiguous array")
    return builder.gep(array if is_address else context.make_array(array_type)(context, builder, array).data, [offset])


@intrinsic
def address(_: Any, array: Any, offset: Any) -> Any:
    """Of the element at a flat offset in a contiguous array, or after another address."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        return _element(context, builder, array, *args)

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def row_address(_: Any, tile: Any, row: Any) -> Any:
    """Of the tile that starts at this row."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        return _element(context, builder, tile, args[0], builder.mul(args[1], args[1].type(2 * WIDTH)))

    return types.CPointer(tile.dtype)(tile, types.intp), generate


def vector_pointer(context: Any, builder: Builder, array_type: Any, array: Any, offset: Any, width: int = WIDTH) -> Any:
    """Address of ``width`` reals, ``offset`` elements into a contiguous array."""
    element = _element(context, builder, array_type, array, offset)
    return builder.bitcast(element, ir.VectorType(context.get_value_type(_real_type(array_type)), width).as_pointer())


def first_lanes(builder: Builder, count: Any, width: int) -> Any:
    """A mask of the reals that belong to the first ``count`` complex values."""
    owners = ir.Constant(ir.VectorType(_INT32, width), [lane // 2 for lane in range(width)])
    return builder.icmp_signed("<", owners, _splat(builder, builder.trunc(count, _INT32), width))


def _masked(builder: Builder, action: str, vector: Any, result: Any, arguments: list[Any]) -> Any:
    name = f"llvm.masked.{action}.v{vector.count}{vector.element.intrinsic_name}.p0"
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def masked_load(builder: Builder, pointer: Any, mask: Any) -> Any:
    vector = pointer.type.pointee
    return _masked(builder, "load", vector, vector, [pointer, _INT32(4), mask, ir.Constant(vector, None)])


def masked_store(builder: Builder, value: Any, pointer: Any, mask: Any) -> None:
    _masked(builder, "store", value.type, ir.VoidType(), [value, pointer, _INT32(4), mask])


def prefetch(builder: Builder, pointer: Any) -> None:
    """Ask for a cache line. Any address is safe."""
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    signature = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])


def _row_pointers(context: Any, builder: Builder, tile_type: Any, tile: Any, row: Any) -> tuple[Any, Any]:
    real = vector_pointer(context, builder, tile_type, tile, builder.mul(row, row.type(2 * WIDTH)))
    return real, builder.gep(real, [_INT32(1)])


@intrinsic
def load(_: Any, tile: Any, row: Any) -> Any:
    """One row of a tile."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        return _pack(builder, *(builder.load(p, align=4) for p in _row_pointers(context, builder, tile, *args)))

    return Lanes(tile.dtype)(tile, types.intp), generate


@intrinsic
def store(_: Any, tile: Any, row: Any, value: Any) -> Any:
    """Set one row of a tile."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> None:
        pointers = _row_pointers(context, builder, tile, *args[:2])
        for part, pointer in zip(_parts(builder, args[2]), pointers, strict=True):
            builder.store(part, pointer, align=4)

    return types.void(tile, types.intp, Lanes(tile.dtype)), generate


def _unzipped(builder: Builder, first: Any, second: Any) -> tuple[Any, Any]:
    return tuple(shuffle(builder, first, second, list(range(part, 2 * WIDTH, 2))) for part in (0, 1))


@intrinsic
def read(_: Any, values: Any, start: Any, count: Any) -> Any:
    """Up to ``count`` values of a contiguous complex array from flat index ``start``; the other lanes are zero."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        pointer = vector_pointer(context, builder, values, args[0], args[1], 2 * WIDTH)
        both = masked_load(builder, pointer, first_lanes(builder, args[2], 2 * WIDTH))
        return _pack(builder, *_unzipped(builder, both, both))

    return Lanes(_real_type(values))(values, types.intp, types.intp), generate


@intrinsic
def read_between(_: Any, values: Any, start: Any, skip: Any, count: Any) -> Any:
    """As ``read``, with the first ``skip`` lanes zero as well."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        skipped, counted = (first_lanes(builder, end, 2 * WIDTH) for end in args[2:])
        pointer = vector_pointer(context, builder, values, args[0], args[1], 2 * WIDTH)
        both = masked_load(builder, pointer, builder.and_(counted, builder.not_(skipped)))
        return _pack(builder, *_unzipped(builder, both, both))

    return Lanes(_real_type(values))(values, types.intp, types.intp, types.intp), generate


@intrinsic
def read_raw(_: Any, values: Any, start: Any) -> Any:
    """WIDTH complex values, left interleaved. They can be added, scaled by a real number, and ``raw_times_j``."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        first = vector_pointer(context, builder, values, *args)
        return _pack(builder, *(builder.load(p, align=4) for p in (first, builder.gep(first, [_INT32(1)]))))

    return Lanes(_real_type(values))(values, types.intp), generate


@intrinsic
def write_raw(_: Any, values: Any, start: Any, value: Any) -> Any:
    """The reverse of ``read_raw``."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> None:
        first = vector_pointer(context, builder, values, *args[:2])
        for part, pointer in zip(_parts(builder, args[2]), (first, builder.gep(first, [_INT32(1)])), strict=True):
            builder.store(part, pointer, align=4)

    return types.void(values, types.intp, Lanes(_real_type(values))), generate


@intrinsic
def write(_: Any, values: Any, start: Any, count: Any, value: Any) -> Any:
    """Put up to ``count`` lanes in a contiguous complex array from flat index ``start``."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> None:
        both = shuffle(builder, *_parts(builder, args[3]), [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)])
        pointer = vector_pointer(context, builder, values, args[0], args[1], 2 * WIDTH)
        with builder.if_else(builder.icmp_signed(">=", args[2], args[2].type(WIDTH)), likely=True) as (whole, part):
            with whole:  # on some processors a masked store is far slower
                builder.store(both, pointer, align=4)
            with part:
                masked_store(builder, both, pointer, first_lanes(builder, args[2], 2 * WIDTH))

    return types.void(values, types.intp, types.intp, Lanes(_real_type(values))), generate


@intrinsic
def zeros_like(_: Any, array: Any) -> Any:
    """Zero lanes in the precision of an array."""
    lanes = Lanes(_real_type(array))
    return lanes(array), lambda context, *unused: ir.Constant(context.get_value_type(lanes), None)


@intrinsic
def in_precision(_: Any, value: Any, array: Any) -> Any:
    """The lanes, widened or rounded to the precision of an array."""
    real = _real_type(array)

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(real), WIDTH)
        convert = builder.fpext if real.bitwidth > value.real.bitwidth else builder.fptrunc
        return (
            args[0] if real == value.real else _pack(builder, *(convert(p, vector) for p in _parts(builder, args[0])))
        )

    return Lanes(real)(value, array), generate


def _unary(formula: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, value: Any) -> Any:
        return value(value), lambda _, builder, __, args: _pack(builder, *formula(builder, *_parts(builder, args[0])))

    return apply


def _square_sum(b: Builder, real: Any, imag: Any) -> Any:
    return b.fadd(b.fmul(real, real, flags=_FLAGS), b.fmul(imag, imag, flags=_FLAGS), flags=_FLAGS)


def _interleaved_times_j(b: Builder, values: Any) -> Any:
    swapped = shuffle(b, values, values, [lane ^ 1 for lane in range(WIDTH)])
    return b.fmul(swapped, ir.Constant(values.type, [-1.0, 1.0] * (WIDTH // 2)), flags=_FLAGS)


raw_times_j = _unary(lambda b, *halves: tuple(_interleaved_times_j(b, half) for half in halves))
conj = _unary(lambda b, real, imag: (real, b.fneg(imag)))
times_minus_j = _unary(lambda b, real, imag: (imag, b.fneg(real)))
power = _unary(lambda b, real, imag: (_square_sum(b, real, imag), ir.Constant(real.type, None)))


@intrinsic
def keep_larger(_: Any, best: Any, value: Any, label: Any) -> Any:
    """Track a peak in each lane: ``best`` holds the largest |value|² as its real part and its label as imaginary.

    The label is the real part of ``label``.
    """

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        old = _parts(builder, args[0])
        new = _square_sum(builder, *_parts(builder, args[1])), _parts(builder, args[2])[0]
        larger = builder.fcmp_ordered(">", new[0], old[0])
        return _pack(builder, *(builder.select(larger, *pair) for pair in zip(new, old, strict=True)))

    return best(best, value, label), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes, as complex128."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        sums = []
        for part in _parts(builder, args[0]):
            while (half := part.type.count // 2) > 0:
                part = builder.fadd(*(shuffle(builder, part, part, list(range(s, s + half))) for s in (0, half)))
            sums.append(context.cast(builder, builder.extract_element(part, _INT32(0)), value.real, types.float64))
        return _pack(builder, *sums)

    return types.complex128(value), generate


def _operand(context: Any, builder: Builder, value: Any, value_type: Any, real: types.Float) -> tuple[Any, Any]:
    """Real and imaginary vectors of lanes or of a number. A real number has no imaginary vector."""
    if isinstance(value_type, Lanes):
        return _parts(builder, value)
    if isinstance(value_type, types.Complex):
        scalars = (context.cast(builder, part, value_type.underlying_float, real) for part in _parts(builder, value))
        return _splat(builder, next(scalars)), _splat(builder, next(scalars))
    return _splat(builder, context.cast(builder, value, value_type, real)), None


def _add(b: Builder, x: Any, y: Any) -> tuple[Any, Any]:
    return b.fadd(x[0], y[0], flags=_FLAGS), x[1] if y[1] is None else b.fadd(x[1], y[1], flags=_FLAGS)


def _subtract(b: Builder, x: Any, y: Any) -> tuple[Any, Any]:
    return b.fsub(x[0], y[0], flags=_FLAGS), x[1] if y[1] is None else b.fsub(x[1], y[1], flags=_FLAGS)


def _times_real(b: Builder, x: Any, real: Any) -> tuple[Any, Any]:
    return b.fmul(x[0], real, flags=_FLAGS), b.fmul(x[1], real, flags=_FLAGS)


def _multiply(b: Builder, x: Any, y: Any, onto: Any = None) -> tuple[Any, Any]:
    product = _times_real(b, x, y[0]) if onto is None else _add(b, onto, _times_real(b, x, y[0]))
    return product if y[1] is None else _add(b, product, _times_real(b, (b.fneg(x[1]), x[0]), y[1]))


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, onto: Any) -> Any:
    """``first * second + onto`` in four fused operations."""

    def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
        operands = (_operand(context, builder, *pair, first.real) for pair in zip(args, signature.args, strict=True))
        return _pack(builder, *_multiply(builder, *operands))

    return first(first, second, onto), generate


def _define(operators: tuple[Any, ...], formula: Callable[..., tuple[Any, Any]]) -> None:
    """Give lanes an operator whose right operand is lanes or a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Builder, signature: Any, args: Any) -> Any:
            operands = (_operand(context, builder, *pair, left.real) for pair in zip(args, (left, right), strict=True))
            return _pack(builder, *formula(builder, *operands))

        return left(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if isinstance(left, Lanes) else None

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), _add)
_define((operator.sub, operator.isub), _subtract)
_define((operator.mul, operator.imul), _multiply)
