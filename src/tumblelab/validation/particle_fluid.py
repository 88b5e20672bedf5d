"""The MPCD fluid alone: its temperature, its viscosity in two ways, and its walls."""

import math

import numpy as np
from scipy import stats

from tumblelab.fluids.mpcd.fluid import MpcdFluid
from tumblelab.fluids.mpcd.grid import motion_by_layer
from tumblelab.fluids.mpcd.particles import POSITION_MASK
from tumblelab.settings.solids import build_geometry
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_mpcd
from tumblelab.validation.measurement import Check, Curve, Estimate, block_mean, experiment_settings


def plain_fluid(box: tuple[int, int, int], seed: int, geometry: str = "bulk") -> MpcdFluid:
    settings = experiment_settings({"fluid.kind": "mpcd", "geometry.kind": geometry}, box)
    return new_mpcd(settings, None, build_geometry(settings), RandomKey(seed))


def snapshot(fluid: MpcdFluid) -> tuple[Array, Array]:
    positions, velocities = zip(*fluid.particles(), strict=True)
    return np.hstack(positions), np.hstack(velocities)


def _set_flow(fluid: MpcdFluid, axis: int, profile: Array) -> None:
    """Add to one velocity component a value for each layer of cells along z."""
    motion_by_layer(fluid.grid)[:, :, axis] += profile[:, None].astype(np.float32)


def thermostat(effort: int) -> list[Check]:
    """A fluid that starts out at rest, without any thermal motion, must become Maxwellian at kT = 1."""
    fluid = plain_fluid((24, 24, 24), seed=1)
    fluid.packed.words[:] &= POSITION_MASK
    fluid.advance(3000)
    speeds = []
    for _ in range(10 * effort):
        fluid.advance(20)
        speeds.append(snapshot(fluid)[1].ravel().astype(float))
    density, edges = np.histogram(np.concatenate(speeds), np.linspace(-4, 4, 41), density=True)
    curve = Curve(
        "velocity", "density", (edges[1:] + edges[:-1]) / 2, density, np.diff(stats.norm.cdf(edges)) / np.diff(edges)
    )
    kurtosis = block_mean([np.mean(v**4) / np.mean(v**2) ** 2 for v in speeds])
    return [
        Check(
            "MPCD temperature (kT)", block_mean([np.mean(v**2) for v in speeds]), 1, 0.01, "the thermostat's setting"
        ),
        Check("MPCD Maxwell distribution (kurtosis)", kurtosis, 3, 0.02, "a Gaussian", curve),
    ]


def _shear_wave(repeats: int, drift: float) -> tuple[Estimate, Estimate, Curve]:
    """The viscosity from the decay of v_x = sin(kz), and the speed at which a drift along z carries the wave."""
    side, interval = 32, 80
    k, viscosities, speeds = math.tau / side, [], []
    for seed in range(repeats):
        fluid = plain_fluid((24, 24, side), seed=100 + seed + 1000 * bool(drift))
        _set_flow(fluid, 0, 1.5 * np.sin(k * (np.arange(side) + 0.5)))
        _set_flow(fluid, 2, np.full(side, drift))
        fluid.advance(20)
        amplitudes = []
        for _ in range(8):
            position, velocity = snapshot(fluid)
            amplitudes.append(2 * np.mean(velocity[0] * np.exp(1j * k * position[2])))
            fluid.advance(interval)
        times = np.arange(len(amplitudes)) * interval * fluid.time_step
        viscosities.append(-np.polyfit(times, np.log(np.abs(amplitudes)), 1)[0] * FLUID_DENSITY / k**2)
        speeds.append(np.polyfit(times, np.unwrap(np.angle(amplitudes)), 1)[0] / k)
    viscosity = block_mean(viscosities, repeats)
    decay = abs(amplitudes[0]) * np.exp(-viscosity.value / FLUID_DENSITY * k**2 * times)
    return viscosity, block_mean(speeds, repeats), Curve("time (τ0)", "amplitude", times, np.abs(amplitudes), decay)


def _slit_flow(effort: int) -> tuple[Estimate, list[Check]]:
    """Force-driven flow between two walls: the viscosity from its curvature, and the slip from where it ends."""
    width, acceleration, bins_per_a0, blocks = 12, 0.03, 2, 10
    fluid = plain_fluid((24, 24, width), seed=2, geometry="slit")
    fluid.acceleration = (acceleration, 0.0, 0.0)
    fluid.advance(3000)
    sums = np.zeros((blocks, 3, width * bins_per_a0))
    for block in np.repeat(np.arange(blocks), 60 * effort):
        fluid.advance(10)
        position, velocity = snapshot(fluid)
        layer = ((position[2] + width / 2) * bins_per_a0).astype(int)
        sums[block] += [np.bincount(layer, weights, sums.shape[2]) for weights in (None, velocity[0], velocity[1] ** 2)]
    z = (np.arange(sums.shape[2]) + 0.5) / bins_per_a0 - width / 2
    # A velocity is read just after the force has acted, half a step's gain ahead of its mean.
    profiles = sums[:, 1] / sums[:, 0] - acceleration * fluid.time_step / 2
    inner = abs(z) < width / 2 - 1
    curvature, top = np.polyfit(z[inner] ** 2 + 1 / (12 * bins_per_a0**2), profiles[:, inner].T, 1)
    slip = (top / -curvature - width**2 / 4) / width
    parabola = top.mean() + curvature.mean() * z**2
    count, _, heat = sums.sum(axis=0)

    def worst(deviations: Array) -> Estimate:
        return Estimate(float(abs(deviations).max()))

    profile = Curve("z (a0)", "velocity", z, profiles.mean(axis=0), parabola)
    return block_mean(FLUID_DENSITY * acceleration / (-2 * curvature)), [
        Check(
            "MPCD slit flow, off the parabola",
            worst((profiles.mean(axis=0) - parabola)[inner] / top.mean()),
            0,
            0.01,
            "Poiseuille",
            profile,
        ),
        Check("MPCD slip length (a0)", block_mean(slip), 0, 0.2, "no slip"),
        Check("MPCD slit density, most uneven layer", worst(count / count.mean() - 1), 0, 0.02, "an ideal gas"),
        Check("MPCD slit temperature, most uneven layer", worst(heat / count - 1), 0, 0.01, "the thermostat's setting"),
    ]


def viscosity(effort: int) -> list[Check]:
    at_rest, _, decay = _shear_wave(6 * effort, 0.0)
    drifting, carried, _ = _shear_wave(8 * effort, 0.5)
    in_slit, wall_checks = _slit_flow(effort)
    settings, n = experiment_settings({}), FLUID_DENSITY
    step, matched = settings.numerics.time_step, settings.stokes.viscosity
    formula = n * step * (n / (n - 5 / 4) - 1 / 2) + (n - 7 / 5) / (24 * step)
    return [
        Check("MPCD viscosity, shear wave", at_rest, formula, 0.1 * formula, "the approximate closed form", decay),
        Check("MPCD viscosity, slit flow", in_slit, at_rest.value, 0.03 * at_rest.value, "the shear wave"),
        Check(
            "Stokes viscosity setting", Estimate(float(matched)), at_rest.value, 0.03 * at_rest.value, "the shear wave"
        ),
        Check(
            "MPCD Galilean invariance, viscosity", drifting, at_rest.value, 0.03 * at_rest.value, "the fluid at rest"
        ),
        Check("MPCD Galilean invariance, drift", carried, 0.5, 0.005, "the fluid's own drift"),
        *wall_checks,
    ]
