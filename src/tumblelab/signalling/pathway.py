"""The chemotaxis pathway: Monod–Wyman–Changeux receptor clusters, adaptation by methylation, and CheY-P.

    activity      a = 1 / (1 + exp F),  F = N [α (m0 − m) + ln((1 + c/Ki) / (1 + c/Ka))]
    methylation   dm = (kR (1 − a) − kB a) dt + √(2 D) dW,  from 0 to 4
    CheY-P        in proportion to a

The model is that of Dufour et al., PLoS Comput. Biol. (2014). Every method takes numbers, or arrays with one for each
cell.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

ENERGY_PER_METHYL, NEUTRAL_METHYLATION, METHYLATION_SITES = 1.7, 1.0, 4.0  # α in kT, m0, and the largest m


class Signal(NamedTuple):
    """The attractant at a cell, and the state of its pathway."""

    attractant_uM: float
    activity: float
    methylation: float
    chey_p: float  # over that of an adapted wild type


class Pathway(NamedTuple):
    receptors: float  # N
    inactive_constant: float  # Ki
    active_constant: float  # Ka
    methylation_rate: float  # kR
    demethylation_rate: float  # kB
    diffusivity: float  # D, of the methylation
    wild_activity: float  # of an adapted wild type
    che_y: float = 1.0  # over the wild type's

    @classmethod
    def wild_type(
        cls, receptors: float, constants: tuple[float, float], activity: float, time: float, sd: float
    ) -> Self:
        """The pathway that adapts to this mean `activity` in this `time`, and fluctuates about it by `sd`."""
        variance, energy = activity * (1 - activity), receptors * ENERGY_PER_METHYL
        rates = 1 / (energy * variance * time)
        diffusivity = rates / energy * sd**2 / (variance - sd**2)
        return cls(receptors, *constants, rates * activity, rates * (1 - activity), diffusivity, activity)

    def mutant(self, che_r: float, che_b: float, che_y: float) -> Self:
        """The cell with these multiples of each protein. The noise grows with the turnover of methyl groups."""
        adding, removing = che_r * self.methylation_rate, che_b * self.demethylation_rate
        speed = (adding + removing) / (self.methylation_rate + self.demethylation_rate)
        noise = self.diffusivity * che_r * che_b / speed if speed else 0.0
        return self._replace(methylation_rate=adding, demethylation_rate=removing, diffusivity=noise, che_y=che_y)

    @property
    def adapted_activity(self) -> float:
        """The mean at any steady concentration. A cell without either enzyme is taken to start like the wild type."""
        rates = self.methylation_rate + self.demethylation_rate
        return self.methylation_rate / rates if rates else self.wild_activity

    @property
    def shortest_time(self) -> float:
        """The time in which the methylation relaxes at an activity of one half, where it is fastest."""
        rates = self.methylation_rate + self.demethylation_rate
        return 4 / (self.receptors * ENERGY_PER_METHYL * rates) if rates else math.inf

    def activity_at_quantile(self, quantile: Any) -> Any:
        """The activities of adapted cells have a Beta distribution. This is its inverse."""
        mean = self.adapted_activity
        if not self.diffusivity:
            return mean + 0 * quantile
        from scipy.special import betaincinv

        size = (self.methylation_rate + self.demethylation_rate) / self.diffusivity
        size /= self.receptors * ENERGY_PER_METHYL
        return betaincinv(size * mean, size * (1 - mean), quantile)

    def adapted_methylation(self, concentration: Any, quantile: Any = 0.5) -> Any:
        """That of a cell which has long been at this concentration. A uniform `quantile` draws its noise."""
        activity = np.clip(self.activity_at_quantile(quantile), 1e-300, 1 - 1e-16)
        energy = self._binding_energy(concentration) - np.log((1 - activity) / activity) / self.receptors
        return np.clip(NEUTRAL_METHYLATION + energy / ENERGY_PER_METHYL, 0.0, METHYLATION_SITES)

    def activity(self, concentration: Any, methylation: Any) -> Any:
        energy = ENERGY_PER_METHYL * (NEUTRAL_METHYLATION - methylation) + self._binding_energy(concentration)
        return 1 / (1 + np.exp(self.receptors * energy))

    def methylate(self, methylation: Any, activity: Any, step: float, normal: Any) -> Any:
        """The methylation after an Euler–Maruyama step, which must be well below `shortest_time`."""
        rate = self.methylation_rate * (1 - activity) - self.demethylation_rate * activity
        moved = methylation + rate * step + math.sqrt(2 * self.diffusivity * step) * normal
        return np.minimum(np.maximum(moved, 0.0), METHYLATION_SITES)

    def chey_p(self, activity: Any) -> Any:
        """CheY-P over that of an adapted wild type."""
        return self.che_y * activity / self.wild_activity

    def _binding_energy(self, concentration: Any) -> Any:
        return np.log((1 + concentration / self.inactive_constant) / (1 + concentration / self.active_constant))
