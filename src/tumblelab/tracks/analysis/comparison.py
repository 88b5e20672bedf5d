"""Simulation and experiment, measured in the same way, and whether they differ."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from scipy import stats

from tumblelab.renderers import Rendered
from tumblelab.results import verdicts
from tumblelab.results.formatting import figure
from tumblelab.results.readings import FEWEST_TRACKS, Reading
from tumblelab.tracks.analysis.defects import allowing_for
from tumblelab.tracks.analysis.detection import Detection, detect_tumbles, detect_with
from tumblelab.tracks.analysis.measures import MEASURES, SPEED, TUMBLE_RATE, measure, usual_range
from tumblelab.tracks.microscope import SelectedCells, film_cells
from tumblelab.tracks.spots import Tracks
from tumblelab.tracks.transport.measures import CURVATURE, ROTATIONAL_DIFFUSION, TRANSPORT
from tumblelab.tracks.transport.simulated import surroundings_like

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
    """Judge one measure of two tables of swimmers, by the rule of `results.verdicts` and on the printed figures."""
    ours, theirs = measure(simulated, name), measure(measured, name)
    if math.isnan(ours.value - theirs.value) or _tumbles_at_hand(simulated, measured, name) < FEWEST_TUMBLES:
        return Judgement(ours, theirs, TOO_FEW)
    if ours.interval and theirs.interval:
        return judge_readings(ours, theirs)
    # A few cells do not show their own scatter. If both sides were alike, it would be that of the side with many.
    few, many, table = (ours, theirs, measured) if ours.tracks < FEWEST_TRACKS else (theirs, ours, simulated)
    if many.tracks < _TRACKS_FOR_A_RANGE or not (usual := usual_range(table, name, few.tracks)):
        return Judgement(ours, theirs, TOO_FEW)
    ends = sorted(ours.value + (many.value - end) * (1 if few is ours else -1) for end in usual)
    return _by_the_rule(ours, theirs, ends)


def judge_readings(ours: Reading, theirs: Reading) -> Judgement:
    """Judge two readings that each need an interval of their own."""
    if not (ours.interval and theirs.interval):
        return Judgement(ours, theirs, TOO_FEW)
    margin = _margin_of_difference(ours, theirs)
    return _by_the_rule(ours, theirs, [ours.value - margin, ours.value + margin])


def _by_the_rule(ours: Reading, theirs: Reading, ends: list[float]) -> Judgement:
    least, most = ours.bounds
    printed = (figure(min(max(float(each), least), most)) for each in (ours.value, theirs.value, *ends))
    value, reference, *interval = map(float, printed)
    words = {verdicts.AGREES: ALIKE, verdicts.DIFFERS: LOWER if value < reference else HIGHER}
    return Judgement(ours, theirs, words.get(verdicts.verdict(value, reference, interval), UNSURE), interval)


def _tumbles_at_hand(simulated: pd.DataFrame, measured: pd.DataFrame, name: str) -> float:
    """Count the tumbles on the side with fewer. For the rate, count those that were to be expected there."""
    counts, times = ([side[column].sum() for side in (simulated, measured)] for column in ("tumbles", "watched_s"))
    if name == TUMBLE_RATE:
        return float(min(times) * max(count / time for count, time in zip(counts, times, strict=True)))
    return math.inf if name == SPEED else float(min(counts))


def _margin_of_difference(a: Reading, b: Reading) -> float:
    """Return half of the 95% interval of the difference of two readings, by Welch's t-test."""
    if not (variance := a.error**2 + b.error**2):
        return 0.0
    freedom = variance**2 / (a.error**4 / a.freedom + b.error**4 / b.freedom)
    return float(stats.t.ppf(0.975, freedom)) * math.sqrt(variance)


class Comparison(dict[str, Detection], Rendered):
    """A simulation and an experiment, measured in the same way and judged. `compare` returns it.

    Start with `measures`. It is also a dictionary: ``comparison["simulation"]`` and ``comparison["experiment"]`` are
    the `Detection` of each side, with every tumble. A notebook shows it with a summary in words, and `plot` draws it.

    Attributes
    ----------
    noise_um : float or None
        The localisation error in µm that the simulated film was given. None means that of the tracks.

    Examples
    --------
    A cell agrees with its own film, but one track on each side is too few for a verdict:

    >>> import tumblelab
    >>> settings = tumblelab.load_settings(preset="e-coli", overrides={"protocol.duration": "1 s"})
    >>> cell = tumblelab.run(settings, "cell")
    >>> comparison = tumblelab.compare(cell, tumblelab.observe(cell, dimensions=3))
    >>> speed = comparison.measures.loc["speed"]
    >>> print(round(speed["simulation"] / speed["experiment"], 1), speed["verdict"])
    1.0 too few
    >>> len(comparison["simulation"].swimmers)
    1
    """

    def __init__(
        self,
        selected: SelectedCells,
        tracks: Tracks,
        rule: str,
        noise_um: float | None,
        wall_z: str | Sequence[str] | None = None,
    ) -> None:
        measured = detect_tumbles(tracks, rule, wall_z=wall_z)
        filmed = film_cells(selected, tracks.frame_interval_s, noise_um, tracks.positions.shape[1], measured.defects)
        simulated = detect_with(filmed, rule, allowing_for(measured.defects, noise_um))
        if walls := measured.surroundings:
            simulated = dataclasses.replace(simulated, surroundings=surroundings_like(selected.settings, walls.view))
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

    @functools.cached_property
    def transport_judgements(self) -> dict[str, Judgement]:
        ours, theirs = (self[side].transport for side in SIDES)
        judged = {name: judge_readings(ours.readings[name], theirs.readings[name]) for name in TRANSPORT}
        if max(ours.blocks, theirs.blocks) > 1:  # whose intervals leave out how cells differ
            return {name: Judgement(*each[:2], TOO_FEW) for name, each in judged.items()}
        of_runs = (ROTATIONAL_DIFFUSION, CURVATURE) if self.warnings else ()
        return judged | {name: Judgement(*judged[name][:2], UNSURE) for name in of_runs}

    @property
    def all_judgements(self) -> dict[str, Judgement]:
        return self.judgements | self.transport_judgements

    @property
    def warnings(self) -> list[str]:
        """A sentence that names the cause if the experiment's film cannot give tumbles. Else the list is empty."""
        return self[EXPERIMENT].warnings

    @property
    def measures(self) -> pd.DataFrame:
        """A table with both sides' values and the verdict, in the rows and units of `Detection.measures`.

        The columns `simulation` and `experiment` are the values, and those that end in `_low` and `_high` are their 95%
        intervals. `verdict` allows for the errors of both sides:

        - "alike": the simulation agrees with the experiment.
        - "lower" or "higher": the simulation differs in this direction.
        - "unsure": neither is sure, or the film cannot give tumbles.
        - "too few": a side lacks cells or the measure, or has under ten tumbles.
        """
        sides = [
            self[side].measures.rename(columns={"value": side, "low": f"{side}_low", "high": f"{side}_high"})
            for side in SIDES
        ]
        return pd.concat(sides, axis=1).assign(verdict=[each.verdict for each in self.all_judgements.values()])

    def summary(self) -> dict[str, Any]:
        """Give the comparison in plain values, as ``tumblelab compare --json`` prints it.

        Returns
        -------
        dict
            `Detection.summary` of the "simulation" and of the "experiment"; by measure, the "verdicts" and the
            "judged_intervals" that they rest on; the "warnings"; and "motor_reversals", the number of tumbles that the
            simulated motors began.
        """
        return {side: self[side].summary() for side in SIDES} | {
            "motor_reversals": self.selected.reversals,
            "warnings": self.warnings,
            "judged_intervals": {name: each.interval for name, each in self.all_judgements.items()},
            "verdicts": {name: each.verdict for name, each in self.all_judgements.items()},
        }
