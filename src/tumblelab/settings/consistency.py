"""Checks that involve several settings: stable steps, and times that have a meaning."""

import math

from tumblelab.errors import Conflict
from tumblelab.settings.cell_checks import check_cell
from tumblelab.settings.derived import shortest_relaxation_time, stable_substeps, stokes_time_step, substeps
from tumblelab.settings.listing import flatten
from tumblelab.settings.markers import surface_friction
from tumblelab.settings.schema import Settings
from tumblelab.settings.surroundings_checks import check_surroundings
from tumblelab.settings.units import FLUID_DENSITY, TYPICAL_BUNDLE_PERIOD, BundlePeriods, in_tau0

_MOST_RECORDED_POSITIONS = 1e8  # 5 GB of trajectory


def check_consistency(settings: Settings) -> None:
    for check in check_cell, _check_substeps, check_surroundings, _check_stokes, _check_protocol, _check_frames:
        check(settings)


def _check_substeps(settings: Settings) -> None:
    flagella, hook = settings.flagella, settings.hook
    if flagella.count == 0:
        return
    if settings.motor.torque > 2 * hook.twist_rigidity:
        advice = f"Use at least {settings.motor.torque / 2:g} kT*a0."
        raise Conflict("hook.twist_rigidity", "would let the rotor slip under this motor.torque", advice)
    needed, stiffest = stable_substeps(settings)
    if substeps(settings) < needed:
        raise Conflict(
            "numerics.substeps",
            f"is unstable with this numerics.time_step, {stiffest} and flagella.domain_wall_width",
            f"Use at least {needed}.",
        )


def _check_stokes(settings: Settings) -> None:
    stokes = settings.stokes
    strongest = 2 * settings.flagella.bead_mass / settings.numerics.time_step
    if stokes.bead_friction > strongest:
        raise Conflict(
            "stokes.bead_friction",
            "is unstable with this numerics.time_step and flagella.bead_mass",
            f"Use at most {strongest:g} m0/tau0.",
        )
    # The friction of the body's surface acts once per step, and must not reverse the body's spin.
    body = settings.body
    friction = surface_friction(math.pi * body.width * body.length, stokes.viscosity)
    mass = FLUID_DENSITY * math.pi * body.width**2 / 4 * (body.length - body.width / 3)
    if friction * stokes_time_step(settings) > mass:
        most = stokes.viscosity * mass / (friction * stokes_time_step(settings))
        problem = "is unstable with this numerics.time_step and so small a body.width"
        raise Conflict("stokes.viscosity", problem, f"Use at most {most:.2f} eta0, or a shorter step.")
    shortest = shortest_relaxation_time(settings)
    if not isinstance(stokes.relaxation_time, str) and stokes.relaxation_time < shortest:
        raise Conflict("stokes.relaxation_time", "is unstable", f'Use "auto", or more than {shortest:.2f} tau0.')
    strongest = 2 * settings.flagella.twist_inertia / settings.numerics.time_step
    if settings.flagella.twist_friction >= strongest:
        raise Conflict(
            "flagella.twist_friction",
            "is unstable with this numerics.time_step and flagella.twist_inertia",
            f"Use less than {strongest:g} kT*tau0.",
        )


def _check_protocol(settings: Settings) -> None:
    protocol = settings.protocol
    if settings.flagella.count == 0 and protocol.kind != "run":
        raise Conflict("protocol.kind", "needs a motor to reverse, but flagella.count is 0", 'Use "run".')
    if (settings.flagella.count and settings.motor.torque) or protocol.bundle_period != "measured":
        return
    cause = "motor.torque is 0" if settings.flagella.count else "flagella.count is 0"
    if protocol.kind != "run":
        raise Conflict("protocol.bundle_period", f"is impossible when {cause}", 'Give a time, like "25 tau0".')
    values = flatten(settings)
    for key in "protocol.duration", "output.frame_interval", "output.checkpoint_interval":
        if isinstance(values[key], BundlePeriods):
            raise Conflict(
                key, f"counts bundle periods, but {cause}", "Give it in tau0, or set protocol.bundle_period."
            )


def _check_frames(settings: Settings) -> None:
    protocol = settings.protocol
    period = TYPICAL_BUNDLE_PERIOD if isinstance(protocol.bundle_period, str) else protocol.bundle_period
    spans = (
        [protocol.lead_time, protocol.tumble_time, protocol.rebundling_limit]
        if protocol.kind == "tumble"
        else [protocol.duration]
    )
    duration = sum(in_tau0(span, period) for span in spans)
    most = _MOST_RECORDED_POSITIONS / (sum(settings.flagella.bead_counts) + 20)
    if duration / max(in_tau0(settings.output.frame_interval, period), settings.numerics.time_step) > most:
        length = "protocol.tumble_time" if protocol.kind == "tumble" else "protocol.duration"
        raise Conflict(
            "output.frame_interval",
            f"gives more than the limit of {most:.0f} frames with this {length}",
            f"Use at least {math.ceil(duration / most)} tau0, or a shorter time.",
        )
