"""The phases before the recording: the cell bundles, is put between the solids, and settles."""

import enum
import functools
from dataclasses import dataclass

import numpy as np

from tumblelab.cell.contact import CUTOFF
from tumblelab.cell.placement import clearance, gaps, lay_flat
from tumblelab.cell.state import Cell, flagellar_beads
from tumblelab.geometry import Bulk, Mask, Shape
from tumblelab.physics.polymorphs import NORMAL
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import build_geometry
from tumblelab.settings.start import Start, choose_start
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.measure.observables import is_bundled
from tumblelab.simulation.measure.sampling import RunAverages, Sample

_TYPICAL_BUNDLING_TIME = 500.0  # τ0, for the progress bar only
_SAMPLES_PER_LOOK = 5
_LOOKS_AT_AN_UNEVEN_BUNDLE = 20  # scattered flagella also meet by chance, and part again
_OPENING, _CLOSING_PER_SAMPLE = 0.25, 0.05  # a0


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
        if not self.is_surrounded:
            return Bulk()
        if not self._settings.geometry.has_picture:
            return build_geometry(self._settings, self.state.slack)
        chip = self._chip_at(self.state.slack)
        chip.surround(self._cell.origin + self._cell.body.position)
        return chip

    @functools.cached_property
    def _start(self) -> Start:
        settings = self._settings
        return choose_start(settings, RandomKey(settings.seed, settings.event).generator(Purpose.START))

    @functools.cached_property
    def _chip(self) -> Mask:
        chip = build_geometry(self._settings)
        assert isinstance(chip, Mask)
        return chip

    def _chip_at(self, slack: float) -> Mask:
        return self._chip.drawn_back(slack, np.array(self._start.centre)) if slack else self._chip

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
            state.slack = max(state.slack - self._closing(), 0.0)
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
        settings, state, needed = self._settings, self.state, self._settings.contact.wall_range
        lay_flat(self._cell, sample.orientation, np.array(self._start.centre), self._start.azimuth)
        if not settings.geometry.has_picture:
            state.slack = max(needed - clearance(self._cell, build_geometry(settings)), 0.0)
            return
        # A flagellum that is clear of the walls all along cannot have passed through one.
        while gaps(self._cell, self._chip_at(state.slack), with_joins=True).min() < needed:
            state.slack += _OPENING

    def _closing(self) -> float:
        """A magnified chip's walls move faster the further off they are, and must not run into the cell."""
        if not self._settings.geometry.has_picture:
            return _CLOSING_PER_SAMPLE
        slack, felt = self.state.slack, CUTOFF * self._settings.contact.wall_range
        now, then = (
            gaps(self._cell, self._chip_at(each)).clip(max=felt) for each in (slack, slack - _CLOSING_PER_SAMPLE)
        )
        return _CLOSING_PER_SAMPLE**2 / max(float((now - then).max()), _CLOSING_PER_SAMPLE)

    def _phase_length(self) -> float:
        settings = self._settings
        if self.state.phase == Phase.SETTLING:
            return settings.protocol.settling_time
        if settings.geometry.kind == "wall" and settings.flagella.count:
            return settings.protocol.approach_time
        return settings.protocol.settling_time if settings.fluid.kind == "mpcd" and settings.flagella.count else 0.0
