"""The Stokes fluid: drag, diffusion, the far field, and independence of the step and of the place."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.fluids.stokes.mobility import flow_at
from tumblelab.geometry import Bulk
from tumblelab.settings.solids import build_geometry
from tumblelab.simd.lanes import WIDTH
from tumblelab.simd.memory import Array, aligned_zeros
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_stokes
from tumblelab.simulation.measure.sampling import RunAverages, Sampler
from tumblelab.simulation.simulation import Simulation
from tumblelab.validation.measurement import Check, Curve, Estimate, block_mean, bundled_cell, experiment_settings
from tumblelab.validation.resistance import body_resistance

SPHERE = {"body.length": "9 a0"}


def stokes_fluid(overrides: Mapping[str, Any], height: float = 0.0) -> StokesFluid:
    """With a bare body unless the overrides add flagella, over a wall if a height is given."""
    settings = experiment_settings({"flagella.count": 0, "geometry.kind": "wall" if height else "bulk", **overrides})
    solids = build_geometry(settings)
    cell = new_cell(settings, solids, RandomKey(4))
    cell.origin[2] = height - settings.fluid.box[2] / 2 if height else 0
    return new_stokes(settings, cell, solids, RandomKey(4))


def pulled_velocity(fluid: StokesFluid, load: Array) -> Array:
    """The steady (V, Ω) of a bare body without noise, per (force, torque). The pull is too weak to move it far."""
    body, applied, weak = fluid.cell.body, fluid.cell.applied, 0.05
    applied.body_force[:], applied.body_torque[:] = weak * load.reshape(2, 3)
    fluid.advance(round(250 / fluid.time_step))
    place, frame = body.position.copy(), Rotation.from_quat(body.orientation)
    fluid.advance(round(50 / fluid.time_step))
    turn = (Rotation.from_quat(body.orientation) * frame.inv()).as_rotvec()
    return np.append(body.position - place, turn) / (50 * weak)


def _pulled_mobility(overrides: Mapping[str, Any], axis: int, height: float = 0.0) -> float:
    return float(pulled_velocity(stokes_fluid({"fluid.noise": False, **overrides}, height), np.eye(6)[axis])[axis])


def drag(effort: int) -> list[Check]:
    settings = experiment_settings({})
    viscosity, length, p = settings.stokes.viscosity, settings.body.length, settings.body.length / settings.body.width
    published = 3 * math.pi * viscosity * length / (math.log(p) + 0.3863 + 0.6863 / p - 0.0625 / p**2 - 0.01042 / p**3)
    mean_drag = 3 / sum(_pulled_mobility({}, axis) for axis in range(3))
    radius = settings.body.width / 2
    turning = float(body_resistance(stokes_fluid(SPHERE))[3, 3])
    heights = np.array([2, 3, 5]) * radius
    measured = np.array([_pulled_mobility(SPHERE, 0, height) for height in heights]) * 6 * math.pi * viscosity * radius
    z = radius / heights
    faxen = 1 - 9 * z / 16 + z**3 / 8 - 45 * z**4 / 256 - z**5 / 16
    curve = Curve("height / radius", "mobility × 6πηa", 1 / z, measured, faxen)
    exact = 8 * math.pi * viscosity * radius**3
    return [
        Check(
            "Stokes body drag, mean over directions",
            Estimate(mean_drag),
            published,
            0.05 * published,
            "spherocylinder (Norisuye et al.)",
        ),
        Check("Stokes sphere, rotational drag", Estimate(turning), exact, 0.05 * exact, "8πηa³"),
        Check(
            "Stokes sphere two radii over a wall",
            Estimate(float(measured[0])),
            faxen[0],
            0.05 * faxen[0],
            "Faxén",
            curve,
        ),
    ]


def diffusion(steps: Array, interval: float) -> Estimate:
    """From the steps' covariance with their neighbours in time, which takes care of inertia."""
    return block_mean((steps[:-1] ** 2 + 2 * steps[:-1] * steps[1:]).mean(axis=1) / (2 * interval))


def _einstein(effort: int, height: float) -> list[Check]:
    """At a wall, springs hold the body level and at its height, and only the motion along the wall counts."""
    fluid, interval, looks = stokes_fluid({}, height), 10.0, 10
    cell, home = fluid.cell, fluid.cell.origin[2]
    places, turns = [], []
    for _ in range((6000 if height else 3000) * effort * looks + 1):
        places.append(cell.origin + cell.body.position)
        turns.append(cell.body.orientation.copy())
        if height:
            x, y, z, w = turns[-1]
            axis = (2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y))
            cell.applied.body_force[2] = -10 * (places[-1][2] - home)
            cell.applied.body_torque[:2] = -1000 * axis[2] * axis[1], 1000 * axis[2] * axis[0]
        fluid.advance(round(interval / fluid.time_step))
    frames = Rotation.from_quat(turns[::looks])
    moves, rotations = np.diff(places[::looks], axis=0), frames[1:] * frames[:-1].inv()
    mobility = np.diag(np.linalg.inv(body_resistance(stokes_fluid({}), height=height)))
    if height:
        moves, angles, expected = moves[:, :2], rotations.as_rotvec()[:, 2:], (mobility[:2].mean(), mobility[5])
    else:
        angles = frames[:-1].inv().apply(rotations.as_rotvec()) / np.sqrt(mobility[[4, 5, 3]] / mobility[3:].mean())
        expected = (mobility[:3].mean(), mobility[3:].mean())
    where = "at a wall" if height else "in bulk"
    return [
        Check(
            f"Einstein relation {where}, {kind}",
            diffusion(steps, interval * looks).scaled(1 / wanted),
            1,
            0.1,
            "D = kT × mobility",
        )
        for kind, steps, wanted in zip(("translation", "rotation"), (moves, angles), expected, strict=True)
    ]


def diffusion_in_bulk(effort: int) -> list[Check]:
    return _einstein(effort, 0.0)


def diffusion_at_a_wall(effort: int) -> list[Check]:
    return _einstein(effort, 7.0)


def swimmer(overrides: Mapping[str, Any]) -> Simulation:
    """The paper's cell without noise, bundled and settled."""
    quiet = {"fluid.noise": False, "protocol.settling_time": "300 tau0", "protocol.duration": "600 tau0"}
    return bundled_cell(experiment_settings({**quiet, **overrides}))


def run_averages(simulation: Simulation) -> RunAverages:
    simulation.run()
    return RunAverages() if simulation.failure else simulation.run_averages


def far_field(effort: int) -> list[Check]:
    """The flow at probes ahead of and behind the cell, and beside it, averaged over its wobble."""
    simulation, distances = swimmer({}), np.array([200.0, 280, 400, 560])
    fluid = simulation.fluid
    assert isinstance(fluid, StokesFluid)
    probes, flow, outflow = aligned_zeros((3, WIDTH)), aligned_zeros((3, WIDTH)), []
    while not simulation.finished:
        simulation.advance()
        ahead = simulation.sample.orientation
        aside = np.cross(ahead, [0, 0, 1]) / np.linalg.norm(np.cross(ahead, [0, 0, 1]))
        directions = np.repeat([ahead, -ahead, aside, -aside], len(distances), axis=0).T
        probes[:] = (simulation.sample.midpoint - simulation.parts.origin)[:, None] + directions * np.tile(distances, 4)
        flow_at(probes, fluid.blobs.bead_radius, fluid.blobs, None, flow)
        outflow.append((flow * directions).sum(axis=0))
    along, across = np.mean(outflow, axis=0).reshape(2, 2, -1).mean(axis=1)
    slope = np.polyfit(np.log(distances), np.log(along), 1)[0] if along.min() > 0 else math.nan
    curve = Curve(
        "distance (a0)", "outflow on the axis", distances, along, along[-1] * (distances[-1] / distances) ** 2
    )
    return [
        Check("far field, power of the distance", Estimate(float(slope)), -2, 0.1, "a pusher's force dipole", curve),
        Check("far field, beside / on the axis", Estimate(float(across[-1] / along[-1])), -0.5, 0.05, "3 cos²θ − 1"),
    ]


def step_and_place(effort: int) -> list[Check]:
    usual, halved = (run_averages(swimmer(change)) for change in ({}, {"numerics.time_step": "0.025 tau0"}))
    distant = swimmer({})
    distant.parts.origin[:] += 1e7
    distant.sample = Sampler(distant.parts)(Bulk())
    far = run_averages(distant)
    return [
        Check("half the time step, speed", Estimate(halved.speed), usual.speed, 0.02 * usual.speed, "the whole step"),
        Check(
            "half the time step, τ_b",
            Estimate(halved.bundle_period),
            usual.bundle_period,
            0.02 * usual.bundle_period,
            "the whole step",
        ),
        Check("speed a metre from the origin", Estimate(far.speed), usual.speed, 1e-6 * usual.speed, "at the origin"),
    ]
