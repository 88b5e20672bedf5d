"""A chip seen from above: pixels that are fluid or solid. The origin is the picture's centre, and its up is +y."""

import functools
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from tumblelab.simd.memory import Array


class Calibration(NamedTuple):
    """The sides of a pixel, as its file states them."""

    width: float
    height: float
    in_um: bool  # or else only their ratio has a meaning


@dataclass(frozen=True)
class Bitmap:
    """Black and white pixels, compressed so that they are cheap to send to a worker."""

    width: int
    height: int
    checksum: int
    deflated: bytes = field(compare=False, repr=False)
    calibration: Calibration | None = field(default=None, compare=False)
    warnings_given: set[str] = field(default_factory=set, compare=False, repr=False)  # so that none is repeated

    @classmethod
    def of(cls, rows: Array, width: int, calibration: Calibration | None = None) -> Self:
        """`rows` run from the bottom up, as `numpy.packbits` packs them, and a set bit is white."""
        data = rows.tobytes()
        return cls(width, len(rows), zlib.crc32(data) << 32 | zlib.adler32(data), zlib.compress(data, 1), calibration)

    @property
    def rows(self) -> Array:
        return _inflated(self)


@functools.lru_cache(maxsize=2)
def _inflated(bitmap: Bitmap) -> Array:
    return np.frombuffer(zlib.decompress(bitmap.deflated), np.uint8).reshape(bitmap.height, -1)


@dataclass(frozen=True)
class Plan:
    bitmap: Bitmap
    fluid_is_white: bool
    pixel: float  # a0
    is_repeated: bool  # or else all is solid beyond the picture

    @property
    def size(self) -> Array:
        """Along x and y, in a0."""
        return np.array([self.bitmap.width, self.bitmap.height]) * self.pixel

    @functools.cached_property
    def repeats(self) -> tuple[bool, bool]:
        """Along x and y: whether the fluid goes on from one copy of the picture into the next."""
        columns, rows = np.arange(self.bitmap.width), np.arange(self.bitmap.height)
        along_x = (self._within(columns[:1], rows) & self._within(columns[-1:], rows)).any()
        along_y = (self._within(columns, rows[:1]) & self._within(columns, rows[-1:])).any()
        return self.is_repeated and bool(along_x), self.is_repeated and bool(along_y)

    def is_fluid(self, columns: Array, rows: Array) -> Array:
        """Of pixels that are counted from the lower left one, and may lie beyond the picture."""
        column, row = columns % self.bitmap.width, rows % self.bitmap.height
        along_x, along_y = self.repeats
        return self._within(column, row) & ((column == columns) | along_x) & ((row == rows) | along_y)

    def is_fluid_at(self, x: Array, y: Array) -> Array:
        """Of the pixels under these points."""
        columns, rows = x / self.pixel + self.bitmap.width / 2, y / self.pixel + self.bitmap.height / 2
        return self.is_fluid(np.floor(columns).astype(int), np.floor(rows).astype(int))

    def fluid_pixels(self) -> int:
        return int(_fluid_up_to_each_row(self)[-1])

    def draw_places(self, count: int, random: np.random.Generator) -> Array:
        """(2, count): uniform over the fluid's pixels, however few they are."""
        sums = _fluid_up_to_each_row(self)
        numbers = random.integers(sums[-1], size=count)
        rows, columns = np.searchsorted(sums, numbers, "right") - 1, np.empty(count)
        order = np.argsort(rows, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
            row = rows[same[0]]
            line = np.unpackbits(self.bitmap.rows[row], count=self.bitmap.width)
            columns[same] = np.flatnonzero(line == self.fluid_is_white)[numbers[same] - sums[row]]
        return (np.array([columns, rows]) + random.random((2, count))) * self.pixel - self.size[:, None] / 2

    def _within(self, columns: Array, rows: Array) -> Array:
        is_white = self.bitmap.rows[rows, columns >> 3] & (0x80 >> (columns & 7)).astype(np.uint8) > 0
        return is_white == self.fluid_is_white


@functools.lru_cache(maxsize=4)
def _fluid_up_to_each_row(plan: Plan) -> Array:
    white = np.bitwise_count(plan.bitmap.rows).sum(axis=1, dtype=np.int64)
    return np.append(0, np.cumsum(white if plan.fluid_is_white else plan.bitmap.width - white))
