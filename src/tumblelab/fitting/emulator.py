"""A cheap stand-in for the simulation: a Gaussian process for each fitted target.

A point is a row of places from 0 to 1, one for each axis. A miss is a distance from the target, in tolerances.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern, WhiteKernel
from sklearn.tree import DecisionTreeClassifier

from tumblelab.fitting.axes import Axis
from tumblelab.fitting.targets import Target
from tumblelab.simd.memory import Array

CONFIDENCE = 0.95
_SHORTEST_SCALE = 0.15  # of a range: anything finer counts as noise
_LEAST_FREEDOM = 2


class _Warp(NamedTuple):
    """The scale on which a statistic is taken to be smooth."""

    forwards: Callable[[Any], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _warps(values: Array) -> list[_Warp]:
    """One that is linear but for outliers, and the logarithm, which makes a power law simple."""
    middle = np.median(values)
    width = 3 * np.percentile(abs(values - middle), 80) or np.ptp(values) or 1e-6 * abs(middle) or 1.0
    tamed = _Warp(
        lambda value: np.arcsinh((value - middle) / width),
        lambda warped: middle + width * np.sinh(warped),
        lambda value: 1 / np.hypot(width, value - middle),
    )
    logarithm = _Warp(lambda value: np.log(np.maximum(value, 1e-300)), np.exp, np.reciprocal)
    return [tamed, logarithm] if values.min() > 0 else [tamed]


class _Process:
    def __init__(self, target: Target, warp: _Warp, features: Array, estimates: Array) -> None:
        self._target, self._warp = target, warp
        values, errors, counts = estimates
        warped, own = warp.forwards(values), (errors * warp.slope(values)) ** 2
        # A few events tell their own error only roughly, so half of each variance comes from that of all events.
        freedom = np.where(np.isfinite(own), counts - 1, 0)
        usual = np.nansum(freedom * own * counts) / max(freedom.sum(), 1) / counts
        self._centre, self._scale = warped.mean(), max(warped.std(), np.sqrt(usual.mean()), 1e-6)
        noise = (np.where(np.isfinite(own), own, usual) + usual) / 2 / self._scale**2 + 1e-8
        # The kernel is itself fitted, to the candidates that are left over once a plane is laid through them.
        self._freedom = max(len(values) - features.shape[1] - 1, _LEAST_FREEDOM)
        bends = ConstantKernel(0.5, (1e-3, 30)) * Matern(np.ones(features.shape[1]), (_SHORTEST_SCALE, 20), nu=2.5)
        kernel = bends + ConstantKernel(0.5, (1e-3, 30)) * DotProduct(1, "fixed") + WhiteKernel(0.01, (1e-6, 2))
        self._model = GaussianProcessRegressor(kernel, alpha=noise, n_restarts_optimizer=1, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a scale at its limit is an axis that does not matter
            self._model.fit(features, (warped - self._centre) / self._scale)
        self._roughness = np.sqrt(self._model.kernel_.k2.noise_level)  # the scatter that the events' errors leave over
        self._model.kernel_ = self._model.kernel_.k1  # what is predicted is the statistic itself, without its noise
        self.evidence = self._model.log_marginal_likelihood_value_ + np.log(warp.slope(values) / self._scale).sum()

    def _scaled(self, value: Any) -> Array:
        return (self._warp.forwards(value) - self._centre) / self._scale

    def _misses(self, scaled: Array) -> Array:
        return self._target.miss(self._warp.back(np.clip(self._centre + self._scale * scaled, -200, 200)))

    def _predict(self, features: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller")  # rounding, at a point without noise
            mean, spread = self._model.predict(features, return_std=True)
        return mean, spread + 1e-6

    def quantiles(self, features: Array, deviations: Any) -> Array:
        mean, spread = self._predict(features)
        return self._misses(mean + np.outer(deviations, spread))

    def implausibility(self, features: Array, confidence: float) -> Array:
        target, (mean, spread) = self._target, self._predict(features)
        margin = special.stdtrit(self._freedom, (1 + confidence) / 2) * np.hypot(spread, self._roughness)
        gap = mean - self._scaled(target.value)

        def reach(allowance: float) -> Array:
            """How far `allowance` goes from the target's value towards the prediction, on the warped scale."""
            return abs(self._scaled(target.value + np.sign(gap) * allowance) - self._scaled(target.value))

        # A tolerance usually stands for the experiment's error, so the two are alternatives and are not added.
        from_tolerance = np.maximum(abs(gap) - reach(target.tolerance), 0) / margin
        from_experiment = abs(gap) / np.hypot(margin, reach(special.ndtri((1 + confidence) / 2) * target.error))
        return np.asarray(np.sign(gap) * np.minimum(from_tolerance, from_experiment))

    def draw(self, features: Array, count: int, random: np.random.Generator) -> Array:
        mean, covariance = self._model.predict(features, return_cov=True)
        root = np.linalg.cholesky(covariance + 1e-7 * np.eye(len(mean)))
        return self._misses(mean + random.standard_normal((count, len(mean))) @ root.T)


class Emulator:
    def __init__(self, axes: Sequence[Axis], targets: Sequence[Target], points: Array, estimates: Array) -> None:
        """`estimates` is (points, targets, 3): a value, NaN if there is none, its error and its number of events."""
        self.axes, self.tried = axes, points
        self.worked: Array = np.asarray(np.isfinite(estimates[..., 0]).all(axis=1))
        known = self._features(points[self.worked])
        # What is refused or breaks down mostly lies beyond a threshold of one setting, which a tree finds.
        self._works = DecisionTreeClassifier(random_state=0).fit(self._features(points), self.worked)
        self._processes = []
        for target, found in zip(targets, estimates[self.worked].transpose(1, 2, 0), strict=True):
            rivals = [_Process(target, warp, known, found) for warp in _warps(found[0])]
            self._processes.append(max(rivals, key=lambda process: process.evidence))

    def _features(self, points: Array) -> Array:
        return np.hstack([axis.features(places) for axis, places in zip(self.axes, points.T, strict=True)]) - 0.5

    def distances(self, points: Array, others: Array) -> Array:
        """From each point to the nearest of the others, in the parameter in which they differ most."""
        return np.asarray(cdist(self._features(points), self._features(others), "chebyshev").min(axis=1))

    def seems_to_work(self, points: Array) -> Array:
        return self._works.predict(self._features(points))

    def quantiles(self, points: Array, deviations: Any) -> Array:
        """(deviations, points, targets): the misses at so many standard deviations from the expected ones."""
        features = self._features(points)
        return np.stack([process.quantiles(features, deviations) for process in self._processes], axis=-1)

    def implausibilities(self, points: Array) -> Array:
        """(points, targets): each signed distance from a target, in units of the most that chance explains.

        At a point that truly meets the targets, all lie between −1 and 1 with the probability `CONFIDENCE`.
        Šidák's correction for the number of targets keeps that so if they are correlated.
        """
        features, each = self._features(points), CONFIDENCE ** (1 / len(self._processes))
        return np.stack([process.implausibility(features, each) for process in self._processes], axis=-1)

    def draw(self, points: Array, count: int, random: np.random.Generator) -> Array:
        """(count, points, targets): the misses in `count` worlds that agree with the events so far."""
        features = self._features(points)
        return np.stack([process.draw(features, count, random) for process in self._processes], axis=-1)
