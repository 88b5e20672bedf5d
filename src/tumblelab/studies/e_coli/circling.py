"""The scorecard's rows for cells between two walls."""

import numpy as np
import pandas as pd

from tumblelab.results.result import Result
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simulation.measure.encounters import WallZones
from tumblelab.studies.e_coli.judging import Rows, filmed, judged, mean_of, ratio_of

_STRIDE = 0.2  # s


def wall_zone(result: Result) -> float:
    """How far from the middle of the slit a cell is at a wall, in µm."""
    return (result.settings.fluid.box[2] / 2 - WallZones.of(result.settings).far) * A0_IN_UM


def _at_walls(result: Result) -> pd.DataFrame:
    """For each cell: its time at a wall, the tumbles found there, and its clockwise turning per µm of running."""
    found, zone, rows = filmed(result), wall_zone(result), []
    for row, cell in enumerate(result.cells["cell"]):
        seconds, path = result.path(row)
        if len(seconds) < 2:
            continue
        starts = found.tumbles.loc[found.tumbles["track"] == row, "start_s"]
        times = np.arange(0, seconds[-1], _STRIDE)
        x, y, z = np.array([np.interp(times, seconds, axis) for axis in path.T])
        runs = np.abs(z) > zone
        for start, length in (
            result.events.loc[result.events["cell"] == cell, ["start_s", "duration_s"]].to_numpy().tolist()
        ):
            runs &= (times < start - _STRIDE) | (times > start + length)
        steps, counted = np.diff(x + 1j * y), runs[:-2] & runs[1:-1] & runs[2:]
        # Seen from the fluid, clockwise is about −z on the floor, and about +z on the lid.
        turns = np.angle(steps[1:] / steps[:-1]) * np.sign(z[1:-1])
        rows.append(
            {
                "cell": cell,
                "seconds": seconds[-1] * np.mean(abs(path[:, 2]) > zone),
                "tumbles": np.sum(np.abs(np.interp(starts, seconds, path[:, 2])) > zone),
                "turn": turns[counted].sum(),
                "way": abs(steps[1:])[counted].sum(),
            }
        )
    return pd.DataFrame(rows)


def wall_rows(result: Result, in_bulk: Result | None) -> Rows:
    cells = _at_walls(result)
    circling = cells[cells["way"] > 20].assign(clockwise=cells["turn"] > 0)
    yield from judged("Wall: cells that circle clockwise", "all: 100%", circling, mean_of("clockwise"), "{:.0%}")
    yield from judged("Wall: their radius (µm)", "", circling, ratio_of("way", "turn"), "{:.0f}")
    pitches = result.cells.dropna(subset="pitch_deg")
    yield from judged("Wall: the body's pitch", "into the wall: -2° or less", pitches, mean_of("pitch_deg"), "{:.1f}°")
    if in_bulk is not None and (usual := filmed(in_bulk).summary()["tumbles_per_s"]):
        name = f"Wall: tumbles found per s / in bulk ({cells['tumbles'].sum()} tumbles)"
        cells["expected"] = cells["seconds"] * usual
        yield from judged(name, "0.5", cells, ratio_of("tumbles", "expected"), "{:.2f}")
