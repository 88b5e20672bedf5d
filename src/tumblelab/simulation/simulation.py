"""One cell in its fluid: advance, observe, save and restore. It writes no files."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tumblelab.cell.integrator import FAILURES, OK
from tumblelab.cell.state import cell_state, flagellar_beads
from tumblelab.errors import SimulationError
from tumblelab.fluids.interface import Fluid
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.geometry import Bulk
from tumblelab.settings.checks.memory_needed import check_memory
from tumblelab.settings.population import draw_cell
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import TYPICAL_BUNDLE_PERIOD, in_tau0
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.assembly import new_cell, new_mpcd, new_stokes
from tumblelab.simulation.measure.columns import details, is_detailed
from tumblelab.simulation.measure.events import FAILED, Event
from tumblelab.simulation.measure.sampling import RunAverages, Sample, Sampler, sample_interval
from tumblelab.simulation.plugins.host import PluginHost
from tumblelab.simulation.plugins.view import CellView
from tumblelab.simulation.preparation import Phase, Preparation, Readiness
from tumblelab.simulation.probes.probes import Rack
from tumblelab.simulation.protocol import Protocol

_MPCD_STEPS_PER_CALL = 4  # so that a request to stop is heard soon
_ADVICE = "More numerics.substeps, a smaller flagella.bead_spacing or a lower motor.torque may help"
_DIAGNOSTICS_EVERY = 10  # samples


@dataclasses.dataclass
class _Count:
    """Since the phase began."""

    step: int = 0
    sampled_at: int = 0
    samples: int = 0


class Simulation:
    """Call `advance` until `finished`, or `run` to do so. `cell` is the view of the cell that a plug-in gets.

    Of a population it is one cell, and its `settings` are those that were drawn.
    """

    def __init__(self, settings: Settings, threads: int = 1, plugins: Sequence[Any] = ()) -> None:
        check_memory(settings)
        self._key, self._count = RandomKey(settings.seed, settings.event), _Count()
        settings = draw_cell(settings, self._key.generator(Purpose.POPULATION))
        self.settings, self.threads = settings, threads
        self.parts = new_cell(settings, Bulk(), self._key)
        self._preparation = Preparation(settings, self.parts)
        self._sampler, self._sample_interval = Sampler(self.parts), sample_interval(settings)
        self.plugins = PluginHost(plugins, self)
        self.protocol: Protocol | None = None
        self.probes: Rack | None = None
        self.failure: str | None = None
        self.diagnostics: dict[str, list[float]] = {}  # count, sum, least, largest
        self._make_fluid()
        self.sample = self._sampler(self.fluid.solids)

    @property
    def cell(self) -> CellView:
        """What a script sets on it acts from the next `advance` on."""
        return self.plugins.view_of_script()

    @property
    def phase(self) -> Phase:
        return self._preparation.state.phase

    @property
    def time(self) -> float:
        """In τ0, since the present phase began."""
        return round(self._count.step * self.fluid.time_step, 9)

    @property
    def step(self) -> int:
        """The fluid's steps since the present phase began."""
        return self._count.step

    @property
    def is_sampled(self) -> bool:
        """Whether `sample` is of this very step."""
        return self._count.step == self._count.sampled_at

    @property
    def finished(self) -> bool:
        return self.failure is not None or (self.protocol is not None and self.protocol.finished)

    @property
    def tumbling(self) -> bool:
        return self.protocol is not None and self.protocol.detector.found.tumble is not None

    @property
    def bundling_time(self) -> float | None:
        """None if the flagella have not formed a bundle."""
        ready = self._preparation.state
        return ready.bundling_time if ready.bundled else None

    @property
    def run_averages(self) -> RunAverages:
        """Over the recorded runs so far."""
        return self.protocol.clock.run if self.protocol else RunAverages()

    @property
    def events(self) -> list[Event]:
        """Every tumble that has begun. One that the simulation did not survive is there too, as failed."""
        events = list(self.protocol.events) if self.protocol else []
        if self.failure is not None:
            events = events or [Event(self.settings.event)] * (self.settings.protocol.kind == "tumble")
            events = [dataclasses.replace(e, reason=self.failure) if e.status == FAILED else e for e in events]
        return [self.detailed(event) for event in events]

    def detailed(self, event: Event) -> Event:
        """With its laboratory units and its cell, if the settings ask for them."""
        if not is_detailed(self.settings):
            return event
        return dataclasses.replace(event, measured=event.measured | details(event, self.settings, self.parts))

    def flagella(self) -> list[Array]:
        """The beads of each flagellum from anchor to tip, as arrays of shape (3, n) in a0."""
        return flagellar_beads(self.parts)

    def look(self) -> Sample:
        """The observables right now. `sample` holds those at the last sampling time."""
        return self.sample if self.is_sampled else self._sampler(self.fluid.solids)

    def rough_tau0(self, time: float) -> float:
        """A time setting in τ0, by the best τ_b that there is yet. It is for intervals that decide nothing."""
        period = self.protocol.clock.period if self.protocol else math.nan
        return in_tau0(time, period if math.isfinite(period) else TYPICAL_BUNDLE_PERIOD)

    def expected_end(self) -> float:
        """A guess of the time at which the present phase will end."""
        return (self.protocol or self._preparation).expected_end(self.time)

    def run(self) -> list[Event]:
        """Simulate to the end. A failure is not raised: it is in `failure`, and in the event that it ended."""
        while not self.finished:
            self.advance()
        return self.events

    def advance(self, until: float = math.inf) -> None:
        """Go on by a step at the least, to the next sample or the time `until` at the most.

        How the way is cut into calls has no effect on the result.
        """
        try:
            if self.plugins.has_script and not self.finished:
                self._obey()
            if not self.finished:
                self._advance(until)
        except SimulationError as error:
            in_seconds = f"{self.time * self.settings.scales.tau0_s:.4g} s"
            when = in_seconds if self.settings.in_laboratory_units else f"{self.time:g} tau0"
            self.failure = f"{error} ({when} into {self.phase})"

    def _advance(self, until: float) -> None:
        count, step = self._count, self.fluid.time_step
        sample_at = count.sampled_at + max(round(self._sample_interval / step), 1)
        if self.protocol is not None:
            deadline = self.protocol.next_deadline((count.sampled_at + 0.5) * step)
            sample_at = max(round(min(sample_at, deadline / step)), count.sampled_at + 1)
        probe_at = min(self.probes.next_step(count.step, count.sampled_at), sample_at) if self.probes else sample_at
        steps = max(round(min(probe_at, until / step)) - count.step, 1)
        taken, status = self.fluid.advance(min(steps, _MPCD_STEPS_PER_CALL) if self._preparation.in_mpcd else steps)
        count.step += taken
        if status != OK:
            advice = self.plugins.blame() or _ADVICE
            raise SimulationError(f"{FAILURES[status]}. {advice}")
        if count.step == probe_at:
            sample = self._sampler(self.fluid.solids)
            if self.probes and self.protocol:
                self.probes.take(sample, self.time, self.protocol.running)
            if count.step == sample_at:
                self._observe(sample)

    def _observe(self, sample: Sample) -> None:
        count = self._count
        before, self.sample, elapsed = self.sample, sample, (count.step - count.sampled_at) * self.fluid.time_step
        count.sampled_at, count.samples = count.step, count.samples + 1
        self.plugins.forget_script_loads()
        if self.protocol is None:
            self._prepare(before, elapsed)
        else:
            self.protocol.observe(before, sample, self.time, elapsed)
            if count.samples % _DIAGNOSTICS_EVERY == 1 or self.finished:
                self._diagnose()
        if self.plugins and self.protocol and not self.finished:
            self.plugins.act()
            self._obey()
        if self.probes and self.protocol:
            self.probes.annotate(self.protocol.events)

    def _obey(self) -> None:
        if (net_force := self.plugins.apply_loads()) is not None:
            self.fluid.hold_against(net_force)
        if self.protocol:
            self.protocol.order(self.plugins.reversed_motors(), self.look(), self.time)

    def _prepare(self, before: Sample, elapsed: float) -> None:
        preparation, ready = self._preparation, self._preparation.state
        phase, slack, surroundings = ready.phase, ready.slack, (preparation.in_mpcd, preparation.is_surrounded)
        preparation.observe(before, self.sample, self.time, elapsed, self._count.samples)
        if (preparation.in_mpcd, preparation.is_surrounded) != surroundings:
            self._make_fluid()
            self.sample = self._sampler(self.fluid.solids)
        elif ready.slack != slack:
            self.fluid.solids = preparation.solids()
            if not ready.slack and isinstance(self.fluid, StokesFluid):
                self.fluid.discretise_solids()
        if ready.phase != phase:
            self._count = _Count()
        if ready.phase == Phase.RECORDING:
            self._begin_recording().programme.start()

    def _begin_recording(self) -> Protocol:
        motors, ready = self.parts.motors, self._preparation.state
        self.protocol = Protocol(self.settings, motors, ready, self.fluid.time_step, self.plugins.measure)
        self.probes = Rack.wanted(self.settings, self.fluid, self.sample)
        return self.protocol

    def _make_fluid(self) -> None:
        preparation, solids = self._preparation, self._preparation.solids()
        self.fluid: Fluid = (
            new_mpcd(self.settings, self.parts, solids, self._key, self.threads)
            if preparation.in_mpcd
            else new_stokes(self.settings, self.parts, solids, self._key, bundling=not preparation.is_surrounded)
        )

    def _diagnose(self) -> None:
        for name, value in self.fluid.diagnostics().items():
            count, total, least, largest = self.diagnostics.get(name, (0, 0.0, value, value))
            self.diagnostics[name] = [count + 1, total + value, min(least, value), max(largest, value)]

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that is needed to go on: plain values for JSON, and arrays."""
        values: dict[str, Any] = {
            "count": dataclasses.asdict(self._count),
            "preparation": dataclasses.asdict(self._preparation.state),
            "protocol": self.protocol and self.protocol.state(),
            "failure": self.failure,
            "diagnostics": self.diagnostics,
        }
        parts = {"cell": cell_state(self.parts), "fluid": self.fluid.state(), "sample": self.sample._asdict()}
        if self.probes:
            values["probes"], parts["probes"] = self.probes.state()
        if self.plugins:
            values["plugins"], parts["plugins"] = self.plugins.state()
        return values, {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Take on a `state` that was saved with the same settings and plug-ins."""
        ready = values["preparation"]
        ready = ready | {"phase": Phase(ready["phase"]), "settled": RunAverages(**ready["settled"])}
        self._count, self._preparation.state = _Count(**values["count"]), Readiness(**ready)
        self.failure, self.diagnostics = values["failure"], dict(values["diagnostics"])
        for name, array in cell_state(self.parts).items():
            array[...] = arrays[f"cell.{name}"]
        self._make_fluid()
        self.fluid.restore(lambda name: arrays[f"fluid.{name}"])
        recorded = self.time if self.phase == Phase.RECORDING else 0.0
        net_force = self.plugins.restore(values.get("plugins", []), lambda name: arrays[f"plugins.{name}"], recorded)
        self.fluid.hold_against(net_force)
        self.sample = Sample._make(np.asarray(arrays[f"sample.{name}"])[()] for name in Sample._fields)
        self.protocol = self.probes = None
        if values["protocol"]:
            self._begin_recording().restore(values["protocol"])
        if self.probes:
            self.probes.restore(values["probes"], lambda name: arrays[f"probes.{name}"])
