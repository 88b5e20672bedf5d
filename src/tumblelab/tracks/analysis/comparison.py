"""Simulation and experiment, measured in the same way, and whether they differ."""

import functools
import math
from typing import Any, NamedTuple

import pandas as pd
from scipy import stats

from tumblelab.renderers import Rendered
from tumblelab.results import verdicts
from tumblelab.results.formatting import figure
from tumblelab.tracks.analysis.defects import allowing_for
from tumblelab.tracks.analysis.detection import Detection, detect_tumbles, detect_with
from tumblelab.tracks.analysis.measures import (
    FEWEST_TRACKS,
    MEASURES,
    SPEED,
    TUMBLE_RATE,
    Reading,
    measure,
    usual_range,
)
from tumblelab.tracks.microscope import film_cells
from tumblelab.tracks.selection import SelectedCells
from tumblelab.tracks.spots import Tracks

SIMULATION, EXPERIMENT = SIDES = ("simulation", "experiment")
# The first two are "differs", with its sign; "alike" is "agrees"; and "too few" is "unsure" for want of an interval.
LOWER, HIGHER, ALIKE, UNSURE, TOO_FEW = "lower", "higher", "alike", verdicts.UNSURE, "too few"
FEWEST_TUMBLES = 10
_TRACKS_FOR_A_RANGE = 20


class Judgement(NamedTuple):
    simulation: Reading
    experiment: Reading
    verdict: str
    interval: list[float] | None = None  # of 95%, around the simulation's value and with the errors of both sides


def judge(simulated: pd.DataFrame, measured: pd.DataFrame, name: str) -> Judgement:
    """Of two tables of swimmers, by the rule of `results.verdicts` and on the figures as they are printed."""
    ours, theirs = measure(simulated, name), measure(measured, name)
    if math.isnan(ours.value - theirs.value) or _tumbles_at_hand(simulated, measured, name) < FEWEST_TUMBLES:
        return Judgement(ours, theirs, TOO_FEW)
    if ours.interval and theirs.interval:
        margin = _margin_of_difference(ours, theirs)
        ends = [ours.value - margin, ours.value + margin]
    else:
        # A few cells do not show their own scatter. If both sides were alike, it would be that of the side with many.
        few, many, table = (ours, theirs, measured) if ours.tracks < FEWEST_TRACKS else (theirs, ours, simulated)
        if many.tracks < _TRACKS_FOR_A_RANGE or not (usual := usual_range(table, name, few.tracks)):
            return Judgement(ours, theirs, TOO_FEW)
        ends = sorted(ours.value + (many.value - end) * (1 if few is ours else -1) for end in usual)
    value, reference, *interval = (float(figure(max(float(each), 0.0))) for each in (ours.value, theirs.value, *ends))
    words = {verdicts.AGREES: ALIKE, verdicts.DIFFERS: LOWER if value < reference else HIGHER}
    return Judgement(ours, theirs, words.get(verdicts.verdict(value, reference, interval), UNSURE), interval)


def _tumbles_at_hand(simulated: pd.DataFrame, measured: pd.DataFrame, name: str) -> float:
    """On the poorer side. For the rate, it is enough that so many were to be expected."""
    counts, times = ([side[column].sum() for side in (simulated, measured)] for column in ("tumbles", "watched_s"))
    if name == TUMBLE_RATE:
        return float(min(times) * max(count / time for count, time in zip(counts, times, strict=True)))
    return math.inf if name == SPEED else float(min(counts))


def _margin_of_difference(a: Reading, b: Reading) -> float:
    """Welch's, of 95%."""
    if not (variance := a.error**2 + b.error**2):
        return 0.0
    freedom = variance**2 / (a.error**4 / a.freedom + b.error**4 / b.freedom)
    return float(stats.t.ppf(0.975, freedom)) * math.sqrt(variance)


class Comparison(dict[str, Detection], Rendered):
    """The detections of the "simulation" and the "experiment". `measures` sets them side by side."""

    def __init__(self, selected: SelectedCells, tracks: Tracks, rule: str, noise_um: float | None) -> None:
        measured = detect_tumbles(tracks, rule)
        filmed = film_cells(selected, tracks.frame_interval_s, noise_um, tracks.positions.shape[1], measured.defects)
        simulated = detect_with(filmed, rule, allowing_for(measured.defects, noise_um))
        super().__init__({SIMULATION: simulated, EXPERIMENT: measured})
        self.selected, self.noise_um = selected, noise_um
        self.next_step = ""  # the command that starts its fit, once it has a fit file

    def __repr__(self) -> str:
        return f"<Comparison: {'; '.join(f'{name} {each.verdict}' for name, each in self.judgements.items())}>"

    @functools.cached_property
    def judgements(self) -> dict[str, Judgement]:
        judged = {name: judge(self[SIMULATION].swimmers, self[EXPERIMENT].swimmers, name) for name in MEASURES}
        if self[EXPERIMENT].warnings:  # its tumbles have an error that no interval holds
            judged |= {name: Judgement(*each[:2], UNSURE) for name, each in judged.items() if name != SPEED}
        return judged

    @property
    def warnings(self) -> list[str]:
        """That the experiment's film cannot give tumbles, and why."""
        return self[EXPERIMENT].warnings

    @property
    def measures(self) -> pd.DataFrame:
        """A row for each: both sides' values with the ends of their 95% intervals, and the verdict."""
        sides = [
            self[side].measures.rename(columns={"value": side, "low": f"{side}_low", "high": f"{side}_high"})
            for side in SIDES
        ]
        return pd.concat(sides, axis=1).assign(verdict=[each.verdict for each in self.judgements.values()])

    def summary(self) -> dict[str, Any]:
        return {side: self[side].summary() for side in SIDES} | {
            "motor_reversals": self.selected.reversals,
            "warnings": self.warnings,
            "judged_intervals": {name: each.interval for name, each in self.judgements.items()},
            "verdicts": {name: each.verdict for name, each in self.judgements.items()},
        }
