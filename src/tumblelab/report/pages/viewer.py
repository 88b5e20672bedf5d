"""The data for a page's 3D viewer, which templates/viewer.js draws."""

from typing import Any

import numpy as np

from tumblelab.report import palette
from tumblelab.report.pages.html import encoded
from tumblelab.report.render.outline import Surroundings, wire_blocks
from tumblelab.report.render.scene import (
    FILAMENT_RADIUS,
    body_ends,
    clock_texts,
    polymorph_legend,
    view_axes,
    wall_heights,
)
from tumblelab.results.layout import Layout
from tumblelab.results.result import Result
from tumblelab.settings.units import A0_IN_UM

_UNIT = 0.002  # µm: positions are 16-bit integers, measured from the body


def viewer_data(result: Result, most_points: int) -> dict[str, Any]:
    """Return a run's data for the viewer, thinned evenly to `most_points` points. Each takes 9 bytes of the page."""
    trajectory = result.evenly_spaced_frames(most_points // (sum(result.settings.flagella.bead_counts) + 30))
    centres = trajectory.body_position
    points = np.concatenate([body_ends(result, trajectory), trajectory.beads], axis=1) - centres[:, None]
    wires = wire_blocks(Layout.of(result.settings), Surroundings.of(result.settings, trajectory), most_points // 2)
    return {
        "times": trajectory.time_tau0.round(3).tolist(),
        "clocks": clock_texts(result, trajectory),
        "centres": centres.round(3).tolist(),
        "unit": _UNIT,
        "points": encoded(np.rint(points / _UNIT).clip(-32767, 32767).astype("<i2").tobytes()),
        "polymorphs": encoded(trajectory.polymorph.astype(np.uint8).tobytes()),
        "polymorphNames": list(polymorph_legend(result)),
        "flagella": [[beads.start, beads.stop] for beads in trajectory.flagella],
        "bodyRadius": result.settings.body.width / 2 * A0_IN_UM,
        "filamentRadius": FILAMENT_RADIUS,
        "walls": wall_heights(result),
        "wires": wires | {"patterns": list(map(encoded, wires["patterns"]))},
        "axes": view_axes(result, "follow").tolist(),
        "colours": {
            "polymorphs": list(polymorph_legend(result).values()),
            "body": palette.BODY,
            "grid": palette.WALL_GRID,
            "ink": palette.INK,
            "trail": palette.WIRE,
        },
    }
