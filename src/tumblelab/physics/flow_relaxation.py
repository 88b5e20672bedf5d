"""How fast the Stokes flow may follow the forces on a cell, in MPCD units.

The flow is relaxed towards that of the forces by explicit steps, and the forces depend on the slip against the flow.
The gain of this loop is the flow that a part causes at its own position, per slip. It bounds the relaxation time.
"""

import math

PAPER_TIME_STEP = 0.05
MARGIN = 1.15  # over a limit of stability
_USUAL_RELAXATION_TIME = 2.8
_GAIN_OF_A_SMALL_BODY, _GAIN_OF_A_COIL = 22.0, 5.5


def overshoot_limit(gain: float, step: float) -> float:
    """The shortest stable relaxation time. With a shorter one the flow overshoots and grows."""
    return 0.6 * step * (1 + gain)


def body_gain(length: float, width: float) -> float:
    """The gain of the body's markers. A small body has as many markers as one of the usual size."""
    return max(1.6 * width * (1 + math.log(length / width)) + 1, _GAIN_OF_A_SMALL_BODY)


def choose_relaxation_times(
    given: float | None, gains: tuple[float, float], step: float, is_coarse: bool
) -> tuple[float, float]:
    """The flow's relaxation times at the flagella and at the body, from the `gains` of both.

    The body turns more slowly, and may have the longer time. The times act like the fluid's inertia, so unless one is
    `given` they stay the same for smaller cells and for steps below the paper's.
    """
    at_flagella, at_body = (overshoot_limit(gain, step) for gain in gains)
    if is_coarse:
        # Each is then near its own limit, and the two overshoot together. A semi-coiled filament is compact, too.
        at_flagella = 1.2 * max(at_flagella, overshoot_limit(_GAIN_OF_A_COIL, step)) if given is None else given
        return at_flagella, max(at_flagella, 2.3 * at_body)
    if given is None:
        given = max(MARGIN * max(at_flagella, at_body) * max(1, 2 * PAPER_TIME_STEP / step), _USUAL_RELAXATION_TIME)
    return given, max(given, at_body)
