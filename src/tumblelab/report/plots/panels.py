"""What all plots share: their widths, grids of panels, ticks, legends and the look of a histogram."""

import io
import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tumblelab.simd.memory import Array

WIDE, NARROW = 8.0, 4.0  # inches: for a laptop and for a phone
SPEED_LABEL = "speed ($a_0/\\tau_0$)"
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8}
TOP, SIDE = (0, 1), (0, 2)  # a view, as the coordinates that run across it and up it
VIEWS = {TOP: "from the top", SIDE: "from the side"}


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook. A plain figure does so only after pyplot has been used there."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def round_ticks(whole: bool) -> MaxNLocator:
    """Return a locator of a few ticks at round numbers, which are integers if `whole` is true."""
    return MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)


def panels(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Any]]:
    """Return a figure of this size in inches, and its axes row by row. `options` go to `Figure.subplots`."""
    figure = NotebookFigure((width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def grid_of_panels(width: float, count: int, height_of_each: float) -> tuple[Figure, list[Any]]:
    """Return a figure with `count` panels, or one for none. It has two columns unless it is narrow."""
    count = max(count, 1)
    columns = 2 if width > NARROW and count > 1 else 1
    rows = math.ceil(count / columns)
    figure, axes = panels(width, rows * height_of_each, rows, columns)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def literal(text: str) -> str:
    """Escape a user's text, which matplotlib would otherwise read as mathematics."""
    return text.replace("$", "\\$")


def draw_histogram(axes: Any, heights: Array, edges: Array, colour: str, alpha: float, label: str) -> None:
    """Draw a histogram as an outline around a translucent area, so that several can overlap."""
    axes.stairs(heights, edges, fill=True, color=colour, alpha=alpha)
    axes.stairs(heights, edges, color=colour, linewidth=1.5, label=literal(label))
