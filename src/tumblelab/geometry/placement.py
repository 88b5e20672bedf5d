"""Where a cell can start among solids, and which way it can point, by rejection sampling.

The cell is taken as a horizontal rod as thick as its body. Positions are tried at random, so the cost does not grow
with a chip, and a lone pocket with room may be missed. Lengths are in a0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tumblelab.geometry import Mask, Shape, Solids, signed_distance
from tumblelab.geometry.plan import Plan
from tumblelab.simd.memory import Array

_TURN = math.radians(2.5)
_DIRECTIONS = np.array(sorted(range(-71, 73), key=abs)) * _TURN  # the nearest to +x first
_DRAWS = (32, 256, 2048, 2048, 2048)  # positions in each round
_MOST_MEASURED = 96  # of a round's positions
_ALONG_THE_CELL = 2.0  # a0 between the points that need room
_TOLERANCE = 0.05  # a0
_AMPLE = 3.0  # times the clearance that is needed: more makes no position better
_PIXEL_ERROR = 1.25  # pixels: a point that is further from the walls has a fluid pixel under it


class Start(NamedTuple):
    centre: tuple[float, float, float]  # of the body, in a0
    azimuth: float  # in radians from +x towards +y


@dataclass(frozen=True)
class Site:
    """A rod, the solids around it, and what has been asked of its start."""

    position: str | tuple[float, ...]  # [x, y], "auto" or "random"
    direction: str | float  # in degrees, "auto" or "random"
    z: float
    sinks: bool  # into a hollow of the floor
    clearance: float  # that the rod's axis needs around it
    ahead: float  # of the body's centre, along that axis
    behind: float
    periods: tuple[float, ...]  # of the solids along x and y, if there is no plan
    plan: Plan | None
    solids: Solids = field(compare=False)
    identity: object  # equal for equal solids, so that a start can be cached


class StartSearch:
    """A search for the start of one rod. Afterwards `has_room_for_body` says if the body alone fitted anywhere."""

    def __init__(self, site: Site, random: np.random.Generator) -> None:
        self._site, self._random, self.has_room_for_body = site, random, False
        shape = site.solids.shape(0.0)
        self._shape: Shape = shape.walls_alone(_AMPLE * site.clearance) if isinstance(shape, Mask) else shape
        self._directions = _DIRECTIONS if isinstance(site.direction, str) else np.radians([site.direction])
        # The far end comes first, since it rules out the most.
        self._along = np.linspace(-site.behind, site.ahead, math.ceil((site.ahead + site.behind) / _ALONG_THE_CELL) + 1)

    def at(self, position: tuple[float, ...]) -> Start | None:
        """The start at a given [x, y], or None if the rod fits there in no direction."""
        positions = np.array(position, float)[:, None]
        return self._turned(positions[:, 0], self._clearances(positions, np.ones((1, len(self._directions)), bool))[0])

    def anywhere(self) -> Start | None:
        """The first position with room that is drawn, or for "auto" the roomiest of the first few."""
        for positions in self._rounds():
            is_open = self._open_directions(positions)
            kept = np.flatnonzero(is_open.any(axis=1))[:_MOST_MEASURED]
            positions, clearances = positions[:, kept], self._clearances(positions[:, kept], is_open[kept])
            if clearances.any():
                score = clearances.max(axis=1) if self._site.position == "auto" else clearances.any(axis=1)
                return self._turned(positions[:, score.argmax()], clearances[score.argmax()])
        return None

    def _rounds(self) -> Iterator[Array]:
        plan = self._site.plan
        for count in _DRAWS:
            if plan:
                positions = plan.draw_places(count, self._random)
            else:
                positions = self._random.uniform(-0.5, 0.5, (2, count)) * np.array(self._site.periods)[:, None]
            if self._site.position == "auto":  # of equals, the nearest to the middle is taken
                positions = np.hstack([np.zeros((2, 1)), positions])
                positions = positions[:, np.argsort(np.hypot(*positions))] if count == _DRAWS[0] else positions
            yield positions

    def _open_directions(self, positions: Array) -> Array:
        """Which (positions, directions) a picture's pixels do not rule out. They are far cheaper than distances."""
        plan, is_open = self._site.plan, np.ones((positions.shape[1], len(self._directions)), bool)
        if plan is None:
            return is_open
        radius = max(self._site.clearance - _TOLERANCE - _PIXEL_ERROR * plan.pixel, 0.0)
        around = positions[:, :, None] + radius * _unit(np.arange(16) * math.tau / 16)[:, None, :]
        is_open &= plan.is_fluid_at(*around).all(axis=1, keepdims=True)
        # Should nothing be open, the refusal needs to know whether the body alone would fit.
        self._gaps_of_body(positions[:, np.flatnonzero(is_open[:, 0])[: 0 if self.has_room_for_body else _DRAWS[0]]])
        (at, way), units = np.nonzero(is_open), _unit(self._directions)
        for along in self._along[::2]:
            (x, y), (aside_y, aside_x) = positions[:, at] + along * units[:, way], radius * units[:, way]
            free = plan.is_fluid_at(x - aside_x, y + aside_y) & plan.is_fluid_at(x + aside_x, y - aside_y)
            at, way = at[free], way[free]
        is_open[:] = False
        is_open[at, way] = True
        return is_open

    def _gaps(self, points: Array) -> Array:
        """The distances of points from the solids, or zero where the rod's axis may not pass."""
        gaps = signed_distance(self._shape, np.vstack([points, np.full(points.shape[1], self._site.z)]))
        return np.where(gaps >= self._site.clearance - _TOLERANCE, np.minimum(gaps, _AMPLE * self._site.clearance), 0.0)

    def _gaps_of_body(self, positions: Array) -> Array:
        gaps = self._gaps(positions)
        self.has_room_for_body |= bool(gaps.any())
        return gaps

    def _clearances(self, positions: Array, is_open: Array, directions: Array | None = None) -> Array:
        """The least gap along the rod for all (positions, directions), or zero where it does not fit."""
        clearances = is_open * self._gaps_of_body(positions)[:, None]
        units = _unit(self._directions if directions is None else directions)
        for along in self._along[:1], self._along[1:]:
            at, way = np.nonzero(clearances)
            points = positions[:, at, None] + units[:, way, None] * along
            gaps = self._gaps(points.reshape(2, -1)).reshape(len(at), len(along))
            clearances[at, way] = np.minimum(clearances[at, way], gaps.min(axis=1, initial=np.inf))
        return clearances.round(2)

    def _turned(self, position: Array, clearances: Array) -> Start | None:
        if not clearances.any():
            return None
        azimuth = self._directions[clearances.argmax()]
        if self._site.direction == "random":
            azimuth = self._random.choice(self._directions[clearances > 0])
            between = azimuth + self._random.uniform(-0.5, 0.5, 1) * _TURN
            azimuth = (
                between[0] if self._clearances(position[:, None], np.ones((1, 1), bool), between).any() else azimuth
            )
        return Start((float(position[0]), float(position[1]), self._lowered(position, azimuth)), float(azimuth))

    def _lowered(self, position: Array, azimuth: float) -> float:
        """The height at the start. A rod that `sinks` goes down into a hollow while it keeps its distance all along."""
        site = self._site
        if not site.sinks:
            return site.z
        rod, z = position[:, None] + _unit(np.array([azimuth])) * self._along, site.z
        height = site.z - site.solids.passage.floor
        while (spare := signed_distance(self._shape, np.vstack([rod, 0 * rod[0] + z])).min() - height) > _TOLERANCE:
            z -= float(spare)
        return z


def _unit(directions: Array) -> Array:
    return np.array([np.cos(directions), np.sin(directions)])
