"""Tumbles as events: when one begins, when it has ended, and whether the cell then escapes from a wall.

An even cell's tumble has ended when its bundle looks as before. An uneven cell may come back in another posture, so
its tumble has ended when it swims steadily, and its angle is that of its path. Its bundle is often still open then,
so the cell is followed on until that has closed. Either way, a tumble gets three times: of the reversal, of the
reorientation and of the rebundling.
The detector sees only the cell and its motors, so it does not matter who reverses them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tumblelab.cell.state import Motors
from tumblelab.settings.schema import Settings
from tumblelab.simd.memory import Array
from tumblelab.simulation.clock import BundleClock
from tumblelab.simulation.measure.columns import is_detailed
from tumblelab.simulation.measure.encounters import WallZones
from tumblelab.simulation.measure.events import NOT_REBUNDLED, REBUNDLED, Event
from tumblelab.simulation.measure.heading import Course
from tumblelab.simulation.measure.observables import angle_between, in_plane_angle
from tumblelab.simulation.measure.reorientation import reorientation_time
from tumblelab.simulation.measure.reversals import Reversals
from tumblelab.simulation.measure.sampling import Sample

REBUNDLED_DISPERSION = 1.5
HOLD_IN_PERIODS = 3.0
_RETRAPPED_IN_PERIODS = 10.0


@dataclass
class Tumble:
    """A tumble under way. Times are in τ0."""

    orientation: list[float]  # û before the reversal, or the velocity
    normal: list[float]  # of the nearest wall, at the reversal
    run_moment: float
    motors: list[int]  # all that have reversed in it
    ramp_back: float = math.inf  # when the last of them was set forwards again
    moment_sum: float = 0.0
    samples: int = 0
    closed_since: float | None = None  # since when the bundle has looked whole
    reversals: Reversals = field(default_factory=Reversals)
    is_closed: bool = False  # whether it has looked whole for long enough
    # One for each τ_b: the time since the start, and a vector. A checkpoint before version 4 has none.
    headings: list[list[float]] = field(default_factory=list)

    @classmethod
    def restored(cls, saved: Mapping[str, Any] | None) -> "Tumble | None":
        return cls(**{**saved, "reversals": Reversals.restored(saved.get("reversals", {}))}) if saved else None


@dataclass
class Findings:
    events: list[Event] = field(default_factory=list)
    tumble: Tumble | None = None
    free_since: float | None = None  # when a cell whose escape is undecided was last not trapped
    course: Course = field(default_factory=Course)
    closing: Tumble | None = None  # one that has ended by swimming, until the heading after its rebundling is known

    @property
    def is_settled(self) -> bool:
        """Whether nothing remains to be learned about the last tumble."""
        return self.tumble is None and self.closing is None and self.free_since is None

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Findings":
        events, course = [Event(**each) for each in saved["events"]], Course(**saved.get("course", {}))
        tumble, closing = (Tumble.restored(saved.get(name)) for name in ("tumble", "closing"))
        return cls(events, tumble, saved["free_since"], course, closing)


class EventDetector:
    def __init__(
        self, settings: Settings, motors: Motors, clock: BundleClock, bundled: bool, at_end: Callable[[Event], None]
    ) -> None:
        """`at_end` is called once for each tumble, just before its status is set."""
        self._settings, self._motors, self._clock = settings, motors, clock
        self._bundled, self._at_end, self._zones = bundled, at_end, WallZones.of(settings)
        self._by_swimming = settings.protocol.tumble_end == "swimming"
        self.found = Findings()

    @property
    def takes_more_motors(self) -> bool:
        """Whether a reversal now would belong to the tumble under way."""
        return self.found.tumble is not None and (self._by_swimming or math.isinf(self.found.tumble.ramp_back))

    def begin(self, motors: list[int], sample: Sample, now: float, tumble_time: float) -> None:
        """The `tumble_time` is NaN unless it is known beforehand."""
        found, clock = self.found, self._clock
        clock.freeze()
        run = clock.run if clock.run.time > clock.period else clock.settled
        found.tumble = Tumble(self._heading(sample).tolist(), sample.normal.tolist(), run.moment, list(motors))
        found.tumble.reversals.notice(motors)
        found.tumble.headings.append([0.0, *found.tumble.orientation])
        found.free_since = None
        found.events.append(
            Event(
                event=self._settings.event if self._settings.protocol.kind == "tumble" else len(found.events),
                start_tau0=now,
                tumble_time_tau_b=tumble_time / clock.period,
                max_curly_fraction=0.0,
                flagellum=motors[0],
                bundled=self._bundled,
                tau_b_tau0=clock.period,
                bundle_period_tau0=run.bundle_period,
                body_period_tau0=run.body_period,
                speed_a0_per_tau0=run.speed,
                height_a0=sample.height,
            )
        )

    def notice(self, motors: list[int], now: float, step: float) -> None:
        """Learn which motors are reversed from now on, within a tumble."""
        tumble, event = self.found.tumble, self.found.events[-1]
        assert tumble is not None
        tumble.motors += [motor for motor in motors if motor not in tumble.motors]
        tumble.reversals.notice(motors)
        if motors:
            tumble.ramp_back, tumble.closed_since, tumble.is_closed = math.inf, None, False
        else:
            tumble.ramp_back = round(now / step) * step
            if not abs(event.tumble_time_tau_b * event.tau_b_tau0 - self._reversed_for(now)) <= step:
                event.tumble_time_tau_b = self._reversed_for(now) / event.tau_b_tau0

    def follow(self, sample: Sample, now: float, elapsed: float) -> None:
        found, period = self.found, self._clock.period
        has_stride = self._by_swimming and found.course.add(sample.midpoint, sample.moment, now, elapsed, period)
        if (tumble := found.tumble or found.closing) is not None:
            self._follow_bundle(tumble, sample, now)
            self._follow_heading(tumble, sample, now, has_stride)
        if (tumble := found.tumble) is not None:
            self._follow_tumble(tumble, sample, now, elapsed)
            if not self._by_swimming:
                self._await_bundle(tumble, sample, now)
            elif has_stride:
                self._await_swimming(tumble, sample, now)
        if found.closing is not None:
            self._await_closing(found.closing, has_stride, now)
        if self.found.free_since is not None:
            self._follow_escape(self.found.free_since, sample, now)

    def give_up(self, sample: Sample, now: float, reason: str) -> None:
        self._stop_following()
        if (tumble := self.found.tumble) is not None:
            event = self.found.events[-1]
            if math.isnan(event.tumble_time_tau_b):
                event.tumble_time_tau_b = self._reversed_for(now) / event.tau_b_tau0
            self._measure(tumble, sample, now)
            self._end(NOT_REBUNDLED, reason)

    def _heading(self, sample: Sample) -> Array:
        """Without a path yet it is a short û, so that any later speed counts as recovered."""
        if not self._by_swimming:
            return sample.orientation
        velocity = self.found.course.velocity()
        return 1e-9 * sample.orientation if velocity is None else velocity

    def _reversed_for(self, now: float) -> float:
        uncounted = self._clock.in_tau0(self._settings.protocol.uncounted_time)
        return max(now - self.found.events[-1].start_tau0 - uncounted, 0.0)

    def _end(self, status: str, reason: str = "") -> None:
        event, tumble, settings = self.found.events[-1], self.found.tumble, self._settings
        if tumble is not None and is_detailed(settings):
            event.measured |= tumble.reversals.columns(settings.flagella.polymorph_names, settings.scales.tau0_s)
        if tumble is not None:
            self._note_times(tumble)
        self._at_end(event)
        event.status, event.reason, self.found.tumble = status, reason, None

    def _follow_tumble(self, tumble: Tumble, sample: Sample, now: float, elapsed: float) -> None:
        event, settings = self.found.events[-1], self._settings
        curly = max(map(sample.curly_fraction, tumble.motors))
        event.max_curly_fraction = max(event.max_curly_fraction, curly)
        if settings.output.midway and now <= event.start_tau0 + event.tumble_time_tau_b * event.tau_b_tau0 / 2:
            tilt = angle_between(sample.body_axes[:, 2], sample.orientation)
            event.measured |= {"midway_curly_fraction": curly, "midway_tilt_deg": tilt}
        tumble.moment_sum += sample.moment
        tumble.samples += 1
        tumble.reversals.follow(sample.forms, elapsed)

    def _follow_bundle(self, tumble: Tumble, sample: Sample, now: float) -> None:
        if tumble.is_closed:
            return
        forwards = now > tumble.ramp_back and self._motors.torque.min() >= self._settings.motor.torque
        if not (forwards and sample.all_normal and sample.moment < REBUNDLED_DISPERSION * tumble.run_moment):
            tumble.closed_since = None
        elif tumble.closed_since is None:
            tumble.closed_since = now
        else:
            tumble.is_closed = now - tumble.closed_since >= HOLD_IN_PERIODS * self._clock.period

    def _follow_heading(self, tumble: Tumble, sample: Sample, now: float, has_stride: bool) -> None:
        """The heading of a path belongs to the middle of its stretch. The last û is that at the rebundling."""
        if not tumble.headings:
            return
        time = now - self.found.events[-1].start_tau0
        if self._by_swimming:
            is_due = has_stride and (time := time - self.found.course.duration / 2) > 0
        elif tumble.closed_since is None:
            is_due = time - tumble.headings[-1][0] >= self._clock.period
        else:
            is_due = tumble.closed_since == now
        if is_due:
            tumble.headings.append([time, *self._heading(sample).tolist()])

    def _note_times(self, tumble: Tumble) -> None:
        event = self.found.events[-1]
        if math.isfinite(tumble.ramp_back):
            event.reversal_time_tau0 = max(tumble.ramp_back - event.start_tau0, 0.0)
        if tumble.is_closed and tumble.closed_since is not None and tumble.headings:
            event.rebundling_time_tau0 = tumble.closed_since - event.start_tau0

    def _note_reorientation(self, tumble: Tumble) -> None:
        if tumble.headings:
            event, (_, *final) = self.found.events[-1], tumble.headings[-1]
            event.reorientation_deg = angle_between(np.array(tumble.orientation), np.array(final))
            event.reorientation_time_tau0 = reorientation_time(tumble.headings)

    def _await_bundle(self, tumble: Tumble, sample: Sample, now: float) -> None:
        if tumble.closed_since is None:
            self._give_up_if_late(tumble, sample, now)
        elif tumble.closed_since == now:
            self._measure(tumble, sample, now)
        elif tumble.is_closed:
            self._note_reorientation(tumble)
            self._conclude(now)

    def _await_closing(self, tumble: Tumble, has_stride: bool, now: float) -> None:
        """The final heading is that of a stretch which lies wholly after the rebundling."""
        if tumble.closed_since is None:
            if self._is_late(tumble, now):
                self._stop_following()
        elif tumble.is_closed:
            self._note_times(tumble)
            if has_stride and now - self.found.course.duration >= tumble.closed_since:
                self._stop_following()

    def _stop_following(self) -> None:
        """If this comes early, the latest heading is the final one, so no turn is lost between two tumbles."""
        if self.found.closing is not None:
            self._note_reorientation(self.found.closing)
            self.found.closing = None

    def _await_swimming(self, tumble: Tumble, sample: Sample, now: float) -> None:
        """The tumble has ended where the steady stretch begins."""
        event, course = self.found.events[-1], self.found.course
        end = now - course.duration
        if end > tumble.ramp_back and course.is_steady(math.hypot(*tumble.orientation)):
            self._measure(tumble, sample, now)
            whole = event.dispersion * (now - event.start_tau0)
            event.dispersion = (whole - course.moment / tumble.run_moment * course.duration) / (end - event.start_tau0)
            event.end_tau0, self.found.closing = end, tumble
            self._conclude(now)
        else:
            self._give_up_if_late(tumble, sample, now)

    def _is_late(self, tumble: Tumble, now: float) -> bool:
        return now > tumble.ramp_back + self._clock.in_tau0(self._settings.protocol.rebundling_limit)

    def _give_up_if_late(self, tumble: Tumble, sample: Sample, now: float) -> None:
        if self._is_late(tumble, now):
            self.give_up(sample, now, "protocol.rebundling_limit was reached")

    def _conclude(self, now: float) -> None:
        self._end(REBUNDLED)
        # Only a cell that tumbled at a wall can escape from it.
        if self.found.events[-1].height_a0 < self._zones.far and self._settings.protocol.escape_limit > 0:
            self.found.free_since = now

    def _measure(self, tumble: Tumble, sample: Sample, now: float) -> None:
        event, before, normal = self.found.events[-1], np.array(tumble.orientation), np.array(tumble.normal)
        after, event.end_tau0 = self._heading(sample), now
        event.gamma_deg = angle_between(before, after)
        event.dispersion = tumble.moment_sum / tumble.samples / tumble.run_moment if tumble.samples else math.nan
        if normal.any():
            event.phi_deg = in_plane_angle(before, after, normal)
            event.theta_deg = angle_between(normal, after)

    def _follow_escape(self, free_since: float, sample: Sample, now: float) -> None:
        found, event = self.found, self.found.events[-1]
        leaving = sample.height > self._zones.far and sample.orientation @ sample.normal > 0
        trapped = now - free_since > _RETRAPPED_IN_PERIODS * self._clock.period
        if leaving or trapped or now - event.end_tau0 > self._clock.in_tau0(self._settings.protocol.escape_limit):
            event.escaped, found.free_since = bool(leaving), None
        elif sample.height > self._zones.near:
            found.free_since = now
