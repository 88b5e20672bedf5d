"""What the experiments share: a check with its measured value and tolerance, and the cells that they start from."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tumblelab.errors import SimulationError
from tumblelab.physics.polymorphs import Polymorph
from tumblelab.results.verdicts import AGREES, verdict
from tumblelab.settings.listing import settings_as_table
from tumblelab.settings.loading import BASE_PRESET, load_settings, restore_settings
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import Quantity
from tumblelab.simulation.preparation import Phase
from tumblelab.simulation.simulation import Simulation


class Estimate(NamedTuple):
    """A measured value with its statistical error, as a `Check` holds it.

    Attributes
    ----------
    value : float
        What was measured, in the unit of its check.
    error : float
        One standard error, in the same unit. It is 0 for a measurement without noise.

    Examples
    --------
    >>> from tumblelab.validation.measurement import Estimate
    >>> value, error = Estimate(1.02, 0.01)
    >>> abs(value - 1) < 3 * error
    True
    """

    value: float
    error: float = 0.0

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * abs(factor))


class Curve(NamedTuple):
    """The data behind a check, for its plot."""

    x_label: str
    y_label: str
    x: ArrayLike
    measured: ArrayLike
    expected: ArrayLike


@dataclass(frozen=True)
class Check:
    """One measured value held against its expectation, as `validate` returns it.

    Attributes
    ----------
    name : str
        What was measured, with its unit if it has one.
    estimate : Estimate
        The measured value and its standard error.
    expected : float
        What it should be, in the same unit.
    tolerance : float
        How far it may lie from that, in the same unit.
    source : str
        Where the expectation comes from.

    Examples
    --------
    >>> from tumblelab.validation.measurement import Check, Estimate
    >>> check = Check("temperature (kT)", Estimate(1.002, 0.001), 1, 0.01, "the thermostat's setting")
    >>> check.passed, check.as_json()["measured"]
    (True, 1.002)
    """

    name: str
    estimate: Estimate
    expected: float
    tolerance: float
    source: str
    curve: Curve | None = None

    @property
    def passed(self) -> bool:
        """True if the measured value is within the tolerance of the expected one."""
        return verdict(self.estimate.value - self.expected, (-self.tolerance, self.tolerance)) == AGREES

    def as_json(self) -> dict[str, Any]:
        """Give the check as plain values, as ``tumblelab validate --json`` prints it.

        Returns
        -------
        dict
            With the keys name, measured, error, expected, tolerance, passed and source. What is not finite is None.
        """
        measured, error = (float(number) if np.isfinite(number) else None for number in self.estimate)
        return {
            "name": self.name,
            "measured": measured,
            "error": error,
            "expected": float(self.expected),
            "tolerance": float(self.tolerance),
            "passed": self.passed,
            "source": self.source,
        }


def hasimoto(x: float) -> float:
    """The mobility of a sphere in a periodic cube over that of a free one. x is its radius over the cube's side."""
    return 1 - 2.8373 * x + 4.19 * x**3 - 27.4 * x**6


def block_mean(series: ArrayLike, blocks: int = 10) -> Estimate:
    """The mean of a correlated series, with the error that the scatter of its blocks gives."""
    means = np.array([block.mean() for block in np.array_split(np.asarray(series, float), blocks)])
    return Estimate(float(means.mean()), float(means.std(ddof=1) / np.sqrt(blocks)))


@functools.cache
def paper_polymorphs() -> list[Polymorph]:
    return load_settings().flagella.polymorphs


def experiment_settings(
    overrides: Mapping[str, Any], box: tuple[int, int, int] | None = None, preset: str = BASE_PRESET
) -> Settings:
    """Those of a torque-free cell, for an experiment whose box may be too small for it to swim in."""
    settings = load_settings(
        None,
        preset,
        {"protocol.kind": "run", "protocol.duration": "1 tau0", "geometry.start_heading": "x", **overrides},
    )
    if box is None:
        return settings
    sides = tuple(Quantity(side, f"{side} a0") for side in box)
    return settings.model_copy(update={"fluid": settings.fluid.model_copy(update={"box": sides})})


def bundled_cell(settings: Settings) -> Simulation:
    """A simulation at the start of its recording."""
    simulation = Simulation(settings)
    while simulation.phase != Phase.RECORDING and not simulation.finished:
        simulation.advance()
    return simulation


def continued(start: Simulation, changes: Mapping[str, Any]) -> Simulation:
    """A finished simulation with changed settings. A cell has several steady postures, so it goes on from `start`."""
    simulation = Simulation(restore_settings({**settings_as_table(start.settings), **changes}))
    simulation.restore(*start.state())
    simulation.run()
    if simulation.failure:
        raise SimulationError(simulation.failure)
    return simulation
