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
from tumblelab.signalling.pathway import Signal
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.assembly import new_cell, new_mpcd, new_stokes
from tumblelab.simulation.measure.columns import details, is_detailed
from tumblelab.simulation.measure.events import FAILED, Event
from tumblelab.simulation.measure.sampling import RunAverages, Sample, Sampler, sample_interval
from tumblelab.simulation.motors.sensing import Sensing
from tumblelab.simulation.plugins.host import PluginHost
from tumblelab.simulation.plugins.view import CellView
from tumblelab.simulation.preparation import STORED_KEYS, Phase, Preparation, PreparationState, stored_keys
from tumblelab.simulation.probes.probes import Probes
from tumblelab.simulation.protocol import Protocol

_MPCD_STEPS_PER_CALL = 4  # so that a request to stop is heard soon
_ADVICE = "More numerics.substeps, a smaller flagella.bead_spacing or a lower motor.torque may help"
_DIAGNOSTICS_EVERY = 10  # samples


@dataclasses.dataclass
class _Count:
    """The steps and samples since the phase began."""

    step: int = 0
    sampled_at: int = 0
    samples: int = 0


class Simulation:
    """One cell in its fluid, held in memory, for a script that watches or steers it step by step.

    Call `advance` until `finished`, or let `run` do so. Nothing is written to disk: for a folder with a trajectory and
    a report, use :func:`tumblelab.run`.

    Parameters
    ----------
    settings : Settings
        The cell, its surroundings and the protocol. If they describe a population, one cell is drawn from it.
    threads : int, default 1
        Threads for the MPCD fluid. The Stokes fluid uses one.
    plugins : sequence, optional
        Objects that push the cell, reverse its motors or measure it.

    Attributes
    ----------
    settings : Settings
        Those of this very cell, with whatever varies in a population drawn.
    failure : str or None
        Why the simulation broke down, or None if it has not.

    Raises
    ------
    InputError
        If the simulation would not fit into the memory, or a plug-in cannot be used.

    Examples
    --------
    >>> import tumblelab
    >>> settings = tumblelab.load_settings(preset="e-coli", overrides={"protocol.duration": "0.1 s"})
    >>> simulation = tumblelab.Simulation(settings)
    >>> while simulation.phase != "recording":
    ...     simulation.advance()
    >>> len(simulation.flagella())
    4
    >>> tumbles = simulation.run()
    >>> simulation.finished, simulation.failure
    (True, None)
    >>> round(simulation.cell.time_s, 3)
    0.1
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
        self.probes: Probes | None = None
        self.failure: str | None = None
        self.diagnostics: dict[str, list[float]] = {}  # count, sum, least, largest
        self._make_fluid()
        self.sample = self._sampler(self.fluid.solids)

    @property
    def cell(self) -> CellView:
        """The cell in laboratory units, as a plug-in sees it. What you set on it acts from the next `advance` on."""
        return self.plugins.view_of_script()

    @property
    def phase(self) -> Phase:
        """The text "bundling", "approaching", "settling" or "recording", which follow each other in that order."""
        return self._preparation.state.phase

    @property
    def time(self) -> float:
        """The time since the present phase began, in τ0. Multiply by ``settings.scales.tau0_s`` for seconds."""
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
        """Whether the protocol has come to its end, or the simulation has broken down."""
        return self.failure is not None or (self.protocol is not None and self.protocol.finished)

    @property
    def tumbling(self) -> bool:
        """Whether a tumble is under way."""
        return self.protocol is not None and self.protocol.detector.state.tumble is not None

    @property
    def signal(self) -> Signal | None:
        """The pathway's state, which `cell` also has. It is None without a pathway, and before the recording."""
        return self.protocol.sensing.signal if self.protocol and self.protocol.sensing else None

    @property
    def bundling_time(self) -> float | None:
        """The time that the flagella took to form a bundle, in τ0, or None if they have not."""
        ready = self._preparation.state
        return ready.bundling_time if ready.bundled else None

    @property
    def run_averages(self) -> RunAverages:
        """The speed and the periods, averaged over the recorded runs so far."""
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
        """The event with its columns in laboratory units and those of its cell, if the settings ask for them."""
        if not is_detailed(self.settings):
            return event
        return dataclasses.replace(event, measured=event.measured | details(event, self.settings, self.parts))

    def flagella(self) -> list[Array]:
        """The present shape of the flagella.

        Returns
        -------
        list of numpy.ndarray
            For each flagellum, its beads from anchor to tip, with the shape (3, n). The unit is a0, which is 0.1 µm.
        """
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
        """Simulate to the end. A breakdown is not raised: it is in `failure`, and in the tumble that it ended.

        Returns
        -------
        list of Event
            Every tumble that began.
        """
        while not self.finished:
            self.advance()
        return self.events

    def advance(self, until: float = math.inf) -> None:
        """Simulate up to the next sample, which is about a tenth of a turn of the bundle later.

        How a simulation is cut into calls has no effect on its result.

        Parameters
        ----------
        until : float, optional
            Stop sooner, at this `time` in τ0. At least one step is always taken.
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
        phase, wall_offset, surroundings = (
            ready.phase,
            ready.wall_offset,
            (preparation.in_mpcd, preparation.is_surrounded),
        )
        preparation.observe(before, self.sample, self.time, elapsed, self._count.samples)
        if (preparation.in_mpcd, preparation.is_surrounded) != surroundings:
            self._make_fluid()
            self.sample = self._sampler(self.fluid.solids)
        elif ready.wall_offset != wall_offset:
            self.fluid.solids = preparation.solids()
            if not ready.wall_offset and isinstance(self.fluid, StokesFluid):
                self.fluid.discretise_solids()
        if ready.phase != phase:
            self._count = _Count()
        if ready.phase == Phase.RECORDING:
            self._begin_recording().scheduler.start()

    def _begin_recording(self) -> Protocol:
        motors, ready = self.parts.motors, self._preparation.state
        self.protocol = Protocol(self.settings, motors, ready, self.fluid.time_step, self.plugins.measure)
        if self.settings.has_pathway:
            self.protocol.sensing = Sensing(self.settings, self.sample.centre)
        self.probes = Probes.wanted(self.settings, self.fluid, self.sample)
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
            "preparation": dataclasses.asdict(self._preparation.state, dict_factory=stored_keys),
            "protocol": self.protocol and self.protocol.state(),
            "failure": self.failure,
            "diagnostics": self.diagnostics,
        }
        sample = stored_keys(self.sample._asdict().items())
        parts = {"cell": cell_state(self.parts), "fluid": self.fluid.state(), "sample": sample}
        if self.probes:
            values["probes"], parts["probes"] = self.probes.state()
        if self.plugins:
            values["plugins"], parts["plugins"] = self.plugins.state()
        return values, {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Take on a `state` that was saved with the same settings and plug-ins."""
        ready = dict(values["preparation"])
        ready |= {"phase": Phase(ready["phase"]), "settled": RunAverages(**ready["settled"])}
        ready["wall_offset"] = ready.pop("slack", 0.0)
        self._count, self._preparation.state = _Count(**values["count"]), PreparationState(**ready)
        self.failure, self.diagnostics = values["failure"], dict(values["diagnostics"])
        for name, array in cell_state(self.parts).items():
            array[...] = arrays[f"cell.{name}"]
        self._make_fluid()
        self.fluid.restore(lambda name: arrays[f"fluid.{name}"])
        recorded = self.time if self.phase == Phase.RECORDING else 0.0
        net_force = self.plugins.restore(values.get("plugins", []), lambda name: arrays[f"plugins.{name}"], recorded)
        self.fluid.hold_against(net_force)
        self.sample = Sample._make(
            np.asarray(arrays[f"sample.{STORED_KEYS.get(name, name)}"])[()] for name in Sample._fields
        )
        self.protocol = self.probes = None
        if values["protocol"]:
            self._begin_recording().restore(values["protocol"])
        if self.probes:
            self.probes.restore(values["probes"], lambda name: arrays[f"probes.{name}"])
