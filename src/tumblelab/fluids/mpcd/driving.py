"""How the box is closed, and how a flow is kept up in it: by a lid that slides, or by a pressure gradient."""

import math

import numpy as np

from tumblelab.fluids.mpcd.grid import Grid, make_grid
from tumblelab.fluids.mpcd.streaming import Lid
from tumblelab.geometry import Shape, kind_of, passage, signed_distance
from tumblelab.settings.derived import shear_rate
from tumblelab.settings.schema import Settings


def grid_around(settings: Settings) -> Grid:
    """One layer of solid closes the period along an axis: no collision cell can reach the fluid on both its sides.

    If the lid slides, the floor needs a layer of its own.
    """
    box, closed, below = settings.fluid.box, kind_of(settings).closed, int(settings.flow.kind == "shear")
    x, y, z = (round(side) + (axis in closed) for side, axis in zip(box, "xyz", strict=True))
    return make_grid((x, y, z + below), (-box[0] / 2, -box[1] / 2, -box[2] / 2 - below))


def sliding_lid(settings: Settings) -> Lid:
    speed = shear_rate(settings) * passage(settings).width if settings.flow.kind == "shear" else 0.0
    return Lid(settings.fluid.box[2] / 2 - 1, speed)


def pressure_gradient(settings: Settings) -> float:
    """−∂p/∂x, at which the solids feel on average the stress of the shear rate."""
    if settings.flow.kind != "poiseuille":
        return 0.0
    return settings.stokes.viscosity * shear_rate(settings) / passage(settings).hydraulic_radius


def start_flow(grid: Grid, settings: Settings, solids: Shape) -> None:
    """The steady flow of a slit or a pipe, which would take thousands of τ0 to build up. For other solids, a guess."""
    if not (rate := shear_rate(settings)):
        return
    way, layer = passage(settings), math.prod(grid.size[:2])
    centres = np.indices((1, *grid.size[1::-1])).reshape(3, -1)[::-1] + np.array(grid.corner)[:, None] + 0.5
    for first in range(0, layer * grid.size[2], layer):
        if settings.flow.kind == "shear":
            speed = (centres[2] - way.floor).clip(0, way.width)
        else:
            distance = signed_distance(solids, centres).clip(0, way.width / 2)
            speed = distance * (1 - distance / way.width)
        grid.motion[first : first + layer, 0] += rate * speed
        centres[2] += 1
