"""Repulsion among segments and the body: the Weeks–Chandler–Andersen potential of their closest distance.

Neighbours are kept in a Verlet list. Filaments in a bundle run side by side, so it holds runs of sixteen pairs
(i + n, j + n). A run needs no gather or scatter, and the list has room for every run there is, so it cannot overflow.
"""

import math

import numpy as np

from tumblelab.cell.body import long_axis, sphere_offset
from tumblelab.cell.state import Body, Contacts, Filaments, Loads, slot_vectors
from tumblelab.simd.compiler import inline
from tumblelab.simd.functions import clamp
from tumblelab.simd.lanes import (
    WIDTH,
    Floats,
    any_lane,
    floor,
    lane_min,
    maximum,
    minimum,
    rsqrt,
    select,
    splat,
    sqrt,
)
from tumblelab.simd.memory import add3, get3, load, load3, set3, store, store3
from tumblelab.simd.vec3 import Vec3, cross, dot, lane_sum3, zero3

CUTOFF = 2 ** (1 / 6)  # in units of σ
LONGEST_SEGMENT = 1.3  # in bead spacings: beyond this a filament counts as torn
_SKIN = 0.4  # of the Verlet list, in bead spacings
_FAR = 1e6
_SLOPE = 456  # of the force at σ, in ε/σ²
_DEEPEST_DENT = 0.5  # a0, in a soft body


@inline
def wca_force(separation: Vec3, square: Floats, energy: float, diameter: float) -> Vec3:
    """−∇ of 4ε [(σ/r)¹² − (σ/r)⁶] + ε, which is cut off at its minimum. `square` is r²."""
    inverse_square = rsqrt(square * square)
    ratio = diameter**2 * inverse_square
    sixth = ratio * ratio * ratio
    return separation * (48.0 * energy * sixth * maximum(sixth - 0.5, 0.0) * inverse_square)


@inline
def closest_approach(filaments: Filaments, i: int, j: int) -> tuple[Vec3, Floats, Floats, Floats]:
    """The shortest vector from segment j to segment i, its square, and its ends' distances from their heads."""
    u, v = load3(filaments.tangent, i), load3(filaments.tangent, j)
    length_i, length_j = load(filaments.length, i), load(filaments.length, j)
    heads = load3(filaments.position, i) - load3(filaments.position, j)
    cosine, along_u, along_v = dot(u, v), dot(u, heads), dot(v, heads)
    # The closest points of the two lines, then each end clamped in turn. Parallel lines may start anywhere.
    sine_square = maximum(1.0 - cosine * cosine, 1e-7)
    s = clamp((along_u - cosine * along_v) * rsqrt(sine_square * sine_square), 0.0, length_i)
    t = clamp(s * cosine - along_v, 0.0, length_j)
    s = clamp(t * cosine + along_u, 0.0, length_i)
    separation = heads - u * s + v * t
    real = load(filaments.is_free, i) * load(filaments.is_free, j) > 0.0
    return separation, select(real, dot(separation, separation), _FAR), s, t


@inline
def push_segments(filaments: Filaments, loads: Loads, k: int, force: Vec3, from_head: Floats) -> None:
    """Share a force between a segment's two beads by the lever rule."""
    length = load(filaments.length, k)
    on_tail = force * (from_head * rsqrt(length * length))
    add3(loads.tail_force, k, on_tail)
    add3(loads.head_force, k, force - on_tail)


@inline
def note_tightness(contacts: Contacts, square: Floats, diameter: float) -> None:
    contacts.tightest[0] = min(contacts.tightest[0], lane_min(square) / diameter**2)


@inline
def _furthest_move(filaments: Filaments, contacts: Contacts) -> float:
    """Of any bead, since the runs were listed."""
    furthest = splat(0.0)
    for k in slot_vectors(filaments):
        moved = load3(filaments.position, k) - load3(contacts.listed_at, k)
        furthest = maximum(furthest, dot(moved, moved))
    return math.sqrt(-lane_min(-furthest))


@inline
def _list_neighbours(filaments: Filaments, contacts: Contacts, furthest_move: float) -> None:
    """A run is measured again only once the beads have moved far enough to have closed its gap."""
    reach, count, stop = CUTOFF * contacts.diameter + _SKIN * filaments.spacing, 0, filaments.spin.size - WIDTH
    for i in slot_vectors(filaments):
        store3(contacts.listed_at, i, load3(filaments.position, i))
        gaps, due = contacts.gaps[i // WIDTH], count
        for first in range(i, stop, WIDTH):
            store(gaps, first, load(gaps, first) - 2.0 * furthest_move)
            if any_lane(load(gaps, first) < reach):
                # Every run is written down and only some are counted, which leaves the CPU no branch to guess.
                for j in range(max(first, i + 2), first + WIDTH):
                    contacts.runs[np.uintp(due), 1] = j
                    due += gaps[np.uintp(j)] < reach
        for run in range(count, due):
            j = contacts.runs[run, 1]
            gaps[j] = math.sqrt(lane_min(closest_approach(filaments, i, j)[1]))
        for run in range(count, due):
            j = contacts.runs[run, 1]
            contacts.runs[count, 0], contacts.runs[count, 1] = i, j
            count += gaps[j] < reach
    contacts.run_count[0] = count


@inline
def filament_contacts(filaments: Filaments, contacts: Contacts, loads: Loads) -> None:
    moved = _furthest_move(filaments, contacts)
    if moved > 0.5 * _SKIN * filaments.spacing:
        _list_neighbours(filaments, contacts, moved)
    closest = splat(_FAR)
    for run in range(contacts.run_count[0]):
        i, j = contacts.runs[run, 0], contacts.runs[run, 1]
        separation, square, from_head_i, from_head_j = closest_approach(filaments, i, j)
        closest = minimum(closest, square)
        if any_lane(square < (CUTOFF * contacts.diameter) ** 2):
            force = wca_force(separation, square, contacts.energy, contacts.diameter)
            push_segments(filaments, loads, i, force, from_head_i)
            push_segments(filaments, loads, j, -force, from_head_j)
    contacts.closest[0] = min(contacts.closest[0], math.sqrt(lane_min(closest)))
    note_tightness(contacts, closest, contacts.diameter)


@inline
def _sphere_force(outwards: Vec3, square: Floats, radius: float, contacts: Contacts) -> Vec3:
    """On a point that is `outwards` from the sphere's centre."""
    energy, sigma, inverse = contacts.energy, contacts.diameter, rsqrt(square)
    if not contacts.soft_body:
        separation = outwards * (1.0 - radius * inverse)
        note_tightness(contacts, dot(separation, separation), sigma)
        return wca_force(separation, dot(separation, separation), energy, sigma)
    gap, normal = square * inverse - radius, outwards * inverse
    if lane_min(gap) < -_DEEPEST_DENT:
        contacts.tightest[0] = 0.0
    held = maximum(gap, sigma)
    return wca_force(normal * held, held * held, energy, sigma) + normal * ((held - gap) * (_SLOPE * energy / sigma**2))


@inline
def _spheres_in_reach(
    body: Body, radial: Vec3, along: Floats, tangent: Vec3, slope: Floats, length: Floats, reach: float
) -> tuple[Floats, Floats]:
    """The first and the last sphere that each segment may touch.

    The segment's head lies `along` the body's axis and `radial` off it. `slope` is its tangent's part along that axis.
    """
    inwards, across = dot(radial, tangent), maximum(1.0 - slope * slope, 1e-6)
    from_head = clamp(inwards / across, 0.0, length)
    room = reach**2 - dot(radial, radial) + from_head * (2.0 * inwards - from_head * across)
    chord, tail = sqrt(maximum(room, 0.0)), along - slope * length
    middle, scale = 0.5 * (body.spheres - 1), 1.0 / body.spacing
    first = maximum(-floor((chord - minimum(along, tail)) * scale - middle), 0.0)
    last = minimum(floor((maximum(along, tail) + chord) * scale + middle), 2.0 * middle)
    return first, select(room > 0.0, last, -1.0)


@inline
def body_contacts(filaments: Filaments, body: Body, contacts: Contacts, loads: Loads) -> None:
    """Every sphere of the body repels every segment. This sets the body's force and torque."""
    axis, reach = long_axis(body), body.radius + CUTOFF * contacts.diameter
    half_span, longest = sphere_offset(body, body.spheres - 1), LONGEST_SEGMENT * filaments.spacing
    on_body, torque = zero3(), zero3()
    for k in slot_vectors(filaments):
        head = load3(filaments.position, k) - get3(body.position)
        touches, along = load(contacts.touches_body, k) > 0.0, dot(head, axis)
        off_axis = head - axis * clamp(along, -half_span, half_span)
        if not any_lane(touches & (dot(off_axis, off_axis) < (reach + longest) ** 2)):
            continue
        tangent, length = load3(filaments.tangent, k), load(filaments.length, k)
        sphere, last = _spheres_in_reach(body, head - axis * along, along, tangent, dot(tangent, axis), length, reach)
        while any_lane(touches & (sphere <= last)):
            centre = axis * sphere_offset(body, sphere)
            from_head = clamp(dot(head - centre, tangent), 0.0, length)
            outwards = head - centre - tangent * from_head
            square = select(touches & (sphere <= last), dot(outwards, outwards), _FAR)
            force = _sphere_force(outwards, square, body.radius, contacts)
            push_segments(filaments, loads, k, force, from_head)
            on_body -= force
            torque -= cross(centre, force)
            sphere += 1.0
    set3(loads.body_force, lane_sum3(on_body))
    set3(loads.body_torque, lane_sum3(torque))
