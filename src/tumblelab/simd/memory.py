"""Moving lanes to and from arrays. Nothing here checks bounds: arrays are padded to whole vectors."""

import contextlib
import math
import mmap
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import FLOATS, INTS, WIDTH, call_llvm, shuffle, splat
from tumblelab.simd.vec3 import Quaternion, Vec3, lane_sum3

Array = NDArray[Any]

_CACHE_LINE = 64

# malloc keeps what one thread frees from the others, which would double a box's memory. A mapping is given back.
_OWN_MAPPING_FROM = 1 << 19  # bytes

# A table's row is named by its number times this, which the CPU's addressing can scale without an instruction.
ROW_KEY = 8


def padded(count: int) -> int:
    """The next whole number of vectors' worth of elements."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
    if size >= _OWN_MAPPING_FROM:
        mapping = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
        _advise(mapping, "MADV_HUGEPAGE")
        return np.ndarray(shape, dtype, mapping)
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def lend_memory(zeros: Array) -> None:
    """Let the system have the memory of a large array that holds only zeros, until it is next written."""
    if isinstance(zeros.base, mmap.mmap):
        _advise(zeros.base, "MADV_DONTNEED")


def _advise(mapping: mmap.mmap, advice: str) -> None:
    with contextlib.suppress(AttributeError, OSError):  # not every system takes advice
        mapping.madvise(getattr(mmap, advice))


def aligned_copy(array: Array) -> Array:
    """The array in single precision, starting on a cache line."""
    copy = aligned_zeros(array.shape)
    copy[...] = array
    return copy


def _address(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any], width: int = WIDTH) -> Any:
    """Emit a pointer to `width` elements, starting at array[indices]."""
    view = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, view, indices)
    return builder.bitcast(pointer, ir.VectorType(context.get_data_type(kind.dtype), width).as_pointer())


def _indices(context: Any, builder: Any, kind: Any, index: Any) -> list[Any]:
    is_tuple = isinstance(kind, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, index), kind, strict=True) if is_tuple else [(index, kind)]
    return [context.cast(builder, value, source, types.intp) for value, source in pairs]


def _lanes_of(array: Any) -> Any:
    if array.layout != "C":
        raise TypeError(f"vector access needs a C-contiguous array, not {array}")
    return {types.float32: FLOATS, types.int32: INTS, types.int16: INTS}[array.dtype]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Sixteen elements from array[index] on. 16-bit integers are widened."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        where = _address(context, builder, array, values[0], _indices(context, builder, index, values[1]))
        value = builder.load(where, align=2)
        return builder.sext(value, INTS.llvm) if array.dtype == types.int16 else value

    return _lanes_of(array)(array, index), lower


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write sixteen elements from array[index] on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        where = _address(context, builder, array, values[0], _indices(context, builder, index, values[1]))
        narrow = array.dtype == types.int16
        lanes = builder.trunc(values[2], ir.VectorType(ir.IntType(16), WIDTH)) if narrow else values[2]
        builder.store(lanes, where, align=2)

    return (types.void(array, index, value), lower) if value == _lanes_of(array) else None


@intrinsic
def gather(typing: Any, array: Any, places: Any) -> Any:
    """array[places], of a flat array of floats."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, lanes = (
            context.make_array(array)(context, builder, values[0]).data,
            ir.Constant(FLOATS.llvm, ir.Undefined),
        )
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = builder.load(builder.gep(data, [builder.extract_element(values[1], lane)]))
            lanes = builder.insert_element(lanes, value, lane)
        return lanes

    return (FLOATS(array, places), lower) if places == INTS and _lanes_of(array) == FLOATS else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of array[index]. The index may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        where = _address(context, builder, array, values[0], _indices(context, builder, index, values[1]))
        read, keep_close, data = (ir.IntType(32)(option) for option in (0, 3, 1))
        pointer = builder.bitcast(where, cgutils.voidptr_t)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, read, keep_close, data])

    return types.void(array, index), lower


def _swap_bit(builder: Any, first: Any, second: Any, bit: int) -> tuple[Any, Any]:
    """Emit two vectors in which this bit of the lane number has changed places with the choice of vector."""
    low = [WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)]
    high = [WIDTH + lane if lane & bit else lane + bit for lane in range(WIDTH)]
    return shuffle(builder, first, second, low), shuffle(builder, first, second, high)


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose each square block of len(vectors) lanes."""
    vectors = list(vectors)
    bit = len(vectors) // 2
    while bit:
        for row in range(len(vectors)):
            if not row & bit:
                vectors[row], vectors[row + bit] = _swap_bit(builder, vectors[row], vectors[row + bit], bit)
        bit //= 2
    return vectors


def _row_addresses(context: Any, builder: Any, signature: Any, values: Any, width: int) -> list[Any]:
    """Emit pointers to the rows of a table that is `width` floats wide, from keys[start : start + 16]."""
    table, keys, start = signature.args[:3]
    zero = context.get_constant(types.intp, 0)
    base = _address(context, builder, table, values[0], [zero, zero], width // ROW_KEY)
    numbers = builder.gep(
        context.make_array(keys)(context, builder, values[1]).data, _indices(context, builder, start, values[2])
    )
    picks = [builder.zext(builder.load(builder.gep(numbers, [zero.type(lane)])), zero.type) for lane in range(WIDTH)]
    row = ir.VectorType(ir.FloatType(), width).as_pointer()
    return [builder.bitcast(builder.gep(base, [pick]), row) for pick in picks]


@intrinsic
def gather_rows(typing: Any, table: Any, keys: Any, start: Any) -> Any:
    """The eight columns of the rows with keys[start : start + 16], for a table that is eight floats wide."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = [builder.load(row, align=4) for row in _row_addresses(context, builder, signature, values, 8)]
        pairs = [shuffle(builder, found[row], found[row + 8], list(range(WIDTH))) for row in range(8)]
        return context.make_tuple(builder, signature.return_type, _transpose(builder, pairs))

    return types.UniTuple(FLOATS, 8)(table, keys, start), lower


@intrinsic
def add_to_rows(typing: Any, table: Any, keys: Any, start: Any, columns: Any) -> Any:
    """Add sixteen columns to the rows with keys[start : start + 16]. Rows may repeat."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        terms = _transpose(builder, cgutils.unpack_tuple(builder, values[3]))
        for row, term in zip(_row_addresses(context, builder, signature, values, WIDTH), terms, strict=True):
            builder.store(builder.fadd(builder.load(row, align=4), term), row, align=4)

    return (types.void(table, keys, start, columns), lower) if len(columns) == WIDTH else None


def _consecutive_rows(context: Any, builder: Any, signature: Any, values: Any, width: int) -> list[Any]:
    first = [*_indices(context, builder, signature.args[1], values[1]), context.get_constant(types.intp, 0)]
    base = _address(context, builder, signature.args[0], values[0], first, width)
    return [builder.gep(base, [ir.IntType(32)(row)]) for row in range(WIDTH)]


@intrinsic
def load_columns(typing: Any, table: Any, start: Any) -> Any:
    """The sixteen columns of table[start : start + 16]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(row, align=4) for row in _consecutive_rows(context, builder, signature, values, 16)]
        return context.make_tuple(builder, signature.return_type, _transpose(builder, rows))

    return types.UniTuple(FLOATS, WIDTH)(table, start), lower


@intrinsic
def store_columns(typing: Any, table: Any, start: Any, columns: Any) -> Any:
    """Write the eight columns of table[start : start + 16]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs = _transpose(builder, cgutils.unpack_tuple(builder, values[2]))
        for number, row in enumerate(_consecutive_rows(context, builder, signature, values, 8)):
            pair, first = pairs[number % 8], number // 8 * 8
            builder.store(shuffle(builder, pair, pair, list(range(first, first + 8))), row, align=4)

    return (types.void(table, start, columns), lower) if len(columns) == 8 else None


@intrinsic
def row_sums(typing: Any, array: Any, index: Any) -> Any:
    """The sum of each of the sixteen vectors that follow each other from array[index] on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = _address(context, builder, array, values[0], _indices(context, builder, index, values[1]))
        rows = [builder.load(builder.gep(base, [ir.IntType(32)(row)]), align=4) for row in range(WIDTH)]
        while len(rows) > 1:
            half = len(rows) // 2
            rows = [builder.fadd(*_swap_bit(builder, rows[row], rows[row + half], half)) for row in range(half)]
        return rows[0]

    return FLOATS(array, index), lower


@inline
def broadcast3(array: Array, index: int) -> Vec3:
    """One vector from an array of shape (3, n), in every lane."""
    at = np.uintp(index)
    return Vec3(splat(array[0, at]), splat(array[1, at]), splat(array[2, at]))


@inline
def load3(array: Array, start: int) -> Vec3:
    """Sixteen vectors from an array of shape (3, n)."""
    return Vec3(load(array, (0, start)), load(array, (1, start)), load(array, (2, start)))


@inline
def store3(array: Array, start: int, value: Vec3) -> None:
    store(array, (0, start), value.x)
    store(array, (1, start), value.y)
    store(array, (2, start), value.z)


@inline
def add3(array: Array, start: int, value: Vec3) -> None:
    store3(array, start, load3(array, start) + value)


@inline
def load4(array: Array, start: int) -> Quaternion:
    """Sixteen quaternions from an array whose rows are x, y, z and w."""
    return Quaternion(load(array, (3, start)), load3(array, start))


@inline
def store4(array: Array, start: int, value: Quaternion) -> None:
    store3(array, start, value.v)
    store(array, (3, start), value.w)


@inline
def column(array: Array, index: int) -> Vec3:
    """One vector from an array of shape (3, n), in double precision."""
    at = np.uintp(index)
    return Vec3(array[0, at], array[1, at], array[2, at])


@inline
def set_column(array: Array, index: int, value: Vec3) -> None:
    at = np.uintp(index)
    array[0, at], array[1, at], array[2, at] = value.x, value.y, value.z


@inline
def get3(numbers: Any) -> Vec3:
    """The first three numbers of an array or a tuple."""
    return Vec3(numbers[0], numbers[1], numbers[2])


@inline
def set3(array: Array, value: Vec3) -> None:
    array[0], array[1], array[2] = value.x, value.y, value.z


@inline
def add_outer(matrix: Array, left: Vec3, right: Vec3) -> None:
    """Add left ⊗ right, summed over the lanes, to a 3 × 3 matrix."""
    set3(matrix[0], get3(matrix[0]) + lane_sum3(right * left.x))
    set3(matrix[1], get3(matrix[1]) + lane_sum3(right * left.y))
    set3(matrix[2], get3(matrix[2]) + lane_sum3(right * left.z))
