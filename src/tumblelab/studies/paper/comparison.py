"""Each number and statement of the paper beside ours. Words are followed by the numbers that we read them as."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tumblelab.report.plots.time_series import smoothed_speed
from tumblelab.results.formatting import with_interval
from tumblelab.results.statistics import deviation, proportion
from tumblelab.settings.units import tau0_in_seconds
from tumblelab.studies.estimates import Row, Rows, estimate, judged_row, percentage
from tumblelab.studies.stored import Stored


def _number(name: str, paper: str, column: Any, style: str, statistic: Callable[..., Any] = np.mean) -> Rows:
    values = pd.Series(column).dropna().to_numpy(float)
    if len(values) > (statistic is deviation):
        yield judged_row(name, paper, estimate(values, style, statistic), len(values))


def _fraction(name: str, paper: str, flags: Any) -> Rows:
    if found := proportion(flags):
        yield judged_row(name, paper, percentage(flags), found["count"])


def _angles(name: str, events: pd.DataFrame, mean: float, sd: float | None = None) -> Rows:
    yield from _number(f"{name}: mean γ", f"{mean:.0f}°", events["gamma_deg"], "{:.0f}°")
    if sd is not None:
        yield from _number(f"{name}: s.d. of γ", f"{sd:.0f}°", events["gamma_deg"], "{:.0f}°", deviation)


def _example(name: str, events: pd.DataFrame, angle: float, dispersion: float) -> Rows:
    """Compare one event of the paper with ours that turned as far, to 20°, by Student's prediction interval."""
    alike = events.loc[(events["gamma_deg"] - angle).abs() < 20, "dispersion"]
    if (count := len(alike)) > 2:
        reach = stats.t.ppf(0.975, count - 1) * alike.std() * math.sqrt(1 + 1 / count)
        ours = with_interval(alike.mean(), [alike.mean() - reach, alike.mean() + reach], "{:.1f}")
        yield judged_row(f"{name}: dispersion near γ = {angle:g}°", f"{dispersion} (one event)", ours, count)


def _correlation(name: str, events: pd.DataFrame, column: Any, expected: bool) -> Rows:
    """Compare Spearman's correlation with the dispersion. Its interval is from Fisher's transformation."""
    if len(events) > 3 and column.nunique() > 1:
        rho = float(stats.spearmanr(events["dispersion"], column).statistic)
        bounds = np.tanh(np.arctanh(np.clip(rho, -0.999, 0.999)) + np.array([-2.02, 2.02]) / math.sqrt(len(events) - 3))
        paper = "correlated: 0.3 or more" if expected else "not correlated: -0.3 to 0.3"
        yield judged_row(name, paper, "ρ = " + with_interval(rho, bounds.tolist(), "{:.2f}"), len(events))


def _run(stored: Stored, study: str = "bulk", name: str = "Run") -> Rows:
    if (result := stored.result(study)) is None:
        return
    speed, period = result.events["speed_a0_per_tau0"], result.events["bundle_period_tau0"]
    frequency = 1 / (period * tau0_in_seconds(result.settings.stokes.viscosity))
    yield from _number(f"{name}: speed (a0/τ0)", "0.03", speed, "{:.4f}")
    yield from _number(f"{name}: τ_b (τ0)", "implied: 37 to 52", period, "{:.2f}")
    yield from _number(f"{name}: bundle (Hz, water clock)", "600", frequency, "{:.0f}")
    yield from _number(f"{name}: v/(ω r)", "0.1", speed * period / (2 * math.tau), "{:.3f}")
    yield from _number(f"{name}: body period / τ_b", "5", result.events["body_period_tau0"] / period, "{:.2f}")


def _at(course: pd.DataFrame, time: int) -> pd.DataFrame:
    return course[course["time_tau_b"] == time]


def _one_tumble(stored: Stored) -> Rows:
    if (course := stored.time_course()) is not None:
        early, midway = _at(course, 5), _at(course, 15)
        yield from _number("Tumble: curly-I at 15 τ_b", "95%", midway["curly_fraction"], "{:.0%}")
        yield from _fraction("Tumble: curly-I starts at the base", "yes: 50% or more", early["curly_centre"] < 0.3)
        yield from _fraction("Tumble: body tilts towards it at 5 τ_b", "always: 100%", early["tilts_towards_it"])
        yield from _number("Tumble: body to û at 15 τ_b", "antiparallel: 120° or more", midway["tilt_deg"], "{:.0f}°")
    if (events := stored.rebundled("bulk")) is not None:
        periods = (events["end_tau0"] - events["start_tau0"]) / events["tau_b_tau0"]
        yield from _number("Tumble: rebundled by (τ_b, median)", "about 55", periods, "{:.0f}", np.median)


def _bulk(stored: Stored) -> Rows:
    if (events := stored.rebundled("gamma")) is not None:
        time, angle = events["tumble_time_tau_b"], events["gamma_deg"]
        yield from _number("Below 10 τ_b: mean γ", "no noticeable turn: 15° or less", angle[time < 10], "{:.0f}°")
        narrow, late = angle[time.between(10, 15)], angle[time > 15]
        yield from _number("10 to 15 τ_b: s.d. of γ", "nearly deterministic: 15° or less", narrow, "{:.0f}°", deviation)
        yield from _number("Beyond 15 τ_b: s.d. of γ", "scattered: 25° or more", late, "{:.0f}°", deviation)
        yield from _angles("Bulk, Gamma", events, 49, 27)
        peak = f"a peak: {angle.between(10, 20).mean():.0%} or more"
        yield from _fraction("Bulk, Gamma: γ below 10°", peak, angle < 10)
    if (events := stored.rebundled("bulk")) is not None:
        yield from _angles("Bulk, 30 τ_b", events, 61, 34)
        yield from _example("Bulk", events, 32, 3.5)
        yield from _example("Bulk", events, 93, 6.6)
        yield from _correlation("Bulk: γ and dispersion", events, events["gamma_deg"], True)


def _hooks(stored: Stored) -> Rows:
    reference = stored.rebundled("bulk")
    for hook, mean in (10, 61), (100, 87), (400, 69):
        if (events := stored.rebundled("hooks", hook)) is None:
            continue
        yield from _angles(f"Hook × {hook}", events, mean)
        if hook > 10:
            is_within = events["gamma_deg"].between(20, 120)
            yield from _fraction(f"Hook × {hook}: γ in 20–120°", "most: 50% or more", is_within)
        if hook > 10 and reference is not None:
            falls = f"below the reference: {reference['dispersion'].mean():.2f} or less"
            yield from _number(f"Hook × {hook}: dispersion", falls, events["dispersion"], "{:.2f}")
    usual, stiff, stiffest = (stored.time_course(hook) for hook in (1, 400, 1000))
    if usual is not None and stiff is not None and stiffest is not None:
        delayed = f"delayed: {_at(usual, 15)['curly_fraction'].mean():.0%} or less"
        yield from _number("Hook × 400: curly-I at 15 τ_b", delayed, _at(stiff, 15)["curly_fraction"], "{:.0%}")
        others = stiff[stiff["time_tau_b"] <= 30].groupby("event")["dispersion_of_others"].mean()
        yield from _number("Hook × 400: dispersion of the other three", "stay bundled: 1.5 or less", others, "{:.2f}")
        turns = -stiffest[stiffest["time_tau_b"].between(10, 30)].groupby("event")["turns_per_period"].mean()
        yield from _number("Hook × 1000: reverse turns per τ_b", "stalls: -0.05 to 0.05", turns, "{:.2f}")
        curly = stiffest.groupby("event")["curly_fraction"].max()
        yield from _number("Hook × 1000: largest curly-I share", "none: 10% or less", curly, "{:.0%}")


def _wall(stored: Stored) -> Rows:
    if (events := stored.rebundled("wall")) is None:
        return
    theta = events["theta_deg"]
    yield from _angles("Wall", events, 41, 32)
    yield from _fraction("Wall: φ below 10°", "25%", events["phi_deg"] < 10)
    yield from _number("Wall: median θ", "peaks at 90°", theta, "{:.0f}°", np.median)
    yield from _fraction("Wall: pointing away", "53%", theta < 90)
    if (bulk := stored.rebundled("bulk")) is not None:
        falls = f"below that in bulk: {bulk['dispersion'].mean():.2f} or less"
        yield from _number("Wall: dispersion", falls, events["dispersion"], "{:.2f}")
    yield from _example("Wall", events, 35, 2.5)
    yield from _example("Wall", events, 140, 5.7)
    yield from _correlation("Wall: φ and dispersion", events, events["phi_deg"], True)
    yield from _correlation("Wall: pointing away and dispersion", events, (theta < 90).astype(int), False)


def _other_cells(stored: Stored) -> Rows:
    """Compare the bulk's angles for other values of what the paper leaves open."""
    yield from _run(stored, "rim-anchors", "Anchors at 90°")
    names = {"rim-anchors": "Anchors at 90°", "wider-anchors": "Anchors at 70°", "longer-tumble": "30 × 44 τ0"}
    for study, name in names.items():
        if (events := stored.rebundled(study)) is not None:
            yield from _angles(name, events, 61, 34)


def _long(stored: Stored) -> Rows:
    if (result := stored.result("long-bulk")) is not None and len(result.events):
        speed = pd.Series(smoothed_speed(result) / result.summary["speed_a0_per_tau0"], result.timeseries["time_tau0"])
        during = [speed.loc[start:end] for start, end in result.events[["start_tau0", "end_tau0"]].to_numpy()]
        slowest, fastest = pd.Series([each.min() for each in during]), pd.Series([each.max() for each in during])
        yield from _fraction("Long, bulk: speed falls below half", "each tumble: 100%", slowest < 0.5)
        yield from _fraction("Long, bulk: speed overshoots by a third", "some tumbles: 1% or more", fastest > 4 / 3)
    if (result := stored.result("long-slit")) is not None:
        counts = [int((result.encounters["kind"] == kind).sum()) for kind in ("collision", "trapping", "escape")]
        ours = "{}, {}, {}".format(*counts)
        yield judged_row("Long, slit: collisions, trappings, escapes", "all three", ours, len(result.events))


def comparison_table(stored: Stored) -> pd.DataFrame:
    """Tabulate each number and statement of the paper beside ours, with a verdict."""
    rows = [row for part in (_run, _one_tumble, _bulk, _hooks, _wall, _long) for row in part(stored)]
    return pd.DataFrame(rows, columns=Row._fields)


def other_cells_table(stored: Stored) -> pd.DataFrame:
    """Tabulate the same for other cells. They were tried after the first had missed, so they get no verdict."""
    return pd.DataFrame(map(Row.unjudged, _other_cells(stored)), columns=Row._fields)
