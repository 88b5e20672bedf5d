"""Repulsion from the solids: every face within reach has the Weeks–Chandler–Andersen potential of its gap.

That potential is ε s², with s = 2 (σ/gap)⁶ − 1 up to the gap at which s is zero. Faces that meet at a right angle or
less simply add. Faces that are nearly one plane must not count twice, so in general

    U = ε max over λ ≥ 0 of (2 λ·s − λ·C λ),        C_ij = max(n_i·n_j, 0).

For one face, or at right angles, λ = s. The force is continuous as a face comes into reach or becomes the nearest,
and a corner that opens turns smoothly into a flat wall.

The faces are found from the signed distance alone. A point that is moved just out of reach of the faces known so far
is either clear, or nearest to another one. Each counts as its tangent plane there, and three fix a point.
"""

from typing import NamedTuple

from tumblelab.cell.body import long_axis, sphere_offset
from tumblelab.cell.contact import CUTOFF, note_tightness
from tumblelab.cell.state import Cell, Contacts, slot_vectors
from tumblelab.geometry import Shape, contact_parts, surface
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH, Floats, Mask, any_lane, lane_numbers, maximum, select, to_floats
from tumblelab.simd.memory import add3, get3, load, load3, set3
from tumblelab.simd.vec3 import Vec3, cross, dot, lane_sum3, zero3

_FAR = 1e2  # a0
_ROUNDING = 1e-4  # a0
_SWEEPS = 8  # of Gauss–Seidel, for λ of three faces


class _Face(NamedTuple):
    gap: Floats
    normal: Vec3
    overlap: Floats  # s
    push: Vec3  # the force per λ


@inline
def _face(gap: Floats, normal: Vec3, contacts: Contacts) -> _Face:
    inverse = 1.0 / gap
    square = contacts.wall_range**2 * inverse * inverse
    sixth = square * square * square
    return _Face(gap, normal, maximum(2.0 * sixth - 1.0, 0.0), normal * (24.0 * contacts.energy * sixth * inverse))


@inline
def _cosine(one: _Face, other: _Face) -> Floats:
    return maximum(dot(one.normal, other.normal), 0.0)


@inline
def _force_of_faces(solid: Shape, point: Vec3, radius: float, real: Mask, contacts: Contacts) -> Vec3:
    reach = CUTOFF * contacts.wall_range
    distance, normal = surface(solid, point)
    touches = real & (distance < radius + reach)
    if not any_lane(touches):
        return zero3()
    first = _face(select(touches, maximum(distance - radius, 1e-2), _FAR), normal, contacts)
    note_tightness(contacts, first.gap * first.gap, contacts.wall_range)

    move = normal * maximum(reach - first.gap, 0.0)
    distance, normal = surface(solid, point + move)
    touches &= distance < radius + reach - _ROUNDING
    if not any_lane(touches):
        return first.push * first.overlap
    second = _face(select(touches, maximum(distance - radius - dot(move, normal), first.gap), _FAR), normal, contacts)
    cosine = _cosine(first, second)
    b = maximum(second.overlap - cosine * first.overlap, 0.0) / maximum(1.0 - cosine * cosine, 1e-4)
    a = first.overlap - cosine * b

    sideways = normal - first.normal * dot(normal, first.normal)
    move += sideways * (select(touches, radius + reach - distance, 0.0) / maximum(dot(sideways, sideways), 0.1))
    distance, normal = surface(solid, point + move)
    touches &= distance < radius + reach - _ROUNDING
    if not any_lane(touches):
        return first.push * a + second.push * b
    third = _face(select(touches, maximum(distance - radius - dot(move, normal), first.gap), _FAR), normal, contacts)
    with_first, with_second, c = _cosine(first, third), _cosine(second, third), a * 0.0
    for _ in range(_SWEEPS):
        c = maximum(third.overlap - with_first * a - with_second * b, 0.0)
        a = maximum(first.overlap - cosine * b - with_first * c, 0.0)
        b = maximum(second.overlap - cosine * a - with_second * c, 0.0)
    return first.push * a + second.push * b + third.push * c


@inline
def wall_force(solids: Shape, point: Vec3, radius: float, real: Mask, contacts: Contacts) -> Vec3:
    """On spheres of this radius, in the lanes that are `real`."""
    one, other = contact_parts(solids, radius + CUTOFF * contacts.wall_range)
    return _force_of_faces(one, point, radius, real, contacts) + _force_of_faces(other, point, radius, real, contacts)


@inline
def wall_contacts(cell: Cell, solids: Shape) -> None:
    """The solids repel each bead and each sphere of the body. No solid is sharp enough to fit between two beads."""
    filaments, body, loads = cell.filaments, cell.body, cell.loads
    on_flagella, flagellar_torque, on_body, torque = zero3(), zero3(), zero3(), zero3()
    for k in slot_vectors(filaments):
        point = load3(filaments.position, k) + get3(cell.origin)
        force = wall_force(solids, point, 0.0, load(filaments.is_free, k) > 0.0, cell.contacts)
        add3(loads.head_force, k, force)
        if any_lane(dot(force, force) > 0.0):
            on_flagella += force
            flagellar_torque += cross(load3(filaments.position, k) - get3(body.position), force)
    for first in range(0, body.spheres, WIDTH):
        sphere = lane_numbers() + first
        arm = long_axis(body) * sphere_offset(body, to_floats(sphere))
        centre = arm + (get3(cell.origin) + get3(body.position))
        force = wall_force(solids, centre, body.radius, sphere < body.spheres, cell.contacts)
        on_body += force
        torque += cross(arm, force)
    set3(loads.wall_loads[0, 0], lane_sum3(on_body))
    set3(loads.wall_loads[0, 1], lane_sum3(torque))
    set3(loads.wall_loads[1, 0], lane_sum3(on_flagella))
    set3(loads.wall_loads[1, 1], lane_sum3(flagellar_torque))
    set3(loads.body_force, get3(loads.body_force) + lane_sum3(on_body))
    set3(loads.body_torque, get3(loads.body_torque) + lane_sum3(torque))
