"""How long a cell takes to find its new direction."""

from collections.abc import Sequence

import numpy as np

from tumblelab.simulation.measure.observables import angle_between

ON_COURSE = 20.0  # degrees, as for a path that counts as straight


def reorientation_time(headings: Sequence[Sequence[float]]) -> float:
    """The time from which the heading stays within 20° of the final one, or 0 if it was never further.

    Each row of `headings` is a time since the reversal and a vector. The last row is the final heading.
    """
    final = np.array(headings[-1][1:])
    off_course = [row for row, (_, *each) in enumerate(headings) if angle_between(np.array(each), final) > ON_COURSE]
    return headings[off_course[-1] + 1][0] if off_course else 0.0
