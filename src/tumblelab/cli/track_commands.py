"""The commands for tracks, real and virtual."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tumblelab
from tumblelab.cli.commands import Folder, Json, app
from tumblelab.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

File = Annotated[Path, Argument(metavar="FILE", help="A tracker's table, XML file or .xlsx workbook of spots.")]
PixelSize = Annotated[str | None, Option(metavar="Q", help='Like "0.656 um". Needed for positions in pixels.')]
Interval = Annotated[str | None, Option(metavar="Q", help='Like "50 ms" or "20 fps". It overrides a time column.')]
ZSpacing = Annotated[str | None, Option(metavar="Q", help='Like "1 um". Needed where z counts slices.')]
FilePixelSize = Annotated[
    str | None,
    Option(
        metavar="Q", help='The wrong size that the tracker used, like "1 um" or "96 dpi". --pixel-size replaces it.'
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME,…", help='Of track, frame, t, x, y, z. Like "track=cell,x=Xc"; "z=" leaves z out.'),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Needed if several sheets of a workbook have spots.")]
Rule = Annotated[str, Option(metavar="berg-brown|speed-drop", help="How tumbles are found.")]
Noise = Annotated[str, Option(metavar="Q", help="The virtual microscope's localisation error.")]

_LABELS = {
    "tracks": "tracks",
    "swimmers": "  swimmers",
    "non_swimmers": "  non-swimmers",
    "too_short_tracks": "  too short to tell",
    "spots": "spots",
    "dimensions": "dimensions",
    "frame_interval_s": "frame interval (s)",
    "median_speed_um_per_s": "median speed of all (µm/s)",
    "rule": "rule",
    "median_run_speed_um_per_s": "median speed in runs (µm/s)",
    "swimming_time_s": "swimming time (s)",
    "stops": "long stops",
    "stopped_time_s": "time in long stops (s)",
    "tumbles": "tumbles",
    "tumbles_per_s": "tumbles per second",
    "mean_run_time_s": "mean run time (s)",
    "median_run_time_s": "median run time (s)",
    "mean_tumble_time_s": "mean tumble time (s)",
    "median_tumble_time_s": "median tumble time (s)",
    "mean_angle_deg": "mean angle (°)",
    "median_angle_deg": "median angle (°)",
    "sd_angle_deg": "s.d. of the angle (°)",
}


def _print_summaries(columns: Mapping[str, Mapping[str, Any]]) -> None:
    from tumblelab.cli.display import print_table

    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if value < 999 else f"{value:.0f}"
        return "–" if value is None else str(value)

    print_table(
        ["", *columns], [[label, *(shown(each[key]) for each in columns.values())] for key, label in _LABELS.items()]
    )


def _named_columns(options: list[str]) -> dict[str, str]:
    named = {}
    # A name may hold a comma, so only one before the next "role=" separates.
    for pair in (pair for option in options for pair in re.split(r",(?=\s*\w+\s*=)", option)):
        role, equals, name = (part.strip() for part in pair.partition("="))
        if not equals or role.lower() in named:
            raise InputError(f'--columns = "{pair}" cannot be used. Name each once, like "track=cell,x=Xc".')
        named[role.lower()] = name
    return named


def _read(file: Path, columns: list[str] | None, **options: str | None) -> "tumblelab.Tracks":
    from tumblelab.cli.display import remark

    tracks = tumblelab.read_tracks(file, columns=_named_columns(columns or []), **options)
    for note in tracks.notes:
        remark(f"note: {note}")
    return tracks


def _save(table: "pd.DataFrame", path: Path) -> None:
    # A spreadsheet would run a track's name as a formula if it began with one of these signs.
    if table["track"].dtype.kind not in "iu":
        table = table.assign(track=table["track"].astype(str).str.replace(r"^([=+@-])", r"'\1", regex=True))
    try:
        table.to_csv(path, mode="x", index=False, float_format="%.7g", compression=None)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}. Choose another --out.") from None


@app.command()
def tracks(
    file: File,
    pixel_size: PixelSize = None,
    frame_interval: Interval = None,
    z_spacing: ZSpacing = None,
    file_pixel_size: FilePixelSize = None,
    columns: Columns = None,
    sheet: Sheet = None,
    rule: Rule = "berg-brown",
    as_json: Json = False,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Also list every tumble in this new file.")] = None,
    stops: Annotated[Path | None, Option(metavar="FILE.csv", help="And every long stop in this one.")] = None,
) -> None:
    """Find the runs and tumbles in tracks from a microscope."""
    from tumblelab.cli.display import print_json

    if stops is not None and (
        stops.exists() or not stops.parent.is_dir() or (out and out.resolve() == stops.resolve())
    ):
        raise InputError(f"cannot write {stops}. Give --stops a new file of its own, in a folder that exists.")
    read = _read(
        file,
        columns,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        z_spacing=z_spacing,
        file_pixel_size=file_pixel_size,
        sheet=sheet,
    )
    found = tumblelab.detect_tumbles(read, rule)
    for table, path in (found.tumbles, out), (found.stops, stops):
        if path is not None:
            _save(table, path.absolute())
    if as_json:
        print_json(found.summary())
    else:
        _print_summaries({"measured": found.summary()})


@app.command()
def microscope(
    folder: Folder,
    out: Annotated[Path, Option(metavar="FILE.csv", help="A new file, which `tumblelab tracks` can read.")],
    frame_interval: Annotated[str, Option(metavar="Q", help="On the biological clock.")] = "50 ms",
    noise: Noise = "0.03 um",
    dimensions: Annotated[int, Option(metavar="2|3", help="In 2D the cell is seen along z.")] = 2,
) -> None:
    """Turn a run into the track that a microscope would record."""
    from tumblelab.cli.display import say

    filmed = tumblelab.observe(
        tumblelab.load(folder), frame_interval=frame_interval, noise=noise, dimensions=dimensions
    )
    _save(filmed.spots.assign(t_s=filmed.spots["frame"] * filmed.frame_interval_s), out.absolute())
    say(str(out))


@app.command()
def compare(
    folder: Folder,
    file: File,
    pixel_size: PixelSize = None,
    frame_interval: Interval = None,
    z_spacing: ZSpacing = None,
    file_pixel_size: FilePixelSize = None,
    columns: Columns = None,
    sheet: Sheet = None,
    rule: Rule = "berg-brown",
    noise: Noise = "0.03 um",
    as_json: Json = False,
) -> None:
    """Set a run and an experiment side by side, measured in the same way."""
    from tumblelab.cli.display import print_json, say

    result = tumblelab.load(folder)
    read = _read(
        file,
        columns,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        z_spacing=z_spacing,
        file_pixel_size=file_pixel_size,
        sheet=sheet,
    )
    found = tumblelab.compare(result, read, rule=rule, noise=noise)
    summaries = {name: detection.summary() for name, detection in found.items()}
    if as_json:
        print_json(summaries | {"motor_reversals": len(result.events)})
    else:
        _print_summaries(summaries)
        say(f"The simulation is on the biological clock (τ_b = 10 ms). It has {len(result.events)} true tumble(s).")
