"""A user's attractant field as data: ln(1 + c / 1 µM) on a grid in x, y, z and t, interpolated linearly.

The grid is as fine along each axis as the field needs there, and has one node along an axis that it does not depend on.
"""

import base64
import functools
import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey

SAMPLES_VERSION = 1
MOST_NODES = 300_000
TOLERANCES = (0.0003, 0.001, 0.003, 0.01)  # along each axis. The first is used that needs no more nodes than allowed.
_PROBES, _HALVINGS, _QUANTUM = 20_000, 18, 1e-5

Region = Sequence[tuple[float, float]]  # the ranges of x, y, z and t


class Sampled(NamedTuple):
    name: str
    region: Array  # (4, 2). Beyond it the field is as at its edge.
    knots: tuple[Array, ...]
    quanta: Array  # the logarithm, in units of `_QUANTUM`
    time_unit: float = 1.0  # of a call, in that of the knots

    @classmethod
    def of(cls, name: str, concentration: Callable[[Array], Array], region: Region) -> tuple[Self, float] | None:
        """Sample a function of points of shape (4, n). Also returns the tolerance, or None if it is too rough."""
        (low, high), random = np.transpose(region)[..., None], RandomKey(0).generator(Purpose.START)
        # Half of the probes crowd towards the middle of space, where most cells start.
        unit = random.uniform(-1, 1, (4, _PROBES))
        unit[:3, ::2] *= 10 ** random.uniform(-2, 0, _PROBES // 2)
        probes = (low + high + unit * (high - low)) / 2

        def logarithm(points: Array) -> Array:
            return np.log1p(concentration(points))

        for tolerance in TOLERANCES:
            knots = tuple(_knots(logarithm, probes, axis, region[axis], tolerance) for axis in range(4))
            if math.prod(map(len, knots)) <= MOST_NODES:
                nodes = np.array(np.meshgrid(*knots, indexing="ij"))
                quanta = np.round(logarithm(nodes.reshape(4, -1)) / _QUANTUM).reshape(nodes.shape[1:])
                return cls(name, np.array(region, float), knots, quanta), tolerance
        return None

    def covers(self, region: Region) -> bool:
        """Whether the samples reach that far along every axis."""
        low, high = np.transpose(region)
        return bool((self.region[:, 0] <= low).all() and (high <= self.region[:, 1]).all())

    def __call__(self, position: Any, time: float) -> Any:
        corners: list[tuple[Any, Any]] = [(0, 1.0 + 0 * position[0])]  # each node and its weight
        stride = self.quanta.size
        for knots, coordinate in zip(self.knots, (*position, time * self.time_unit), strict=True):
            stride //= len(knots)
            if len(knots) > 1:
                below = knots[1:-1].searchsorted(coordinate)
                part = np.minimum(np.maximum((coordinate - knots[below]) / (knots[below + 1] - knots[below]), 0), 1)
                ends = (below * stride, 1 - part), ((below + 1) * stride, part)
                corners = [(node + more, weight * factor) for node, weight in corners for more, factor in ends]
        flat = self.quanta.reshape(-1)
        return np.expm1(_QUANTUM * sum(flat[node] * weight for node, weight in corners))

    def as_text(self) -> str:
        """The version, the name, the grid's shape, and deflated doubles: region, knots, and differences of quanta."""
        differences = functools.reduce(lambda each, axis: np.diff(each, axis=axis, prepend=0), range(4), self.quanta)
        numbers = np.concatenate([self.region.ravel(), *self.knots, differences.ravel()]).astype("<f8")
        packed = base64.b64encode(zlib.compress(numbers.tobytes())).decode()
        return f"{SAMPLES_VERSION} {self.name} {'x'.join(map(str, self.quanta.shape))} {packed}"


@functools.lru_cache(maxsize=4)
def from_text(text: str) -> Sampled:
    """Read what `as_text` wrote. The ValueError for other text completes "<the value> …"."""
    version, _, rest = text.partition(" ")
    if version.isdecimal() and int(version) > SAMPLES_VERSION:
        raise ValueError("has a newer format than this tumblelab reads")
    try:
        name, counts, packed = rest.split(" ")
        shape = [int(count) for count in counts.split("x")]
        numbers = np.frombuffer(zlib.decompressobj().decompress(base64.b64decode(packed), 24 * MOST_NODES), "<f8")
        region, x, y, z, t, differences = np.split(numbers, np.cumsum([8, *shape]))
        quanta = functools.reduce(np.cumsum, range(4), differences.reshape(shape))
        is_ordered = all((np.diff(knots) > 0).all() for knots in (x, y, z, t))
        if is_ordered and np.isfinite(numbers).all() and 0 <= quanta.min() <= quanta.max() < 100 / _QUANTUM:
            return Sampled(name, region.reshape(4, 2), (x, y, z, t), quanta)
    except (ValueError, OverflowError, zlib.error):
        pass
    raise ValueError("is damaged")


def _knots(
    logarithm: Callable[[Array], Array], probes: Array, axis: int, ends: tuple[float, float], tolerance: float
) -> Array:
    """Halve every interval along an axis in which a straight line misses the field at any probe."""

    def moved_to(coordinates: Any) -> Array:
        moved = probes.copy()
        moved[axis] = coordinates
        return logarithm(moved)

    exact, knots = logarithm(probes), np.array(ends, float)
    if abs(moved_to(knots.mean()) - exact).max() < _QUANTUM:
        return knots.mean(keepdims=True)
    for _ in range(_HALVINGS):
        below = knots[1:-1].searchsorted(probes[axis])
        low, high = knots[below], knots[below + 1]
        part = (probes[axis] - low) / (high - low)
        misses = abs((1 - part) * moved_to(low) + part * moved_to(high) - exact) > tolerance
        if not misses.any():
            break
        knots = np.union1d(knots, (low + high)[misses] / 2)
    return knots
