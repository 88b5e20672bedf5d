"""Where the solids of a result lie, in µm, and how they repeat."""

import math
from typing import NamedTuple, Self

import numpy as np

from tumblelab.geometry import Bulk, Mask, Shape, signed_distance
from tumblelab.settings.schema import OwnShape, Settings
from tumblelab.settings.solids import plan_of, solids_of
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array


class Span(NamedTuple):
    """The interval of one axis that shows all of the solids: one period, a closed width, or the whole axis."""

    low: float
    high: float
    repeats: bool = False

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def is_uniform(self) -> bool:
        """Whether the solids are the same all along the axis."""
        return self.length == 0

    @property
    def is_closed(self) -> bool:
        """Whether all is solid beyond both ends."""
        return 0 < self.length < math.inf and not self.repeats


_UNIFORM, _ENDLESS = Span(0.0, 0.0), Span(-math.inf, math.inf)


class Layout(NamedTuple):
    """A result's solids, and their extent along each axis in µm."""

    shape: Shape
    spans: tuple[Span, ...]  # along x, y and z
    is_curved: bool
    sides: Shape | None = None  # of a chip: its walls and pillars, without the floor and the lid
    furthest: float = math.inf  # of a chip: distances from its walls are capped at this

    @classmethod
    def of(cls, settings: Settings) -> Self:
        solids = solids_of(settings)
        spans = tuple(Span(low * A0_IN_UM, high * A0_IN_UM, repeats) for low, high, repeats in _spans(settings))
        shape = solids.shape(0.0)
        if isinstance(shape, Mask):
            return cls(shape, spans, True, shape.walls_alone(), shape.tiles.cap * A0_IN_UM)
        return cls(shape, spans, solids.curved)

    @property
    def is_chip(self) -> bool:
        return self.sides is not None

    @property
    def has_solids(self) -> bool:
        return not isinstance(self.shape, Bulk)

    @property
    def confines(self) -> bool:
        """Whether cells could spread evenly among these solids, as they cannot in bulk or over a single wall."""
        return self.is_curved or self.spans[2].is_closed

    @property
    def section(self) -> tuple[int, int] | None:
        """The two axes of the plane that shows the most of curved solids."""
        # An axis along which nothing changes comes last, and of equals the first two are taken.
        first, second = sorted(sorted(range(3), key=lambda axis: self.spans[axis].is_uniform)[:2])
        return (first, second) if self.is_curved else None

    @property
    def plan(self) -> Self:
        """A chip without its floor and lid, and any other layout as it is."""
        return self if self.sides is None else self._replace(shape=self.sides, spans=(*self.spans[:2], _UNIFORM))

    def unrolled(self, least: Array, most: Array) -> Self:
        """Stop treating a chip's picture as a period along any axis where paths from `least` to `most` span less."""
        if not self.is_chip:
            return self
        spans = zip(self.spans, most - least, strict=True)
        return self._replace(
            spans=tuple(_ENDLESS if each.repeats and way < each.length else each for each, way in spans)
        )

    def fold(self, points: Array) -> Array:
        """Move points of shape (n, 3) by whole periods into the spans that repeat."""
        folded = points.copy()
        for axis, span in enumerate(self.spans):
            if span.repeats:
                folded[:, axis] = span.low + (points[:, axis] - span.low) % span.length
        return folded

    def distance(self, points: Array) -> Array:
        """Return the signed distance in µm from the nearest solid, for points of shape (n, 3)."""
        return signed_distance(self.shape, points.T / A0_IN_UM) * A0_IN_UM

    def distance_on_grid(self, x: Array, y: Array, z: Array) -> Array:
        """Return `distance` at each node of a grid, with the shape (x, y, z)."""
        points = np.array(np.meshgrid(x, y, z, indexing="ij", copy=False))
        return self.distance(points.reshape(3, -1).T).reshape(points.shape[1:])


def _spans(settings: Settings) -> list[Span]:
    """Find the span along each axis, in a0. A period has a pillar, a sphere or a groove in its middle."""
    solids, own = solids_of(settings), settings.geometry
    walls = solids.flat_walls or solids.planes
    height = Span(*walls) if len(walls) == 2 else _ENDLESS
    match own.kind:
        case _ if not solids.curved:
            return [_UNIFORM, _UNIFORM, height]
        case "channel":
            return [_UNIFORM, *[Span(-solids.passage.width / 2, solids.passage.width / 2)] * 2]
        case "corrugated":
            return [Span(0.0, own.corrugation_wavelength, True), _UNIFORM, height]
        case "pillars":
            return [*[Span(0.0, own.pillar_spacing, True)] * 2, _UNIFORM]
        case "spheres":
            return [Span(0.0, own.sphere_spacing, True)] * 3
        case _ if plan := plan_of(settings):
            sides = zip(plan.size.tolist(), plan.repeats, strict=True)
            return [*(Span(-side / 2, side / 2, repeats) for side, repeats in sides), height]
        case _ if isinstance(shape := settings.own_shape, OwnShape):
            return [
                Span(-side / 2, side / 2, name not in solids.closed) if count > 1 else _UNIFORM
                for name, side, count in zip("xyz", shape.box, shape.nodes.shape, strict=True)
            ]
    raise NotImplementedError(f"the layout of {own.kind}")
