"""Checks that the settings of the body, the flagella and the motors describe one cell."""

import math

import numpy as np

from tumblelab.errors import Conflict
from tumblelab.settings.motor_laws import torque_table
from tumblelab.settings.polymorphs import NORMAL, fraction_columns
from tumblelab.settings.schema import Settings


def check_cell(settings: Settings) -> None:
    for check in _check_body, _check_flagella, _check_polymorphs, _check_motor:
        check(settings)


def _check_body(settings: Settings) -> None:
    body = settings.body
    if body.length < body.width:
        raise Conflict("body.length", "is less than body.width", "Make them equal for a sphere.")
    needed = math.ceil(2 * (body.length - body.width) / body.width) + 1
    if body.spheres < needed:
        raise Conflict("body.spheres", "leaves deep grooves in a body of this length", f"Use at least {needed}.")


def _check_flagella(settings: Settings) -> None:
    flagella, length = settings.flagella, settings.body.length
    for key, values in ("flagella.length", flagella.length), ("flagella.anchors", flagella.anchors):
        if isinstance(values, tuple) and len(values) != flagella.count:
            problem = f"lists {len(values)}, but flagella.count is {flagella.count}"
            raise Conflict(key, problem, "Give one for each flagellum.")
    if isinstance(flagella.anchors, tuple) and any(along > length for along, _ in flagella.anchors):
        raise Conflict("flagella.anchors", "has a place beyond the front pole", f"Use at most {length:g} a0.")
    if settings.protocol.kind != "run" and settings.protocol.reversing_motors > flagella.count > 0:
        raise Conflict("protocol.reversing_motors", "is more than flagella.count", f"Use at most {flagella.count}.")


def _check_polymorphs(settings: Settings) -> None:
    flagella = settings.flagella
    names, strains, energies = flagella.polymorph_names, flagella.polymorph_strains, flagella.polymorph_energies
    if not len(names) == len(strains) == len(energies):
        key = "energies" if len(names) == len(strains) else "names" if len(strains) == len(energies) else "strains"
        counts = f"{len(names)} names, {len(strains)} strains and {len(energies)} energies"
        raise Conflict(f"flagella.polymorph_{key}", f"leaves the table with {counts}", "Give one of each per form.")
    if len({name.lower() for name in ("body", *names)}) <= len(names) or len(fraction_columns(names)) < len(names):
        advice = 'Make them differ. Only the first may be "normal", only the last "curly", and none "body".'
        raise Conflict("flagella.polymorph_names", "repeats a name", advice)
    if abs(strains[NORMAL][2]) < 0.01 or math.hypot(*strains[NORMAL][:2]) < 0.01:
        advice = "Give it a curvature and a twist of at least 0.1 /um each."
        raise Conflict("flagella.polymorph_strains", "starts with a form that is no helix, and cannot push", advice)


def _check_motor(settings: Settings) -> None:
    """Within its response time a motor holds its rotor like a spring, which must be softer than the hook."""
    speeds, shares = torque_table(settings.motor, settings.stokes.viscosity).swapaxes(0, 1)
    friction = settings.motor.torque * abs(np.diff(shares) / np.diff(speeds)).max(initial=0) / math.tau
    if settings.motor.response_time < (least := 2 * friction / settings.hook.twist_rigidity):
        problem = "is too short for so steep a torque–speed curve"
        raise Conflict("motor.response_time", problem, f"Use at least {math.ceil(least)} tau0.")
