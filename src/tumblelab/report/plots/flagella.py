"""Two panels on a run's time axis: which motors are reversed, and the forms along each flagellum."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from tumblelab.report import palette
from tumblelab.report.render.scene import form_colours
from tumblelab.results.result import Result
from tumblelab.simd.memory import Array

_KYMOGRAPH_COLUMNS = 1200


def reversal_spans(times: Array, torque: Array) -> list[tuple[float, float]]:
    """The start and the length of each stretch of negative torque, from halfway between frames."""
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    switches = edges[np.flatnonzero(np.diff(torque < 0, prepend=False, append=False))]
    return [(start, end - start) for start, end in switches.reshape(-1, 2).tolist()]


def draw_motors(axes: Any, result: Result, times: Array) -> None:
    torques = result.motor_torques.T
    axes.hlines(range(len(torques)), times[0], times[-1], color=palette.WALL_GRID, linewidth=1, zorder=1)
    for motor, torque in enumerate(torques):
        axes.broken_barh(reversal_spans(times, torque), (motor - 0.3, 0.6), color=palette.INK, linewidth=0.4, zorder=2)
    axes.set(yticks=range(len(torques)), ylim=(-0.6, len(torques) - 0.4), ylabel="motor reversed")


def draw_forms(axes: Any, result: Result, span: tuple[float, float], legend: bool) -> None:
    frames, colours = result.evenly_spaced_frames(_KYMOGRAPH_COLUMNS), form_colours(result)
    look = {"aspect": "auto", "origin": "lower", "interpolation": "nearest", "vmin": -0.5, "vmax": len(colours) - 0.5}
    extent, flagella = (*span, 0, frames.beads.shape[1]), frames.flagella
    axes.imshow(frames.polymorph.T, ListedColormap(list(colours.values())), extent=extent, **look)
    axes.hlines([each.start for each in flagella[1:]], *span, color="white", linewidth=2)
    axes.set_yticks([(each.start + each.stop) / 2 for each in flagella], range(len(flagella)))
    axes.set_ylabel("flagellum, base to tip")
    if legend:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0.2}
        patches = [Patch(color=colour, label=form) for form, colour in colours.items()]
        axes.legend(handles=patches, frameon=False, fontsize=8, ncols=3, handlelength=1, columnspacing=1, **place)
