"""When motors reverse, when a tumble is over, and when the recording ends.

The protocol sets the motors' target torques and reads samples. Nothing else in the cell is scripted.
Its whole state is plain numbers, so that a checkpoint can hold it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tumblelab.cell.state import Motors
from tumblelab.errors import SimulationError
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import BundlePeriods, in_tau0
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.encounters import WallZones
from tumblelab.simulation.events import NOT_REBUNDLED, REBUNDLED, Event
from tumblelab.simulation.observables import angle_between, in_plane_angle
from tumblelab.simulation.sampling import RunAverages, Sample

REBUNDLED_DISPERSION = 1.5
HOLD_IN_PERIODS = 3.0
_LEAD_IN_PERIODS = 4.0
_LONGEST_PERIOD = 1e4  # τ0
_GAMMA_SHAPE = 2
_TYPICAL_REBUNDLING_IN_PERIODS = 40.0  # for the progress bar only
_RETRAPPED_IN_PERIODS = 10.0


@dataclass
class Tumble:
    """A tumble under way. Times are in τ0."""

    orientation: list[float]  # û before the reversal
    normal: list[float]  # of the nearest wall, at the reversal
    run_moment: float
    ramp_back: float
    moment_sum: float = 0.0
    samples: int = 0
    closed_since: float | None = None  # since when the bundle has looked whole
    others: list[int] = field(default_factory=list)  # the motors that reverse along with the event's own


@dataclass
class ProtocolState:
    settled_period: float  # τ_b as measured before the recording
    bundled: bool
    frozen_period: float | None = None  # the clock, from the first reversal on
    next_reversal: float = math.inf
    run: RunAverages = field(default_factory=RunAverages)
    events: list[Event] = field(default_factory=list)
    tumble: Tumble | None = None
    free_since: float | None = None  # when a cell whose escape is undecided was last not trapped
    finished: bool = False


class Protocol:
    def __init__(self, settings: Settings, motors: Motors, state: ProtocolState) -> None:
        self.settings, self.motors, self.state = settings, motors, state
        self._plan, self._key = settings.protocol, RandomKey(settings.seed, settings.event)
        self._zones = WallZones.of(settings)

    def start(self) -> None:
        """Draw the time of the first reversal."""
        if self._plan.kind == "run":
            return
        random = self._key.generator(Purpose.PROTOCOL, 0)
        turn = _LEAD_IN_PERIODS * self._known_period()  # about one turn of the body
        lead = max(self.in_tau0(self._plan.lead_time), turn) + random.uniform(0, turn)
        first_run = self._draw(self._plan.run_time, random) if self._plan.kind == "run_and_tumble" else 0.0
        self.state.next_reversal = max(lead, first_run)

    @property
    def period(self) -> float:
        """The length of τ_b: as given, or as measured in the run so far, and fixed at the first reversal."""
        state = self.state
        if not isinstance(self._plan.bundle_period, str):
            return float(self._plan.bundle_period)
        if state.frozen_period is not None:
            return state.frozen_period
        return state.run.bundle_period if state.run.time > 2 * state.settled_period else state.settled_period

    @property
    def running(self) -> bool:
        """Whether this time counts towards the figures of the run."""
        return self.state.tumble is None and (self._plan.kind != "tumble" or not self.state.events)

    def in_tau0(self, time: float) -> float:
        return in_tau0(time, self._known_period() if isinstance(time, BundlePeriods) else math.nan)

    def next_deadline(self, now: float) -> float:
        """The next time that must be met exactly, and not just at a sample."""
        tumble = self.state.tumble
        ramp_back = tumble.ramp_back if tumble and tumble.ramp_back > now else math.inf
        return ramp_back if self._plan.kind == "tumble" else min(ramp_back, self.in_tau0(self._plan.duration))

    def expected_end(self, now: float) -> float:
        if self._plan.kind != "tumble":
            return self.in_tau0(self._plan.duration)
        tumble = self.state.tumble
        ramp_back = tumble.ramp_back if tumble else self.state.next_reversal + self.in_tau0(self._plan.tumble_time)
        guess = ramp_back + _TYPICAL_REBUNDLING_IN_PERIODS * self.period
        return max(guess if math.isfinite(guess) else 0.0, now + HOLD_IN_PERIODS * self.period)

    def observe(self, before: Sample, sample: Sample, now: float, elapsed: float, step: float) -> None:
        """Take in a sample, and act on it. A deadline counts as met within half a step."""
        state, due = self.state, now + step / 2
        if state.tumble is not None:
            self._follow_tumble(state.tumble, sample, now)
        elif self.running:
            state.run.add(before, sample, elapsed)
        if state.free_since is not None:
            self._follow_escape(state.free_since, sample, now)

        if self._plan.kind == "tumble":
            state.finished = bool(state.events) and state.tumble is None and state.free_since is None
        elif due >= self.in_tau0(self._plan.duration):
            self._give_up(sample, now, "the recording ended")
            state.finished = True
        if now >= state.next_reversal and not state.finished:
            self._give_up(sample, now, "the next tumble began")
            self._reverse(sample, now, step)
        if state.tumble is not None and due >= state.tumble.ramp_back:
            self.motors.target[:] = self.settings.motor.torque

    def _known_period(self) -> float:
        if not self.period < _LONGEST_PERIOD:
            raise SimulationError("the bundle does not turn, so tau_b cannot be measured. Set protocol.bundle_period")
        return self.period

    def _draw(self, mean: float, random: np.random.Generator) -> float:
        return random.gamma(_GAMMA_SHAPE, self.in_tau0(mean) / _GAMMA_SHAPE)

    def _choose_motors(self, random: np.random.Generator) -> list[int]:
        left = list(range(len(self.motors.slot)))
        return [left.pop(random.integers(len(left))) for _ in range(self._plan.reversing_motors)]

    def _reverse(self, sample: Sample, now: float, step: float) -> None:
        state, plan, torque = self.state, self._plan, self.settings.motor.torque
        state.frozen_period, state.free_since = self._known_period(), None
        random = self._key.generator(Purpose.PROTOCOL, 1 + len(state.events))
        repeats = plan.kind == "run_and_tumble"
        drawn = plan.tumble_distribution == "gamma" or (plan.tumble_distribution == "auto" and repeats)
        duration = self._draw(plan.tumble_time, random) if drawn else self.in_tau0(plan.tumble_time)
        flagellum, *others = self._choose_motors(random) if repeats else range(plan.reversing_motors)
        self.motors.ramp[:] = 2 * torque / max(self.in_tau0(plan.ramp_time), step)
        self.motors.target[[flagellum, *others]] = -torque
        delay = self.in_tau0(plan.ramp_time) if plan.tumble_time_from == "ramp_end" else 0.0
        ramp_back = round((now + delay + duration) / step) * step
        state.next_reversal = ramp_back + self._draw(plan.run_time, random) if repeats else math.inf
        state.tumble = Tumble(
            sample.orientation.tolist(), sample.normal.tolist(), state.run.moment, ramp_back, others=others
        )
        state.events.append(
            Event(
                event=len(state.events) if repeats else self.settings.event,
                start_tau0=now,
                tumble_time_tau_b=duration / self.period,
                max_curly_fraction=0.0,
                flagellum=flagellum,
                bundled=state.bundled,
                tau_b_tau0=self.period,
                bundle_period_tau0=state.run.bundle_period,
                body_period_tau0=state.run.body_period,
                speed_a0_per_tau0=state.run.speed,
                height_a0=sample.height,
            )
        )

    def _follow_tumble(self, tumble: Tumble, sample: Sample, now: float) -> None:
        event = self.state.events[-1]
        curly = max(map(sample.curly_fraction, [event.flagellum or 0, *tumble.others]))
        event.max_curly_fraction = max(event.max_curly_fraction, curly)
        if self.settings.output.midway and now <= event.start_tau0 + event.tumble_time_tau_b * event.tau_b_tau0 / 2:
            tilt = angle_between(sample.body_axes[:, 2], sample.orientation)
            event.measured |= {"midway_curly_fraction": curly, "midway_tilt_deg": tilt}
        tumble.moment_sum += sample.moment
        tumble.samples += 1
        forwards = now > tumble.ramp_back and self.motors.torque.min() >= self.settings.motor.torque
        if not (forwards and sample.all_normal and sample.moment < REBUNDLED_DISPERSION * tumble.run_moment):
            tumble.closed_since = None
            if now > tumble.ramp_back + self.in_tau0(self._plan.rebundling_limit):
                self._give_up(sample, now, "protocol.rebundling_limit was reached")
        elif tumble.closed_since is None:
            tumble.closed_since = now
            self._measure(tumble, sample, now)
        elif now - tumble.closed_since >= HOLD_IN_PERIODS * self.period:
            event.status, self.state.tumble = REBUNDLED, None
            # Only a cell that tumbled at a wall can escape from it.
            if event.height_a0 < self._zones.far and self._plan.escape_limit > 0:
                self.state.free_since = now

    def _measure(self, tumble: Tumble, sample: Sample, now: float) -> None:
        event, before, normal = self.state.events[-1], np.array(tumble.orientation), np.array(tumble.normal)
        event.end_tau0 = now
        event.gamma_deg = angle_between(before, sample.orientation)
        event.dispersion = tumble.moment_sum / tumble.samples / tumble.run_moment
        if normal.any():
            event.phi_deg = in_plane_angle(before, sample.orientation, normal)
            event.theta_deg = angle_between(normal, sample.orientation)

    def _give_up(self, sample: Sample, now: float, reason: str) -> None:
        if self.state.tumble is not None:
            self._measure(self.state.tumble, sample, now)
            self.motors.target[:] = self.settings.motor.torque
            self.state.events[-1].status, self.state.events[-1].reason = NOT_REBUNDLED, reason
            self.state.tumble = None

    def _follow_escape(self, free_since: float, sample: Sample, now: float) -> None:
        state, event = self.state, self.state.events[-1]
        leaving = sample.height > self._zones.far and sample.orientation @ sample.normal > 0
        trapped = now - free_since > _RETRAPPED_IN_PERIODS * self.period
        if leaving or trapped or now - event.end_tau0 > self.in_tau0(self._plan.escape_limit):
            event.escaped, state.free_since = bool(leaving), None
        elif sample.height > self._zones.near:
            state.free_since = now
