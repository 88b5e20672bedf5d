"""A floor that rises and falls along x as a sine, under a flat lid."""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.errors import Conflict
from tumblelab.geometry.shape import Box, Bulk, Passage, Shape, Solids
from tumblelab.simd.functions import cos_turns, sin_turns
from tumblelab.simd.lanes import Floats, maximum, minimum, nearest, rsqrt, select, splat, sqrt
from tumblelab.simd.vec3 import Vec3, select3

_STEEPEST_SLOPE = 1.0  # up to which the search for the nearest point converges
_NEWTON_STEPS, _BISECTIONS = 3, 14


class Corrugated(NamedTuple):
    """Solids below z = level + amplitude cos(2π x / wavelength), and above z = lid."""

    level: float
    amplitude: float
    wavelength: float
    lid: float
    bisections: int = 0  # before Newton's method, which is slow to leave the middle of a tight valley

    def contact_parts(self, reach: float) -> tuple[Shape, Shape]:
        is_tight = reach * self.amplitude * (math.tau / self.wavelength) ** 2 > 0.3
        return Corrugated(self.level, self.amplitude, self.wavelength, self.lid, _BISECTIONS * is_tight), Bulk()

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        k, per_length = math.tau / self.wavelength, 1.0 / self.wavelength
        start = point.x - nearest(point.x * per_length) * self.wavelength
        quarter = select(start < 0.0, -0.25, 0.25) * self.wavelength
        foot = quarter if self.bisections else start
        for _ in range(self.bisections):
            above = point.z - self.level - cos_turns(foot * per_length) * self.amplitude
            quarter = abs(quarter) * 0.5
            pull = start - foot - above * sin_turns(foot * per_length) * (k * self.amplitude)
            foot += select(pull > 0.0, quarter, -quarter)
        for step in range(_NEWTON_STEPS + 1):
            height = cos_turns(foot * per_length) * self.amplitude
            slope = sin_turns(foot * per_length) * (-k * self.amplitude)
            above = point.z - self.level - height
            if step < _NEWTON_STEPS:
                # Over a valley the curvature is left out, since it could send the foot the wrong way.
                foot += (start - foot + above * slope) / (1.0 + slope * slope + maximum(above * height * k**2, 0.0))
        inverse, aside, over_crest = rsqrt(1.0 + slope * slope), start - foot, point.z - self.level - self.amplitude
        # High over the floor the search is slow to leave a valley, and there a crest is nearest.
        to_crest = sqrt(start * start + over_crest * over_crest)
        outside, inside = minimum(sqrt(aside * aside + above * above), to_crest), (above - aside * slope) * inverse
        to_floor, to_lid = select(above > 0.0, outside, inside), self.lid - point.z
        up, down = Vec3(-slope * inverse, splat(0.0), inverse), Vec3(splat(0.0), splat(0.0), splat(-1.0))
        return minimum(to_floor, to_lid), select3(to_floor < to_lid, up, down)


def corrugated(box: Box, amplitude: float, wavelength: float) -> Solids:
    lid, slope = box[2] / 2, math.tau * amplitude / wavelength
    if slope > _STEEPEST_SLOPE:
        advice = f"Use less than {amplitude * _STEEPEST_SLOPE / slope:.3g} a0, or a longer wavelength."
        raise Conflict("geometry.corrugation_amplitude", "makes the floor steeper than 45°", advice)
    floor_area = float(np.hypot(1, slope * np.sin(np.arange(64) * math.tau / 64)).mean())
    return Solids(
        lambda offset: Corrugated(amplitude - (lid + offset), float(amplitude), float(wavelength), lid + offset),
        Passage("fluid.box", 2 * amplitude - lid, 2 * (lid - amplitude), (2 * lid - amplitude) / (1 + floor_area)),
        closed="z",
        starts_at_floor=True,
        has_flat_lid=True,
        planes=(-lid, lid),
    )
