import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from chips import pixel_centres
from tumblelab.geometry import mask, nearest_surface, signed_distance
from tumblelab.geometry.plan import Bitmap, Plan


def chip(fluid, pixel=1.0, depth=2000.0, repeated=False, in_box=False):
    bitmap = Bitmap.of(np.packbits(fluid[::-1], axis=1), fluid.shape[1])
    return mask(Plan(bitmap, True, pixel, repeated), depth, reach=30.0, is_in_box=in_box)


def level(x, y):
    return np.array([x, y, 0 * x])


def normals(shape, points):
    return np.array([nearest_surface(shape, point)[1] for point in points.T]).T


@pytest.mark.parametrize("pixel", [0.5, 1.0, 6.5])
def test_a_rectangular_room_is_exact_on_both_sides_and_is_not_mirrored(pixel):
    x, y = pixel_centres(120, 80, pixel)
    centre, half = np.array([[15 * pixel], [10 * pixel], [0]]), np.array([[30 * pixel], [20 * pixel], [9]])
    shape = chip((abs(x - centre[0]) < half[0]) & (abs(y - centre[1]) < half[1]), pixel, depth=18).shape(0)
    points = centre + np.random.default_rng(0).uniform(-1, 1, (3, 4000)) * (half + 12)
    beyond = abs(points - centre) - half
    exact = -np.linalg.norm(beyond.clip(0), axis=0) - beyond.max(axis=0).clip(max=0)
    # Interpolation rounds off the crease between two walls.
    smooth = (abs(beyond[0] - beyond[1]) > 2) & (np.hypot(*beyond[:2]) > 4)
    assert_allclose(signed_distance(shape, points)[smooth], exact[smooth], atol=0.04)
    assert_allclose(signed_distance(shape, points), exact, atol=0.3)
    outside = np.flatnonzero(smooth & (exact < 0) & (abs(beyond).min(axis=0) > 1))[:100]
    inwards = beyond.clip(0) * np.sign(centre - points) / -exact
    assert (normals(shape, points[:, outside]) * inwards[:, outside]).sum(axis=0).min() > 0.99


@settings(max_examples=8)
@given(st.floats(4, 40), st.sampled_from([1.0, 2.5, 4.0]), st.integers(0, 2**32))
def test_a_round_pillar_is_round_to_a_fraction_of_a_pixel(radius_in_pixels, pixel, seed):
    random, radius = np.random.default_rng(seed), radius_in_pixels * pixel
    (x, y), (a, b) = pixel_centres(140, 140, pixel), random.uniform(-pixel, pixel, 2)
    shape = chip(np.hypot(x - a, y - b) > radius, pixel).shape(0)
    angle, gap = np.linspace(0, 2 * np.pi, 120), random.uniform(-2, 5, 120)
    outwards = level(np.cos(angle), np.sin(angle))
    points = outwards * (radius + gap) + [[a], [b], [0]]
    error = (signed_distance(shape, points) - gap) / pixel
    assert abs(error).max() < 0.5 and error.std() < 0.2
    assert np.degrees(np.arccos((normals(shape, points) * outwards).sum(axis=0).clip(max=1))).mean() < 6


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([10.0, 200.0]))
def test_any_pixels_keep_their_side_and_the_distance_has_no_jump(seed, repeated, pixel):
    random = np.random.default_rng(seed)
    fluid = np.kron(random.random((8, 10)) < 0.6, np.ones((3, 3), bool)) ^ (random.random((24, 30)) < 0.1)
    shape, (x, y) = chip(fluid, pixel, 20, repeated).shape(0).walls_alone(20), pixel_centres(30, 24, pixel)
    assert_array_equal(signed_distance(shape, level(x.ravel(), y.ravel())) > 0, fluid.ravel())
    points = level(*random.uniform(-200, 200, (2, 20000)))
    jumps = signed_distance(shape, points + [[0.3], [0.4], [0]]) - signed_distance(shape, points)  # noqa: RUF005
    assert abs(jumps).max() < 0.5 * np.sqrt(2)


@pytest.mark.parametrize(("width", "pixel"), [(50, 1.0), (91, 1.65), (400, 5.0)])
def test_a_repeated_picture_goes_on_and_any_other_ends_in_a_wall(width, pixel):
    (x, y), period = pixel_centres(width, 40, pixel), width * pixel
    fluid = (abs(y) < 18 * pixel) & (abs(x - 10 * pixel) > 4 * pixel) | (abs(y) < 5 * pixel)
    repeated, closed = chip(fluid, pixel, repeated=True), chip(fluid, pixel)
    assert (repeated.closed, closed.closed) == ("yz", "xyz")
    along, shape = np.linspace(-period / 2, period / 2, 5001), repeated.shape(0)
    here = signed_distance(shape, level(along, 0 * along))
    assert_allclose(signed_distance(repeated.shape(0), level(along - 7 * period, 0 * along)), here, atol=0.05)
    assert here[[0, -1]] == pytest.approx(min(18 * pixel, np.hypot(width / 2 - 14, 5) * pixel), abs=0.3)
    near_the_end = level(period / 2 + np.array([-2.0, 3.0]), np.zeros(2))
    assert_allclose(signed_distance(closed.shape(0), near_the_end), [2, -3], atol=0.01)


def test_the_walls_area_gives_the_hydraulic_radius_of_a_duct():
    _, y = pixel_centres(50, 40)
    way = chip(abs(y) < 15, depth=20, repeated=True, in_box=True).passage
    assert way.hydraulic_radius == pytest.approx(30 * 20 / (2 * (30 + 20)), rel=1e-3)


def test_distances_depend_on_no_earlier_question_and_memory_on_no_size():
    wave = abs(np.arange(4000) % 40 - 19.5) > 8
    solids, random = chip(wave[:, None] | wave, 20.0), np.random.default_rng(0)
    used, points = solids.shape(0), level(*random.uniform(-39000, 39000, (2, 60)))
    fresh = np.array([nearest_surface(solids.shape(0), point)[0] for point in points.T[:3]])
    tracemalloc.start()
    # These share their slots with the points.
    signed_distance(used, np.hstack([points, points + [[1920], [0], [0]]]))  # noqa: RUF005
    assert tracemalloc.get_traced_memory()[1] < 10e6
    tracemalloc.stop()
    assert_array_equal(signed_distance(used, points)[:3], fresh)
    nearest_surface(used, points[:, 0])
    signed_distance(used, points[:, :1] + [[1920], [0], [0]])
    assert nearest_surface(used, points[:, 0])[0] == fresh[0]
    beyond = abs(points[:2] % 800 - 400) - 160
    exact = np.linalg.norm(beyond.clip(0), axis=0) + beyond.max(axis=0).clip(max=0)
    assert_allclose(signed_distance(used, points), exact.clip(max=250), atol=0.3)
    assert signed_distance(used, np.array([[np.nan, 1e30], [0, -np.inf], [0, 0]])).shape == (2,)


def test_drawing_back_unmakes_no_thin_wall():
    x, _ = pixel_centres(100, 100)
    shape = chip(abs(x - 11) > 1, depth=20).shape(0).drawn_back(12.0, np.array([4.0, 0, 0]))
    along = np.linspace(0, 40, 401)
    assert_allclose(along[signed_distance(shape, level(along, 0 * along)) < 0][[0, -1]], [22, 28], atol=0.11)
    assert nearest_surface(shape, np.array([0.0, 0, 20]))[0] == pytest.approx(2)
