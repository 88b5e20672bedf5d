import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tumblelab
from cells import SMALL_MPCD
from tumblelab.geometry import nearest_surface, signed_distance
from tumblelab.report.render.outline import wire_frame
from tumblelab.settings.solids import build_geometry, passage, solids_of
from tumblelab.validation.flows import flowing_fluid
from tumblelab.validation.particle_fluid import snapshot

SIZES = {
    "geometry.corrugation_amplitude": "3 a0",
    "geometry.corrugation_wavelength": "20 a0",
    "geometry.pillar_radius": "5 a0",
    "geometry.pillar_spacing": "20 a0",
    "geometry.sphere_radius": "10 a0",
    "geometry.sphere_spacing": "20 a0",
}
CURVED = ["channel", "corrugated", "pillars", "spheres"]


def shaped(kind):
    return tumblelab.load_settings(overrides={"fluid.kind": "mpcd", "geometry.kind": kind})


def exact_clearance(kind, x, y, z):
    """Positive in the fluid, for SIZES in a box of 20³."""
    a, b, c = (abs(each) - 10 for each in (x, y, z))
    return {
        "channel": 10 - np.hypot(y, z),
        "corrugated": np.minimum(10 - z, z + 7 - 3 * np.cos(2 * np.pi * x / 20)),
        "pillars": np.hypot(a, b) - 5,
        "spheres": np.sqrt(a * a + b * b + c * c) - 10,
    }[kind]


@pytest.mark.parametrize("kind", CURVED)
@given(st.integers(0, 2**32))
def test_a_step_against_the_normal_by_the_distance_ends_on_the_surface(kind, seed):
    shape, points = build_geometry(shaped(kind)), np.random.default_rng(seed).uniform(-75, 75, (3, 2000))
    point = points[:, abs(signed_distance(shape, points) - 2) < 4][:, 0]
    distance, normal = nearest_surface(shape, point)
    assert np.linalg.norm(normal) == pytest.approx(1, abs=1e-5)
    assert nearest_surface(shape, point - distance * normal)[0] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("kind", CURVED)
def test_a_shape_repeats_with_the_box_and_leaves_its_passage_free(kind):
    settings = shaped(kind)
    shape, way, points = build_geometry(settings), passage(settings), np.random.default_rng(0).uniform(-75, 75, (3, 99))
    period = np.array([[150 * (axis not in solids_of(settings).closed)] for axis in "xyz"])
    assert_allclose(signed_distance(shape, points + period), signed_distance(shape, points), atol=1e-3)
    middle = np.array([np.arange(-75, 76), np.zeros(151), np.full(151, way.floor + way.width / 2)])
    assert signed_distance(shape, middle).min() == pytest.approx(way.width / 2, abs=0.05)
    assert_allclose(
        signed_distance(build_geometry(settings, 2.0), middle), signed_distance(shape, middle) + 2, atol=0.3
    )


def test_the_distance_from_the_corrugated_floor_is_the_least_to_any_of_its_points():
    x, z = np.random.default_rng(0).uniform([[-50], [-66]], [[50], [-58]], (2, 500))
    along = np.linspace(-100, 100, 20001)[:, None]
    nearest = np.hypot(along - x, -71 + 4 * np.cos(2 * np.pi * along / 50) - z).min(axis=0)
    found = signed_distance(build_geometry(shaped("corrugated")), np.array([x, 0 * x, z]))
    assert_allclose(found[nearest < 8], nearest[nearest < 8], atol=0.02)


@pytest.mark.parametrize("kind", ["channel", "corrugated", "pillars", "spheres"])
def test_a_driven_fluid_neither_leaks_into_a_solid_nor_gathers_at_it(kind):
    overrides = {"geometry.kind": kind, "flow.kind": "poiseuille", "flow.shear_rate": "0.01 /tau0"}
    fluid, _ = flowing_fluid((20, 20, 20), SIZES | overrides)
    count, near = fluid.particle_count, []
    for _ in range(20):
        fluid.advance(10)
        clearance = exact_clearance(kind, *snapshot(fluid)[0].astype(float))
        assert len(clearance) == count and clearance.min() > 0
        near.append((clearance < 0.5).mean())
    even = exact_clearance(kind, *np.random.default_rng(0).uniform(-10, 10, (3, 10**6)))
    assert np.mean(near) == pytest.approx((even[even > 0] < 0.5).mean(), rel=0.03)


def test_flow_through_a_pipe_is_as_published():
    assert [check for check in tumblelab.validate(only=["pipe_flow"], workers=1) if not check.passed] == []


def test_a_cell_is_fitted_into_a_narrow_channel_and_is_drawn_there(tmp_path):
    overrides = {"geometry.kind": "channel", "geometry.channel_radius": "6 a0", "output.report": True}
    result = tumblelab.run(tumblelab.load_settings(overrides=SMALL_MPCD | overrides), tmp_path, threads=1)
    frames = result.trajectory
    assert np.linalg.norm(frames.beads[..., 1:], axis=-1).max() < 0.55
    assert_allclose(result.timeseries["height_a0"], 6 - 10 * np.hypot(*frames.body_position[:, 1:].T), atol=1e-3)
    wires = wire_frame(result, frames)
    assert len(wires) > 50
    assert_allclose(np.linalg.norm(wires[..., 1:], axis=-1), 0.6, atol=0.02)
    assert (tmp_path / "report.html").exists()
