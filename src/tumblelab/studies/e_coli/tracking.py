"""What is measured on the paths of the preset e-coli, as small tables that stand in for paths that are not kept."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.results.io import folder as files
from tumblelab.results.io.tables import as_csv
from tumblelab.results.result import Result
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simulation.measure.encounters import WallZones
from tumblelab.tracks.analysis.defects import plain_defects
from tumblelab.tracks.analysis.detection import Detection, detect_with
from tumblelab.tracks.analysis.smoothing import TREND_FILTER
from tumblelab.tracks.microscope import film_cells, observe, select_cells
from tumblelab.tracks.transport.simulated import transport_of

# The cells are filmed as `compare` would for Grognot and Taute's tracks, at that frame rate alone, and as Berg and
# Brown did. Their true paths are measured too.
LIKE_THE_TRACKS, PLAIN, BERG_BROWN, TRUE_PATHS = "like-the-tracks", "plain", "berg-brown", "none"
_DEFECTS_OF_THE_TRACKS = plain_defects(0, 3)._replace(
    noise_um=(0.0004, 0.0003, 0.0005), smoothing=TREND_FILTER, smoothing_width=0.72
)
_XYZ = ["x_um", "y_um", "z_um"]
_STRIDE = 0.2  # s
_DRAWN_CELLS = 6

_Measurement = Callable[[Result], pd.DataFrame]


def _kept_as(name: str) -> Callable[[_Measurement], _Measurement]:
    """Make a table be measured and written to this file if the study has its paths, and otherwise read from it."""

    def table(measure: _Measurement, result: Result) -> pd.DataFrame:
        file = result.folder / name
        if (result.folder / files.PATHS).is_dir():
            files.write_text(file, as_csv(measure(result), digits=7))
        elif not file.exists():
            raise InputError(f"{result.folder} has neither paths nor {name}. `tumblelab reproduce` simulates it again.")
        return pd.read_csv(file)

    return lambda measure: functools.lru_cache(maxsize=4)(functools.partial(table, measure))


@functools.lru_cache(maxsize=1)
def _detections(result: Result) -> dict[str, Detection]:
    """Detect tumbles in each film. Only that like the tracks is smoothed, and none is filtered for its noise."""
    films = {PLAIN: "66.6667 ms", BERG_BROWN: "79.4 ms"}
    found = {film: detect_with(observe(result, frame_interval=each, dimensions=3)) for film, each in films.items()}
    like = film_cells(select_cells(result, None), 1 / 15, None, 3, _DEFECTS_OF_THE_TRACKS)
    return {LIKE_THE_TRACKS: detect_with(like, defects=_DEFECTS_OF_THE_TRACKS), **found}


def _by_film(result: Result, table: Callable[[Detection], pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat({film: table(found) for film, found in _detections(result).items()}, names=["film"])
    rows.insert(0, "cell", result.cells["cell"].to_numpy()[rows.pop("track").to_numpy(int)])
    return rows.reset_index("film")


@_kept_as("tracked-cells.csv")
def tracked_cells(result: Result) -> pd.DataFrame:
    """Return a row per film and swimming cell, with the sums from which speed, tumble rate and angles are pooled."""
    return _by_film(result, lambda found: found.swimmers.reset_index())


@_kept_as("tracked-tumbles.csv")
def tracked_tumbles(result: Result) -> pd.DataFrame:
    """Return a row for each film and each tumble that Berg and Brown's rule finds in it, with the run after it."""

    def with_next_run(found: Detection) -> pd.DataFrame:
        runs = {"next_run_s": found.runs["duration_s"].to_numpy(), "run_ended": found.runs["ended"].to_numpy()}
        return found.tumbles[["track", "start_s", "duration_s", "angle_deg"]].assign(**runs)

    return _by_film(result, with_next_run)


@_kept_as("transport.csv")
def transport(result: Result) -> pd.DataFrame:
    """Return a row for each measure of transport that can be had, of the true paths and of the film like the tracks."""
    films = {TRUE_PATHS: transport_of(result), LIKE_THE_TRACKS: _detections(result)[LIKE_THE_TRACKS].transport}
    rows = [
        (film, name, reading.value, *reading.interval, reading.tracks)
        for film, found in films.items()
        for name, reading in found.readings.items()
        if reading.interval
    ]
    return pd.DataFrame(rows, columns=["film", "measure", "value", "low", "high", "cells"])


def in_film(table: pd.DataFrame, film: str = PLAIN) -> pd.DataFrame:
    return table[table["film"] == film]


def wall_zone(result: Result) -> float:
    """Return the distance from the middle of the slit beyond which a cell is at a wall, in µm."""
    return (result.settings.fluid.box[2] / 2 - WallZones.of(result.settings).far) * A0_IN_UM


@_kept_as("at-walls.csv")
def at_walls(result: Result) -> pd.DataFrame:
    """Return each cell's time at a wall, the tumbles found there, and how far it ran and turned clockwise there."""
    found, zone, rows = _detections(result)[PLAIN].tumbles, wall_zone(result), []
    for row, cell in enumerate(result.cells["cell"]):
        seconds, path = result.path(row)
        if len(seconds) < 2:
            continue
        starts = found.loc[found["track"] == row, "start_s"]
        times = np.arange(0, seconds[-1], _STRIDE)
        x, y, z = np.array([np.interp(times, seconds, axis) for axis in path.T])
        runs = np.abs(z) > zone
        for start, length in result.events.loc[result.events["cell"] == cell, ["start_s", "duration_s"]].to_numpy():
            runs &= (times < start - _STRIDE) | (times > start + length)
        steps, counted = np.diff(x + 1j * y), runs[:-2] & runs[1:-1] & runs[2:]
        # Seen from the fluid, clockwise is about −z on the floor, and about +z on the lid.
        turns = np.angle(steps[1:] / steps[:-1]) * np.sign(z[1:-1])
        rows.append(
            {
                "cell": cell,
                "time_s": seconds[-1] * np.mean(abs(path[:, 2]) > zone),
                "tumbles": np.sum(np.abs(np.interp(starts, seconds, path[:, 2])) > zone),
                "turn_rad": turns[counted].sum(),
                "distance_um": abs(steps[1:])[counted].sum(),
            }
        )
    return pd.DataFrame(rows)


@_kept_as("drawn-paths.csv")
def drawn_paths(result: Result) -> pd.DataFrame:
    """Return the positions of the first few cells, which the scorecard's picture shows."""
    cells = result.cells["cell"][:_DRAWN_CELLS]
    paths = {cell: pd.DataFrame(result.path(row).position_um, columns=_XYZ) for row, cell in enumerate(cells)}
    return pd.concat(paths, names=["cell"]).round(2).reset_index("cell")
