"""A cheap stand-in for the simulation: a Gaussian process for each fitted target.

A point is a row of places from 0 to 1, one for each axis. A miss is a distance from the target, in tolerances.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern, WhiteKernel
from sklearn.tree import DecisionTreeClassifier

from tumblelab.fitting.axes import Axis
from tumblelab.fitting.targets import Target
from tumblelab.simd.memory import Array

_SHORTEST_SCALE = 0.15  # of a range: anything finer counts as noise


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
    def __init__(self, target: Target, warp: _Warp, features: Array, values: Array, errors: Array) -> None:
        self._target, self._warp = target, warp
        warped, own = warp.forwards(values), (errors * warp.slope(values)) ** 2
        # A few events tell their own error only roughly, so half of each variance is that of all candidates.
        usual = np.nanmean(own) if np.isfinite(own).any() else 0.0
        self._centre, self._scale = warped.mean(), max(warped.std(), np.sqrt(usual), 1e-6)
        noise = (np.nan_to_num(own, nan=usual) + usual) / 2 / self._scale**2 + 1e-8
        bends = ConstantKernel(0.5, (1e-3, 30)) * Matern(np.ones(features.shape[1]), (_SHORTEST_SCALE, 20), nu=2.5)
        kernel = bends + ConstantKernel(0.5, (1e-3, 30)) * DotProduct(1, "fixed") + WhiteKernel(0.01, (1e-6, 2))
        self._model = GaussianProcessRegressor(kernel, alpha=noise, n_restarts_optimizer=1, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a scale at its limit is an axis that does not matter
            self._model.fit(features, (warped - self._centre) / self._scale)
        self._model.kernel_ = self._model.kernel_.k1  # what is predicted is the statistic itself, without its noise
        self.evidence = self._model.log_marginal_likelihood_value_ + np.log(warp.slope(values) / self._scale).sum()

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

    def chance(self, features: Array) -> Array:
        mean, spread = self._predict(features)
        limits = self._warp.forwards(self._target.value + self._target.tolerance * np.array([[-1], [1]]))
        below, within = ndtr(((limits - self._centre) / self._scale - mean) / spread)
        return within - below

    def draw(self, features: Array, count: int, random: np.random.Generator) -> Array:
        mean, covariance = self._model.predict(features, return_cov=True)
        root = np.linalg.cholesky(covariance + 1e-7 * np.eye(len(mean)))
        return self._misses(mean + random.standard_normal((count, len(mean))) @ root.T)


class Emulator:
    def __init__(self, axes: Sequence[Axis], targets: Sequence[Target], points: Array, estimates: Array) -> None:
        """`estimates` has a value and its error for each point and target. The value is NaN if there is none."""
        self._axes, self.tried = axes, points
        self.worked: Array = np.asarray(np.isfinite(estimates[..., 0]).all(axis=1))
        known = self._features(points[self.worked])
        # What is refused or breaks down mostly lies beyond a threshold of one setting, which a tree finds.
        self._works = DecisionTreeClassifier(random_state=0).fit(self._features(points), self.worked)
        self._processes = []
        for target, (values, errors) in zip(targets, estimates[self.worked].transpose(1, 2, 0), strict=True):
            rivals = [_Process(target, warp, known, values, errors) for warp in _warps(values)]
            self._processes.append(max(rivals, key=lambda process: process.evidence))

    def _features(self, points: Array) -> Array:
        return np.hstack([axis.features(places) for axis, places in zip(self._axes, points.T, strict=True)]) - 0.5

    def seems_to_work(self, points: Array) -> Array:
        return self._works.predict(self._features(points))

    def quantiles(self, points: Array, deviations: Any) -> Array:
        """(deviations, points, targets): the misses at so many standard deviations from the expected ones."""
        features = self._features(points)
        return np.stack([process.quantiles(features, deviations) for process in self._processes], axis=-1)

    def chances(self, points: Array) -> Array:
        """(points, targets): that a target is met within its tolerance."""
        features = self._features(points)
        return np.stack([process.chance(features) for process in self._processes], axis=-1)

    def draw(self, points: Array, count: int, random: np.random.Generator) -> Array:
        """(count, points, targets): the misses in `count` worlds that agree with the events so far."""
        features = self._features(points)
        return np.stack([process.draw(features, count, random) for process in self._processes], axis=-1)
