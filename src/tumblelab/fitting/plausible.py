"""The values that the targets allow: a confidence region, by history matching (Vernon, Goldstein and Bower 2010).

A point is ruled out if the emulator puts some statistic further outside its tolerance than chance explains. That margin
stays when the tolerance shrinks, and so does the region. docs/fitting.md gives its measured coverage.
"""

import math

import numpy as np

from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.search import STEPS, implausibility, perturbed, scan, sobol_points
from tumblelab.simd.memory import Array

_STARTS, _ENDS, _NEWTON_STEPS = 256, 4, 5
_DIFFERENCE, _LONGEST_STEP = 1e-5, 0.3  # of a range


def plausible_points(emulator: Emulator, confirmed: Array, random: np.random.Generator) -> Array:
    """Points that reach the region's ends along each parameter, and the `confirmed` ones, which fresh events passed.

    There are none if nothing is confirmed and every point is ruled out.
    """
    ranked = scan(emulator, implausibility, random)
    starts = _projected(emulator, np.vstack([ranked[:_ENDS], sobol_points(_STARTS, ranked.shape[1], random)]), 0.5)
    starts = np.vstack([ranked, starts[emulator.is_feasible(starts)]])
    sizes = implausibility(emulator, starts)
    if sizes.min() > 1 and not len(confirmed):
        return confirmed
    # Targets that only just agree would leave a sliver, which would pass for precision. So the limit counts from the
    # least implausible point, as that of a profile likelihood does.
    limit = math.hypot(1, sizes.min())
    points = starts[sizes <= limit]
    for step in np.repeat((*STEPS, STEPS[-1] / 5), 2):
        order = points.argsort(axis=0)  # the region grows from its ends along each parameter
        more = perturbed(points[np.append(order[:_ENDS], order[-_ENDS:])], step, random)
        more[: _STARTS // 2] = _projected(emulator, more[: _STARTS // 2], limit)
        points = np.vstack([points, more[(implausibility(emulator, more) <= limit) & emulator.is_feasible(more)]])
    return np.vstack([points, confirmed])


def _projected(emulator: Emulator, points: Array, limit: float) -> Array:
    """The points after Gauss–Newton steps towards the region, which can be a ridge too thin to be hit by chance."""
    points, free = (
        points.copy(),
        np.eye(points.shape[1])[[parameter.is_continuous for parameter in emulator.parameters]],
    )
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS if len(free) else 0):
        residuals = emulator.implausibilities(points[moving])
        is_outside = abs(residuals).max(axis=1) > limit
        moving, residuals = moving[is_outside], residuals[is_outside]
        if not len(moving):
            break
        shifted = (points[moving, None] + _DIFFERENCE * free).reshape(-1, points.shape[1])
        nearby = emulator.implausibilities(shifted).reshape(len(moving), len(free), -1)
        jacobians = (nearby - residuals[:, None]) / _DIFFERENCE
        steps = (residuals[:, None] @ np.linalg.pinv(jacobians, 1e-6))[:, 0] @ free
        steps /= np.maximum(abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        points[moving] = np.clip(points[moving] - steps, 0, 1)
    return points
