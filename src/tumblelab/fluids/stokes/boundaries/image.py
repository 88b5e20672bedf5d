"""The image system of a no-slip plane at z = 0 (Blake; Swan and Brady).

Heights are signed, so the fluid may lie on either side of the plane.
"""

import math
from typing import NamedTuple

from tumblelab.simd.compiler import inline
from tumblelab.simd.functions import cos_turns, exp, sin_turns
from tumblelab.simd.lanes import Floats, rsqrt, select
from tumblelab.simd.vec3 import Vec3


class Image(NamedTuple):
    """8πη times the wall's part of the mobility, for blobs whose separation along the wall is ρ."""

    plain: Floats  # times 1, along the wall
    radial: Floats  # times ρ ρ
    from_normal: Floats  # times ρ z
    to_normal: Floats  # times z ρ
    normal: Floats  # times z z


@inline
def wall_image(separation: Vec3, z: Floats, h: Floats, a: Floats, b: float) -> Image:
    """Blake's image of a force at the height h, seen at the height z, averaged over blobs of the radii b and a.

    For a = b this is the tensor of Swan and Brady. It is positive definite while no blob cuts the wall.
    """
    total, product, mixed = z + h, z * h, a * a * h + b * b * z
    sum_of_squares, both = a * a + b * b, (a * b) * (a * b)
    first = rsqrt(separation.x * separation.x + separation.y * separation.y + total * total)
    second = first * first
    third, steep = first * second, total * total * second
    near, nearer = product * 2.0 + sum_of_squares / 3, (total * mixed * 2.0 + 2 * both / 3) * second
    nearest = steep * second * (10 * both / 3)
    plain = third * (nearer - near - nearest) - first
    radial = third * (second * (3.0 * near - 5.0 * nearer + 7.0 * nearest) - 1.0)
    even = third * (h - z + total * second * (a * a - b * b))
    odd = (
        third * (second * (total * (second * (20 * both / 3) + sum_of_squares) - 2.0 * mixed) - total) - total * radial
    )
    rest = sum_of_squares * steep + 3.0 * nearest - 2.0 * nearer - second * (2 * both / 3) - sum_of_squares / 3
    return Image(plain, radial, even + odd, even - odd, total * odd - first + third * (rest - z * z - h * h))


@inline
def transposed(image: Image) -> Image:
    return Image(image.plain, image.radial, image.to_normal, image.from_normal, image.normal)


@inline
def image_flow(image: Image, separation: Vec3, force: Vec3) -> Vec3:
    outwards = separation.x * force.x + separation.y * force.y
    radial = image.radial * outwards + image.from_normal * force.z
    x, y = image.plain * force.x + radial * separation.x, image.plain * force.y + radial * separation.y
    return Vec3(x, y, image.to_normal * outwards + image.normal * force.z)


@inline
def wave_from_wall(k: Vec3, amplitude: Vec3, turns: Floats, z: Floats, radius: Floats) -> Vec3:
    """The Stokes flow that equals amplitude × cos(2π turns) on the wall and decays away from it, over a blob."""
    decay = math.sqrt(k.x * k.x + k.y * k.y) + 1e-12
    along = k.x * amplitude.x + k.y * amplitude.y
    side, envelope = select(z < 0.0, -1.0, 1.0), exp(abs(z) * -decay)
    cosine, sine = cos_turns(turns) * envelope, sin_turns(turns) * envelope
    height = abs(z) - decay * (radius * radius) / 3  # Faxén's law
    tangential = height * (side * sine * amplitude.z - cosine * (along / decay))
    normal = height * (cosine * (decay * amplitude.z) + side * sine * along)
    return amplitude * cosine + Vec3(tangential * k.x, tangential * k.y, normal)


@inline
def thermal_drift(z: Floats, radius: float) -> Floats:
    """6πη ∂G_zz/∂z of one blob: without this drift, noise would gather blobs where they are least mobile."""
    inverse = 1.0 / z
    square = radius**2 * inverse * inverse
    return inverse * abs(inverse) * (9 / 8 - square * (3 / 2 - square * (5 / 8)))
