"""Which points to try, and which to confirm."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.targets import misfit
from tumblelab.simd.memory import Array

_POINTS_PER_SCAN, _KEPT, _DRAWN_AT_ONCE = 2048, 64, 600
STEPS = (0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
_NORMAL_QUANTILES = stats.norm.ppf((np.arange(7) + 0.5) / 7)
_APART = 0.1  # two finalists differ by this much of some range, if they can
_REPEAT = 0.03  # of every range: a point so near to a tried one repeats it

_Cost = Callable[[Emulator, Array], Array]


def spread_evenly(count: int, dimensions: int, random: np.random.Generator) -> Array:
    return stats.qmc.Sobol(dimensions, seed=random).random_base2(math.ceil(math.log2(count)))[:count]


def expected_misfit(emulator: Emulator, points: Array) -> Array:
    """What is uncertain counts against a point."""
    return misfit(emulator.quantiles(points, _NORMAL_QUANTILES)).mean(axis=0)


def _hoped_misfit(emulator: Emulator, points: Array) -> Array:
    """What is uncertain counts for a point: each miss is the smallest within a standard deviation."""
    low, high = emulator.quantiles(points, (-1, 1))
    return misfit(np.maximum(np.maximum(low, -high), 0))


def implausibility(emulator: Emulator, points: Array) -> Array:
    """Above 1 at a point that some target rules out."""
    return np.asarray(abs(emulator.implausibilities(points)).max(axis=1))


def around(centres: Array, step: float, random: np.random.Generator) -> Array:
    chosen = centres[random.integers(len(centres), size=_POINTS_PER_SCAN // 4)]
    return np.clip(chosen + random.normal(0, step, chosen.shape), 0, 1)


def scan(emulator: Emulator, cost: _Cost, random: np.random.Generator) -> Array:
    """Points that seem to work, ever denser where the cost is low. The best come first."""
    even = spread_evenly(_POINTS_PER_SCAN, emulator.tried.shape[1], random)
    points = np.vstack([emulator.tried[emulator.worked], even[emulator.seems_to_work(even)]])
    costs = cost(emulator, points)
    for step in STEPS:
        more = around(points[costs.argsort()[:_KEPT]], step, random)
        if len(more := more[emulator.seems_to_work(more)]):
            points, costs = np.vstack([points, more]), np.append(costs, cost(emulator, more))
    return points[costs.argsort(kind="stable")]


def propose(emulator: Emulator, count: int, random: np.random.Generator) -> Array:
    """Thompson sampling: each point is the best of one world that agrees with the events so far."""
    ranked = [scan(emulator, cost, random) for cost in (expected_misfit, _hoped_misfit)]
    picked = [each[(random.random(_DRAWN_AT_ONCE // 2) ** 2 * len(each)).astype(int)] for each in ranked]
    points = np.unique(np.vstack(picked), axis=0)
    chosen: list[int] = []
    for world in misfit(emulator.draw(points, count, random)):
        world[chosen] = np.inf
        chosen.append(int(world.argmin()))
    return _without_repeats(emulator, points[chosen], random)


def _without_repeats(emulator: Emulator, points: Array, random: np.random.Generator) -> Array:
    """A point that has all but been tried gives way to the least explored one that is not ruled out.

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
    """The emulator's best point, and the best of those that were tried."""
    tried = emulator.tried[emulator.worked]
    ranked = list(tried[expected_misfit(emulator, tried).argsort(kind="stable")][: 2 * count])
    chosen = [scan(emulator, expected_misfit, random)[0]]
    while ranked and len(chosen) < count:
        is_new = [abs(np.array(chosen) - point).max(axis=1).min() > _APART for point in ranked]
        chosen.append(ranked.pop(is_new.index(True) if any(is_new) else 0))
    return np.array(chosen)
