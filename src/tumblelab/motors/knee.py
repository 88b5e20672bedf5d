"""The curve of E. coli's motor: the full torque up to a knee, and from there a straight fall through zero."""

from typing import TYPE_CHECKING, Annotated, cast

from tumblelab.errors import Conflict
from tumblelab.motors.law import Curve, Curves, Law
from tumblelab.settings.kinds import Rate, Section, about
from tumblelab.settings.units import per_tau0

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings

_Speed = Annotated[float, Rate(1, 30000, '"200 Hz", or turns per tau0 like "0.006 /tau0"')]


class KneeSettings(Section):
    knee_speed: _Speed = about('Turns per time up to which the law "knee" gives the full torque.', default="200 Hz")
    reverse_knee_speed: _Speed = about("The same for a reversed motor.", default="200 Hz")
    zero_torque_speed: _Speed = about("Turns per time at which its torque has fallen to zero.", default="300 Hz")


def _curves(settings: "Settings") -> Curves:
    own, viscosity = cast(KneeSettings, settings.motor), settings.stokes.viscosity
    free = per_tau0(own.zero_torque_speed, viscosity)

    def curve(name: str) -> Curve:
        knee = per_tau0(getattr(own, name), viscosity)
        if knee >= free:
            raise Conflict(f"motor.{name}", "is not below motor.zero_torque_speed", "Lower it, or raise that.")
        return [(knee, 1.0), (2 * free - knee, -1.0)]

    return Curves(curve("knee_speed"), curve("reverse_knee_speed"))


KNEE = Law(_curves, KneeSettings)
