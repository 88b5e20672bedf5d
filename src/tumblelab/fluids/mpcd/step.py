"""What changes from one step to the next: the shift of the grid, the body's motion and the outside force."""

from typing import NamedTuple

from tumblelab.cell.body import SphereRow
from tumblelab.fluids.mpcd.grid import Point, Triple
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import select, splat
from tumblelab.simd.memory import Array, get3
from tumblelab.simd.vec3 import Vec3, cross

STEP_NUMBERS = 27


class MovingBody(NamedTuple):
    shape: SphereRow
    centre: Triple  # at the end of the step, on the shifted grid
    velocity: Point
    rotation: Point


class Lid(NamedTuple):
    """Whatever solid lies above `height` slides along x."""

    height: float
    speed: float


class Step(NamedTuple):
    duration: float
    old_shift: Triple
    shift: Triple
    body: MovingBody
    lid: Lid
    kick: Point  # the velocity that the fluid gains from an outside force


def step_as_numbers(step: Step) -> list[float]:
    """A step as a flat list, for threads that stay inside a kernel and so cannot be given new arguments."""
    (axis, *spheres), *motion = step.body
    vectors = step.old_shift, step.shift, step.kick, axis, *motion
    return [*(number for vector in vectors for number in vector), *spheres, *step.lid, step.duration]


@inline
def _point(numbers: Array, at: int) -> Point:
    return numbers[at], numbers[at + 1], numbers[at + 2]


@inline
def _triple(numbers: Array, at: int) -> Triple:
    return int(numbers[at]), int(numbers[at + 1]), int(numbers[at + 2])


@inline
def step_from_numbers(numbers: Array) -> Step:
    shape = SphereRow(_point(numbers, 9), numbers[21], int(numbers[22]), numbers[23])
    body = MovingBody(shape, _triple(numbers, 12), _point(numbers, 15), _point(numbers, 18))
    lid = Lid(numbers[24], numbers[25])
    return Step(numbers[26], _triple(numbers, 0), _triple(numbers, 3), body, lid, _point(numbers, 6))


@inline
def surface_velocity(body: MovingBody, arm: Vec3) -> Vec3:
    return get3(body.velocity) + cross(get3(body.rotation), arm)


@inline
def solid_velocity(lid: Lid, point: Vec3) -> Vec3:
    return Vec3(select(point.z > lid.height, lid.speed, 0.0), splat(0.0), splat(0.0))
