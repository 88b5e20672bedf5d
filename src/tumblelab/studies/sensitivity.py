"""The experiments behind the diagnosis of each miss: how our numbers move with what the paper leaves open."""

import numpy as np
import pandas as pd

from tumblelab.results.statistics import deviation
from tumblelab.simulation.events import REBUNDLED
from tumblelab.studies.catalogue import ANCHORS, HOOK, HOOKS
from tumblelab.studies.estimates import estimate, percentage
from tumblelab.studies.stored import Stored

_FACTORS = {text: f"× {factor}" for factor, text in HOOKS.items()}


def _rebundled(events: pd.DataFrame) -> str:
    return f"{(events['status'] == REBUNDLED).sum()} of {len(events)}"


def _ensembles(stored: Stored, labels: dict[str, str]) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Each stored study's label, all its events, and those that rebundled."""
    found = [(label, events) for name, label in labels.items() if (events := stored.events(name)) is not None]
    return [(label, events, events[events["status"] == REBUNDLED]) for label, events in found]


def _dispersion_near(events: pd.DataFrame, angle: float) -> str:
    alike = events.loc[(events["gamma_deg"] - angle).abs() < 20, "dispersion"]
    return f"{alike.mean():.1f}" if len(alike) else "–"


def bulk_table(stored: Stored) -> pd.DataFrame:
    labels = {
        "bulk": "`paper`",
        "wider-anchors": "anchors at 70°",
        "anchors-at-80": "anchors at 80°",
        "rim-anchors": "`rim-anchors`",
        "rim-no-bearing": "the same, no bearing torque",
        "lower-torque": "`lower-torque`",
        "longer-tumble": "`paper`, for 30 × 44 τ0",
    }
    return pd.DataFrame(
        {
            "cell": label,
            "rebundled": _rebundled(events),
            "speed (a0/τ0)": estimate(events["speed_a0_per_tau0"], "{:.4f}"),
            "τ_b (τ0)": f"{events['bundle_period_tau0'].mean():.1f}",
            "largest curly-I share": estimate(events["max_curly_fraction"], "{:.0%}"),
            "mean γ": estimate(done["gamma_deg"], "{:.0f}°"),
            "s.d. of γ": estimate(done["gamma_deg"], "{:.0f}°", deviation),
            "dispersion near 32°, 93°": ", ".join(_dispersion_near(done, angle) for angle in (32, 93)),
        }
        for label, events, done in _ensembles(stored, labels)
    )


def front_table(stored: Stored) -> pd.DataFrame:
    """The share of the reversed flagellum that is curly-I, so many τ_b after the reversal."""
    times, rows = (5, 10, 15, 20), []
    for label, course in ("Stokes", stored.course()), ("Stokes, short steps", stored.table("course-short-steps")):
        if course is not None:
            shares = [course.loc[course["time_tau_b"] == time, "curly_fraction"] for time in times]
            rows.append([label, *(estimate(each, "{:.0%}") for each in shares)])
    for name in "mpcd-bulk-1", "mpcd-bulk-2":
        if result := stored.result(name):
            moments = result.events["start_tau0"][0] + np.multiply(times, result.tau_b)
            found = np.interp(moments, result.timeseries["time_tau0"], result.timeseries["curly_fraction"])
            rows.append([name, *map("{:.0%}".format, found)])
    return pd.DataFrame(rows, columns=["fluid", *(f"{time} τ_b" for time in times)])


def short_tumble_table(stored: Stored) -> pd.DataFrame:
    rows = []
    for label, events, done in _ensembles(stored, {"gamma": "`paper`", "rim-gamma": "`rim-anchors`"}):
        time, angle = done["tumble_time_tau_b"], done["gamma_deg"]
        rows.append(
            {
                "cell": label,
                "rebundled": _rebundled(events),
                "mean γ below 10 τ_b": estimate(angle[time < 10], "{:.0f}°"),
                "s.d. from 10 to 15 τ_b": estimate(angle[time.between(10, 15)], "{:.0f}°", deviation),
                "s.d. beyond": estimate(angle[time > 15], "{:.0f}°", deviation),
                "γ below 10°": percentage(angle < 10),
                "mean γ": estimate(angle, "{:.0f}°"),
            }
        )
    return pd.DataFrame(rows)


def _angle_and_form(events: pd.DataFrame) -> str:
    return estimate(events["gamma_deg"], "{:.0f}°") + f", {events['max_curly_fraction'].mean():.0%}"


def stiff_hook_table(stored: Stored) -> pd.DataFrame:
    """Of all events, rebundled or not. Each cell has mean γ and the largest curly-I share."""
    cells = {}
    for name, note in ("hooks-by-anchor", ""), ("no-bearing", ", no bearing torque"):
        for place, rows in [] if (events := stored.events(name)) is None else events.groupby(ANCHORS):
            cells[f"anchors at {place}{note}".replace(" deg", "°")] = rows
    if (events := stored.events("axial-hook")) is not None:
        cells["axial hook"] = events
    return (
        pd.DataFrame(
            {"cell": label}
            | {f"hook {_FACTORS[str(hook)]}": _angle_and_form(rows) for hook, rows in events.groupby(HOOK, sort=False)}
            for label, events in cells.items()
        )
        .reindex(columns=["cell", *(f"hook × {factor}" for factor in (1, 100, 200, 400, 1000))])
        .fillna("–")
    )


def axial_hook_table(stored: Stored) -> pd.DataFrame:
    events = stored.events("axial-hook", 1)
    if events is None:
        return pd.DataFrame()
    row = {
        "speed (a0/τ0)": estimate(events["speed_a0_per_tau0"], "{:.4f}"),
        "τ_b (τ0)": estimate(events["bundle_period_tau0"], "{:.1f}"),
        "body period / τ_b": estimate(events["body_period_tau0"] / events["bundle_period_tau0"], "{:.2f}"),
        "largest curly-I share": estimate(events["max_curly_fraction"], "{:.0%}"),
        "rebundled": _rebundled(events),
    }
    return pd.DataFrame([row])


def wall_table(stored: Stored) -> pd.DataFrame:
    labels = {"wall": "`paper`", "wall-less-inertia": "half the relaxation time", "rim-wall": "`rim-anchors`"}
    return pd.DataFrame(
        {
            "cell": label,
            "rebundled": _rebundled(events),
            "height (a0)": f"{events['height_a0'].mean():.1f}",
            "mean γ": estimate(done["gamma_deg"], "{:.0f}°"),
            "s.d. of γ": estimate(done["gamma_deg"], "{:.0f}°", deviation),
            "φ below 10°": percentage(done["phi_deg"] < 10),
            "pointing away": percentage(done["theta_deg"] < 90),
            "dispersion": estimate(done["dispersion"], "{:.1f}"),
        }
        for label, events, done in _ensembles(stored, labels)
    )
