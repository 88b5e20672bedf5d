"""The recorded phase: it drives the motors as the programme and the plug-ins ask, and decides when to end.

Target torques are all that is scripted in the cell. The state is plain numbers, so that a checkpoint can hold it.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from tumblelab.cell.state import Motors
from tumblelab.settings.schema import Settings
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.clock import BundleClock
from tumblelab.simulation.measure.detector import HOLD_IN_PERIODS, EventDetector, Findings
from tumblelab.simulation.measure.encounters import WallZones
from tumblelab.simulation.measure.events import Event
from tumblelab.simulation.measure.sampling import RunAverages, Sample
from tumblelab.simulation.motors.reversal_schedule import MotorProgramme, Schedule
from tumblelab.simulation.motors.switching import Kinetics, Switching, SwitchState
from tumblelab.simulation.preparation import Readiness

_TYPICAL_REBUNDLING_IN_PERIODS = 40.0  # for the progress bar only


class Protocol:
    def __init__(
        self, settings: Settings, motors: Motors, ready: Readiness, step: float, at_end: Callable[[Event], None]
    ) -> None:
        self._plan, self._torque, self._motors, self._step = settings.protocol, settings.motor.torque, motors, step
        self.clock = BundleClock(self._plan.bundle_period, ready.settled, RunAverages(motors.sense))
        key = RandomKey(settings.seed, settings.event)
        self.programme = MotorProgramme(self._plan, len(motors.slot), self.clock, key)
        switches = self._plan.kind == "switching"
        self._switching = Switching(Kinetics.of(settings), len(motors.slot), key) if switches else None
        self.detector = EventDetector(settings, motors, self.clock, ready.bundled, at_end)
        # A wall run is about one wall, so its height leaves out the time after an escape.
        self._far = WallZones.of(settings).far if settings.geometry.kind == "wall" else math.inf
        self._ordered: list[int] = []  # the motors that plug-ins keep reversed
        self.finished = False

    @property
    def events(self) -> list[Event]:
        return self.detector.found.events

    @property
    def running(self) -> bool:
        """Whether this time counts towards the figures of the run."""
        return self.detector.found.tumble is None and (self._plan.kind != "tumble" or not self.events)

    def next_deadline(self, now: float) -> float:
        """The next time that must be met exactly, and not just at a sample."""
        ramp_back = self.programme.schedule.ramp_back
        end = math.inf if self._plan.kind == "tumble" else self.clock.in_tau0(self._plan.duration)
        return min(ramp_back if ramp_back > now else math.inf, end)

    def expected_end(self, now: float) -> float:
        clock, schedule = self.clock, self.programme.schedule
        if self._plan.kind != "tumble":
            return clock.in_tau0(self._plan.duration)
        ramp_back = min(schedule.ramp_back, schedule.next_reversal + clock.in_tau0(self._plan.tumble_time))
        guess = ramp_back + _TYPICAL_REBUNDLING_IN_PERIODS * clock.period
        return max(guess if math.isfinite(guess) else 0.0, now + HOLD_IN_PERIODS * clock.period)

    def observe(self, before: Sample, sample: Sample, now: float, elapsed: float) -> None:
        """Take in a sample, and act on it. A deadline counts as met within half a step."""
        plan, schedule, found = self._plan, self.programme.schedule, self.detector.found
        if self.running:
            self.clock.run.add(before, sample, elapsed, self._far)
        self.detector.follow(sample, now, elapsed)
        if plan.kind == "tumble":
            if self._ordered and now > schedule.ramp_back + self.clock.in_tau0(plan.rebundling_limit):
                self._end(sample, now, "a plug-in kept a motor reversed")
            self.finished |= bool(found.events) and found.is_settled
        elif now + self._step / 2 >= self.clock.in_tau0(plan.duration):
            self._end(sample, now, "the recording ended")
        if self._switching and not self.finished:
            motors = self._switching.reversed_at(now - schedule.switching_from)
            if motors != schedule.reversed:
                schedule.reversed = motors
                self._drive(sample, now)
        self._release_if_due(sample, now)
        if now >= schedule.next_reversal and not self.finished:
            self._drive(sample, now, self.programme.reverse(now, self._step))
            self._release_if_due(sample, now)

    def order(self, motors: list[int], sample: Sample, now: float) -> None:
        """Keep these motors reversed, whatever the programme says."""
        if motors != self._ordered:
            self._ordered = motors
            self._drive(sample, now)

    def _release_if_due(self, sample: Sample, now: float) -> None:
        schedule = self.programme.schedule
        if schedule.reversed and now + self._step / 2 >= schedule.ramp_back:
            schedule.reversed = []
            self._drive(sample, now)

    def _drive(self, sample: Sample, now: float, tumble_time: float = math.nan) -> None:
        motors, detector = list(dict.fromkeys(self.programme.schedule.reversed + self._ordered)), self.detector
        if detector.takes_more_motors:
            detector.notice(motors, now, self._step)
        elif motors and self._plan.kind == "tumble" and self.events:
            self._end(sample, now, "the next tumble began")
        elif motors and not self.finished:
            detector.give_up(sample, now, "the next tumble began")
            detector.begin(motors, sample, now, tumble_time)
            self._motors.ramp[:] = 2 * self._torque / max(self.clock.in_tau0(self._plan.ramp_time), self._step)
        self._motors.target[:] = self._torque
        self._motors.target[motors] = -self._torque

    def _end(self, sample: Sample, now: float, reason: str) -> None:
        self.detector.give_up(sample, now, reason)
        self.finished = True

    def state(self) -> dict[str, Any]:
        return {
            "run": dataclasses.asdict(self.clock.run),
            "frozen_period": self.clock.frozen,
            "schedule": dataclasses.asdict(self.programme.schedule),
            **dataclasses.asdict(self.detector.found),
            "switching": self._switching and dataclasses.asdict(self._switching.state),
            "ordered": self._ordered,
            "finished": self.finished,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.clock.run, self.clock.frozen = RunAverages(**saved["run"]), saved["frozen_period"]
        self.programme.schedule = Schedule(**saved["schedule"])
        self.detector.found = Findings.restored(saved)
        if self._switching:
            self._switching.state = SwitchState(**saved["switching"])
        self._ordered, self.finished = list(saved["ordered"]), saved["finished"]
