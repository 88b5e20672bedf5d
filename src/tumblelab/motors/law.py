"""What a motor law is: two torque–speed curves. They are plain Python, so a new one compiles nothing."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from tumblelab.settings.kinds import Section

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings

# Points (turns per τ0, share of motor.torque) by rising speed, joined by straight lines and level beyond both ends.
# The speed is the rotor's against the body, positive the way the motor drives it. A share lies within ±1.
Curve = Sequence[tuple[float, float]]


class Curves(NamedTuple):
    forwards: Curve
    in_reverse: Curve


class Law(NamedTuple):
    """A value of motor.law."""

    curves: Callable[["Settings"], Curves]  # raises Conflict if its settings do not fit together
    settings: type[Section] | None = None  # its own, which join the section `motor`


CONSTANT = Law(lambda settings: Curves([(0.0, 1.0)], [(0.0, 1.0)]))
