import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cells import make_cell
from tumblelab import geometry
from tumblelab.cell.wall_contact import wall_force
from tumblelab.geometry.plan import Bitmap, Plan
from tumblelab.simd.compiler import kernel
from tumblelab.simd.lanes import WIDTH, splat
from tumblelab.simd.memory import aligned_copy, load3, store3

BODY = 4.4
CONTACTS = make_cell({})[1].contacts
BOX = (60, 60, 30)


@kernel
def replace_by_forces(shape, points, radius, contacts):
    for start in range(0, points.shape[1], WIDTH):
        store3(points, start, wall_force(shape, load3(points, start), radius, splat(1.0) > 0.0, contacts))


def forces(solids, points, radius):
    shape, lanes = solids.shape(0.0), aligned_copy(points.T)
    geometry.signed_distance(shape, points.T)
    geometry.nearest_surface(shape, points[0])
    replace_by_forces(shape, lanes, radius, CONTACTS)
    return lanes.T


def twin_energy(gaps, normals):
    """The largest 2 λ·s − λ·C λ, by trying every set of faces."""
    s, cosines = np.maximum(2 / gaps**6 - 1, 0), np.maximum(normals @ normals.T, 0)
    energies = [0.0]
    for count in 1, 2, 3:
        for faces in map(list, itertools.combinations(np.flatnonzero(s), count)):
            multipliers = np.linalg.solve(cosines[np.ix_(faces, faces)], s[faces])
            energies.append(multipliers @ s[faces] * (multipliers >= 0).all())
    return max(energies)


def twin_forces(faces, points, radius):
    """`faces(point)` gives the distances and the normals of all faces."""

    def energy(point):
        distances, normals = faces(point)
        return twin_energy(distances - radius, normals)

    return np.array([[(energy(p - h) - energy(p + h)) / 2e-6 for h in 1e-6 * np.eye(3)] for p in points])


def planes(normals, offsets):
    return lambda point: (normals @ point + offsets, normals)


def near(normals, offsets, radius, seed=0):
    """Points whose gaps from all of these planes lie around the reach."""
    gaps = np.random.default_rng(seed).uniform(0.9, 1.2, (64, len(offsets)))
    return (gaps + radius - offsets) @ np.linalg.pinv(normals).T


def wedge(opening, turn):
    """Two side walls that meet at the origin, and the floor."""
    angles = turn + np.array([1, -1]) * math.radians(90 - opening / 2)
    return np.array([*([math.cos(each), math.sin(each), 0] for each in angles), [0, 0, 1]]), np.array([0, 0, 15.0])


def between(normals):
    return lambda x, y, *_: np.minimum(*(n[0] * x + n[1] * y for n in normals[:2]))


def sampled(distance):
    x, y, z = np.meshgrid(*(np.arange(side + 1) - side / 2 for side in BOX), indexing="ij")
    within_box = np.minimum(np.minimum(30 - abs(x), 30 - abs(y)), 15 - abs(z))
    return geometry.sampled(BOX, np.minimum(distance(x, y, z), within_box).astype(np.float32))


def chip(is_fluid, pixel):
    x, y = np.meshgrid(*[(np.arange(160) - 79.5) * pixel] * 2)
    plan = Plan(Bitmap.of(np.packbits(is_fluid(x, y), axis=1), 160), True, pixel, is_repeated=False)
    return geometry.mask(plan, 30.0, 40.0, is_in_box=False)


@pytest.mark.parametrize("solids", [geometry.wall(BOX), geometry.slit(BOX), geometry.corrugated(BOX, 0.0, 20.0)])
def test_a_flat_wall_has_the_plain_repulsion(solids):
    gap = np.linspace(0.8, 1.3, 32)
    expected = np.outer(np.maximum(48 / gap**13 - 24 / gap**7, 0), [0, 0, 1])
    assert_allclose(forces(solids, np.outer(gap + BODY - 15, [0, 0, 1]), BODY), expected, rtol=1e-4, atol=1e-3)


def test_both_walls_of_a_narrow_slit_repel():
    points, normals = np.outer(np.linspace(-0.15, 0.15, 32), [0, 0, 1]), np.array([[0, 0, 1.0], [0, 0, -1]])
    expected = twin_forces(planes(normals, np.full(2, 5.4)), points, BODY)
    assert_allclose(forces(geometry.slit((60, 60, 10.8)), points, BODY), expected, rtol=1e-3, atol=0.01)


@given(st.floats(40, 175), st.floats(0, 6.3), st.sampled_from([0.0, BODY]))
def test_a_registered_edge_has_the_force_of_its_twin(opening, turn, radius):
    normals, offsets = wedge(opening, turn)
    solids, points = sampled(between(normals)), near(normals[:2], offsets[:2], radius)[:16]
    expected = twin_forces(planes(normals, offsets), points, radius)
    errors = np.linalg.norm(forces(solids, points, radius) - expected, axis=1)
    assert (errors <= 0.02 * np.linalg.norm(expected, axis=1) + 0.05).all()


@pytest.mark.parametrize(("opening", "turn"), [(40, 0.4), (90, 0), (90, 2), (120, 2)])
@pytest.mark.parametrize("radius", [0.0, BODY])
def test_a_sphere_comes_to_rest_in_a_registered_corner_of_three_faces(opening, turn, radius):
    """Nodes 1 a0 apart cannot keep such a corner quite sharp. The push is that of three gaps of 1 a0."""
    normals, offsets = wedge(opening, turn)
    solids, points = sampled(between(normals)), near(normals, offsets, radius)[:16]
    push = twin_forces(planes(normals, offsets), [np.linalg.solve(normals, radius + 1 - offsets)], radius)
    for _ in range(600):
        points += 2e-4 * (forces(solids, points, radius) - push)
    assert_allclose(points @ normals.T + offsets - radius, 1, atol=0.25)


@pytest.mark.parametrize("radius", [0.0, BODY])
def test_a_chips_floor_and_two_side_walls_all_repel(radius):
    normals, offsets = np.eye(3), np.array([7.5, 2.5, 15])
    points = near(normals, offsets, radius)
    found = forces(chip(lambda x, y: (x > -7.5) & (y > -2.5), 0.5), points, radius)
    assert_allclose(found, twin_forces(planes(normals, offsets), points, radius), rtol=0.01, atol=0.05)


def balls(centres, radius, axes):
    def faces(point):
        outwards = (point - centres) * axes
        length = np.linalg.norm(outwards, axis=1)
        return length - radius, outwards / length[:, None]

    return faces


@pytest.mark.parametrize(("make", "axes"), [(geometry.pillars, [1, 1, 0]), (geometry.spheres, [1, 1, 1])])
def test_the_body_between_two_pillars_or_spheres_feels_both(make, axes):
    centres, across = np.array([[-20.0, 20, 20], [20, 20, 20]]), math.sqrt((16 + BODY + 1) ** 2 - 20**2)
    points = np.array([0, 20 - across, 20]) + np.random.default_rng(0).uniform(-0.07, 0.07, (64, 3))
    expected = twin_forces(balls(centres, 16.0, axes), points, BODY)
    assert_allclose(forces(make(16.0, 40.0), points, BODY), expected, atol=0.02 * abs(expected).max())


def test_both_flanks_of_a_tight_valley_repel():
    x = np.linspace(0, 16, 16001)
    floor = np.column_stack([x, 0 * x, 2.5 * np.cos(x * math.tau / 16) - 12.5])

    def flanks(point):
        outwards = [point - half[np.linalg.norm(point - half, axis=1).argmin()] for half in np.array_split(floor, 2)]
        length = np.linalg.norm(outwards, axis=1)
        return length, outwards / length[:, None]

    heights = np.linspace(-10, -5, 200)
    resting = heights[np.argmin([abs(flanks(np.array([8, 0, z]))[0][0] - BODY - 1) for z in heights])]
    points = np.array([8, 0, resting]) + np.outer(np.linspace(-0.1, 0.1, 32), [1, 0, 0])
    expected = np.array([twin_forces(planes(n, d - n @ p), [p], BODY)[0] for p in points for d, n in [flanks(p)]])
    found = forces(geometry.corrugated(BOX, 2.5, 16.0), points, BODY)
    assert_allclose(found, expected, atol=0.03 * abs(expected).max())


@pytest.mark.parametrize("radius", [0.0, BODY])
def test_a_smooth_hollow_wall_counts_once(radius):
    angle = np.linspace(0, math.tau, 256)
    outwards = np.column_stack([0 * angle, np.cos(angle), np.sin(angle)])
    assert_allclose(forces(geometry.channel(BOX, 9.0), outwards * (8 - radius), radius), -24 * outwards, atol=0.01)
    outwards = outwards[:, [1, 2, 0]]
    found = forces(sampled(lambda x, y, z: 28 - np.hypot(x, y)), outwards * (27 - radius), radius)
    assert (found * -outwards).sum(axis=1).mean() == pytest.approx(24, rel=0.15)


def test_a_path_round_the_corner_of_an_oblique_wedge_takes_little_work():
    """It passes from each face to the next. A picture's walls are not quite the planes that they are taken for."""
    normals, offsets = wedge(54, 0.4)
    solids = chip(lambda x, y: between(normals)(x, y) > 0, 0.5)
    angle = np.linspace(0, math.tau, 4096, endpoint=False)[:, None]
    path = (BODY + 1.07 + 0.15 * np.cos(angle + np.arange(3) * math.tau / 3) - offsets) @ np.linalg.inv(normals).T
    found = forces(solids, path, BODY)
    work = (found * (np.roll(path, -1, axis=0) - np.roll(path, 1, axis=0)) / 2).sum(axis=1)
    assert abs(work.sum()) < 0.05 * abs(work).sum()
    assert abs(np.diff(found, axis=0)).max() < 0.2 * abs(found).max()  # as if a gap jumped by 0.015 a0
