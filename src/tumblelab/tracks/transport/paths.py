"""The positions that every measure of transport is taken from, and the solids around them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tumblelab.simd.memory import Array

NEAR, FAR = 2.0, 5.0  # µm from a solid: a visit begins within the first, and ends beyond the second
LEAST_RUN_SPEED = 3.0  # µm/s: slower cells are stuck, or drift
HEADING_WINDOW = 0.2  # s: several turns of a wobbling body, and a small part of a run
_GRADIENT_STEP = 0.05  # µm
_LONGEST_GAP = 2**20  # frames, which is more than any lag


class Surroundings(NamedTuple):
    """The solids among which cells swim. By default there are none."""

    distance: Callable[[Array], Array] | None = None  # from the nearest solid in µm, for points of shape (n, 3)
    free_axes: tuple[int, ...] = (0, 1, 2)  # along which cells can spread without end
    view: int = 1  # 1 if circles at a wall are seen from the fluid, and −1 if through the wall
    has_lid: bool = False  # of tracks: whether they lie between two walls


def flat_walls(heights: Sequence[float], usual_z: float) -> Surroundings:
    """Return a floor and a lid, or one wall with the fluid on the side of `usual_z`, which is seen from above."""
    if len(heights) == 2:
        return Surroundings(lambda at: np.minimum(at[:, 2] - min(heights), max(heights) - at[:, 2]), (0, 1), 1, True)
    side = 1 if usual_z >= heights[0] else -1
    return Surroundings(lambda at: side * (at[:, 2] - heights[0]), (0, 1), side)


@dataclass(frozen=True)
class Paths:
    """The spots of any number of cells in a row, sorted by track and frame. A track may skip frames."""

    positions: Array  # µm, of shape (spots, 2) or (spots, 3)
    track: Array  # of each spot, counted from 0
    frame: Array
    interval_s: float
    running: Array  # whether each spot lies in a run
    surroundings: Surroundings = Surroundings()  # noqa: RUF009
    heading_window_s: float = HEADING_WINDOW
    z_noise_um: float = 0.0  # the r.m.s. error of z
    blocks: int = 1  # into which each track is divided, to be resampled in its place

    @cached_property
    def points(self) -> Array:
        """The positions with three columns. In 2D, z is 0."""
        return np.pad(self.positions, [(0, 0), (0, 3 - self.positions.shape[1])])

    @cached_property
    def opens(self) -> Array:
        """For each spot, whether it is the first of its track."""
        return np.asarray(np.diff(self.track, prepend=-1) != 0)

    @cached_property
    def first(self) -> Array:
        """For each spot, the index of its track's first."""
        return latest(self.opens)

    @cached_property
    def last(self) -> Array:
        """For each spot, the index of its track's last."""
        return np.searchsorted(self.track, self.track, side="right") - 1

    @cached_property
    def clock(self) -> Array:
        """A count of frames that rises through all spots, and jumps from track to track."""
        steps = np.diff(self.frame, prepend=self.frame[:1]).clip(max=_LONGEST_GAP).astype(np.int64)
        return np.cumsum(np.where(self.opens, _LONGEST_GAP, steps))

    @cached_property
    def progress(self) -> Array:
        """For each spot, the fraction of its track's spots that came before."""
        return np.asarray((np.arange(len(self.track)) - self.first) / (self.last - self.first + 1))

    @cached_property
    def unit(self) -> Array:
        """For each spot, its row of sums: that of its track, or of its block."""
        return np.asarray(self.track * self.blocks + (self.progress * self.blocks).astype(int))

    @property
    def units(self) -> int:
        return (int(self.track[-1]) + 1) * self.blocks if len(self.track) else 0

    @cached_property
    def distance(self) -> Array | None:
        """Each spot's distance from the nearest solid in µm. None without solids, or without z."""
        measure = self.surroundings.distance
        if measure is None or self.positions.shape[1] < 3:
            return None
        return np.asarray(measure(self.positions), float) if len(self.positions) else np.zeros(0)

    @cached_property
    def normal(self) -> Array:
        """The unit vector from the nearest solid into the fluid. It is 0 for spots that are far from all."""
        normal, measure = np.zeros_like(self.points), self.surroundings.distance
        if measure and self.distance is not None and (close := self.distance <= FAR).any():
            at, here = self.points[close], self.distance[close]
            slope = np.transpose([measure(at + step) - here for step in _GRADIENT_STEP * np.eye(3)])
            normal[close] = slope / np.linalg.norm(slope, axis=1, keepdims=True).clip(1e-12)
        return normal

    def later(self, spots: Array, frames: int) -> Array:
        """Return the index of the same cell's spot so many frames after each of `spots`, or −1 if it has none."""
        wanted = self.clock[spots] + frames
        found = np.searchsorted(self.clock, wanted).clip(max=len(self.clock) - 1)
        return np.where(self.clock[found] == wanted, found, -1)

    def summed(self, spots: Array, *values: Array | float) -> Array:
        """Add up values that belong to `spots`, into a row for each unit and a column for each of `values`."""
        unit = self.unit[spots]
        return np.column_stack([np.bincount(unit, np.broadcast_to(each, unit.shape), self.units) for each in values])


def latest(flags: Array) -> Array:
    """Return for each place the index of the last true flag up to there, or −1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", a, b))
