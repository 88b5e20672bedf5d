"""The longest step at which the leapfrog scheme is stable, by von Neumann's analysis of the fastest mode."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.optimize import brentq

# ω Δt must stay below 2. The rest is left for contacts, tension, and the coupling of twist and bend in a helix.
STABLE_PHASE_PER_SUBSTEP = 1.85


def longest_stable_step(frequency: float, elastic_rate: float = 0.0, front_rate: float = 0.0) -> float:
    """The longest stable step for a strain that vibrates at this angular frequency, while its rest value m relaxes.

    By explicit Euler steps, m follows the strain at the `elastic_rate` r, and its neighbours' m at the `front_rate` q.
    In the mode that changes sign at each step, m lags by so much that it moves against the strain, and stiffens it:

        (ω Δt)² [1 + r Δt / (2 − (r + q) Δt)] < 4.

    So a step that suits the vibration and the relaxation each alone can be too long for both together.
    """
    rate = elastic_rate + front_rate
    alone = min(STABLE_PHASE_PER_SUBSTEP / frequency, 1 / rate if rate else math.inf)

    def excess(step: float) -> float:
        return (frequency * step) ** 2 * (1 + elastic_rate * step / (2 - rate * step)) - STABLE_PHASE_PER_SUBSTEP**2

    return float(brentq(excess, 0, alone)) if elastic_rate and excess(alone) > 0 else alone


class Rod(NamedTuple):
    """A discrete Kirchhoff rod, with its rigidities, and its mass and twist inertia per length, in MPCD units."""

    spacing: float
    bending: float
    twist: float
    stretch: float
    domain_wall_width: float
    mass: float
    inertia: float

    def squared_frequencies(self, hook_bending: float, hook_twist: float) -> tuple[float, ...]:
        """ω² of the fastest bending, twisting and stretching of the rod, and bending and twisting of its hook."""
        h = self.spacing
        domain_wall = 4 * self.bending * (self.domain_wall_width / h) ** 2
        bending, twist = (self.bending + domain_wall) / h, (self.twist + domain_wall) / h
        mass, inertia = self.mass * h, self.inertia * h
        of_rod = 16 * bending / (mass * h**2), 4 * twist / inertia, 4 * self.stretch / (mass * h)
        return *of_rod, (hook_bending + 8 * bending) / (mass * h**2), 2 * (hook_twist + twist) / inertia

    def polymorph_rates(self, strains: Sequence[Sequence[float]], front: float, friction: float) -> tuple[float, float]:
        """The rates at which a joint's polymorph follows its strain, and its neighbours in a `front` this rigid."""
        path = sorted(strains, key=lambda strain: strain[2])
        widest = max(math.dist(*pair) for pair in itertools.pairwise(path))
        return max(self.bending, self.twist) * widest**2 / friction, 4 * front / self.spacing**2 / friction
