"""All the probes of one recording: when they measure, their running totals, and what those say of each tumble."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

from tumblelab.fluids.interface import Fluid
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.settings.schema import Settings
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.columns import PARTS
from tumblelab.simulation.measure.events import Event
from tumblelab.simulation.measure.observables import dipole_strength
from tumblelab.simulation.measure.sampling import Sample, sample_interval
from tumblelab.simulation.probes.flow_field import FlowProbe
from tumblelab.simulation.probes.height_budget import BudgetProbe

# The budget must follow a turning helix, and the particles' noise averages out faster with more measurements.
_MEASUREMENTS_PER_SAMPLE = {"stokes": 2, "mpcd": 4}
_OF_EACH_BLOB = {"tally_impulse", "tally_arm", "tally_time", "arms", "forces"}


class Probes:
    """The probes that the settings ask for. `totals` holds their integrals over the recording, and its time."""

    def __init__(self, settings: Settings, fluid: Fluid, sample: Sample) -> None:
        output, interval = settings.output, sample_interval(settings) / _MEASUREMENTS_PER_SAMPLE[settings.fluid.kind]
        self._fluid, self._steps = fluid, max(round(interval / fluid.time_step), 1)
        self.flow = FlowProbe(settings, fluid) if output.flow_field else None
        self._budget = BudgetProbe(fluid, sample) if output.height_budget and isinstance(fluid, StokesFluid) else None
        self.totals = dict.fromkeys(["time", *["dipole"] * output.dipole, *PARTS * output.height_budget], 0.0)
        self._of_runs = {"time": 0.0, "dipole": 0.0 if output.dipole else math.nan}
        self._marks: dict[str, dict[str, float]] = {}  # the totals at the start and the end of the last tumble
        self._clear_accumulators()

    @classmethod
    def wanted(cls, settings: Settings, fluid: Fluid, sample: Sample) -> Self | None:
        output = settings.output
        return cls(settings, fluid, sample) if output.flow_field or output.dipole or output.height_budget else None

    @property
    def run_dipole(self) -> float:
        return self._of_runs["dipole"] / (self._of_runs["time"] or math.nan)

    def next_step(self, step: int, sampled_at: int) -> int:
        return step + self._steps - (step - sampled_at) % self._steps

    def take(self, sample: Sample, now: float, running: bool) -> None:
        elapsed = now - self.totals["time"]
        growth = {"time": elapsed} | (self._budget.take(sample, elapsed) if self._budget else {})
        if "dipole" in self.totals:
            growth["dipole"] = dipole_strength(self._fluid.accumulators()["moment"], sample.orientation)
        if self.flow and running:
            self.flow.take(sample, elapsed)
        for name, value in growth.items():
            self.totals[name] += value
        for name in "time", "dipole":
            self._of_runs[name] += growth.get(name, 0.0) * running
        self.totals["time"] = now
        self._clear_accumulators()

    def annotate(self, events: Sequence[Event]) -> None:
        """Write the probes' columns into the latest events. One may end at the very sample at which the next begins."""
        now = self.totals["time"]
        for event in events[-2:]:
            if event.start_tau0 == now:
                self._marks["start"] = dict(self.totals)
                event.measured |= {"run_dipole_kT": self.run_dipole} if "dipole" in self.totals else {}
            # An end that is told by the swimming lies a little in the past.
            if event.end_tau0 == now or (event.end_tau0 < now and self._is_unmarked(event)):
                self._marks["end"], growth = dict(self.totals), self._since("start")
                event.measured |= {f"tumble_{part}_a0": growth[part] for part in PARTS if part in growth}
                if "dipole" in growth and growth["time"]:
                    event.measured["tumble_dipole_kT"] = growth["dipole"] / growth["time"]
            if self._budget and event.escaped is not None and "after_time_tau0" not in event.measured:
                growth = self._since("end")
                event.measured |= {f"after_{part}_a0": growth[part] for part in PARTS}
                event.measured["after_time_tau0"] = growth["time"]

    def _is_unmarked(self, event: Event) -> bool:
        return "end" not in self._marks or self._marks["end"]["time"] < event.end_tau0

    def _since(self, mark: str) -> dict[str, float]:
        return {name: total - self._marks[mark][name] for name, total in self.totals.items()}

    def _clear_accumulators(self) -> None:
        for array in self._fluid.accumulators().values():
            array[...] = 0

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {f"tally_{name}": array for name, array in self._fluid.accumulators().items()}
        arrays |= {"flow_sums": self.flow.sums, "flow_time": self.flow.time} if self.flow else {}
        arrays |= self._budget.state() if self._budget else {}
        return {"totals": self.totals, "of_runs": self._of_runs, "marks": self._marks}, arrays

    def restore(self, values: dict[str, Any], saved: Callable[[str], Array]) -> None:
        self.totals, self._marks = dict(values["totals"]), dict(values["marks"])
        self._of_runs = {name: values["of_runs"].get(name, math.nan) for name in self._of_runs}
        # With other blobs than were saved, the measurement under way begins again. That loses half a sample.
        has_new_blobs = isinstance(self._fluid, StokesFluid) and self._fluid.was_saved_with_other_blobs
        for name, array in self.state()[1].items():
            if not (has_new_blobs and name in _OF_EACH_BLOB):
                array[...] = saved(name)
