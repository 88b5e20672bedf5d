"""A cell's course from its recent path, which averages out the wobble of an uneven cell."""

import math
from dataclasses import dataclass, field

import numpy as np

from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.observables import angle_between

STRIDES = 30  # each of one τ_b
_STRAIGHT = 20.0  # degrees
_EVEN = 0.7  # the slower of two speeds over the faster
_RECOVERED = 1 / 3  # of the speed before the tumble


@dataclass
class Course:
    """Sums over the last STRIDES strides and the one under way. A row is 1, t, x, y, z and I1, each times dt."""

    strides: list[list[float]] = field(default_factory=list)
    under_way: list[float] = field(default_factory=lambda: [0.0] * 6)

    def add(self, place: Array, moment: float, now: float, elapsed: float, stride: float) -> bool:
        """Returns whether a stride has ended."""
        values = 1.0, now, *place.tolist(), moment
        self.under_way = [total + value * elapsed for total, value in zip(self.under_way, values, strict=True)]
        if self.under_way[0] < stride - elapsed / 2:
            return False
        self.strides, self.under_way = [*self.strides[1 - STRIDES :], self.under_way], [0.0] * 6
        return True

    @property
    def duration(self) -> float:
        return math.fsum(row[0] for row in self.strides)

    @property
    def moment(self) -> float:
        """The mean I1."""
        return math.fsum(row[5] for row in self.strides) / self.duration

    def _velocity(self, first: int, second: int) -> Array:
        """Between the mean places in two of the path's three thirds."""
        sums = [third.sum(axis=0) for third in np.array_split(np.array(self.strides), 3)]
        change = sums[second] / sums[second][0] - sums[first] / sums[first][0]
        return change[2:5] / change[1]

    def velocity(self) -> Array | None:
        """None at the very start of a recording."""
        return self._velocity(0, 2) if len(self.strides) >= 3 else None

    def is_steady(self, speed_before: float) -> bool:
        """Whether the cell has swum straight and evenly all along, and not much more slowly than it did."""
        if len(self.strides) < STRIDES:
            return False
        early, late = self._velocity(0, 1), self._velocity(1, 2)
        slower, faster = sorted(float(np.linalg.norm(each)) for each in (early, late))
        return slower > max(_EVEN * faster, _RECOVERED * speed_before) and angle_between(early, late) < _STRAIGHT
