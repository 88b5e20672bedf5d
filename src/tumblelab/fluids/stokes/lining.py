"""Where the pins go: close together beside the cell, and ever further apart and larger away from it.

Only the solids' signed distance is used. The number of pins grows with the logarithm of their reach.
"""

from typing import NamedTuple

import numpy as np

from tumblelab.fluids.stokes.gates import find_gates
from tumblelab.fluids.stokes.pins import Lining
from tumblelab.fluids.stokes.scatter import distances_and_normals, nearest_of, thin_out
from tumblelab.geometry import Shape
from tumblelab.simd.memory import Array, padded

RANGE = 30.0  # a0, for which the body may move on one lining
_REACH = 512.0  # a0
_MOST_PINS = 768
_FINEST, _GROWTH = 3.0, 0.7  # the least spacing of pins in a0, and its ratio to their distance from the cell
_LOOK_AHEAD = 10.0  # a0
_SWAY = 2.0  # a0, by which a turning filament may come nearer
_TOLERATED = 1.5  # pins may be this much coarser than they would now be laid
_RADIUS = 0.5  # of a pin, in spacings
_DEPTH = 0.31  # in radii: a flat sheet of pins stops a shear flow this far in front of their centres
_THINNEST = 0.25  # a0: what rises less over an image's plane is left to that image
_CORNERS = np.array(np.meshgrid(*[[-0.25, 0.25]] * 3)).reshape(3, 1, -1)


class _Patches(NamedTuple):
    """Pieces of the surface, several for each pin."""

    place: Array  # (3, n)
    normal: Array  # (3, n)
    area: Array
    distance: Array  # from the cell


def line_solids(solids: Shape, planes: tuple[float, ...], body: Array, blobs: Array) -> Lining:
    """For a cell whose body is at `body`, and whose `blobs` are measured from there. The nearest plane has an image."""
    anchor = body.copy()
    if planes:
        anchor[2] = min(planes, key=lambda plane: abs(plane - body[2]))
    centre = body - anchor
    side = -np.sign(anchor[2]) if planes else 0.0
    blobs = _with_way_ahead(blobs)
    cell = blobs + centre[:, None]
    patches = _patches(solids, anchor, centre, cell)
    gates = find_gates(solids, body, blobs, _axes(patches))
    if side:
        patches = _Patches(*(part[..., patches.place[2] * side > _THINNEST] for part in patches))
    position, normal, spacing = _gather(patches)
    position, radius = _clear_of_plane(position, _RADIUS * spacing, side, 1 + _DEPTH * normal[2] * side)
    position = position - normal * (_DEPTH * radius)
    distance = nearest_of(position, cell)[0]
    clearance = np.where(_spacing(distance) > _TOLERATED * _FINEST, (distance - _SWAY) / _TOLERATED, 0)
    pins = _filled(position, radius, side)
    in_gates = _filled(*_clear_of_plane(gates.position + centre[:, None], gates.radius, side), side)
    position, radius = (np.concatenate(parts, axis=-1) for parts in zip(pins, in_gates, strict=True))
    outflow = np.pad(gates.outflow, ((0, 0), (0, 0), (0, len(in_gates[1]) - len(gates.radius))))
    return Lining(anchor, centre, position, radius, np.pad(clearance, (0, len(radius) - len(clearance))), outflow)


def _clear_of_plane(position: Array, radius: Array, side: float, radii: Array | float = 1.0) -> tuple[Array, Array]:
    """No blob may cut an image's plane. These are made small enough to lie so many radii from it."""
    if not side:
        return position, radius
    height = np.maximum(position[2] * side, _THINNEST)
    return np.vstack([position[:2], height * side]), np.minimum(radius, height / radii)


def _spacing(distance: Array) -> Array:
    return np.maximum(_FINEST, _GROWTH * (distance - _SWAY))


def _filled(position: Array, radius: Array, side: float) -> tuple[Array, Array]:
    """To whole vectors, with small pins that lie far off."""
    spare = padded(len(radius)) - len(radius)
    far_off = np.outer([0, 0, side or 1], 100 * _REACH + 100 * np.arange(spare))
    return np.hstack([position, far_off]), np.append(radius, np.ones(spare))


def _axes(patches: _Patches) -> Array:
    """As rows. The first is the direction to which the nearby surfaces are most parallel."""
    weight = patches.area / (patches.distance + _LOOK_AHEAD) ** 4
    return np.linalg.eigh(np.einsum("n,an,bn->ab", weight, patches.normal, patches.normal))[1].T


def _with_way_ahead(blobs: Array) -> Array:
    """And the foremost blobs where the flagella will push them, so that a lining lasts."""
    backwards = blobs.mean(axis=1)
    if (length := np.sqrt((backwards**2).sum())) < 1:
        return blobs
    ahead = -backwards[:, None] / length
    return np.hstack([blobs, blobs[:, (blobs * ahead).sum(axis=0) > 0] + _LOOK_AHEAD * ahead])


def _patches(solids: Shape, anchor: Array, centre: Array, cell: Array) -> _Patches:
    """From an octree: a cube that the surface cuts is split until it is less than half as wide as the pins there."""
    cubes, size, found = centre[:, None], 2 * _REACH, []
    while cubes.size:
        cubes, size = (cubes[:, :, None] + size * _CORNERS).reshape(3, -1), size / 2
        height, normal = distances_and_normals(solids, cubes + anchor[:, None])
        is_cut = abs(height) < 0.9 * size
        cubes, height, normal = cubes[:, is_cut], height[is_cut], normal[:, is_cut]
        is_fine = 2 * size <= _spacing(nearest_of(cubes, cell)[0] - size / 2)
        kept = is_fine & (-size / 2 < height) & (height <= size / 2)
        found.append((cubes[:, kept] - normal[:, kept] * height[kept], normal[:, kept], np.full(kept.sum(), size**2)))
        cubes = cubes[:, ~is_fine]
    place, normal, area = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    return _Patches(place, normal, area, nearest_of(place, cell)[0])


def _gather(patches: _Patches) -> tuple[Array, Array, Array]:
    """The patches in groups, of which each becomes a pin: its middle, its mean normal and its spacing.

    The middle of a curved piece lies off the surface, about as far as blobs seem to lie off it the other way.
    """
    patches = _Patches(*(part[..., patches.distance.argsort(kind="stable")] for part in patches))
    wanted = _spacing(patches.distance)
    while (position := thin_out(patches.place, 0.9 * wanted)).shape[1] > _MOST_PINS:
        wanted = np.maximum(wanted, 1.05 * wanted.min() * (position.shape[1] / _MOST_PINS) ** 0.5)
    # Lloyd's method evens the groups out. These weights keep their grading.
    for weight in patches.area / wanted**4, patches.area / wanted**4, patches.area:
        group = np.unique(nearest_of(patches.place, position)[1], return_inverse=True)[1]
        position = _means(patches.place, group, weight)
    normal, largest = _means(patches.normal, group, patches.area), _means(wanted[None], group, patches.area)[0]
    return position, normal, np.minimum(np.sqrt(np.bincount(group, patches.area)), 1.2 * largest)


def _means(rows: Array, group: Array, weight: Array) -> Array:
    return np.array([np.bincount(group, row * weight) for row in rows]) / np.bincount(group, weight)
