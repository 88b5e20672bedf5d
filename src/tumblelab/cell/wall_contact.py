"""Repulsion from the solids: the Weeks–Chandler–Andersen potential of the distance from them."""

from tumblelab.cell.body import long_axis, sphere_offset
from tumblelab.cell.contact import CUTOFF, note_tightness, wca_force
from tumblelab.cell.state import Cell, Contacts, slot_vectors
from tumblelab.geometry import Shape, surface
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH, Mask, any_lane, lane_numbers, maximum, select, to_floats
from tumblelab.simd.memory import add3, get3, load, load3, set3
from tumblelab.simd.vec3 import Vec3, cross, dot, lane_sum3, zero3

_FAR = 1e6


@inline
def _wall_force(solids: Shape, point: Vec3, radius: float, real: Mask, contacts: Contacts) -> Vec3:
    distance, normal = surface(solids, point)
    gap = select(real, maximum(distance - radius, 1e-2), _FAR)
    if not any_lane(gap < CUTOFF * contacts.wall_range):
        return zero3()
    note_tightness(contacts, gap * gap, contacts.wall_range)
    return wca_force(normal * gap, gap * gap, contacts.energy, contacts.wall_range)


@inline
def wall_contacts(cell: Cell, solids: Shape) -> None:
    """The solids repel each bead and each sphere of the body. No solid is sharp enough to fit between two beads."""
    filaments, body, loads = cell.filaments, cell.body, cell.loads
    on_flagella, flagellar_torque, on_body, torque = zero3(), zero3(), zero3(), zero3()
    for k in slot_vectors(filaments):
        point = load3(filaments.position, k) + get3(cell.origin)
        force = _wall_force(solids, point, 0.0, load(filaments.is_free, k) > 0.0, cell.contacts)
        add3(loads.head_force, k, force)
        if any_lane(dot(force, force) > 0.0):
            on_flagella += force
            flagellar_torque += cross(load3(filaments.position, k) - get3(body.position), force)
    for first in range(0, body.spheres, WIDTH):
        sphere = lane_numbers() + first
        arm = long_axis(body) * sphere_offset(body, to_floats(sphere))
        centre = arm + (get3(cell.origin) + get3(body.position))
        force = _wall_force(solids, centre, body.radius, sphere < body.spheres, cell.contacts)
        on_body += force
        torque += cross(arm, force)
    set3(loads.wall_loads[0, 0], lane_sum3(on_body))
    set3(loads.wall_loads[0, 1], lane_sum3(torque))
    set3(loads.wall_loads[1, 0], lane_sum3(on_flagella))
    set3(loads.wall_loads[1, 1], lane_sum3(flagellar_torque))
    set3(loads.body_force, get3(loads.body_force) + lane_sum3(on_body))
    set3(loads.body_torque, get3(loads.body_torque) + lane_sum3(torque))
