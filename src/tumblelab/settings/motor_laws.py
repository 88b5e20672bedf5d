"""How a motor's torque depends on its speed. Every law comes down to two curves, so none compiles anything."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tumblelab.errors import Conflict
from tumblelab.settings.schema import MotorSettings
from tumblelab.settings.units import Scales

# Points (turns per τ0, fraction of motor.torque) by rising speed, joined by straight lines and level beyond both ends.
# The speed is the rotor's against the body, positive the way the motor drives it.
Curve = Sequence[tuple[float, float]]


def torque_table(motor: MotorSettings, scales: Scales) -> NDArray[Any]:
    """The torque–speed curves, as an array of shape (forwards or in reverse, speed or fraction, points).

    A single point means the full torque at any speed.
    """
    curves = [np.transpose(curve) for curve in _curves(motor, scales)]
    is_full = all((fractions == 1).all() for _, fractions in curves)
    speeds = np.zeros(1) if is_full else np.unique([-1.0, *curves[0][0], *curves[1][0]])
    return np.array([[speeds, np.interp(speeds, *curve)] for curve in curves])


def _curves(motor: MotorSettings, scales: Scales) -> list[Curve]:
    if motor.law == "constant":
        return [[(0.0, 1.0)]] * 2
    if motor.law == "knee":
        return [_knee(motor, name, scales) for name in ("knee_speed", "reverse_knee_speed")]
    return [_table(motor, name, scales) for name in ("curve", "reverse_curve" if motor.reverse_curve else "curve")]


def _knee(motor: MotorSettings, name: str, scales: Scales) -> Curve:
    """E. coli's motor: the full torque up to a knee, and from there a straight fall through zero."""
    knee, free = (scales.per_tau0(speed) for speed in (getattr(motor, name), motor.zero_torque_speed))
    if knee >= free:
        raise Conflict(f"motor.{name}", "is not below motor.zero_torque_speed", "Lower it, or raise that.")
    return [(knee, 1.0), (2 * free - knee, -1.0)]


def _table(motor: MotorSettings, name: str, scales: Scales) -> Curve:
    points = [(scales.per_tau0(speed), fraction) for speed, fraction in getattr(motor, name)]
    if not points or (np.diff([speed for speed, _ in points]) <= 0).any():
        advice = 'Give points by rising speed, like [["0 Hz", 1], ["300 Hz", 0]].'
        raise Conflict(f"motor.{name}", "is empty, or its speeds do not rise", advice)
    return points
