"""The friction of a filament against the local Stokes flow: the part of its drag that its blobs do not give.

A straight row of Rotne–Prager–Yamakawa blobs is compared with a cylinder of slender-body theory. The difference of
their mobilities is given to each bead as a local mobility. Everything is in MPCD units.
"""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.simd.memory import Array

_HALF_ROW, _LARGE_BLOB = 1000, 1.2  # a0


def _row_mobility(spacing: float, radius: float, viscosity: float) -> Array:
    """The mobility across and along a straight row of blobs, at its middle, per force on 1 a0."""
    distance = abs(np.arange(-round(_HALF_ROW / spacing), round(_HALF_ROW / spacing))) * spacing
    far, x = np.maximum(distance, 2 * radius), distance / radius
    apart = np.array([1 / far + 2 * radius**2 / (3 * far**3), 2 / far - 4 * radius**2 / (3 * far**3)])
    overlapping = np.array([4 / 3 - 3 * x / 8, 4 / 3 - x / 4]) / radius
    return spacing * np.where(x < 2, overlapping, apart).sum(axis=1) / (8 * math.pi * viscosity)


class FilamentDrag(NamedTuple):
    """A filament of beads in the Stokes fluid. It has either a `radius` without slip, or the two given frictions."""

    viscosity: float
    bead_spacing: float
    blob_radius: float
    skips_beads: bool  # whether only some beads are blobs
    radius: float | None
    given_bead_friction: float
    given_twist_friction: float

    def beads_per_blob(self) -> int:
        """If beads are skipped, blobs lie about 2 a0 apart, or 4 a0 if they are large enough to close such gaps."""
        apart = 4 if self.blob_radius >= _LARGE_BLOB else 2
        return max(round(apart / self.bead_spacing), 1) if self.skips_beads else 1

    def local_mobility(self) -> Array:
        """The mobility against the local flow, across and along the filament, per force on 1 a0.

        With it the row of blobs moves like a slender cylinder of the given radius, or else like a row with a blob in
        every a0, each of the given friction.
        """
        of_blobs = _row_mobility(self.beads_per_blob() * self.bead_spacing, self.blob_radius, self.viscosity)
        if self.radius is None:
            wanted = 1 / self.given_bead_friction + _row_mobility(1, self.blob_radius, self.viscosity)
            # A blob much smaller than its spacing would need more than all of the local mobility.
            return np.maximum(wanted - of_blobs, 0.25 / self.given_bead_friction)
        slenderness = math.log(2 * _HALF_ROW / self.radius)
        return np.array([2 * slenderness + 1, 4 * slenderness - 2]) / (8 * math.pi * self.viscosity) - of_blobs

    def bead_frictions(self) -> tuple[float, float]:
        """The friction of one bead, across and along the filament."""
        across, along = self.bead_spacing / self.local_mobility()
        return float(across), float(along)

    def twist_friction(self) -> float:
        """The friction of 1 a0 of filament against turning about its own axis: 4π η r² for a cylinder."""
        if self.radius is None:
            return float(self.given_twist_friction)
        return 4 * math.pi * self.viscosity * self.radius**2

    def bundle_gain(self, count: int, length: float) -> float:
        """The flow that a bundle of `count` filaments causes at its own position, per slip against that flow."""
        slenderness = math.log(length / self.blob_radius)
        sliding = count * (slenderness - 0.5) / (2 * math.pi * self.viscosity)
        if self.radius is None:
            return self.given_bead_friction * sliding
        sideways = count * (slenderness + 0.5) / (4 * math.pi * self.viscosity)
        return float((np.array([sideways, sliding]) / self.local_mobility()).max())
