"""The phases before the recording: the cell bundles, is put between the solids, and settles."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from tumblelab.cell.placement import clearance, lay_flat
from tumblelab.cell.state import Cell, flagellar_beads
from tumblelab.geometry import Bulk, Shape
from tumblelab.settings.derived import start_height
from tumblelab.settings.polymorphs import NORMAL
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import build_geometry, passage
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.observables import is_bundled
from tumblelab.simulation.sampling import RunAverages, Sample

_TYPICAL_BUNDLING_TIME = 500.0  # τ0, for the progress bar only
_SAMPLES_PER_LOOK = 5
_LOOKS_AT_AN_UNEVEN_BUNDLE = 20  # scattered flagella also meet by chance, and part again
_CLOSING_PER_SAMPLE = 0.05  # a0


class Phase(enum.StrEnum):
    """In this order. Whatever the settings, the cell bundles in the unbounded Stokes fluid, which is cheap."""

    BUNDLING = "bundling"
    APPROACHING = "approaching"  # in the Stokes fluid: a wall's steady height, or a tight bundle for MPCD
    SETTLING = "settling"
    RECORDING = "recording"


@dataclass
class Readiness:
    settled: RunAverages  # over the second half of the settling
    phase: Phase = Phase.BUNDLING
    bundled: bool = False
    bundled_looks: int = 0  # in a row
    bundling_time: float = 0.0
    slack: float = 0.0  # how far the solids still are from their place


class Preparation:
    def __init__(self, settings: Settings, cell: Cell) -> None:
        self._settings, self._cell = settings, cell
        self.state = Readiness(RunAverages(cell.motors.sense))

    @property
    def in_mpcd(self) -> bool:
        return self._settings.fluid.kind == "mpcd" and self.state.phase in (Phase.SETTLING, Phase.RECORDING)

    @property
    def is_surrounded(self) -> bool:
        """Whether there are solids or a flow by now."""
        any_wanted = self._settings.geometry.kind != "bulk" or self._settings.flow.kind != "none"
        return any_wanted and self.state.phase != Phase.BUNDLING

    def solids(self) -> Shape:
        return build_geometry(self._settings, self.state.slack) if self.is_surrounded else Bulk()

    def expected_end(self, now: float) -> float:
        return max(_TYPICAL_BUNDLING_TIME, 1.1 * now) if self.state.phase == Phase.BUNDLING else self._phase_length()

    def observe(self, before: Sample, sample: Sample, now: float, elapsed: float, samples: int) -> None:
        """Take in the phase's latest sample. It may move the solids, or begin the next phase."""
        state = self.state
        if state.phase == Phase.BUNDLING:
            if self._bundling_is_over(sample, now, samples):
                if self._settings.geometry.kind != "bulk":
                    self._put_between_solids(sample)
                state.phase = Phase.APPROACHING
        elif state.slack:
            state.slack = max(state.slack - _CLOSING_PER_SAMPLE, 0.0)
        else:
            if state.phase == Phase.SETTLING and now > self._phase_length() / 2:
                state.settled.add(before, sample, elapsed)
            if now >= self._phase_length():
                state.phase = Phase.SETTLING if state.phase == Phase.APPROACHING else Phase.RECORDING

    def _bundling_is_over(self, sample: Sample, now: float, samples: int) -> bool:
        state, flagella = self.state, self._settings.flagella
        if not (flagella.count and self._settings.motor.torque):
            return True
        if samples % _SAMPLES_PER_LOOK:
            return False
        symmetric = flagella.is_even
        looks_so = is_bundled(flagellar_beads(self._cell), flagella.polymorphs[NORMAL].radius, symmetric)
        state.bundled_looks = state.bundled_looks + 1 if looks_so and sample.all_normal else 0
        state.bundled = state.bundled_looks >= (1 if symmetric else _LOOKS_AT_AN_UNEVEN_BUNDLE)
        state.bundling_time = now
        return state.bundled or now >= self._settings.protocol.bundling_limit

    def _put_between_solids(self, sample: Sample) -> None:
        """If a flagellum is in the way, the solids start further back, and close in on the cell as it swims."""
        settings, direction = self._settings, self._settings.geometry.start_direction
        random = RandomKey(settings.seed, settings.event).generator(Purpose.START)
        azimuth = random.uniform(0, math.tau) if isinstance(direction, str) else math.radians(direction)
        centre = np.array([0, 0, start_height(settings) + passage(settings).floor])
        lay_flat(self._cell, sample.orientation, centre, azimuth)
        self.state.slack = max(settings.contact.wall_range - clearance(self._cell, build_geometry(settings)), 0.0)

    def _phase_length(self) -> float:
        settings = self._settings
        if self.state.phase == Phase.SETTLING:
            return settings.protocol.settling_time
        if settings.geometry.kind == "wall" and settings.flagella.count:
            return settings.protocol.approach_time
        return settings.protocol.settling_time if settings.fluid.kind == "mpcd" and settings.flagella.count else 0.0
