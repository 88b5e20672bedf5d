"""Simulation and experiment, measured in the same way."""

from tumblelab.results.result import Result
from tumblelab.tracks.detection import Detection, detect_tumbles
from tumblelab.tracks.microscope import USUAL_NOISE, observe
from tumblelab.tracks.spots import Tracks


def compare(
    result: Result, tracks: Tracks, *, rule: str = "berg-brown", noise: str = USUAL_NOISE
) -> dict[str, Detection]:
    """The "simulation", filmed at the experiment's frame rate and in its dimensions, and the "experiment"."""
    filmed = observe(
        result, frame_interval=f"{tracks.frame_interval_s!r} s", noise=noise, dimensions=tracks.positions.shape[1]
    )
    return {"simulation": detect_tumbles(filmed, rule), "experiment": detect_tumbles(tracks, rule)}
