"""Comparing a simulation with tracks, and the folder that leads from there to a fit."""

from pathlib import Path

from tumblelab.fitting.proposal import proposed_fit
from tumblelab.phrasing import either
from tumblelab.report.pages.tracks import require_room, write_comparison_report, writing_to
from tumblelab.results.io import folder as files
from tumblelab.results.io.summary import write_shape
from tumblelab.results.result import Result
from tumblelab.tracks.analysis.comparison import Comparison
from tumblelab.tracks.analysis.suggested_parameters import suggested_parameters
from tumblelab.tracks.microscope import noise_in_um
from tumblelab.tracks.selection import select_cells
from tumblelab.tracks.spots import Tracks

FIT_FILE = "fit.toml"


def compare(
    result: Result,
    tracks: Tracks,
    *,
    rule: str = "berg-brown",
    noise: str | None = None,
    point: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Film a simulation as the tracks were filmed, measure both in the same way, and judge the differences.

    Parameters
    ----------
    result : Result
        A run, or an ensemble of long runs.
    tracks : Tracks
        The simulation gets their frame rate, dimensions, noise, pixel grid, repeated frames and smoothing.
    rule : {"berg-brown", "speed-drop"}
        How tumbles are found.
    noise : str, optional
        The simulation's localisation error along each axis, like "30 nm", in place of the tracks' own.
    point : int, optional
        Which point of a sweep, counted from 0.
    out : str or Path, optional
        A folder for report.html, and for a fit.toml that `fit` takes.
    overwrite : bool
        Whether to replace those files.

    Returns
    -------
    Comparison
        With the detections "simulation" and "experiment", and their `measures` side by side.

    Examples
    --------
    >>> compare(load("cells"), read_tracks("cells.csv")).measures  # doctest: +SKIP
    """
    if out is not None:
        require_room(Path(out), [files.REPORT, FIT_FILE], "--out", overwrite)
    comparison = Comparison(select_cells(result, point), tracks, rule, None if noise is None else noise_in_um(noise))
    if out is not None:
        with writing_to(folder := Path(out)):
            if found := suggested_parameters(comparison):
                files.write_text(folder / FIT_FILE, proposed_fit(comparison, found, noise))
                if (settings := comparison.selected.settings).geometry.has_picture:
                    write_shape(folder, settings.own_shape)
                comparison.next_step = _fit_command(folder)
            else:
                (folder / FIT_FILE).unlink(missing_ok=True)  # of the comparison that is overwritten
            write_comparison_report(comparison, folder)
    return comparison


def _fit_command(folder: Path) -> str:
    file, out = folder / FIT_FILE, files.unused_name(folder / "fitted")
    return either(
        f"tumblelab fit {files.quoted(file)} --out {files.quoted(out)}",
        f"tumblelab.fit({str(file)!r}, {str(out)!r}, progress=True)",
    )
