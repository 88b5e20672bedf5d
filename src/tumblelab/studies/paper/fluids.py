"""Single simulations in MPCD, beside the Stokes fluid's."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from tumblelab.settings.units import A0_IN_UM
from tumblelab.studies.catalogue import STUDIES
from tumblelab.studies.stored import Stored

# With the Stokes fluid's ensemble of the same cell, if there is one.
_TUMBLES = {
    "mpcd-tumble": "bulk",
    "mpcd-bulk-1": "rear-anchors",
    "mpcd-bulk-2": "rear-anchors",
    "mpcd-wall": "escape",
    "mpcd-stiff-hook": None,
    "mpcd-full-box": None,
}


def mpcd_table(stored: Stored) -> pd.DataFrame:
    """In brackets is the percentile among the Stokes fluid's events."""
    rows = []
    for name, ensemble in _TUMBLES.items():
        if (result := stored.result(name)) is None:
            continue
        summary, stokes = result.summary, stored.events(ensemble) if ensemble else None
        row = {"study": f"`{name}`", "cell": f"`{STUDIES[name].preset}`"}
        row["speed (a0/τ0)"], row["τ_b (τ0)"] = (
            f"{summary['speed_a0_per_tau0']:.4f}",
            f"{summary['bundle_period_tau0']:.1f}",
        )
        for event in result.events.to_dict("records"):
            row["status"] = event["status"]
            for column, label in ("dispersion", "dispersion"), ("gamma_deg", "γ (°)"):
                rank = (
                    ""
                    if stokes is None
                    else f" ({stats.percentileofscore(stokes[column].dropna(), event[column]):.0f})"
                )
                row[label] = f"{event[column]:.3g}{rank}"
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def along_a_wall_table(stored: Stored) -> pd.DataFrame:
    """A turn is positive if it is clockwise, as seen from the fluid."""
    rows = []
    for name in (name for name in STUDIES if "along-a-wall" in name):
        if (result := stored.result(name)) is None:
            continue
        series, speed = result.timeseries, result.summary["speed_a0_per_tau0"]
        heights = [part.mean() for part in np.array_split(series["height_a0"].to_numpy(), 3)]
        rate = -np.polyfit(series["time_tau0"], np.unwrap(np.arctan2(series["uy"], series["ux"])), 1)[0]
        rows.append(
            {
                "study": f"`{name}`",
                "speed (a0/τ0)": f"{speed:.4f}",
                "τ_b (τ0)": f"{result.tau_b:.1f}",
                "height in each third (a0)": ", ".join(f"{height:.1f}" for height in heights),
                "clockwise turn": f"{math.degrees(rate * series['time_tau0'].iloc[-1]):.0f}°",
                "radius (µm)": f"{abs(speed / rate) * A0_IN_UM:.1f}",
            }
        )
    return pd.DataFrame(rows)
