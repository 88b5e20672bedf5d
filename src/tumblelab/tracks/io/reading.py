"""From a file or a data frame to tracks in µm and seconds."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.phrasing import for_caller
from tumblelab.tracks.io import identity, scale
from tumblelab.tracks.io.columns import ColumnOptions
from tumblelab.tracks.io.films import separate_films
from tumblelab.tracks.io.formats import read_table
from tumblelab.tracks.io.frame_times import frames_and_interval, frames_from_point_numbers
from tumblelab.tracks.io.quantities import FRAME, PRINT_UNITS_IN_UM, frame_interval_in_s, option_value
from tumblelab.tracks.io.table import Table
from tumblelab.tracks.spots import Tracks

_LARGEST = 1e13
_FASTEST = 1000.0  # µm/s, of any bacterium
_SLOWEST = 0.1  # µm/s, which diffusion or a tracker's noise exceed


def read_tracks(
    file: str | Path | pd.DataFrame,
    *,
    pixel_size: str | None = None,
    frame_interval: str | None = None,
    z_spacing: str | None = None,
    file_pixel_size: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Tracks:
    """Read the tracks that a tracker has exported, and convert them to µm and seconds.

    The format, the columns and their units are recognised from the content. Exports of TrackMate, MTrackJ, Imaris,
    trackpy, Manual Tracking, Icy, DeepLabCut, SLEAP, idTracker and idtracker.ai are known. So is any table with the
    columns `t` or `frame`, `x`, `y`, and optionally `z` and `track`. Give the options only for what the file does not
    say, or says wrongly.

    Parameters
    ----------
    file : str, Path or pandas.DataFrame
        A text table, an XML file or an ``.xlsx`` workbook, or a table in memory.
    pixel_size : str, optional
        The size of a pixel, like "0.656 um", if positions are in pixels. For positions in a unit that the file does
        not name, give one of it, like "1 mm".
    frame_interval : str, optional
        The time between frames, like "50 ms" or "20 fps". It replaces the file's own.
    z_spacing : str, optional
        The distance between slices, like "1 um", if z counts slices.
    file_pixel_size : str, optional
        A wrong pixel size that the tracker used, like "1 um" or "96 dpi". `pixel_size` then replaces it.
    columns : dict, optional
        The names of the columns of "track", "frame", "t", "x", "y" or "z", like ``{"track": "cell"}``. An empty name
        leaves one out: ``{"z": ""}`` gives tracks in 2D.
    sheet : str, optional
        The sheet to read, if a workbook has several tables.

    Returns
    -------
    Tracks
        Their `notes` say what was assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read, or leaves its columns, units or frame interval in doubt. The message says which
        option would settle it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import tumblelab
    >>> _ = Path("spots.csv").write_text("particle,frame,x,y\\n7,0,10,4\\n7,1,12,4\\n7,2,14,4\\n")
    >>> tracks = tumblelab.read_tracks("spots.csv", pixel_size="0.5 um", frame_interval="20 fps")
    >>> tracks.spots
       track  frame  x_um  y_um
    0      7      0   5.0   2.0
    1      7      1   6.0   2.0
    2      7      2   7.0   2.0
    >>> tracks.frame_interval_s
    0.05
    """
    given = scale.Calibration(
        _length("--pixel-size", pixel_size, "0.656 um", 1e3),
        _length("--z-spacing", z_spacing, "1 um", 1e3),
        _length("--file-pixel-size", file_pixel_size, "1 um", 1e5),
    )
    interval = None if frame_interval is None else frame_interval_in_s(frame_interval)
    in_pixels = "xy" * (given.pixel is not None and given.file_pixel is None) + "z" * (given.z_spacing is not None)
    table = read_table(file, ColumnOptions({} if columns is None else columns, in_pixels), sheet)

    axes = _keep_usable_rows(table)
    sizes = {axis: scale.in_depth(table, given) if axis == "z" else scale.in_plane(table, axis, given) for axis in axes}
    frames, interval = frames_and_interval(table, interval)
    positions = {f"{axis}_um": table.rows[axis] * size for axis, size in sizes.items()}
    spots = pd.DataFrame({"track": table.rows["track"], "frame": frames, **positions}).reset_index(drop=True)
    tracks = identity.cut_at_jumps(table, Tracks(spots, interval))
    _check_steps(table, tracks, given)
    name = "" if isinstance(file, pd.DataFrame) else Path(file).name
    return Tracks(tracks.spots, interval, list(dict.fromkeys(map(for_caller, table.notes))), name)


def _length(option: str, text: str | None, example: str, most: float) -> float | None:
    if text is None:
        return None
    unit = scale.as_unit(option_value(option, text, "um", example, -np.inf, np.inf))
    return unit or option_value(option, text, "um", example, 1e-4, most)


def _keep_usable_rows(table: Table) -> list[str]:
    """Leaves the table with one whole spot for each track and time, in that order. Returns its axes."""
    frames_from_point_numbers(table)
    rows, origin, notes = table.rows, table.origin, table.notes
    if "frame" in rows and "t" in rows and rows["frame"].isna().all():
        rows = rows.drop(columns="frame")
    if table.units.get("t") == FRAME and "t" in rows and "frame" not in rows:
        rows = rows.rename(columns={"t": "frame"})
    axes = [axis for axis in "xyz" if axis in rows and (axis != "z" or rows["z"].nunique() > 1)]
    clock = "frame" if "frame" in rows else "t"
    if not (has_tracks := "track" in rows):
        if table.lineages:
            raise InputError(
                f"{origin} has no TRACK_ID column. Export the spots of the tracks. {identity.how_to_name(table)}"
            )
        if table.unused:
            notes.append(f"All spots were taken for one cell. {identity.how_to_name(table)}")
        rows = rows.assign(track="0")
    table.rows = complete = rows.dropna(subset=["track", clock, *axes])
    if len(complete) < len(rows):
        notes.append(f"{len(rows) - len(complete)} rows without a track, a time or a position were left out.")
    if complete.empty:
        missing = [role for role in ("track", clock, *axes) if len(rows) and rows[role].isna().all()]
        empty = "".join(f" The column of {role} is empty." for role in missing)
        raise InputError(f"{origin} has no spot with a track, a time and a position.{empty}")
    is_huge = (complete[[clock, *axes]].abs() > _LARGEST).any(axis=1)
    table.refuse_first(is_huge, f"a number is infinite or beyond {_LARGEST:g}.")

    table.rows = complete.assign(track=identity.numbered(complete["track"]))
    if has_tracks:
        separate_films(table, clock)
    table.rows = table.rows.sort_values(["track", clock], kind="stable").drop_duplicates(["track", clock, *axes])
    if len(table.rows) < len(complete):
        notes.append(f"{len(complete) - len(table.rows)} repeated rows were left out.")
    identity.cut_at_splits(table, clock)
    identity.require_steps(table, not table.rows["track"].is_unique)
    return axes


def _check_steps(table: Table, tracks: Tracks, given: scale.Calibration) -> None:
    speeds, links = tracks.speeds(), len(tracks.spots) - tracks.spots["track"].nunique()
    identity.require_steps(table, len(speeds) > 0)
    if len(speeds) < 0.7 * links:
        table.notes.append(f"{1 - len(speeds) / links:.0%} of the links skip a frame. Tumbles there cannot be found.")
    speed = float(np.median(speeds))
    if speed <= _FASTEST and not 0 < np.quantile(speeds, 0.99) < _SLOWEST:
        return
    doubt = f"The median speed is {float(f'{speed:.3g}'):g} µm/s, which no bacterium swims."
    if speed > _FASTEST and table.units.get("x") in PRINT_UNITS_IN_UM and given.file_pixel is None:
        raise InputError(f"{table.origin} seems to have an image's print resolution. {doubt} {scale.OVERRIDE}")
    if "x" not in table.units and given.pixel is None:
        unit = "nm" if speed > _FASTEST else "mm" if np.quantile(speeds, 0.99) > 1e-2 * _SLOWEST else "m"
        raise InputError(
            f"the positions of {table.origin} have no unit, and seem not to be in µm. {doubt} If they are in {unit}, "
            f'give --pixel-size "1 {unit}". Any other unit, µm too, or the size of a pixel is given in the same way.'
        )
    table.notes.append(f"{doubt} Check the units, the frame interval and the track column.")
