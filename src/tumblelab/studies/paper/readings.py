"""The fits of what the paper leaves open, side by side, and the ensembles of other cells."""

from typing import Any

import pandas as pd

from tumblelab.results.formatting import with_error
from tumblelab.results.statistics import by_point, deviation
from tumblelab.settings.listing import label
from tumblelab.simulation.measure.events import REBUNDLED
from tumblelab.studies.catalogue import OF_REAL_CELLS, OF_THE_PAPER, STUDIES
from tumblelab.studies.estimates import estimate, rebundled_count
from tumblelab.studies.stored import Stored


def _found(target: dict[str, Any]) -> str:
    if target["found"] is None:
        return "–"
    error = target["error"] if (target["error"] or 0) >= 1 else None
    text = with_error(target["found"], error, "{:.3g}" if target["wanted"] < 10 else "{:.0f}", "{:.0f}")
    return f"*{text}*" if target["held_out"] else text


def fits_table(stored: Stored) -> pd.DataFrame:
    """The best candidate of each, with standard errors. What was held out is in italics."""
    names = [name for name, study in STUDIES.items() if study.kind == "fit" and name not in OF_REAL_CELLS]
    fits = {name: found for name in names if (found := stored.findings(name))}
    varied = list(dict.fromkeys(key for fit in fits.values() for key in fit["best"]))
    columns: dict[str, dict[str, str]] = {"paper": {}}
    for name, fit in fits.items():
        values = fit["problem"]["settings"] | fit["best"]
        settings = {f"`{key}`": label(values[key]).replace("*", " ") for key in varied if key in values}
        columns[f"`{name}`"] = settings | {target["target"]: _found(target) for target in fit["targets"]}
        columns["paper"] |= {target["target"]: f"{target['wanted']:g}" for target in fit["targets"]}
    rows = [*(f"`{key}`" for key in varied), *columns["paper"]]
    return pd.DataFrame(columns, index=rows).fillna("").rename_axis("").reset_index()


def ensembles_table(stored: Stored) -> pd.DataFrame:
    """Every point of every stored ensemble that has no table of its own."""
    names = [
        name for name, study in STUDIES.items() if study.kind == "ensemble" and name not in OF_THE_PAPER | OF_REAL_CELLS
    ]
    return pd.DataFrame(
        {
            "study": ", ".join([name, *values.values()]),
            "rebundled": rebundled_count(events),
            "speed (a0/τ0)": estimate(events["speed_a0_per_tau0"], "{:.4f}"),
            "τ_b (τ0)": estimate(events["bundle_period_tau0"], "{:.1f}"),
            "largest curly-I share": estimate(events["max_curly_fraction"], "{:.0%}"),
            "mean γ": estimate(events.loc[events["status"] == REBUNDLED, "gamma_deg"], "{:.0f}°"),
            "s.d. of γ": estimate(events.loc[events["status"] == REBUNDLED, "gamma_deg"], "{:.0f}°", deviation),
        }
        for name in names
        if (result := stored.result(name))
        for values, events in by_point(result.events, result.swept)
    )
