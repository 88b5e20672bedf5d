"""Comparing a simulation with tracks, and the folder that leads from there to a fit."""

from pathlib import Path

from tumblelab.fitting.proposal import proposed_fit
from tumblelab.phrasing import either
from tumblelab.report.track_pages import require_room, write_comparison_report, writing_to
from tumblelab.results import folder as files
from tumblelab.results.result import Result
from tumblelab.results.summary import write_shape
from tumblelab.tracks.comparison import Comparison
from tumblelab.tracks.levers import levers
from tumblelab.tracks.microscope import USUAL_NOISE, noise_in_um
from tumblelab.tracks.specimen import specimen_of
from tumblelab.tracks.spots import Tracks

FIT_FILE = "fit.toml"


def compare(
    result: Result,
    tracks: Tracks,
    *,
    rule: str = "berg-brown",
    noise: str = USUAL_NOISE,
    point: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Comparison:
    """The "simulation", filmed at the experiment's frame rate and in its dimensions, and the "experiment".

    Of a sweep, `point` chooses one point. The folder `out` gets report.html, and a fit.toml that `fit` takes.
    """
    if out is not None:
        require_room(Path(out), [files.REPORT, FIT_FILE], "--out", overwrite)
    comparison = Comparison(specimen_of(result, point), tracks, rule, noise_in_um(noise))
    if out is not None:
        with writing_to(folder := Path(out)):
            if found := levers(comparison):
                files.write_text(folder / FIT_FILE, proposed_fit(comparison, found, noise))
                if (settings := comparison.specimen.settings).geometry.has_picture:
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
