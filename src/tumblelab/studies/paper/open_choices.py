"""The fits of the choices that the paper leaves open."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from tumblelab.fitting.page import slices_figure
from tumblelab.fitting.result import Fit
from tumblelab.results.formatting import with_error
from tumblelab.settings.listing import label
from tumblelab.studies.catalogue import OF_REAL_CELLS, STUDIES
from tumblelab.studies.stored import Stored, required


def _found(target: dict[str, Any]) -> str:
    if target["found"] is None:
        return "–"
    error = target["error"] if (target["error"] or 0) >= 1 else None
    text = with_error(target["found"], error, "{:.3g}" if target["wanted"] < 10 else "{:.0f}", "{:.0f}")
    return f"*{text}*" if target["held_out"] else text


def fits_table(stored: Stored) -> pd.DataFrame:
    """Tabulate each fit's best candidate, with standard errors. Targets that were held out are in italics."""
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


def around_the_best_reading(stored: Stored) -> Figure:
    """Draw how the emulated mean angles move as one open choice at a time leaves its best value."""
    required(stored.findings("best-reading"))
    fit = Fit(stored.folder / "best-reading")
    angles = [each for each in fit.record.problem.fitted if (each.observable, each.statistic) == ("gamma_deg", "mean")]
    return slices_figure(fit, required(fit.record.emulator()), shown=angles)
