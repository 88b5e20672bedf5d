"""Rigid objects in prescribed motion through the MPCD fluid, and the forces that this takes."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from tumblelab.cell.construction import helix
from tumblelab.cell.state import FIRST_SLOT
from tumblelab.fluids.mpcd.fluid import MpcdFluid
from tumblelab.geometry import Bulk
from tumblelab.physics.polymorphs import NORMAL
from tumblelab.settings.schema import Settings
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_mpcd
from tumblelab.validation.measurement import paper_polymorphs


def upright_helix(beads: int) -> Array:
    """The beads of a normal helix around the x axis, centred on the origin."""
    strain = paper_polymorphs()[NORMAL].strain
    points, _ = helix(strain, beads, Rotation.align_vectors([[-1.0, 0, 0]], [strain])[0])
    # The centre of the circle through the beads' projections, by least squares.
    flat = points[:, 1:]
    centre = np.linalg.lstsq(np.column_stack([2 * flat, np.ones(beads)]), (flat**2).sum(axis=1))[0]
    return points - [points[:, 0].mean(), *centre[:2]]


def _hold_fluid_at_rest(fluid: MpcdFluid, impulse: Array) -> None:
    """Take back, from all of the fluid, the momentum that the towing gave it."""
    fluid.acceleration = tuple((-impulse / (fluid.time_step * fluid.particle_count)).tolist())


def tow_body(settings: Settings, velocity: Array, rotation: Array, duration: float, key: RandomKey) -> Array:
    """The force and the torque, at each step, that keep a bare body, lying along x, in this motion."""
    cell = new_cell(settings, Bulk(), key)
    fluid, body = new_mpcd(settings, cell, Bulk(), key), cell.body
    inertia = np.array([body.axial_inertia, body.transverse_inertia, body.transverse_inertia])
    loads = []
    for _ in range(round(duration / fluid.time_step)):
        body.position[:] += velocity * fluid.time_step
        body.momentum[:], body.angular_momentum[:] = body.mass * velocity, inertia * rotation
        fluid.stream_and_collide()
        lost = body.mass * velocity - body.momentum
        loads.append([lost, inertia * rotation - body.angular_momentum])
        _hold_fluid_at_rest(fluid, lost)
    return np.array(loads) / fluid.time_step


def tow_helix(settings: Settings, speed: float, rate: float, duration: float, key: RandomKey) -> Array:
    """The force along x and the torque about x, at each step, that keep a lone helix moving and turning."""
    cell = new_cell(settings, Bulk(), key)
    (count,) = settings.flagella.bead_counts
    filaments, beads = cell.filaments, slice(FIRST_SLOT + 1, FIRST_SLOT + count)
    # The body floats freely, as far from the helix as the box allows.
    cell.body.position[1:] = np.array(settings.fluid.box[1:]) / 2
    fluid = new_mpcd(settings, cell, Bulk(), key)
    step, (x, y, z) = fluid.time_step, upright_helix(count - 1).T
    filaments.velocity[:] = 0
    loads = []
    for n in range(round(duration / step)):
        cosine, sine = math.cos(rate * n * step), math.sin(rate * n * step)
        place = np.array([x + speed * n * step, cosine * y - sine * z, sine * y + cosine * z])
        wanted = np.array([np.full_like(x, speed), -rate * place[2], rate * place[1]])
        # A steady force that keeps the mean velocity over a step as wanted reflects the velocity about it.
        before = 2 * wanted - filaments.velocity[:, beads]
        filaments.position[:, beads], filaments.velocity[:, beads] = place, before
        cell.body.position[:] += cell.body.momentum * (step / cell.body.mass)
        fluid.stream_and_collide()
        lost = filaments.bead_mass * (before - filaments.velocity[:, beads])
        loads.append([lost[0].sum(), place[1] @ lost[2] - place[2] @ lost[1]])
        _hold_fluid_at_rest(fluid, lost.sum(axis=1))
    return np.array(loads) / step
