"""Surface discretisation: wall blobs lie close together beside the cell, and are larger and sparser away from it.

An octree samples the surface from its signed distance alone, and Lloyd's method gathers the samples into blobs.
Their number grows with the logarithm of the distance that they cover.
"""

from typing import NamedTuple

import numpy as np

from tumblelab.fluids.stokes.boundaries.control_volumes import find_sections
from tumblelab.fluids.stokes.boundaries.point_queries import distances_and_normals, nearest_of, thin_out
from tumblelab.fluids.stokes.boundaries.wall_blobs import Discretisation
from tumblelab.geometry import Shape
from tumblelab.geometry.shape import OnDemand
from tumblelab.simd.memory import Array, padded

RANGE = 30.0  # a0, for which the body may move on one discretisation
_REACH = 512.0  # a0, or half of it where a floor and a lid screen the flow
_MOST_BLOBS = 768
_FINEST, _GROWTH = 3.0, 0.7  # the least spacing of blobs in a0, and its ratio to their distance from the cell
_LOOK_AHEAD = 10.0  # a0
_STAY = 8.0  # a0, within which the body counts as being in one place
_SWAY = 2.0  # a0, by which a turning filament may come nearer
_TOLERATED = 1.5  # blobs may be this much coarser than a new discretisation would make them
_RADIUS = 0.5  # of a blob, in spacings
_DEPTH = 0.31  # in radii: a flat sheet of blobs stops a shear flow this far in front of their centres
_THINNEST = 0.25  # a0: what rises less over an image's plane is left to that image
_CORNERS = np.array(np.meshgrid(*[[-0.25, 0.25]] * 3)).reshape(3, 1, -1)


class _Patches(NamedTuple):
    """Pieces of the surface, several for each wall blob."""

    position: Array  # (3, n)
    normal: Array  # (3, n)
    area: Array
    distance: Array  # from the cell


def visited_places(earlier: Array, body: Array, blobs: Array) -> Array:
    """Where the body was when it came here, and then where its `blobs` have been since, which are measured from it.

    The flagella of a stalled cell sweep one space again and again, so wall blobs that serve all of it last.
    """
    if not earlier.size or np.linalg.norm(body - earlier[:, 0]) > _STAY:
        earlier = body[:, None]
    places = np.hstack([earlier[:, 1:] - body[:, None], blobs])
    return np.hstack([earlier[:, :1], thin_out(places, np.full(places.shape[1], _SWAY)) + body[:, None]])


def discretise_surface(
    solids: Shape, planes: tuple[float, ...], body: Array, blobs: Array, visited: Array | None = None
) -> Discretisation:
    """Lay out wall blobs for a cell whose body is at `body`, and whose own `blobs` are measured from there.

    Of the flat `planes`, the nearest gets an image and needs no blobs. The layout also serves the `visited` places.
    """
    anchor = body.copy()
    if planes:
        anchor[2] = min(planes, key=lambda plane: abs(plane - body[2]))
    centre = body - anchor
    side = -np.sign(anchor[2]) if planes else 0.0
    blobs = _with_way_ahead(blobs)
    if visited is not None:
        blobs = np.hstack([blobs, visited - body[:, None]])
    cell = blobs + centre[:, None]
    is_screened = len(planes) == 2 and np.ptp(planes) + abs(blobs).max() < _REACH / 2
    reach = _REACH / 2 if is_screened else _REACH
    if isinstance(solids, OnDemand):
        solids.surround(body, reach)
    patches = _patches(solids, anchor, centre, cell, reach)
    sections = find_sections(solids, body, blobs, _axes(patches))
    if side:
        patches = _Patches(*(part[..., patches.position[2] * side > _THINNEST] for part in patches))
    position, normal, spacing = _cluster(patches)
    position, radius = _clear_of_plane(position, _RADIUS * spacing, side, 1 + _DEPTH * normal[2] * side)
    position = position - normal * (_DEPTH * radius)
    distance = nearest_of(position, cell)[0]
    clearance = np.where(_spacing(distance) > _TOLERATED * _FINEST, (distance - _SWAY) / _TOLERATED, 0)
    wall_blobs = _filled(position, radius, side)
    in_sections = _filled(*_clear_of_plane(sections.position + centre[:, None], sections.radius, side), side)
    position, radius = (np.concatenate(parts, axis=-1) for parts in zip(wall_blobs, in_sections, strict=True))
    outflow = np.pad(sections.outflow, ((0, 0), (0, 0), (0, len(in_sections[1]) - len(sections.radius))))
    return Discretisation(
        anchor, centre, position, radius, np.pad(clearance, (0, len(radius) - len(clearance))), outflow
    )


def _clear_of_plane(position: Array, radius: Array, side: float, radii: Array | float = 1.0) -> tuple[Array, Array]:
    """No blob may cut an image's plane. These are made small enough to lie so many radii from it."""
    if not side:
        return position, radius
    height = np.maximum(position[2] * side, _THINNEST)
    return np.vstack([position[:2], height * side]), np.minimum(radius, height / radii)


def _spacing(distance: Array) -> Array:
    return np.maximum(_FINEST, _GROWTH * (distance - _SWAY))


def _filled(position: Array, radius: Array, side: float) -> tuple[Array, Array]:
    """The blobs, padded to whole vectors with small ones that lie far off."""
    spare = padded(len(radius)) - len(radius)
    far_off = np.outer([0, 0, side or 1], 100 * _REACH + 100 * np.arange(spare))
    return np.hstack([position, far_off]), np.append(radius, np.ones(spare))


def _axes(patches: _Patches) -> Array:
    """Three axes, as rows. The first is the direction to which the nearby surfaces are most parallel."""
    weight = patches.area / (patches.distance + _LOOK_AHEAD) ** 4
    return np.linalg.eigh(np.einsum("n,an,bn->ab", weight, patches.normal, patches.normal))[1].T


def _with_way_ahead(blobs: Array) -> Array:
    """The cell's blobs, and copies of the foremost where it is heading, so that a discretisation lasts."""
    backwards = blobs.mean(axis=1)
    if (length := np.sqrt((backwards**2).sum())) < 1:
        return blobs
    ahead = -backwards[:, None] / length
    return np.hstack([blobs, blobs[:, (blobs * ahead).sum(axis=0) > 0] + _LOOK_AHEAD * ahead])


def _patches(solids: Shape, anchor: Array, centre: Array, cell: Array, reach: float) -> _Patches:
    """From an octree: a cube that the surface cuts is split until it is less than half as wide as the blobs there."""
    cubes, size, found = centre[:, None], 2 * reach, []
    while cubes.size:
        cubes, size = (cubes[:, :, None] + size * _CORNERS).reshape(3, -1), size / 2
        height, normal = distances_and_normals(solids, cubes + anchor[:, None])
        is_cut = abs(height) < 0.9 * size
        cubes, height, normal = cubes[:, is_cut], height[is_cut], normal[:, is_cut]
        is_fine = 2 * size <= _spacing(nearest_of(cubes, cell)[0] - size / 2)
        kept = is_fine & (-size / 2 < height) & (height <= size / 2)
        found.append((cubes[:, kept] - normal[:, kept] * height[kept], normal[:, kept], np.full(kept.sum(), size**2)))
        cubes = cubes[:, ~is_fine]
    position, normal, area = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    return _Patches(position, normal, area, nearest_of(position, cell)[0])


def _cluster(patches: _Patches) -> tuple[Array, Array, Array]:
    """The patches in groups, of which each becomes a blob: its middle, its mean normal and its spacing.

    The middle of a curved piece lies off the surface, about as far as blobs seem to lie off it the other way.
    """
    patches = _Patches(*(part[..., patches.distance.argsort(kind="stable")] for part in patches))
    wanted = _spacing(patches.distance)
    while (position := thin_out(patches.position, 0.9 * wanted)).shape[1] > _MOST_BLOBS:
        wanted = np.maximum(wanted, 1.05 * wanted.min() * (position.shape[1] / _MOST_BLOBS) ** 0.5)
    # Lloyd's method evens the groups out. These weights keep their grading.
    for weight in patches.area / wanted**4, patches.area / wanted**4, patches.area:
        group = np.unique(nearest_of(patches.position, position)[1], return_inverse=True)[1]
        position = _means(patches.position, group, weight)
    normal, largest = _means(patches.normal, group, patches.area), _means(wanted[None], group, patches.area)[0]
    return position, normal, np.minimum(np.sqrt(np.bincount(group, patches.area)), 1.2 * largest)


def _means(rows: Array, group: Array, weight: Array) -> Array:
    return np.array([np.bincount(group, row * weight) for row in rows]) / np.bincount(group, weight)
