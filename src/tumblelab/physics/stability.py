"""The longest step at which the leapfrog scheme is stable, by von Neumann's analysis of one mode."""

import math

from scipy.optimize import brentq

# ω Δt must stay below 2. The rest is left for contacts, tension, and the coupling of twist and bend in a helix.
STABLE_PHASE_PER_SUBSTEP = 1.85


def longest_stable_step(frequency: float, elastic_rate: float = 0.0, front_rate: float = 0.0) -> float:
    """For a strain that vibrates at this angular frequency, while its rest value m relaxes by explicit Euler steps.

    m follows the strain at the `elastic_rate` r, and its neighbours' m at the `front_rate` q. In the mode that changes
    sign at each step, m lags by so much that it moves against the strain, and stiffens it:

        (ω Δt)² [1 + r Δt / (2 − (r + q) Δt)] < 4.

    So a step that suits the vibration and the relaxation each alone can be too long for both together.
    """
    rate = elastic_rate + front_rate
    alone = min(STABLE_PHASE_PER_SUBSTEP / frequency, 1 / rate if rate else math.inf)

    def excess(step: float) -> float:
        return (frequency * step) ** 2 * (1 + elastic_rate * step / (2 - rate * step)) - STABLE_PHASE_PER_SUBSTEP**2

    return float(brentq(excess, 0, alone)) if elastic_rate and excess(alone) > 0 else alone
