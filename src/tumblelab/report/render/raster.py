"""Ray casting of capsules into an image with a depth buffer. It needs no display and no GPU."""

from typing import NamedTuple

from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.functions import clamp
from tumblelab.simd.lanes import WIDTH, any_lane, lane_numbers, maximum, select, sqrt, to_floats
from tumblelab.simd.memory import Array, column, load, store
from tumblelab.simd.vec3 import Vec3, dot


class Canvas(NamedTuple):
    """An image whose width is a whole number of SIMD vectors. Depth grows towards the eye, in pixels."""

    colour: Array  # (3, height, width)
    depth: Array  # (height, width)


@inline
def _shade(colour: Vec3, normal: Vec3) -> Vec3:
    """Return a surface's colour under ambient light and a lamp at the upper left, with the lamp's highlight."""
    diffuse = maximum(dot(normal, Vec3(-0.35, -0.55, 0.76)), 0.0)
    gleam = maximum(dot(normal, Vec3(-0.19, -0.29, 0.94)), 0.0)
    for _ in range(5):
        gleam = gleam * gleam
    return colour * (0.42 + 0.62 * diffuse) + Vec3(0.22, 0.22, 0.22) * gleam


@kernel
def draw_capsules(canvas: Canvas, starts: Array, ends: Array, radii: Array, colours: Array, flat: bool) -> None:
    """Draw capsules between `starts` and `ends`, in pixels. `flat` paints them unshaded and behind all else."""
    height, width = canvas.depth.shape
    for n in range(len(radii)):
        start, edge, radius = column(starts, n), column(ends, n) - column(starts, n), radii[n]
        length = dot(edge, edge) ** 0.5 + 1e-9
        axis = edge * (1.0 / length)
        level = max(1.0 - axis.z**2, 1e-6)
        left, top = start.x + min(edge.x, 0.0) - radius, start.y + min(edge.y, 0.0) - radius
        right, bottom = left + abs(edge.x) + 2 * radius + 2, top + abs(edge.y) + 2 * radius + 2
        for row in range(int(max(top, 0.0)), int(min(max(bottom, 0.0), height))):
            for first in range(int(max(left, 0.0)) // WIDTH * WIDTH, int(min(max(right, 0.0), width)), WIDTH):
                x, y = to_floats(lane_numbers() + first) - start.x, row - start.y
                # The sphere that this ray meets first: where it meets the endless cylinder, or else at an end.
                along = x * axis.x + y * axis.y
                aside = maximum(radius**2 - (x * x + y * y - along * along * (1.0 / level)), 0.0)
                centre = clamp(along * (1.0 / level) + sqrt(aside) * (axis.z / level**0.5), 0.0, length)
                x, y = x - centre * axis.x, y - centre * axis.y
                rise = radius**2 - x * x - y * y
                z = sqrt(maximum(rise, 0.0))
                depth, old = z + centre * axis.z + start.z - 1e6 * flat, load(canvas.depth, (row, first))
                seen = (rise > 0.0) & (depth > old)
                if any_lane(seen):
                    normal = Vec3(x, y, z) * (1.0 / radius)
                    paint = column(colours, n) + normal * 0.0 if flat else _shade(column(colours, n), normal)
                    store(canvas.depth, (row, first), select(seen, depth, old))
                    for channel, value in enumerate((paint.x, paint.y, paint.z)):
                        at = (channel, row, first)
                        store(canvas.colour, at, select(seen, value, load(canvas.colour, at)))
