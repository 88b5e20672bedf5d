"""Any solid as a wire frame: the zero contours of its signed distance on fixed planes, found by contourpy.

Only what is near the cell is traced, so the cost does not depend on how far the cell swims.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from contourpy import contour_generator

from tumblelab.results.io.trajectory import Trajectory
from tumblelab.results.layout import Layout
from tumblelab.results.result import Result
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array

_REACH_IN_CELLS, _LEAST_REACH = 0.7, 1.5  # in the cell's lengths, and in µm
_CUTS_IN_REACH, _FINEST_SPACING = 8, 0.5  # a number, and µm
_POINTS_PER_CUT, _CUTS_PER_BLOCK = 3, 6
_OFF_FACES = 1e-3  # µm: this keeps the planes off any flat face, whose cut would be no line


class Surroundings(NamedTuple):
    """The region within `reach` of the line from the cell's body to its tail, in each frame. Lengths are in µm."""

    ends: Array  # (frames, 2, 3)
    reach: float

    @classmethod
    def of(cls, settings: Settings, frames: Trajectory, chosen: slice = slice(None)) -> Self:
        body = frames.body_position[chosen]
        tail = body + 1.5 * (frames.beads[chosen].mean(axis=1) - body) if frames.flagella else body
        flagellum = max(settings.flagella.bead_counts, default=0) * settings.flagella.bead_spacing
        reach = max(_REACH_IN_CELLS * (settings.body.length + flagellum) * A0_IN_UM, _LEAST_REACH)
        return cls(np.stack([body, tail], axis=1), reach)

    @property
    def spacing(self) -> float:
        """The distance between the planes that cut the solids."""
        return max(self.reach / _CUTS_IN_REACH, _FINEST_SPACING)

    def corners(self, frame: int) -> tuple[Array, Array]:
        return self.ends[frame].min(axis=0) - self.reach, self.ends[frame].max(axis=0) + self.reach

    def nearness(self, frame: int, points: Array) -> Array:
        """Return 1 for points on the cell's line, falling to 0 at the reach. viewer.js has the same formula."""
        offsets, along = points - self.ends[frame, 0], self.ends[frame, 1] - self.ends[frame, 0]
        fraction = (offsets @ along / (along @ along + 1e-12)).clip(0, 1)
        return 1 - ((offsets - fraction[:, None] * along) ** 2).sum(axis=1) / self.reach**2


def wire_frame(result: Result, frames: Trajectory, frame: int = 0, layout: Layout | None = None) -> Array:
    """Return the segments (n, 2, 3), in µm, where fixed planes cut the curved solids around the cell in this frame.

    A `layout` that is kept from frame to frame spares a chip from tracing its walls again.
    """
    layout = layout or Layout.of(result.settings)
    around = Surroundings.of(result.settings, frames, slice(frame, frame + 1))
    if not layout.is_curved:
        return np.empty((0, 2, 3))
    low, high = (corner / around.spacing for corner in around.corners(0))
    axes = [_nodes(np.floor(a), int(np.ceil(b) - np.floor(a)), around.spacing) for a, b in zip(low, high, strict=True)]
    wires = _cuts(axes, layout.distance_on_grid(*axes))
    return wires[around.nearness(0, wires[:, 0]) > 0]


def wire_blocks(layout: Layout, around: Surroundings, most_segments: int) -> dict[str, Any]:
    """Return the wire frame along the whole path for the viewer, in blocks. Equal blocks are stored once.

    A segment's ends take a byte per coordinate. After `most_segments` no block is added, and `isWhole` is false.
    """
    wanted = _CUTS_PER_BLOCK * around.spacing
    sizes = np.array([_block_size(span.length, wanted) if span.repeats else wanted for span in layout.spans])
    cuts = np.rint(sizes / around.spacing).clip(1).astype(int)
    # Blocks whose indices differ by this are alike: 1 along a uniform axis, and 0 if none are.
    periods = [
        max(round(span.length / size), 1) if span.repeats else int(span.is_uniform)
        for span, size in zip(layout.spans, sizes, strict=True)
    ]
    local = [_nodes(0, count, size / count) for count, size in zip(cuts, sizes, strict=True)]
    ranges = dict.fromkeys(
        tuple(np.floor(np.array(around.corners(frame)) / sizes).astype(int).T.ravel().tolist())
        for frame in range(len(around.ends) * layout.is_curved)
    )
    indices = dict.fromkeys(
        tuple(index % period if period else index for index, period in zip(block, periods, strict=True))
        for ends in ranges
        for block in itertools.product(*(range(ends[n], ends[n + 1] + 1) for n in (0, 2, 4)))
    )
    patterns: dict[bytes, int] = {}
    blocks, segments = {}, 0
    for index in indices:
        if segments > most_segments:
            break
        distance = layout.distance_on_grid(
            *(nodes + n * size for nodes, n, size in zip(local, index, sizes, strict=True))
        )
        if pattern := np.rint(_cuts(local, distance) / sizes * 255).clip(0, 255).astype(np.uint8).tobytes():
            segments += len(pattern) // 6 * (pattern not in patterns) + 2
            blocks[",".join(map(str, index))] = patterns.setdefault(pattern, len(patterns))
    return {
        "sizes": sizes.tolist(),
        "periods": periods,
        "blocks": blocks,
        "patterns": list(patterns),
        "reach": around.reach,
        "isWhole": segments <= most_segments,
    }


def _block_size(period: float, wanted: float) -> float:
    """Return a size near `wanted` such that whole blocks make a period, or whole periods make a block."""
    return period / round(period / wanted) if period > wanted else period * round(wanted / period)


def _nodes(first_cut: float, cuts: int, spacing: float) -> Array:
    return (first_cut + np.arange(cuts * _POINTS_PER_CUT + 1) / _POINTS_PER_CUT) * spacing + _OFF_FACES


def _cuts(axes: Sequence[Array], distance: Array) -> Array:
    segments = [np.empty((0, 2, 3))]
    for normal in range(3):
        across, up = (axes[axis] for axis in range(3) if axis != normal)
        for cut in range(1, len(axes[normal]), _POINTS_PER_CUT):
            plane = distance.take(cut, normal)
            for line in contour_generator(across, up, plane.T).lines(0.0) if plane.min() < 0 < plane.max() else ():
                points = np.insert(np.asarray(line), normal, axes[normal][cut], axis=1)
                segments.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.concatenate(segments)
