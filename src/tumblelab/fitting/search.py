"""Which points to simulate next: Bayesian optimisation by Thompson sampling (Russo et al. 2018) of the emulator.

A point is a row of coordinates from 0 to 1, one for each parameter.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.targets import misfit
from tumblelab.simd.memory import Array

_POINTS_PER_SCAN, _KEPT, _POINTS_PER_SAMPLE = 2048, 64, 600
STEPS = (0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
_NORMAL_QUANTILES = stats.norm.ppf((np.arange(7) + 0.5) / 7)
_APART = 0.1  # two finalists differ by this much of some range, if they can
_REPEAT = 0.03  # of every range: a point so near to a tried one repeats it

_Cost = Callable[[Emulator, Array], Array]


def sobol_points(count: int, dimensions: int, random: np.random.Generator) -> Array:
    """The first points of a scrambled Sobol sequence, which fill the unit cube evenly."""
    return stats.qmc.Sobol(dimensions, seed=random).random_base2(math.ceil(math.log2(count)))[:count]


def expected_misfit(emulator: Emulator, points: Array) -> Array:
    """The misfit at each point, averaged over the emulator's posterior. Uncertainty counts against a point."""
    return misfit(emulator.quantiles(points, _NORMAL_QUANTILES)).mean(axis=0)


def _optimistic_misfit(emulator: Emulator, points: Array) -> Array:
    """The misfit at each point if every residual is the smallest within one standard deviation."""
    low, high = emulator.quantiles(points, (-1, 1))
    return misfit(np.maximum(np.maximum(low, -high), 0))


def implausibility(emulator: Emulator, points: Array) -> Array:
    """The largest implausibility of any target at each point. Above 1, the point is ruled out."""
    return np.asarray(abs(emulator.implausibilities(points)).max(axis=1))


def perturbed(centres: Array, step: float, random: np.random.Generator) -> Array:
    """Random points near the centres, at Gaussian steps of the size `step`."""
    chosen = centres[random.integers(len(centres), size=_POINTS_PER_SCAN // 4)]
    return np.clip(chosen + random.normal(0, step, chosen.shape), 0, 1)


def scan(emulator: Emulator, cost: _Cost, random: np.random.Generator) -> Array:
    """Feasible points in order of rising cost, from a random search that grows denser where the cost is low."""
    even = sobol_points(_POINTS_PER_SCAN, emulator.tried.shape[1], random)
    points = np.vstack([emulator.tried[emulator.feasible], even[emulator.is_feasible(even)]])
    costs = cost(emulator, points)
    for step in STEPS:
        more = perturbed(points[costs.argsort()[:_KEPT]], step, random)
        if len(more := more[emulator.is_feasible(more)]):
            points, costs = np.vstack([points, more]), np.append(costs, cost(emulator, more))
    return points[costs.argsort(kind="stable")]


def propose(emulator: Emulator, count: int, random: np.random.Generator) -> Array:
    """The next points to simulate. Each has the least misfit in one posterior sample."""
    ranked = [scan(emulator, cost, random) for cost in (expected_misfit, _optimistic_misfit)]
    picked = [each[(random.random(_POINTS_PER_SAMPLE // 2) ** 2 * len(each)).astype(int)] for each in ranked]
    points = np.unique(np.vstack(picked), axis=0)
    chosen: list[int] = []
    for sample in misfit(emulator.posterior_samples(points, count, random)):
        sample[chosen] = np.inf
        chosen.append(int(sample.argmin()))
    return _without_repeats(emulator, points[chosen], random)


def _without_repeats(emulator: Emulator, points: Array, random: np.random.Generator) -> Array:
    """Replace each point that has all but been tried by the least explored one that is not ruled out.

    Else a search that has converged would leave the plausible ranges as wide as its first candidates left them.
    """
    allowed = None
    for number in range(len(points)):
        known = np.vstack([emulator.tried, points[:number]])
        if emulator.distances(points[[number]], known)[0] < _REPEAT:
            if allowed is None:
                allowed = scan(emulator, implausibility, random)
                allowed = allowed[implausibility(emulator, allowed) <= 1]
            rivals = np.vstack([points[number], allowed])
            points[number] = rivals[emulator.distances(rivals, known).argmax()]
    return points


def finalists(emulator: Emulator, count: int, random: np.random.Generator) -> Array:
    """The points to confirm with fresh events: the emulator's best, and the best of those that were tried."""
    tried = emulator.tried[emulator.feasible]
    ranked = list(tried[expected_misfit(emulator, tried).argsort(kind="stable")][: 2 * count])
    chosen = [scan(emulator, expected_misfit, random)[0]]
    while ranked and len(chosen) < count:
        is_new = [abs(np.array(chosen) - point).max(axis=1).min() > _APART for point in ranked]
        chosen.append(ranked.pop(is_new.index(True) if any(is_new) else 0))
    return np.array(chosen)
