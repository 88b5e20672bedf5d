"""Tracks and comparisons as a page in a folder, or as the output of a notebook's cell."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from tumblelab.errors import InputError
from tumblelab.report.pages.html import cell_output, picture, still, table, write_page
from tumblelab.report.plots import tracks as plots
from tumblelab.report.wording import cell_caveats
from tumblelab.results.formatting import counted
from tumblelab.results.io import folder as files
from tumblelab.results.io.summary import provenance
from tumblelab.tracks import wording
from tumblelab.tracks.analysis.comparison import EXPERIMENT, SIMULATION, Comparison
from tumblelab.tracks.analysis.detection import Detection
from tumblelab.tracks.spots import Tracks


def require_room(folder: Path, names: list[str], option: str, overwrite: bool) -> None:
    """Raise InputError if writing these files would replace a simulation's report, or files without `overwrite`."""
    if (folder / files.SUMMARY).exists() or (folder / files.FIT).exists():
        raise InputError(f"{folder} holds a simulation or a fit, with a report of its own. Choose another {option}.")
    for name in () if overwrite else names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Choose another {option}, or add --overwrite to replace it.")


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Create a folder, and turn any OSError while writing to it into an error that names it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise files.error_for_place(error)(f"cannot write to the folder {folder}: {reason}.") from None


def _shared_parts(sides: plots.Sides, drawings: plots.Drawings, draw: Callable[..., Any]) -> dict[str, Any]:
    return {
        "summary": provenance(),
        "measures": table("How they swim", wording.measures_table(sides)),
        "measure_notes": wording.measure_notes(sides),
        "facts": table("What was seen", wording.facts_table(sides)),
        **{name: draw(drawing) for name, drawing in drawings.items()},
    }


def _detection_parts(found: Detection, draw: Callable[..., Any]) -> dict[str, Any]:
    return _shared_parts({"measured": found}, plots.detection_drawings(found), draw) | {
        "headline": wording.detection_headline(found),
        "file": found.tracks.name,
        "notes": found.tracks.notes,
    }


def _comparison_parts(comparison: Comparison, draw: Callable[..., Any]) -> dict[str, Any]:
    measured = comparison[EXPERIMENT].tracks
    return _shared_parts(comparison, plots.comparison_drawings(comparison), draw) | {
        "headline": wording.comparison_headline(comparison),
        "run": comparison[SIMULATION].tracks.name,
        "file": measured.name,
        "notes": [wording.how_it_was_filmed(comparison), *cell_caveats(comparison.selected.settings), *measured.notes],
        "advice": wording.advice(comparison),
        "next_step": comparison.next_step,
        "seconds": plots.SHOWN_SECONDS,
    }


def write_detection_report(found: Detection, folder: Path) -> Path:
    with writing_to(folder):
        return write_page(folder, "detection.html", layout="page.html", **_detection_parts(found, picture))


def write_comparison_report(comparison: Comparison, folder: Path) -> Path:
    return write_page(folder, "comparison.html", layout="page.html", **_comparison_parts(comparison, picture))


def detection_html(found: Detection) -> str:
    return cell_output("detection.html", **_detection_parts(found, still))


def comparison_html(comparison: Comparison) -> str:
    return cell_output("comparison.html", **_comparison_parts(comparison, still))


def tracks_html(tracks: Tracks) -> str:
    count, spots = counted(tracks.spots["track"].nunique(), "track"), counted(len(tracks.spots), "spot")
    rate = f"{1 / tracks.frame_interval_s:.3g} frames a second"
    return cell_output(
        "spots.html",
        headline=[
            f"{tracks.name or 'Tracks'}: {count} with {spots}, in {tracks.positions.shape[1]}D at {rate}.",
            *tracks.notes,
        ],
        field=len(tracks.spots) and still(partial(plots.field_figure, tracks)),
        spots=table("The first spots", tracks.spots.head()),
    )
