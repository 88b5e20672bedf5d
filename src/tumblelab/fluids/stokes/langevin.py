"""The cell's motion during one step of the Stokes flow, with friction against that flow and its noise.

This is the leapfrog scheme with the mean of two successive random impulses in each kick. That samples the
positions of a harmonic system exactly at any stable step (Grønbech-Jensen and Farago).
"""

import math
from typing import NamedTuple

from tumblelab.cell.forces import accelerate_body, bead_force, compute_loads, twist_torque
from tumblelab.cell.integrator import drift
from tumblelab.cell.motor import follow_speed
from tumblelab.cell.state import Cell, slot_vectors
from tumblelab.geometry import Shape
from tumblelab.simd.banded import banded_product, preceding
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import lane_min, maximum, splat, sqrt, to_floats
from tumblelab.simd.memory import Array, add3, get3, load, load3, set3, store, store3
from tumblelab.simd.random import close_stream, next_bits, next_normals, open_stream
from tumblelab.simd.vec3 import Vec3, dot, zero3

_CONTACT_PHASE, _UNSTABLE_PHASE, _REJECTED_PHASE = 1.6, 2.0, 5.0  # ω dt of the stiffest contact
_STRIDE = 0.2  # how far a bead may move in a sub-step, in units of σ
_MOST_REFINEMENT = 16
_SPREAD_OF_BITS = 2**31 / math.sqrt(3)  # the standard deviation of a random 32-bit integer


class Langevin(NamedTuple):
    """Arrays with one column per slot. Those with four rows hold x, y, z and the twist."""

    weight: Array  # how many beads' friction this one carries; see `quadrature_weights`
    friction: tuple[float, float]  # per bead, across and along the filament
    twist_friction: float
    twist_viscosity: float  # the friction between the spins of two neighbouring segments; see `inertia`
    temperature: float  # kT: 1, or 0 without noise
    inverse_mass: Array  # bands; see `inertia`
    inverse_twist_inertia: Array
    contact_mobility: float  # the inverse reduced mass of two beads
    substeps: int
    flow: Array  # (3, slots): the fluid's velocity at the bead
    given: Array  # (3, slots): the momentum that the bead has given to the fluid in this step
    impulse: Array  # (4, slots)
    pending_noise: Array  # (4, slots): the second half of the last random impulse
    last_substep: Array
    wall_impulse: Array  # the integral of `Loads.wall_loads` over time, since someone last cleared it


@inline
def _contact_frequency(cell: Cell, langevin: Langevin) -> float:
    """ω of two beads in the tightest contact since the step began."""
    contacts = cell.contacts
    closeness = 1.0 / contacts.tightest[0]  # (σ/r)²
    stiffness = contacts.energy / contacts.diameter**2 * closeness**4 * (624.0 * closeness**3 - 168.0)
    return math.sqrt(stiffness * langevin.contact_mobility)


@inline
def _substeps_needed(cell: Cell, langevin: Langevin, step: float) -> int:
    """The sub-steps of this step: more than `langevin.substeps` if a contact was hard, or a bead is fast."""
    contacts, fastest = cell.contacts, splat(0.0)
    for k in slot_vectors(cell.filaments):
        velocity = load3(cell.filaments.velocity, k)
        fastest = maximum(fastest, dot(velocity, velocity))
    for_contacts = _contact_frequency(cell, langevin) / _CONTACT_PHASE
    contacts.tightest[0] = 1.0
    for_speed = math.sqrt(-lane_min(-fastest)) / (_STRIDE * contacts.diameter)
    wanted = min(step * max(for_contacts, for_speed), _MOST_REFINEMENT * langevin.substeps)
    return max(langevin.substeps, math.ceil(wanted))


@inline
def _scaled(vector: Vec3, tangent: Vec3, across: float, along: float) -> Vec3:
    return vector * across + tangent * (dot(tangent, vector) * (along - across))


@inline
def _collect_impulses(cell: Cell, langevin: Langevin, stream: Array, substep: float, elapsed: float) -> None:
    filaments, state = cell.filaments, open_stream(stream)
    across, along = langevin.friction
    half = 0.5 * math.sqrt(2.0 * langevin.temperature * substep)
    joint_noise = joint_friction = splat(0.0)
    for k in slot_vectors(filaments):
        x, y, state = next_normals(state, half)
        z, turn, state = next_normals(state, half)
        weight, tangent = load(langevin.weight, k), load3(filaments.tangent, k)
        random = _scaled(Vec3(x, y, z), tangent, math.sqrt(across), math.sqrt(along)) * sqrt(weight)
        drag = _scaled(load3(filaments.velocity, k) - load3(langevin.flow, k), tangent, across, along)
        given = drag * (weight * elapsed) + random + load3(langevin.pending_noise, k)
        add3(langevin.given, k, given)
        store3(langevin.impulse, k, bead_force(cell, k) * elapsed - given)
        store3(langevin.pending_noise, k, random)
        # A joint acts on the segment before it, and the opposite way on the one after it.
        bits, state = next_bits(state)
        spin, is_joint = load(filaments.spin, k), load(filaments.is_joint, k)
        noise = to_floats(bits) * is_joint * (half * math.sqrt(langevin.twist_viscosity) / _SPREAD_OF_BITS)
        friction = (load(filaments.spin, k + 1) - spin) * is_joint * langevin.twist_viscosity
        torque = twist_torque(cell, k) - spin * langevin.twist_friction + friction - preceding(joint_friction, friction)
        turn = turn * math.sqrt(langevin.twist_friction) + noise - preceding(joint_noise, noise)
        joint_noise, joint_friction = noise, friction
        store(langevin.impulse, (3, k), torque * elapsed + turn + load(langevin.pending_noise, (3, k)))
        store(langevin.pending_noise, (3, k), turn)
    close_stream(stream, state)


@inline
def _accelerate(cell: Cell, langevin: Langevin) -> None:
    filaments, bands, impulse = cell.filaments, langevin.inverse_mass, langevin.impulse
    for k in slot_vectors(filaments):
        x, y = banded_product(bands, impulse[0], k), banded_product(bands, impulse[1], k)
        add3(filaments.velocity, k, Vec3(x, y, banded_product(bands, impulse[2], k)))
        store(
            filaments.spin, k, load(filaments.spin, k) + banded_product(langevin.inverse_twist_inertia, impulse[3], k)
        )


@inline
def _drift_and_load(cell: Cell, solids: Shape, langevin: Langevin, elapsed: float) -> None:
    drift(cell, elapsed)
    follow_speed(cell, elapsed)
    compute_loads(cell, solids)
    for part in range(2):
        for kind in range(2):
            total = langevin.wall_impulse[part, kind]
            set3(total, get3(total) + get3(cell.loads.wall_loads[part, kind]) * elapsed)


@inline
def move_cell(cell: Cell, solids: Shape, langevin: Langevin, stream: Array, step: float) -> None:
    """Advance the cell by one step of the flow, in sub-steps that shorten as a contact hardens.

    A sub-step can end deep in a contact's core, whose force would then tear the filaments. Its second half is taken
    back, as often as is needed.
    """
    for k in slot_vectors(cell.filaments):
        store3(langevin.given, k, zero3())
    contacts, left = cell.contacts, _substeps_needed(cell, langevin, step)
    substep, shortest = step / left, step / (_MOST_REFINEMENT * langevin.substeps)
    closest, tightest, is_rejected = contacts.closest[0], contacts.tightest[0], False
    while left or is_rejected:
        if is_rejected:
            left, substep = 2 * left + 1, 0.5 * substep
            contacts.closest[0], contacts.tightest[0] = closest, tightest
            langevin.last_substep[0] = 0.0  # the last kick has covered all that is left of it
        else:
            left, closest, tightest = left - 1, contacts.closest[0], contacts.tightest[0]
            elapsed = 0.5 * (substep + langevin.last_substep[0])
            langevin.last_substep[0] = substep
            _collect_impulses(cell, langevin, stream, substep, elapsed)
            _accelerate(cell, langevin)
            accelerate_body(cell, elapsed)
        _drift_and_load(cell, solids, langevin, -substep if is_rejected else substep)
        frequency = _contact_frequency(cell, langevin)
        is_rejected = substep > shortest and substep * frequency > _REJECTED_PHASE
        while not is_rejected and substep > shortest and substep * frequency > _UNSTABLE_PHASE:
            left, substep = 2 * left, 0.5 * substep
