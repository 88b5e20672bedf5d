"""How many true tumbles a tracker misses. Here, unlike in an experiment, every reversal is known."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.plots.panels import LEGEND, WIDE, panels
from tumblelab.results.statistics import proportion
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM, BIOLOGICAL_BUNDLE_PERIOD_IN_S
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.measure.events import FAILED
from tumblelab.simulation.preparation import Phase
from tumblelab.simulation.simulation import Simulation
from tumblelab.studies.stored import Stored, required
from tumblelab.tracks.analysis.detection import RULES, detect_with
from tumblelab.tracks.microscope import film

FRAME_RATES = (10, 20, 50, 100)
RUN_IN_PERIODS = 50  # before and after: at ten frames a second, Berg and Brown's rule needs five to see a run
_NOISE = 0.03  # µm
_VIEWS = list(itertools.product(RULES, (2, 3), FRAME_RATES))


def _column(rule: str, dimensions: int, rate: int) -> str:
    return f"seen_{rule}_{dimensions}d_{rate}"


def watch_tumble(settings: Settings) -> list[dict[str, Any]]:
    """Simulate one event, and return whether each rule finds a tumble between its reversal and its rebundling."""
    simulation, times, path = Simulation(settings), [], []
    while not simulation.finished:
        simulation.advance()
        if simulation.phase == Phase.RECORDING:
            times.append(simulation.time)
            path.append(simulation.parts.origin + simulation.parts.body.position)
    (event,) = simulation.events
    row = {name: getattr(event, name) for name in ("event", "status", "tumble_time_tau_b", "gamma_deg")}
    if event.status == FAILED:
        return [row]
    steps = round(event.tau_b_tau0 / 4 / simulation.fluid.time_step)
    for _ in range(4 * RUN_IN_PERIODS):
        simulation.fluid.advance(steps)
        times.append(times[-1] + steps * simulation.fluid.time_step)
        path.append(simulation.parts.origin + simulation.parts.body.position)
    second = event.tau_b_tau0 / BIOLOGICAL_BUNDLE_PERIOD_IN_S
    for rule, dimensions, rate in _VIEWS:
        key = RandomKey(settings.seed, settings.event)
        tracks = film(np.array(times) / second, np.array(path) * A0_IN_UM, 1 / rate, _NOISE, dimensions, key)
        found = detect_with(tracks, rule).tumbles
        start, end = found["start_s"] + times[0] / second, found["start_s"] + found["duration_s"] + times[0] / second
        overlaps = (start <= event.end_tau0 / second) & (end >= event.start_tau0 / second)
        row[_column(rule, dimensions, rate)] = int(overlaps.any())
    return [row]


def missed_table(stored: Stored) -> pd.DataFrame:
    """Tabulate the fraction of tumbles missed, with its 95% interval, by geometry, rule, dimensions and frame rate."""
    table, rows = required(stored.table("overlooked-tumbles")), []
    for (place, events), (rule, dimensions, rate) in itertools.product(table.groupby("geometry.kind"), _VIEWS):
        if missed := proportion(events[_column(rule, dimensions, rate)].dropna() == 0):
            low, high = missed["interval"]
            view = {"place": place, "rule": rule, "dimensions": dimensions, "frames_per_s": rate}
            rows.append(view | {"missed": missed["fraction"], "low": low, "high": high, "events": missed["count"]})
    return pd.DataFrame(rows)


def missed_figure(stored: Stored) -> Figure:
    """Plot the fraction of tumbles that is missed against the frame rate, with a panel for each rule."""
    figure, axes = panels(WIDE, 3.2, 1, 2, sharey=True)
    for each, (rule, by_rule) in zip(axes, missed_table(stored).groupby("rule"), strict=True):
        for number, ((place, dimensions), rows) in enumerate(by_rule.groupby(["place", "dimensions"])):
            rates = rows["frames_per_s"] * 1.03**number  # shifted, so that the error bars stand apart
            errors = np.abs([rows["missed"] - rows["low"], rows["high"] - rows["missed"]])
            colour, style = palette.SERIES[place == "wall"], "o-" if dimensions == 2 else "s--"
            each.errorbar(rates, rows["missed"], errors, fmt=style, color=colour, ms=4, label=f"{place}, {dimensions}D")
        each.set(title=rule, xlabel="frames per second", xscale="log", ylim=(0, 1))
        each.set_xticks(FRAME_RATES, FRAME_RATES)
        each.minorticks_off()
    axes[0].set_ylabel("fraction of tumbles missed")
    axes[1].legend(**LEGEND)
    return figure
