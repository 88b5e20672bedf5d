"""A cheap stand-in for the simulation: Gaussian-process regression of each fitted target's statistic.

The kernel is Matérn 5/2 plus a plane plus white noise, fitted by maximum marginal likelihood (Rasmussen and Williams
2006, chapter 5). A point is a row of coordinates from 0 to 1, one for each parameter. A residual is a statistic's
distance from its target, in tolerances.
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

from tumblelab.fitting.parameters import Parameter
from tumblelab.fitting.targets import Target
from tumblelab.simd.memory import Array

CONFIDENCE = 0.95
_SHORTEST_SCALE = 0.15  # of a range: anything finer counts as noise
_LEAST_FREEDOM = 2


class _Warp(NamedTuple):
    """A transformation to the scale on which a statistic is taken to be smooth, with its inverse and derivative."""

    forwards: Callable[[Any], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _warps(values: Array) -> list[_Warp]:
    """The transformations to try: an arcsinh, which is linear but for outliers, and the logarithm, for power laws."""
    middle = np.median(values)
    width = 3 * np.percentile(abs(values - middle), 80) or np.ptp(values) or 1e-6 * abs(middle) or 1.0
    arcsinh = _Warp(
        lambda value: np.arcsinh((value - middle) / width),
        lambda warped: middle + width * np.sinh(warped),
        lambda value: 1 / np.hypot(width, value - middle),
    )
    logarithm = _Warp(lambda value: np.log(np.maximum(value, 1e-300)), np.exp, np.reciprocal)
    return [arcsinh, logarithm] if values.min() > 0 else [arcsinh]


class _GaussianProcess:
    """The regression of one target's statistic, on the scale of one warp."""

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
        matern = ConstantKernel(0.5, (1e-3, 30)) * Matern(np.ones(features.shape[1]), (_SHORTEST_SCALE, 20), nu=2.5)
        kernel = matern + ConstantKernel(0.5, (1e-3, 30)) * DotProduct(1, "fixed") + WhiteKernel(0.01, (1e-6, 2))
        self._model = GaussianProcessRegressor(kernel, alpha=noise, n_restarts_optimizer=1, random_state=0)
        # A scale at its limit is only a parameter that does not matter.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._model.fit(features, (warped - self._centre) / self._scale)
        self._nugget = np.sqrt(self._model.kernel_.k2.noise_level)  # the scatter that the events' errors leave over
        self._model.kernel_ = self._model.kernel_.k1  # what is predicted is the statistic itself, without its noise
        log_jacobian = np.log(warp.slope(values) / self._scale).sum()
        self.log_likelihood = self._model.log_marginal_likelihood_value_ + log_jacobian

    def _scaled(self, value: Any) -> Array:
        return (self._warp.forwards(value) - self._centre) / self._scale

    def _residuals(self, scaled: Array) -> Array:
        return self._target.residual(self._warp.back(np.clip(self._centre + self._scale * scaled, -200, 200)))

    def _predict(self, features: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller")  # rounding, at a point without noise
            mean, spread = self._model.predict(features, return_std=True)
        return mean, spread + 1e-6

    def quantiles(self, features: Array, deviations: Any) -> Array:
        mean, spread = self._predict(features)
        return self._residuals(mean + np.outer(deviations, spread))

    def implausibility(self, features: Array, confidence: float) -> Array:
        """The signed distance from the target at each point, in units of the most that chance explains there."""
        target, (mean, spread) = self._target, self._predict(features)
        margin = special.stdtrit(self._freedom, (1 + confidence) / 2) * np.hypot(spread, self._nugget)
        gap = mean - self._scaled(target.value)

        def reach(allowance: float) -> Array:
            """How far `allowance` goes from the target's value towards the prediction, on the warped scale."""
            return abs(self._scaled(target.value + np.sign(gap) * allowance) - self._scaled(target.value))

        # A tolerance usually stands for the experiment's error, so the two are alternatives and are not added.
        from_tolerance = np.maximum(abs(gap) - reach(target.tolerance), 0) / margin
        from_experiment = abs(gap) / np.hypot(margin, reach(special.ndtri((1 + confidence) / 2) * target.error))
        return np.asarray(np.sign(gap) * np.minimum(from_tolerance, from_experiment))

    def posterior_samples(self, features: Array, count: int, random: np.random.Generator) -> Array:
        mean, covariance = self._model.predict(features, return_cov=True)
        cholesky = np.linalg.cholesky(covariance + 1e-7 * np.eye(len(mean)))
        return self._residuals(mean + random.standard_normal((count, len(mean))) @ cholesky.T)


class Emulator:
    """Predicts every target's residual at any point, and whether a simulation there would give a result."""

    def __init__(
        self, parameters: Sequence[Parameter], targets: Sequence[Target], points: Array, estimates: Array
    ) -> None:
        """`estimates` is (points, targets, 3): a value, NaN if there is none, its error and its number of events."""
        self.parameters, self.tried = parameters, points
        self.feasible: Array = np.asarray(np.isfinite(estimates[..., 0]).all(axis=1))
        known = self._features(points[self.feasible])
        # What is refused or breaks down mostly lies beyond a threshold of one setting, which a tree finds.
        self._feasibility = DecisionTreeClassifier(random_state=0).fit(self._features(points), self.feasible)
        self._processes = []
        for target, found in zip(targets, estimates[self.feasible].transpose(1, 2, 0), strict=True):
            warped = [_GaussianProcess(target, warp, known, found) for warp in _warps(found[0])]
            self._processes.append(max(warped, key=lambda process: process.log_likelihood))

    def _features(self, points: Array) -> Array:
        columns = [each.features(coordinates) for each, coordinates in zip(self.parameters, points.T, strict=True)]
        return np.hstack(columns) - 0.5

    def distances(self, points: Array, others: Array) -> Array:
        """The distance from each point to the nearest of the others, in the parameter in which they differ most."""
        return np.asarray(cdist(self._features(points), self._features(others), "chebyshev").min(axis=1))

    def is_feasible(self, points: Array) -> Array:
        """Whether each point is expected to give a result, and not to be refused or break down."""
        return self._feasibility.predict(self._features(points))

    def quantiles(self, points: Array, deviations: Any) -> Array:
        """The residuals at so many standard deviations from the posterior mean, as (deviations, points, targets)."""
        features = self._features(points)
        return np.stack([process.quantiles(features, deviations) for process in self._processes], axis=-1)

    def implausibilities(self, points: Array) -> Array:
        """Each signed distance from a target, in units of the most that chance explains, as (points, targets).

        At a point that truly meets the targets, all lie between −1 and 1 with the probability `CONFIDENCE`.
        Šidák's correction for the number of targets keeps that so if they are correlated.
        """
        features, each = self._features(points), CONFIDENCE ** (1 / len(self._processes))
        return np.stack([process.implausibility(features, each) for process in self._processes], axis=-1)

    def posterior_samples(self, points: Array, count: int, random: np.random.Generator) -> Array:
        """The residuals of `count` functions drawn from the posterior, as (count, points, targets)."""
        features = self._features(points)
        return np.stack([process.posterior_samples(features, count, random) for process in self._processes], axis=-1)
