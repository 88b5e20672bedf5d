"""Tables whose rows hold 8 or 16 floats. A kernel sees sixteen rows as columns of lanes, so every access transposes.

With AVX-512 a shuffle of whole vectors is one instruction. Elsewhere only shuffles within groups of four lanes are
cheap, and sixteen columns of sixteen lanes are twice what the registers hold. Both ways give the same numbers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from tumblelab.simd.lanes import FLOATS, WIDTH, call_llvm, shuffle
from tumblelab.simd.memory import address_of, indices_of, swap_bit

# A table's row is named by its number times this, which the CPU's addressing can scale without an instruction.
ROW_KEY = 8


def _rows_at_once(context: Any) -> int:
    return WIDTH if "+avx512f" in context.codegen().magic_tuple()[2].split(",") else WIDTH // 2


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        lanes = list(range(2 * parts[0].type.count))
        parts = [shuffle(builder, *pair, lanes) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _part(builder: Any, vector: Any, first: int, count: int) -> Any:
    return shuffle(builder, vector, vector, list(range(first, first + count)))


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose each square block of 8 or 16 vectors' lanes: first its groups of four lanes, and then within them."""
    vectors = list(vectors)
    for bit in (8, 4)[len(vectors) == 8 :]:
        for row in range(len(vectors)):
            if not row & bit:
                vectors[row], vectors[row + bit] = swap_bit(builder, vectors[row], vectors[row + bit], bit)
    return [each for at in range(0, len(vectors), 4) for each in _transpose_fours(builder, vectors[at : at + 4])]


def _transpose_fours(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose each group of four lanes of four vectors."""
    a, b, c, d = vectors
    count = a.type.count

    def mix(first: Any, second: Any, picks: tuple[int, ...]) -> Any:
        return shuffle(builder, first, second, [group + pick for group in range(0, count, 4) for pick in picks])

    pairs = [(mix(a, b, picks), mix(c, d, picks)) for picks in ((0, count, 1, count + 1), (2, count + 2, 3, count + 3))]
    return [mix(*pair, picks) for pair in pairs for picks in ((0, 1, count, count + 1), (2, 3, count + 2, count + 3))]


def _eight_rows(builder: Any, columns: list[Any], first: int) -> list[Any]:
    """Emit the rows that eight columns have in eight of their lanes."""
    parts = [_part(builder, column, first, 8) for column in columns]
    pairs = list(zip(_transpose_fours(builder, parts[:4]), _transpose_fours(builder, parts[4:]), strict=True))
    return [shuffle(builder, *pair, [*range(at, at + 4), *range(at + 8, at + 12)]) for at in (0, 4) for pair in pairs]


def _piece(builder: Any, row: Any, number: int, width: int) -> Any:
    """Emit a pointer to one of the pieces of `width` floats that make up a row."""
    return builder.gep(
        builder.bitcast(row, ir.VectorType(ir.FloatType(), width).as_pointer()), [ir.IntType(32)(number)]
    )


def _read_columns(context: Any, builder: Any, rows: list[Any], width: int) -> list[Any]:
    if _rows_at_once(context) == WIDTH:
        found = [builder.load(_piece(builder, row, 0, width), align=4) for row in rows]
        return _transpose(builder, [_joined(builder, found[row::width]) for row in range(width)])
    halves = []
    for half in rows[:8], rows[8:]:
        columns = []
        for number in range(width // 4):
            fours = [builder.load(_piece(builder, row, number, 4), align=4) for row in half]
            columns += _transpose_fours(builder, [_joined(builder, fours[row::4]) for row in range(4)])
        halves.append(columns)
    return [_joined(builder, list(pair)) for pair in zip(*halves, strict=True)]


def _keyed_rows(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Callable[[int], Any]:
    """What emits a pointer to the row of keys[start + lane], in a table that is `width` floats wide.

    LLVM cannot move the load of a key past a store, so sixteen that are loaded at the start would spill.
    """
    table, keys, start = signature.args[:3]
    zero = context.get_constant(types.intp, 0)
    base = address_of(context, builder, table, values[0], [zero, zero], width // ROW_KEY)
    numbers = builder.gep(
        context.make_array(keys)(context, builder, values[1]).data, indices_of(context, builder, start, values[2])
    )

    def row(lane: int) -> Any:
        return builder.gep(base, [builder.zext(builder.load(builder.gep(numbers, [zero.type(lane)])), zero.type)])

    return row


def _consecutive_rows(context: Any, builder: Any, signature: Any, values: Any, width: int) -> list[Any]:
    first = [*indices_of(context, builder, signature.args[1], values[1]), context.get_constant(types.intp, 0)]
    base = address_of(context, builder, signature.args[0], values[0], first, width)
    return [builder.gep(base, [ir.IntType(32)(row)]) for row in range(WIDTH)]


@intrinsic
def gather_rows(typing: Any, table: Any, keys: Any, start: Any) -> Any:
    """The eight columns of the rows with keys[start : start + 16], for a table that is eight floats wide."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = list(map(_keyed_rows(context, builder, signature, values, 8), range(WIDTH)))
        columns = _read_columns(context, builder, rows, 8)
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(FLOATS, 8)(table, keys, start), lower


@intrinsic
def load_columns(typing: Any, table: Any, start: Any) -> Any:
    """The sixteen columns of table[start : start + 16]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = _read_columns(context, builder, _consecutive_rows(context, builder, signature, values, 16), 16)
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(FLOATS, WIDTH)(table, start), lower


@intrinsic
def store_columns(typing: Any, table: Any, start: Any, columns: Any) -> Any:
    """Write the eight columns of table[start : start + 16]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vectors = cgutils.unpack_tuple(builder, values[2])
        if _rows_at_once(context) == WIDTH:
            pairs = _transpose(builder, vectors)
            rows = [_part(builder, pair, first, 8) for first in (0, 8) for pair in pairs]
        else:
            rows = _eight_rows(builder, vectors, 0) + _eight_rows(builder, vectors, 8)
        for row, address in zip(rows, _consecutive_rows(context, builder, signature, values, 8), strict=True):
            builder.store(row, address, align=4)

    return (types.void(table, start, columns), lower) if len(columns) == 8 else None


def _add(context: Any, builder: Any, rows: Callable[[int], Any], columns: list[Any], first: int) -> None:
    """Emit the addition of as many lanes as the registers hold, from the first on."""
    if _rows_at_once(context) == WIDTH:
        pieces = [(0, _transpose(builder, columns))]
    else:
        pieces = ((number, _eight_rows(builder, columns[8 * number :][:8], first)) for number in (0, 1))  # type: ignore[assignment]
    for number, terms in pieces:
        for lane, term in enumerate(terms, first):
            address = _piece(builder, rows(lane), number, term.type.count)
            builder.store(builder.fadd(builder.load(address, align=4), term), address, align=4)


@intrinsic
def add_to_rows(typing: Any, table: Any, keys: Any, start: Any, columns: Any) -> Any:
    """Add sixteen columns to the rows with keys[start : start + 16]. Rows may repeat."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _keyed_rows(context, builder, signature, values, WIDTH)
        for first in range(0, WIDTH, _rows_at_once(context)):
            _add(context, builder, rows, cgutils.unpack_tuple(builder, values[3]), first)

    return (types.void(table, keys, start, columns), lower) if len(columns) == WIDTH else None


@intrinsic
def leading_rows(typing: Any) -> Any:
    """How many lanes `add_to_leading_rows` takes on this CPU: 16 or 8."""
    return types.intp(), lambda context, *_: context.get_constant(types.intp, _rows_at_once(context))


@intrinsic
def store_leading(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write the leading lanes alone, into a flat array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        count, index = _rows_at_once(context), indices_of(context, builder, start, values[1])
        builder.store(
            _part(builder, values[2], 0, count), address_of(context, builder, array, values[0], index, count), align=4
        )

    return (types.void(array, start, value), lower) if value.scalar == array.dtype else None


@intrinsic
def add_to_leading_rows(typing: Any, table: Any, keys: Any, start: Any, columns: Any) -> Any:
    """`add_to_rows` for the leading lanes alone. The others are then never computed, so nothing spills."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _keyed_rows(context, builder, signature, values, WIDTH)
        _add(context, builder, rows, cgutils.unpack_tuple(builder, values[3]), 0)

    return (types.void(table, keys, start, columns), lower) if len(columns) == WIDTH else None


@intrinsic(prefer_literal=True)
def prefetch_rows(typing: Any, table: Any, width: Any, keys: Any, start: Any, count: Any) -> Any:
    """Ask the second-level cache for the rows with keys[start : start + count], which may lie outside the table.

    The table's `width` in floats and `count` are constants.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _keyed_rows(
            context, builder, types.void(table, keys, start), [values[0], *values[2:]], width.literal_value
        )
        read, second_level, data = (ir.IntType(32)(option) for option in (0, 2, 1))
        for row in map(rows, range(count.literal_value)):
            pointer = builder.bitcast(row, cgutils.voidptr_t)
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, read, second_level, data])

    is_constant = all(isinstance(each, types.IntegerLiteral) for each in (width, count))
    return (types.void(table, width, keys, start, count), lower) if is_constant else None
