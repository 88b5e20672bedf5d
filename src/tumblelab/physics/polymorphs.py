"""A polymorph is one of the helical shapes that a flagellum can take. Their table is a setting."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

# Indices in that table: the polymorph in which the cell runs, and the one that a reversal is expected to end in.
NORMAL, CURLY = 0, -1


class Polymorph(NamedTuple):
    """A polymorph's name and its rest strain (Ω1, Ω2, Ω3) in 1/a0."""

    name: str
    strain: tuple[float, ...]

    @property
    def radius(self) -> float:
        """The helix's radius κ / |Ω|², with the curvature κ = |(Ω1, Ω2)|, in a0."""
        return math.hypot(*self.strain[:2]) / math.hypot(*self.strain) ** 2

    @property
    def pitch(self) -> float:
        """The helix's pitch 2π Ω3 / |Ω|², in a0. A negative pitch is left-handed."""
        return math.tau * self.strain[2] / math.hypot(*self.strain) ** 2

    @property
    def rise(self) -> float:
        """The length along the helix's axis per contour length."""
        return abs(self.strain[2]) / math.hypot(*self.strain)

    @property
    def running_sense(self) -> float:
        """The sense in which it must turn to push: 1 is counter-clockwise from behind, as for a left-handed helix."""
        return -math.copysign(1.0, self.strain[2])


def fraction_columns(names: Sequence[str]) -> dict[str, int]:
    """The time series' column for the fraction of each polymorph, with that polymorph's index in the table."""
    between = {re.sub("[ -]", "_", name.lower()): index for index, name in enumerate(names[1:-1], 1)}
    return {f"{name}_fraction": index for name, index in ({"normal": NORMAL} | between | {"curly": CURLY}).items()}
