"""What sets the tumbles that free a cell from a wall apart from those that do not."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from tumblelab.report import palette
from tumblelab.report.plots.panels import LEGEND, WIDE, panels
from tumblelab.results.bootstrap import FEWEST_TO_RESAMPLE, bootstrap, middle_95
from tumblelab.results.formatting import with_interval
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.columns import PARTS
from tumblelab.studies.estimates import error_bars, estimate
from tumblelab.studies.stored import NotRun, Stored, required

_SHOWN_PARTS = [part for part in PARTS if part != "flow"]


def _outcomes(stored: Stored) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events that escaped, and those that stayed. The study counts as run once it has both."""
    decided = required(stored.events("escape")).dropna(subset=["escaped"])
    decided = decided.assign(dipole_ratio=decided["tumble_dipole_kT"] / decided["run_dipole_kT"])
    escaped, stayed = decided[decided["escaped"]], decided[~decided["escaped"]]
    if escaped.empty or stayed.empty:
        raise NotRun
    return escaped, stayed


def _chance_of_being_larger(a: Array, b: Array) -> str:
    """Return the probability that a value of `a` exceeds one of `b`, by Mann and Whitney's U. No relation gives ½."""

    def chance(a: Array, b: Array) -> Any:
        return stats.mannwhitneyu(a, b, axis=-1, method="asymptotic").statistic / (a.shape[-1] * b.shape[-1])

    bounds = middle_95(bootstrap(chance, a, b)) if min(len(a), len(b)) >= FEWEST_TO_RESAMPLE else None
    return with_interval(chance(a, b), bounds, "{:.2f}")


def escape_table(stored: Stored) -> pd.DataFrame:
    """Tabulate the causes of the rise and the dipole, for the events that escaped and those that stayed."""
    escaped, stayed = _outcomes(stored)
    rows = {f"tumble_{part}_a0": (f"in the tumble: {part} (a0)", "{:.1f}") for part in _SHOWN_PARTS}
    rows |= {
        "dipole_ratio": ("dipole in the tumble / in the run", "{:.2f}"),
        "dispersion": ("dispersion", "{:.1f}"),
        "theta_deg": ("θ at rebundling", "{:.0f}°"),
    }
    rows |= {f"after_{part}_a0": (f"afterwards: {part} (a0)", "{:.1f}") for part in _SHOWN_PARTS}
    return pd.DataFrame(
        {
            "quantity": label.replace("_", " "),
            f"escaped ({len(escaped)})": estimate(escaped[column], style),
            f"stayed ({len(stayed)})": estimate(stayed[column], style),
            "larger in an escape": _chance_of_being_larger(escaped[column].to_numpy(), stayed[column].to_numpy()),
        }
        for column, (label, style) in rows.items()
    )


def escape_figure(stored: Stored) -> Figure:
    """Draw the causes of the rise by outcome, and θ against propulsion and against the dipole."""
    figure, (bars, by_thrust, by_dipole) = panels(WIDE * 1.25, 3.3, 1, 3, width_ratios=[1.3, 1, 1])
    for number, (label, events) in enumerate(zip(("escaped", "stayed"), _outcomes(stored), strict=True)):
        parts, colour = [events[f"tumble_{part}_a0"].to_numpy() for part in _SHOWN_PARTS], palette.SERIES[number]
        means, errors = error_bars(parts)
        bars.barh(np.arange(len(parts)) + 0.4 * number - 0.2, means, 0.4, xerr=errors, color=colour, label=label)
        for axes, column in (by_thrust, "tumble_propulsion_a0"), (by_dipole, "dipole_ratio"):
            axes.plot(events[column], events["theta_deg"], "o", color=colour, markersize=3.5, alpha=0.6)
    bars.set_yticks(range(len(_SHOWN_PARTS)), [part.replace("_", " ") for part in _SHOWN_PARTS])
    bars.set(xlabel="mean in the tumble ($a_0$)", ylim=(len(_SHOWN_PARTS) - 0.4, -0.6))
    bars.legend(**LEGEND)
    by_thrust.set(xlabel="rise by propulsion ($a_0$)", ylabel="θ (degrees)")
    by_dipole.set(xlabel="dipole: tumble / run", ylabel="θ (degrees)")
    return figure
