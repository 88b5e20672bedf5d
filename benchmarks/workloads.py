"""What tumblelab is timed on. Like a peer, each has a `rate`, which takes a few seconds."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

import tumblelab
from timing import ROUNDS
from tumblelab.fluids.mpcd.fluid import MpcdFluid
from tumblelab.fluids.mpcd.sorting import STEPS_BETWEEN_SORTS
from tumblelab.settings.solids import build_geometry
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_mpcd
from tumblelab.validation.measurement import experiment_settings


def mpcd_fluid(side: int, with_cell: bool = True, geometry: str = "bulk", threads: int = 1) -> MpcdFluid:
    overrides = {"fluid.kind": "mpcd", "geometry.kind": geometry, "flagella.initial_splay": "10 deg"}
    settings = experiment_settings(overrides, (side, side, side))
    solids = build_geometry(settings)
    return new_mpcd(
        settings, new_cell(settings, solids, RandomKey(0)) if with_cell else None, solids, RandomKey(0), threads
    )


class MpcdBox:
    """The rounds together cover the steps between two sorts, and each is charged its share of a sort."""

    def __init__(self, *arguments: Any) -> None:
        self._fluid = mpcd_fluid(*arguments)
        self._fluid.advance(STEPS_BETWEEN_SORTS // ROUNDS)
        start = time.perf_counter()
        self._fluid.sort()
        self._sorting = (time.perf_counter() - start) / STEPS_BETWEEN_SORTS

    def rate(self) -> float:
        """Particle-steps per second."""
        steps, start = STEPS_BETWEEN_SORTS // ROUNDS, time.perf_counter()
        assert self._fluid.advance(steps) == (steps, 0)
        return self._fluid.particle_count / ((time.perf_counter() - start) / steps + self._sorting)

    def peak_memory(self) -> int:
        """In bytes, after a sort of particles that have strayed for as long as they ever do."""
        self._fluid.sort()
        return _peak_memory()


def _peak_memory() -> int:
    if (status := Path("/proc/self/status")).exists():  # Linux's getrusage also counts the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def chip_of_pillars(folder: Path, side: int) -> dict[str, str]:
    """Pillars 3 µm wide and 8 µm apart in a chip 3 µm deep, on a picture with so many pixels each way."""
    x, y = np.ogrid[-19.5:20, -19.5:20]
    Image.fromarray(np.tile(np.hypot(x, y) > 7.5, (side // 40, side // 40))).save(file := folder / f"{side}.png")
    chip = {"kind": "mask", "mask_file": str(file), "mask_pixel": "0.2 um", "mask_depth": "3 um", "mask_fluid": "white"}
    return {f"geometry.{key}": value for key, value in chip.items()}


def chip_of_funnels(folder: Path) -> dict[str, str]:
    """A chamber of 90 × 50 µm that is 10 µm deep, parted by a row of funnels. Cells start anywhere in it."""
    picture = Image.new("1", (360, 200), 1)
    for y in range(-25, 250, 50):
        ImageDraw.Draw(picture).line([(198, y - 17), (162, y), (198, y + 17)], fill=0, width=8, joint="curve")
    picture.save(file := folder / "funnels.png")
    chip = {
        "kind": "mask",
        "mask_file": str(file),
        "mask_pixel": "0.25 um",
        "mask_depth": "10 um",
        "mask_fluid": "white",
    }
    start = {"start_place": "random", "start_direction": "random"}
    return {f"geometry.{key}": value for key, value in (chip | start).items()}


class StokesRun:
    """Each round simulates another event."""

    def __init__(self, preset: str, overrides: Mapping[str, Any], plugins: Sequence[Any] = ()) -> None:
        self._preset, self._overrides, self._plugins = preset, {**overrides, "output.report": False}, plugins
        self._event = self._tumbles = 0
        tumblelab.Simulation(tumblelab.load_settings(None, preset, self._overrides)).advance()

    def rate(self) -> float:
        """Simulated tau0 per second of the main loop of `run`, frames included."""
        settings = tumblelab.load_settings(None, self._preset, self._overrides | {"event": self._event})
        with tempfile.TemporaryDirectory() as folder:
            summary = tumblelab.run(settings, folder, plugins=self._plugins).summary
        self._event, self._tumbles = self._event + 1, self._tumbles + summary["tumbles"]
        return summary["timing"]["simulated_tau0"] / summary["timing"]["seconds"]

    def tumbles(self) -> int:
        return self._tumbles

    def peak_memory(self) -> int:
        return _peak_memory()


def ensemble_rate(events: int, workers: int) -> float:
    """Events per second, from the start of the command to its end."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["ensemble", "--preset", "rear-anchors", "--set", "output.report=false", "--out", folder]
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "tumblelab", *command, "--events", str(events), "--workers", str(workers)],
            capture_output=True,
            check=True,
        )
        return events / (time.perf_counter() - start)
