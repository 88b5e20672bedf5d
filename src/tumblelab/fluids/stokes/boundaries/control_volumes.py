"""Zero-flux constraints on control volumes, which keep a channel watertight.

Fluid can slip between wall blobs. That matters only in a channel, where a pressure reaches far. So a channel is cut
into control volumes, and the net flux out of each must be zero. Blobs on the cross-sections between them measure that
flux, and forces on those blobs cancel it: they are the pressure that the walls would have held.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tumblelab.geometry import Shape, signed_distance
from tumblelab.simd.memory import Array

_WIDEST = 128.0  # a0, from the cell to the far side of what still counts as a channel
_ENDLESS = 300.0  # a0: no flow passes a channel that goes straight on for so long
_BEYOND = 10.0  # a0, by which the control volumes reach past the cell
_STEP = 2.0  # a0, at which the solids are probed
_VOXELS = 16  # across the channel. The window is twice as wide, for a channel that bends.
_BLOBS_PER_SECTION = 16


class Sections(NamedTuple):
    position: Array  # (3, n), of their blobs
    radius: Array
    outflow: Array  # (volumes, 3, n): the weights with which the blobs' velocities give each volume's net outflow


NO_SECTIONS = Sections(np.empty((3, 0)), np.empty(0), np.empty((0, 3, 0)))


def find_sections(solids: Shape, body: Array, cell: Array, axes: Array) -> Sections:
    """The cross-sections of the channel that the cell is in, if it is in one.

    The cell's points and the result are measured from the `body`. The first row of `axes` follows the channel.
    """

    def probe(*grid: Array) -> Array:
        points = body[:, None, None, None] + sum(map(np.multiply.outer, axes, np.ix_(*grid)))
        return signed_distance(solids, points.reshape(3, -1)).reshape(points.shape[1:])

    across = np.arange(-_WIDEST, _WIDEST + 1, _STEP)
    room = _enclosed(probe(np.zeros(1), across, across) > 0, (0, len(across) // 2, len(across) // 2))
    if room is None:
        return NO_SECTIONS
    sides = [across[index] for index in np.nonzero(room)[1:]]
    steps = [(np.ptp(side) + _STEP) / _VOXELS for side in sides]
    ticks = np.arange(0.5 - _VOXELS, _VOXELS)
    u, v = ((side.min() + side.max()) / 2 + ticks * step for side, step in zip(sides, steps, strict=True))
    area, reach = len(sides[0]) * _STEP**2, np.einsum("a,an->n", axes[0], cell)
    step = max(min(steps), 1.5 * _STEP)
    along = np.arange(reach.min() - _BEYOND - _ENDLESS, reach.max() + _BEYOND + _ENDLESS + step, step)
    end, volumes = round(_ENDLESS / step), math.ceil((np.ptp(reach) + 2 * _BEYOND) / max(0.5 * math.sqrt(area), 8))
    layers = np.linspace(end, len(along) - 1 - end, volumes + 1).round().astype(int)
    axis, distance = (abs(u).argmin(), abs(v).argmin()), np.full((len(along), len(u), len(v)), -1.0)
    distance[layers[0] : layers[-1] + 1] = probe(along[layers[0] : layers[-1] + 1], u, v)
    # The two end volumes are long. They are probed outwards in growing pieces, until they open or close.
    for outwards in np.arange(layers[0], -1, -1), np.arange(layers[-1], len(along)):
        for known, stop in itertools.pairwise([1, 5, 13, 29, None]):
            room, piece = _enclosed(distance[outwards[:known]] > 0, (0, *axis)), outwards[known:stop]
            if room is None or not room[-1].any() or not len(piece):
                break
            distance[piece] = probe(along[piece], u, v)

    # For each volume, the fraction of each voxel of each section through which fluid leaves it along the first axis.
    fractions = np.zeros((volumes + 2, len(layers), len(u), len(v)))
    for volume, (first, last) in enumerate(itertools.pairwise([0, *layers, len(along) - 1])):
        room = _enclosed(distance[first : last + 1] > 0, (0 if volume else -1, *axis))
        for section, layer, sign in (volume - 1, 0, -1), (volume, -1, 1):
            if room is not None and 0 <= section < len(layers):
                wet = (distance[layers[section]] / math.sqrt(math.prod(steps)) + 0.5).clip(0, 1)
                fractions[volume, section] = sign * wet * ndimage.binary_dilation(room[layer])
    fractions = fractions[fractions.any(axis=(1, 2, 3))]
    if not len(fractions):
        return NO_SECTIONS
    size = math.sqrt(area / _BLOBS_PER_SECTION)
    return _as_blobs(
        fractions * math.prod(steps), (along[layers], u, v), [max(round(size / h), 1) for h in steps], axes
    )


def _enclosed(is_fluid: Array, seed: tuple[int, ...]) -> Array | None:
    """The fluid that is connected to the seed, unless it reaches a side of the window."""
    labels = ndimage.label(is_fluid)[0]
    room = labels == labels[seed]
    return None if not labels[seed] or room[:, [0, -1]].any() or room[:, :, [0, -1]].any() else room


def _as_blobs(areas: Array, grid: tuple[Array, ...], voxels: list[int], axes: Array) -> Sections:
    """So many voxels become one blob. Half as wide as they are, it averages a curved profile as they would."""
    index = np.nonzero(areas.any(axis=0))
    blocks = [index[0], *((at - _VOXELS // 2) // count for at, count in zip(index[1:], voxels, strict=True))]
    blob = np.unique((blocks[0] * 4 * _VOXELS + blocks[1]) * 4 * _VOXELS + blocks[2], return_inverse=True)[1]
    weight = abs(areas).max(axis=0)[index]
    area = np.bincount(blob, weight)
    middle = np.array([np.bincount(blob, weight * axis[at]) for axis, at in zip(grid, index, strict=True)]) / area
    outflow = np.array([np.bincount(blob, volume[index]) for volume in areas]) / area.max()
    return Sections(np.einsum("ba,bn->an", axes, middle), 0.5 * np.sqrt(area), outflow[:, None] * axes[0][:, None])
