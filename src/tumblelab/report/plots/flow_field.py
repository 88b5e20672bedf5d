"""The flow field in two planes through the cell's axis."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from tumblelab.report import palette
from tumblelab.report.plots.panels import NARROW, VIEWS, WIDE, panels
from tumblelab.report.render.scene import body_ends
from tumblelab.report.units import Units, with_symbols
from tumblelab.results.result import Result
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.observables import cell_axes

_MPCD_BLUR = 1.0  # in points of the field, against the particles' noise
_DECADES = 2.5
_LEAST_FLUID_FRACTION = 0.3


def _velocity(result: Result) -> Array:
    """Return the flow's velocity, smoothed if it is from MPCD. It is NaN at points that were mostly in a solid."""
    field = result.flow
    velocity, weight = np.nan_to_num(field.velocity), field.fluid_share[..., None]
    if result.settings.fluid.kind == "mpcd":
        blurred, total = (gaussian_filter(each, [_MPCD_BLUR] * 3 + [0]) for each in (velocity * weight, weight))
        velocity = blurred / np.maximum(total, 1e-9)
    return np.where(weight > _LEAST_FLUID_FRACTION, velocity, np.nan)


def _draw_cell(axes: Any, result: Result, up: int) -> None:
    """Draw the cell of the first frame in its own axes, of which number `up` points up the panel."""
    frame = result.frames([0])
    turn = cell_axes(result.timeseries[["ux", "uy", "uz"]].to_numpy()[0])[[0, up]]
    for beads in frame.flagella:
        axes.plot(*turn @ (frame.beads[0, beads] - frame.body_position[0]).T, color="white", linewidth=1)
    rear, front = (body_ends(result, frame)[0] - frame.body_position[0]) @ turn.T
    angles = np.arctan2(*(front - rear)[::-1]) + np.linspace(-np.pi / 2, np.pi / 2, 20)
    cap = result.settings.body.width / 2 * A0_IN_UM * np.array([np.cos(angles), np.sin(angles)]).T
    axes.fill(*np.vstack([front + cap, rear - cap]).T, color=palette.BODY, zorder=3)


def flow_figure(result: Result, width: float = WIDE) -> Figure:
    """Draw streamlines over a map of the fluid's speed, which includes the component across the plane."""
    units = Units.of(result.settings)
    field, velocity = result.flow, units.convert(_velocity(result), "speed_a0_per_tau0")
    height = 0.8 * width * np.ptp(field.y_um) / np.ptp(field.x_um) + 0.5
    figure, axes = panels(width, 2 * height + 0.8 * (width <= NARROW), 2, sharex=True)
    top = max(float(np.nanmax(np.linalg.norm(velocity, axis=-1))), 1e-9)
    scale = LogNorm(top / 10**_DECADES, top, clip=True)
    for each, ((_, up), title) in zip(axes, VIEWS.items(), strict=True):
        plane, heights = velocity.take(velocity.shape[3 - up] // 2, 3 - up).T, (field.y_um if up == 1 else field.z_um)
        speed = np.maximum(np.linalg.norm(plane, axis=0), top / 10**_DECADES)
        image = each.pcolormesh(field.x_um, heights, speed, norm=scale, shading="nearest")
        lines = {"color": "#ffffffaa", "linewidth": 0.5, "arrowsize": 0.6, "density": (width / 5, width / 8)}
        each.streamplot(field.x_um, heights, *np.ma.masked_invalid(plane[[0, up]]), **lines)
        _draw_cell(each, result, up)
        each.set(ylabel=f"{'xyz'[up]} (µm)", title=title, aspect="equal", facecolor=palette.WALL_GRID)
        each.set(xlim=field.x_um[[0, -1]], ylim=heights[[0, -1]])
    axes[-1].set_xlabel("x (µm)")
    location = "right" if width > NARROW else "bottom"
    label = with_symbols(f"speed of the fluid ({units.unit('speed_a0_per_tau0')})")
    figure.colorbar(image, ax=axes, label=label, location=location, aspect=35)
    return figure
