"""Checks that the settings of the body, the flagella and the motors describe one cell."""

import math

import numpy as np

from tumblelab.errors import Conflict
from tumblelab.physics.polymorphs import NORMAL, fraction_columns
from tumblelab.settings.derived import filament_drag
from tumblelab.settings.motor_laws import torque_table
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM

_FEWEST_BEADS = 7  # for the smoothing of their inertia
_LEAST_LOCAL_MOBILITY = 0.02  # times the viscosity


def check_cell(settings: Settings) -> None:
    _check_body(settings)
    _check_flagella(settings)
    _check_drag(settings)
    _check_polymorphs(settings)
    _check_barrier(settings)
    _check_motor(settings)
    _check_draws(settings)


def fewest_spheres(length: float, width: float) -> int:
    """The fewest spheres that make a body whose centres are at most one radius apart."""
    return math.ceil(2 * (length - width) / width) + 1


def _check_body(settings: Settings) -> None:
    body = settings.body
    if body.length < body.width:
        raise Conflict("body.length", "is less than body.width", "Make them equal for a sphere.")
    if body.spheres < (needed := fewest_spheres(body.length, body.width)):
        raise Conflict("body.spheres", "leaves deep grooves in a body of this length", f"Use at least {needed}.")


def _check_flagella(settings: Settings) -> None:
    flagella, length = settings.flagella, settings.body.length
    for key, values in ("flagella.length", flagella.length), ("flagella.anchors", flagella.anchors):
        if isinstance(values, tuple) and len(values) != flagella.count:
            problem = f"lists {len(values)}, but flagella.count is {flagella.count}"
            raise Conflict(key, problem, "Give one for each flagellum.")
    if isinstance(flagella.anchors, tuple) and any(along > length for along, _ in flagella.anchors):
        raise Conflict("flagella.anchors", "has a position beyond the front pole", f"Use at most {length:g} a0.")
    if flagella.beads < _FEWEST_BEADS:
        least = ((_FEWEST_BEADS - 1) * flagella.bead_spacing + 1) * A0_IN_UM
        raise Conflict("flagella.length", "is too short for this flagella.bead_spacing", f"Use at least {least:g} um.")
    if settings.protocol.kind != "run" and settings.protocol.reversing_motors > flagella.count > 0:
        raise Conflict("protocol.reversing_motors", "is more than flagella.count", f"Use at most {flagella.count}.")


def _check_drag(settings: Settings) -> None:
    drag, in_stokes = filament_drag(settings), settings.fluid.kind == "stokes"
    if in_stokes and drag.radius and drag.local_mobility().min() * drag.viscosity < _LEAST_LOCAL_MOBILITY:
        advice = "Use a larger stokes.bead_radius, or a smaller flagella.bead_spacing."
        raise Conflict("flagella.radius", "is too thick for the blobs that stand for the filament", advice)


def _check_barrier(settings: Settings) -> None:
    twists, pairs = sorted(strain[2] for strain in settings.flagella.polymorph_strains), len(settings.barrier.torques)
    if pairs and pairs != len(twists) - 1:
        raise Conflict(
            "barrier.torques", f"has {pairs} pair(s) for {len(twists)} polymorphs", f"Give {len(twists) - 1}."
        )
    if pairs and np.diff(twists).min() < 0.01:
        advice = "With barrier.torques, their Ω3 must differ by at least 0.1 /um."
        raise Conflict("flagella.polymorph_strains", "has two polymorphs of the same twist", advice)


def _check_draws(settings: Settings) -> None:
    population, flagella = settings.population, settings.flagella
    if population.varies and not flagella.count:
        raise Conflict("flagella.count", "leaves nothing to draw a population around", "Use at least 1.")
    if population.draws_count and isinstance(flagella.length, tuple):
        raise Conflict("flagella.length", "is a list, but the number of flagella is drawn", "Give one length.")
    if isinstance(flagella.anchors, tuple) and (population.draws_count or population.body_length_sd):
        advice = 'Use "random" or "ring".'
        raise Conflict("flagella.anchors", "is a list, but the number of flagella or the body is drawn", advice)


def _check_polymorphs(settings: Settings) -> None:
    flagella = settings.flagella
    names, strains, energies = flagella.polymorph_names, flagella.polymorph_strains, flagella.polymorph_energies
    if not len(names) == len(strains) == len(energies):
        key = "energies" if len(names) == len(strains) else "names" if len(strains) == len(energies) else "strains"
        counts = f"{len(names)} names, {len(strains)} strains and {len(energies)} energies"
        raise Conflict(
            f"flagella.polymorph_{key}", f"leaves the table with {counts}", "Give one of each per polymorph."
        )
    if len({name.lower() for name in ("body", *names)}) <= len(names) or len(fraction_columns(names)) < len(names):
        advice = 'Make them differ. Only the first may be "normal", only the last "curly", and none "body".'
        raise Conflict("flagella.polymorph_names", "repeats a name", advice)
    if abs(strains[NORMAL][2]) < 0.01 or math.hypot(*strains[NORMAL][:2]) < 0.01:
        advice = "Give it a curvature and a twist of at least 0.1 /um each."
        raise Conflict("flagella.polymorph_strains", "starts with a polymorph that is no helix to push with", advice)


def shortest_response_time(settings: Settings) -> float:
    """The shortest stable motor.response_time, in τ0.

    Within that time a motor holds its rotor like a spring, which must be softer than the hook.
    """
    speeds, fractions = torque_table(settings.motor, settings.scales).swapaxes(0, 1)
    friction = settings.motor.torque * abs(np.diff(fractions) / np.diff(speeds)).max(initial=0) / math.tau
    return float(2 * friction / settings.hook.twist_rigidity)


def _check_motor(settings: Settings) -> None:
    if settings.motor.response_time < (least := shortest_response_time(settings)):
        problem = "is too short for so steep a torque–speed curve"
        raise Conflict("motor.response_time", problem, f"Use at least {math.ceil(least)} tau0.")
