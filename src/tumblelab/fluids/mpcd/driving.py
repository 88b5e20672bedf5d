"""How the box is closed, and how a flow is kept up in it: by a lid that slides, or by a pressure gradient."""

from typing import NamedTuple

import numpy as np

from tumblelab.fluids.interface import Flow
from tumblelab.fluids.mpcd.grid import Grid, Point, Triple, motion_by_layer
from tumblelab.fluids.mpcd.step import Lid
from tumblelab.geometry import Passage, Shape, signed_distance


class Container(NamedTuple):
    box: tuple[float, ...]
    closed: str  # the axes along which solids close it
    passage: Passage
    flow: Flow
    viscosity: float


def grid_around(container: Container) -> tuple[Triple, Point]:
    """The grid's size and corner.

    One layer of solid closes the period along an axis: no collision cell can reach the fluid on both its sides.
    If the lid slides, the floor needs a layer of its own.
    """
    box, below = container.box, int(container.flow.kind == "shear")
    x, y, z = (round(side) + (axis in container.closed) for side, axis in zip(box, "xyz", strict=True))
    return (x, y, z + below), (-box[0] / 2, -box[1] / 2, -box[2] / 2 - below)


def sliding_lid(container: Container) -> Lid:
    speed = container.flow.shear_rate * container.passage.width if container.flow.kind == "shear" else 0.0
    return Lid(container.box[2] / 2 - 1, speed)


def pressure_gradient(container: Container) -> float:
    """−∂p/∂x, at which the solids feel on average the stress of the shear rate."""
    if container.flow.kind != "poiseuille":
        return 0.0
    return container.viscosity * container.flow.shear_rate / container.passage.hydraulic_radius


def start_flow(grid: Grid, container: Container, solids: Shape) -> None:
    """Start with the steady flow, which takes thousands of τ0 to build up: exact in a slit or pipe, else a guess."""
    if not (rate := container.flow.shear_rate):
        return
    way = container.passage
    centres = np.indices((1, *grid.size[1::-1])).reshape(3, -1)[::-1] + np.array(grid.corner)[:, None] + 0.5
    for layer in motion_by_layer(grid):
        if container.flow.kind == "shear":
            speed = (centres[2] - way.floor).clip(0, way.width)
        else:
            distance = signed_distance(solids, centres).clip(0, way.width / 2)
            speed = distance * (1 - distance / way.width)
        layer[:, 0] += rate * speed
        centres[2] += 1
