"""Result folders with paths that were never simulated, since each shape would compile the fluid anew."""

import json
import shutil

import numpy as np
import pandas as pd
from PIL import Image

import tumblelab
from tumblelab.results.io.paths import CellPath, write_path
from tumblelab.results.io.summary import write_summary
from tumblelab.results.io.tables import CELL_COLUMNS, EVENT_COLUMNS
from tumblelab.results.sweep import swept_points

PILLARS = {"geometry.kind": "pillars", "geometry.pillar_radius": "2 um", "geometry.pillar_spacing": "10 um"}
PIPE = {"geometry.kind": "channel", "geometry.channel_radius": "4 um"}
WAVES = {
    "geometry.kind": "corrugated",
    "geometry.corrugation_amplitude": "0.5 um",
    "geometry.corrugation_wavelength": "8 um",
    "fluid.box": "20 um",
}


def chip(folder, is_fluid, pixel="1 um", outside="solid"):
    """Overrides for this picture, whose first row is its top, 5 µm deep."""
    Image.fromarray(is_fluid).save(folder / "drawn.png")
    values = {"file": str(folder / "drawn.png"), "pixel": pixel, "depth": "5 um", "fluid": "white", "outside": outside}
    return {"geometry.kind": "mask"} | {f"geometry.mask_{name}": value for name, value in values.items()}


def path_through(places, times=None):
    places = np.array(places, float).reshape(-1, 3)
    return CellPath(np.arange(len(places)) * 0.01 if times is None else np.array(times, float), places)


def made_up_ensemble(folder, overrides, paths, sweep=None):
    """Of e-coli, with these paths at each point. A path without frames is a cell that failed."""
    settings, rows = tumblelab.load_settings(preset="e-coli", overrides=overrides), []
    folder.mkdir(exist_ok=True)
    for point, labels in enumerate(swept_points(sweep or {})):
        for cell, path in enumerate(paths):
            row = {"cell": cell, "status": "failed", "tumbles": 0, "bundled": True}
            if len(path.time_s):
                write_path(folder, point, cell, path, [])
                row |= {"status": "ran", "recorded_s": path.time_s[-1], "speed_a0_per_tau0": 0.007}
            rows.append(dict.fromkeys(CELL_COLUMNS) | row | dict(zip(sweep or (), labels, strict=True)))
    pd.DataFrame(rows).to_csv(folder / "cells.csv", index=False)
    pd.DataFrame(columns=[*EVENT_COLUMNS, "cell", *(sweep or ())]).to_csv(folder / "events.csv", index=False)
    write_summary(folder, "ensemble", "finished", settings, {"counts": "cells", "sweep": sweep or {}})
    return tumblelab.load(folder)


def restaged(run, folder, overrides):
    """A copy of a run, as if it had swum among other solids."""
    shutil.copytree(run.folder, folder, dirs_exist_ok=True)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    figures = {key: value for key, value in summary.items() if key != "settings"}
    write_summary(folder, "run", "finished", tumblelab.change_settings(run.settings, overrides), figures)
    return tumblelab.load(folder)
