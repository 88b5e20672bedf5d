"""One cell in its fluid under a protocol: advance, observe, save and restore. It writes no files."""

import dataclasses
import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tumblelab.cell.construction import build_cell
from tumblelab.cell.integrator import AILMENTS, HEALTHY
from tumblelab.cell.placement import clearance, lay_flat
from tumblelab.cell.state import cell_state, flagellum_slots
from tumblelab.errors import SimulationError
from tumblelab.fluids.interface import Fluid
from tumblelab.fluids.mpcd.fluid import MpcdFluid
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.geometry import Bulk, Shape, build_geometry, passage
from tumblelab.settings.derived import start_height
from tumblelab.settings.memory import check_memory
from tumblelab.settings.polymorphs import NORMAL
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import TYPICAL_BUNDLE_PERIOD, in_tau0
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.events import FAILED, Event
from tumblelab.simulation.observables import is_bundled
from tumblelab.simulation.probes.rack import Rack
from tumblelab.simulation.protocol import Protocol, ProtocolState, Tumble
from tumblelab.simulation.sampling import RunAverages, Sample, Sampler, sample_interval

_MPCD_STEPS_PER_CALL = 4  # so that a request to stop is heard soon
_DIAGNOSTICS_EVERY = 10  # samples
_TYPICAL_BUNDLING_TIME = 500.0  # τ0, for the progress bar only
_LOOKS_AT_AN_UNEVEN_BUNDLE = 20  # scattered flagella also meet by chance, and part again
_CLOSING_PER_SAMPLE = 0.05  # a0


class Phase(enum.StrEnum):
    """In this order. Whatever the settings, the cell bundles in the unbounded Stokes fluid, which is cheap."""

    BUNDLING = "bundling"
    APPROACHING = "approaching"  # in the Stokes fluid: a wall's steady height, or a tight bundle for MPCD
    SETTLING = "settling"
    RECORDING = "recording"


@dataclasses.dataclass
class _Clock:
    phase: Phase = Phase.BUNDLING
    step: int = 0  # since the phase began
    sampled_at: int = 0
    samples: int = 0
    bundled: bool = False
    bundled_looks: int = 0  # in a row
    bundling_time: float = 0.0
    slack: float = 0.0  # how far the solids still are from their place
    failure: str | None = None


class Simulation:
    """Call `advance` until `finished`, or `run` to do so. The cell's present state is in `sample` and `flagella`."""

    def __init__(self, settings: Settings, threads: int = 1) -> None:
        check_memory(settings)
        self.settings, self.threads = settings, threads
        self._key = RandomKey(settings.seed, settings.event)
        self._clock = _Clock()
        self.cell = build_cell(settings, Bulk(), self._key)
        self.solids: Shape = Bulk()
        self._sampler, self._sample_interval = Sampler(self.cell), sample_interval(settings)
        self._settling = RunAverages(self.cell.motors.sense)
        self.protocol: Protocol | None = None
        self.probes: Rack | None = None
        self.diagnostics: dict[str, list[float]] = {}  # count, sum, least, largest
        self._make_fluid()
        self.sample = self.look()

    @property
    def phase(self) -> Phase:
        return self._clock.phase

    @property
    def time(self) -> float:
        """In τ0, since the present phase began."""
        return round(self._clock.step * self.fluid.time_step, 9)

    @property
    def step(self) -> int:
        """The fluid's steps since the present phase began."""
        return self._clock.step

    @property
    def failure(self) -> str | None:
        return self._clock.failure

    @property
    def finished(self) -> bool:
        return self.failure is not None or (self.protocol is not None and self.protocol.state.finished)

    @property
    def bundling_time(self) -> float | None:
        """None if the flagella have not formed a bundle."""
        return self._clock.bundling_time if self._clock.bundled else None

    @property
    def events(self) -> list[Event]:
        """Every tumble that has begun. One that the simulation did not survive is there too, as failed."""
        events = list(self.protocol.state.events) if self.protocol else []
        if self.failure is None:
            return events
        if not events and self.settings.protocol.kind == "tumble":
            return [Event(self.settings.event, reason=self.failure)]
        return [dataclasses.replace(each, reason=self.failure) if each.status == FAILED else each for each in events]

    def flagella(self) -> list[Array]:
        """The beads of each flagellum from anchor to tip, as arrays of shape (3, n) in a0."""
        return [
            self.cell.filaments.position[:, slots] + self.cell.origin[:, None] for slots in flagellum_slots(self.cell)
        ]

    def look(self) -> Sample:
        """The observables right now. `sample` holds those at the last sampling time."""
        return self._sampler(self.solids)

    def rough_tau0(self, time: float) -> float:
        """A time setting in τ0, by the best τ_b that there is yet. It is for intervals that decide nothing."""
        period = self.protocol.period if self.protocol else math.nan
        return in_tau0(time, period if math.isfinite(period) else TYPICAL_BUNDLE_PERIOD)

    def expected_end(self) -> float:
        """A guess of the time at which the present phase will end."""
        if self.protocol is not None:
            return self.protocol.expected_end(self.time)
        return max(_TYPICAL_BUNDLING_TIME, 1.1 * self.time) if self.phase == Phase.BUNDLING else self._phase_length()

    def run(self) -> list[Event]:
        """Simulate to the end. A failure is not raised: it is in `failure`, and in the event that it ended."""
        while not self.finished:
            self.advance()
        return self.events

    def advance(self, until: float = math.inf) -> None:
        """Go on by a step at the least, to the next sample or the time `until` at the most.

        How the way is cut into calls has no effect on the result.
        """
        if self.finished:
            return
        try:
            self._advance(until)
        except SimulationError as error:
            self._clock.failure = f"{error} ({self.time:g} tau0 into {self.phase})"

    def _advance(self, until: float) -> None:
        clock, step = self._clock, self.fluid.time_step
        sample_at = clock.sampled_at + max(round(self._sample_interval / step), 1)
        if self.protocol is not None:
            deadline = self.protocol.next_deadline((clock.sampled_at + 0.5) * step)
            sample_at = max(round(min(sample_at, deadline / step)), clock.sampled_at + 1)
        probe_at = min(self.probes.next_step(clock.step, clock.sampled_at), sample_at) if self.probes else sample_at
        steps = max(round(min(probe_at, until / step)) - clock.step, 1)
        taken, health = self.fluid.advance(min(steps, _MPCD_STEPS_PER_CALL) if self._in_mpcd() else steps)
        clock.step += taken
        if health != HEALTHY:
            raise SimulationError(f"{AILMENTS[health]}. More numerics.substeps or a lower motor.torque may help")
        if self.probes and self.protocol and clock.step == probe_at:
            self.probes.take(self.look(), self.time, self.protocol.running)
        if clock.step == sample_at:
            before, self.sample, elapsed = self.sample, self.look(), (clock.step - clock.sampled_at) * step
            clock.sampled_at, clock.samples = clock.step, clock.samples + 1
            if self.protocol is None:
                self._prepare(before, elapsed)
            else:
                self.protocol.observe(before, self.sample, self.time, elapsed, step)
                if self.probes:
                    self.probes.annotate(self.protocol.state.events)
                if clock.samples % _DIAGNOSTICS_EVERY == 1 or self.finished:
                    self._diagnose()

    def _prepare(self, before: Sample, elapsed: float) -> None:
        if self.phase == Phase.BUNDLING:
            if self._bundling_is_over():
                if self.settings.geometry.kind != "bulk":
                    self._put_between_solids()
                self._enter(Phase.APPROACHING)
            return
        if self._clock.slack:
            self._clock.slack = max(self._clock.slack - _CLOSING_PER_SAMPLE, 0.0)
            self.solids = self.fluid.solids = build_geometry(self.settings, self._clock.slack)
            return
        if self.phase == Phase.SETTLING and self.time > self._phase_length() / 2:
            self._settling.add(before, self.sample, elapsed)
        if self.time >= self._phase_length():
            self._enter(Phase.SETTLING if self.phase == Phase.APPROACHING else Phase.RECORDING)

    def _bundling_is_over(self) -> bool:
        clock, settings = self._clock, self.settings
        has_to_bundle = settings.flagella.count > 0 and settings.motor.torque > 0
        if has_to_bundle and not clock.bundled:
            if clock.samples % 5:
                return False
            flagella = settings.flagella
            symmetric = flagella.anchors == "ring" and len(set(flagella.lengths)) == 1
            looks_so = is_bundled(self.flagella(), flagella.polymorphs[NORMAL].radius, symmetric)
            clock.bundled_looks = clock.bundled_looks + 1 if looks_so and self.sample.all_normal else 0
            clock.bundled = clock.bundled_looks >= (1 if symmetric else _LOOKS_AT_AN_UNEVEN_BUNDLE)
            clock.bundling_time = self.time
            if not clock.bundled and self.time < settings.protocol.bundling_limit:
                return False
        return True

    def _put_between_solids(self) -> None:
        """If a flagellum is in the way, the solids start further back, and close in on the cell as it swims."""
        settings = self.settings
        centre = np.array([0, 0, start_height(settings) + passage(settings).floor])
        lay_flat(self.cell, self.sample.orientation, centre)
        self._clock.slack = max(settings.contact.wall_range - clearance(self.cell, build_geometry(settings)), 0.0)

    def _phase_length(self) -> float:
        settings = self.settings
        if self.phase == Phase.SETTLING:
            return settings.protocol.settling_time
        if settings.geometry.kind == "wall" and settings.flagella.count:
            return settings.protocol.approach_time
        return settings.protocol.settling_time if settings.fluid.kind == "mpcd" and settings.flagella.count else 0.0

    def _in_mpcd(self) -> bool:
        return self.settings.fluid.kind == "mpcd" and self.phase in (Phase.SETTLING, Phase.RECORDING)

    def _enter(self, phase: Phase) -> None:
        clock, surroundings = self._clock, self._surroundings()
        clock.phase, clock.step, clock.sampled_at, clock.samples = phase, 0, 0, 0
        if self._surroundings() != surroundings:
            self._make_fluid()
            self.sample = self.look()
        if phase == Phase.RECORDING:
            state = ProtocolState(self._settling.bundle_period, clock.bundled, run=RunAverages(self.cell.motors.sense))
            self.protocol = Protocol(self.settings, self.cell.motors, state)
            self.probes = Rack.wanted(self.settings, self.fluid, self.sample)
            self.protocol.start()

    def _surroundings(self) -> tuple[bool, bool]:
        """Whether the fluid is MPCD, and whether the solids and the flow are there."""
        any_wanted = self.settings.geometry.kind != "bulk" or self.settings.flow.kind != "none"
        return self._in_mpcd(), any_wanted and self.phase != Phase.BUNDLING

    def _make_fluid(self) -> None:
        in_mpcd, surrounded = self._surroundings()
        self.solids = build_geometry(self.settings, self._clock.slack) if surrounded else Bulk()
        self.fluid: Fluid = (
            MpcdFluid(self.settings, self.cell, self.solids, self._key, self.threads)
            if in_mpcd
            else StokesFluid(self.settings, self.cell, self.solids, self._key, bundling=not surrounded)
        )

    def _diagnose(self) -> None:
        for name, value in self.fluid.diagnostics().items():
            count, total, least, largest = self.diagnostics.get(name, (0, 0.0, value, value))
            self.diagnostics[name] = [count + 1, total + value, min(least, value), max(largest, value)]

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that is needed to go on: plain values for JSON, and arrays."""
        values = {
            "clock": dataclasses.asdict(self._clock),
            "settling": dataclasses.asdict(self._settling),
            "protocol": self.protocol and dataclasses.asdict(self.protocol.state),
            "diagnostics": self.diagnostics,
        }
        parts = {"cell": cell_state(self.cell), "fluid": self.fluid.state(), "sample": self.sample._asdict()}
        if self.probes:
            values["probes"], parts["probes"] = self.probes.state()
        return values, {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Take on a `state` that was saved with the same settings."""
        self._clock = _Clock(**{**values["clock"], "phase": Phase(values["clock"]["phase"])})
        self._settling, self.diagnostics = RunAverages(**values["settling"]), dict(values["diagnostics"])
        for name, array in cell_state(self.cell).items():
            array[...] = arrays[f"cell.{name}"]
        self._make_fluid()
        self.fluid.restore(lambda name: arrays[f"fluid.{name}"])
        self.sample = Sample._make(arrays[f"sample.{name}"][()] for name in Sample._fields)
        self.protocol = None
        if saved := values["protocol"]:
            parts = {
                "run": RunAverages(**saved["run"]),
                "events": [Event(**event) for event in saved["events"]],
                "tumble": saved["tumble"] and Tumble(**saved["tumble"]),
            }
            self.protocol = Protocol(self.settings, self.cell.motors, ProtocolState(**(saved | parts)))
        self.probes = Rack.wanted(self.settings, self.fluid, self.sample) if self.protocol else None
        if self.probes:
            self.probes.restore(values["probes"], lambda name: arrays[f"probes.{name}"])
