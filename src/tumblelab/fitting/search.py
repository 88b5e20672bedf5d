"""Which points to try, which to confirm, and which the targets allow."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.targets import misfit
from tumblelab.simd.memory import Array

_POINTS_PER_SCAN, _KEPT, _DRAWN_AT_ONCE = 2048, 64, 600
_STEPS = (0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
_NORMAL_QUANTILES = stats.norm.ppf((np.arange(7) + 0.5) / 7)
_APART = 0.1  # two finalists differ by this much of some range, if they can
_UNLIKELY = 0.05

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


def _surprise(emulator: Emulator, points: Array) -> Array:
    """−ln of the chance that all targets are met."""
    return -np.log(np.maximum(emulator.chances(points), 1e-300)).sum(axis=1)


def _around(centres: Array, step: float, random: np.random.Generator) -> Array:
    chosen = centres[random.integers(len(centres), size=_POINTS_PER_SCAN // 4)]
    return np.clip(chosen + random.normal(0, step, chosen.shape), 0, 1)


def _scan(emulator: Emulator, cost: _Cost, random: np.random.Generator) -> Array:
    """Points that seem to work, ever denser where the cost is low. The best come first."""
    even = spread_evenly(_POINTS_PER_SCAN, emulator.tried.shape[1], random)
    points = np.vstack([emulator.tried[emulator.worked], even[emulator.seems_to_work(even)]])
    costs = cost(emulator, points)
    for step in _STEPS:
        more = _around(points[costs.argsort()[:_KEPT]], step, random)
        if len(more := more[emulator.seems_to_work(more)]):
            points, costs = np.vstack([points, more]), np.append(costs, cost(emulator, more))
    return points[costs.argsort(kind="stable")]


def propose(emulator: Emulator, count: int, random: np.random.Generator) -> Array:
    """Thompson sampling: each point is the best of one world that agrees with the events so far."""
    ranked = [_scan(emulator, cost, random) for cost in (expected_misfit, _hoped_misfit)]
    picked = [each[(random.random(_DRAWN_AT_ONCE // 2) ** 2 * len(each)).astype(int)] for each in ranked]
    points = np.unique(np.vstack(picked), axis=0)
    chosen: list[int] = []
    for world in misfit(emulator.draw(points, count, random)):
        world[chosen] = np.inf
        chosen.append(int(world.argmin()))
    return points[chosen]


def finalists(emulator: Emulator, count: int, random: np.random.Generator) -> Array:
    """The emulator's best point, and the best of those that were tried."""
    tried = emulator.tried[emulator.worked]
    ranked = list(tried[expected_misfit(emulator, tried).argsort(kind="stable")][: 2 * count])
    chosen = [_scan(emulator, expected_misfit, random)[0]]
    while ranked and len(chosen) < count:
        is_new = [abs(np.array(chosen) - point).max(axis=1).min() > _APART for point in ranked]
        chosen.append(ranked.pop(is_new.index(True) if any(is_new) else 0))
    return np.array(chosen)


def plausible_points(emulator: Emulator, random: np.random.Generator) -> Array:
    """Where no target is ruled out, and all are met at least a twentieth as likely as at the likeliest point."""
    points = _scan(emulator, _surprise, random)
    most_surprise = _surprise(emulator, points[:1])[0] - math.log(_UNLIKELY)

    def sift(points: Array) -> Array:
        possible = (emulator.chances(points) > _UNLIKELY / 2).all(axis=1)
        return points[possible & (_surprise(emulator, points) <= most_surprise) & emulator.seems_to_work(points)]

    points = sift(points)
    for step in np.repeat(_STEPS, 3) if len(points) else ():
        order = points.argsort(axis=0)  # the region grows from its ends along each axis
        points = np.vstack([points, sift(_around(points[np.append(order[:4], order[-4:])], step, random))])
    return points
