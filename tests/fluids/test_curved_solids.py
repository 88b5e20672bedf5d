import copy
import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import tumblelab
import twins
from cells import SMALL
from tumblelab import geometry
from tumblelab.cell.placement import clearance
from tumblelab.fluids.stokes.blobs import make_blobs
from tumblelab.fluids.stokes.boundaries import discretisation as discretisation
from tumblelab.fluids.stokes.boundaries.control_volumes import NO_SECTIONS, find_sections
from tumblelab.fluids.stokes.boundaries.discretisation import discretise_surface
from tumblelab.fluids.stokes.boundaries.reflection import add_reflected_flow
from tumblelab.fluids.stokes.boundaries.wall_blobs import add_wall_blob_flow, make_wall_blobs
from tumblelab.fluids.stokes.noise import add_thermal_flow, make_waves
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.simulation import Simulation
from tumblelab.validation.curved_solids import RADIUS, pipe_mobility, sphere_among
from tumblelab.validation.fundamental_solutions import mobility_beside_a_sphere
from tumblelab.validation.resistance import body_resistance, mobility_matrix

VISCOSITY, HELD_STEPS = 6.9, 8
UNIT = 8 * np.pi * VISCOSITY
BOX = (100, 100, 30)
RADII = np.repeat([0.6, 1.2], 16)
PIPE = {"geometry.kind": "channel", "geometry.channel_radius": "15 a0"}


def pinned_blobs(solids, body, seed=0, spread=4.0):
    """A cloud of blobs around `body`, with the wall blobs that are laid for it."""
    blobs, walls = make_blobs(16, 16, 0.6, 1.2, VISCOSITY), True if solids.planes else None
    cloud = np.random.default_rng(seed).uniform(-spread, spread, (3, 32))
    layout = discretise_surface(solids.shape(0.0), solids.planes, np.array(body, float), cloud)
    blobs.position[:] = cloud + layout.centre[:, None]
    return blobs, make_wall_blobs(layout, blobs, 16, walls, HELD_STEPS), walls


def pipe():
    return pinned_blobs(geometry.channel(BOX, 9.0), [0, 1, 2])


def groove(side=1):
    """The image is that of the floor, or else of the lid."""
    return pinned_blobs(geometry.corrugated(BOX, 4.0, 30.0), [15, 0, -9] if side > 0 else [0, 0, 0.5])


def test_wall_blobs_and_control_volumes_leave_the_schur_complement_of_their_twin():
    blobs, wall_blobs, _ = pipe()
    layout, count = wall_blobs.layout, wall_blobs.first_in_section
    points, radii = np.hstack([blobs.position, layout.position]).T.astype(float), np.append(RADII, layout.radius)
    whole = np.block(
        [
            [twins.rpy(x - y, a, b) for y, b in zip(points, radii, strict=True)]
            for x, a in zip(points, radii, strict=True)
        ]
    )
    conditions = np.zeros((3 * count + len(layout.outflow), len(whole)))
    conditions[: 3 * count, 96 : 96 + 3 * count] = np.eye(3 * count)
    conditions[3 * count :, 96 + 3 * count :] = layout.outflow.swapaxes(1, 2).reshape(len(layout.outflow), -1)
    felt = conditions @ whole[:, :96]
    expected = whole[:96, :96] - felt.T @ np.linalg.lstsq(conditions @ whole @ conditions.T, felt, rcond=1e-9)[0]

    assert len(layout.outflow) > 3 and abs(expected - whole[:96, :96]).max() > 0.2
    assert_allclose(mobility_matrix(blobs, None, wall_blobs).reshape(96, 96) * UNIT, expected, atol=2e-3)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.floats(-30, 30), st.floats(-10, 10), st.floats(0, 4.5))
def test_the_mobility_is_symmetric_and_positive_and_the_solids_only_lower_it(seed, x, z, amplitude):
    """Also for blobs within a solid."""
    blobs, wall_blobs, walls = pinned_blobs(geometry.corrugated(BOX, amplitude, 30.0), [x, 0, z], seed, spread=3.7)
    matrix, unpinned = (mobility_matrix(blobs, walls, each).reshape(96, 96) * UNIT for each in (wall_blobs, None))
    assert_allclose(matrix, matrix.T, atol=2e-5)
    assert min(np.linalg.eigvalsh(matrix).min(), np.linalg.eigvalsh(unpinned - matrix).min()) > -2e-5


def slit():
    return pinned_blobs(geometry.slit((100, 100, 16))._replace(planes=(-8.0, 8.0)), [0, 0, 1])


def test_every_impulse_is_reflected_exactly_once():
    (blobs, wall_blobs, walls), cell = groove(), sphere_among(PIPE).cell
    forces, total = np.random.default_rng(0).normal(size=(3 * HELD_STEPS, 3, 32)), np.zeros((3, 32))
    forces[HELD_STEPS + 3 :] = 0
    for force in forces:
        blobs.force[:], blobs.target[:] = force, 0
        add_reflected_flow(cell, geometry.Bulk(), wall_blobs, blobs, make_waves(), 0.0, walls)
        total += blobs.target
    blobs.force[:], blobs.target[:] = forces.sum(axis=0), 0
    add_wall_blob_flow(wall_blobs, blobs, walls)
    assert_allclose(total, blobs.target, atol=1e-3 * abs(blobs.target).max())


@pytest.mark.parametrize("make", [pipe, groove, lambda: groove(-1), slit], ids=["pipe", "floor", "lid", "slit"])
def test_the_noise_has_that_mobility_as_its_covariance(make):
    (blobs, wall_blobs, walls), waves, stream = make(), make_waves(), RandomKey(0).stream(Purpose.STOKES_NOISE)
    draws, cell = np.empty((12_000, 32, 3)), sphere_among(PIPE).cell
    for draw in draws:
        blobs.target[:] = 0
        add_thermal_flow(blobs, waves, stream, 1.0, walls)
        wall_blobs.held.steps[0] = HELD_STEPS - 1
        add_reflected_flow(cell, geometry.Bulk(), wall_blobs, blobs, waves, 1.0, walls)
        draw[:] = (blobs.target + (HELD_STEPS - 1) * wall_blobs.held.flow).T  # with what the next steps would add
    mobility, unpinned = (mobility_matrix(blobs, walls, each).reshape(96, 96) for each in (wall_blobs, None))
    scale, draws = np.sqrt(np.outer(mobility.diagonal(), mobility.diagonal())), draws.reshape(-1, 96)
    assert ((draws.T @ draws / len(draws) - mobility) / scale).std() < 0.013
    # Where the wall blobs matter most: the cloud's motion as a whole.
    together = np.tile(np.eye(3), (32, 1))
    variance, without = (np.diag(together.T @ each @ together) for each in (mobility, unpinned))
    assert_allclose((draws @ together).var(axis=0), variance, rtol=0.08)
    assert (without / variance).max() > 1.15


def test_wall_blobs_alone_do_what_the_image_of_a_flat_wall_does():
    fluid = sphere_among({"geometry.kind": "wall"}, [0, 0, -68])
    exact = np.linalg.inv(body_resistance(fluid, height=7.0))
    fluid.solids, fluid.walls = geometry.corrugated((150, 150, 150), 0.0, 50.0).shape(0.0), None
    fluid.discretise_solids()
    found = np.linalg.inv(body_resistance(fluid))
    assert_allclose(found.diagonal(), exact.diagonal(), rtol=0.025)
    assert found[0, 4] == pytest.approx(exact[0, 4], rel=0.25)  # rolling, which makes a cell circle


def axial_mobility(overrides, place=(0, 0, 0)):
    return np.linalg.inv(body_resistance(sphere_among(overrides, place))).diagonal() * 6 * math.pi * VISCOSITY * RADIUS


def test_a_sphere_in_a_pipe_has_the_published_mobility_and_needs_the_gates_for_it(monkeypatch):
    assert axial_mobility(PIPE)[0] == pytest.approx(pipe_mobility(0.3), rel=0.07)
    monkeypatch.setattr(discretisation, "find_sections", lambda *_: NO_SECTIONS)
    assert axial_mobility(PIPE)[0] > 1.3 * pipe_mobility(0.3)


def test_the_reference_for_two_spheres_has_the_far_field_of_jeffrey_and_onishi():
    """A fixed sphere of radius b at the distance r takes 9ab/4r² from the mobility towards it, a quarter past it."""
    assert_allclose(1 - mobility_beside_a_sphere(2.0, 15.0, 120), np.array([9 / 4, 9 / 16]) * 2 / 15**2, rtol=0.04)


def test_a_sphere_beside_a_fixed_one_has_the_mobility_of_that_reference():
    array = {"geometry.kind": "spheres", "geometry.sphere_radius": "13.5 a0", "geometry.sphere_spacing": "4000 a0"}
    found = axial_mobility(array, [2000 - 22.5, 2000, 2000])[:2]
    assert_allclose(found, mobility_beside_a_sphere(3.0, 5.0, 80), rtol=0.07)


def test_there_are_gates_only_where_walls_close_a_chamber():
    def control_volumes(solids, body):
        cell = np.array([[-40.0, 10], [0, 0], [0, 0]])
        return find_sections(solids.shape(0.0), np.array(body, float), cell, np.eye(3)).outflow

    assert not len(control_volumes(geometry.corrugated(BOX, 4.0, 30.0), [15, 0, 0]))
    assert not len(control_volumes(geometry.spheres(24.0, 50.0), [0, 0, 0]))
    outflow = control_volumes(geometry.channel(BOX, 12.0), [0, 3, 0])[:, 0].sum(axis=1)
    # A uniform flow leaves the first endless volume, passes those between the sections, and enters the last.
    assert_allclose(outflow / outflow[0], [1, *[0] * (len(outflow) - 2), -1], atol=1e-6)


@pytest.mark.parametrize("spacing", [10.0, 40.0, 4000.0])
def test_the_number_of_wall_blobs_is_bounded_whatever_the_solids(spacing):
    cell = np.random.default_rng(0).uniform(-40, 40, (3, 200))
    layout = discretise_surface(geometry.spheres(0.3 * spacing, spacing).shape(0.0), (), np.full(3, 1e4), cell)
    assert layout.radius.size <= 768 and (layout.radius.size > 500) == (spacing < 100)


def test_a_cell_in_a_pipe_outlasts_its_linings_stays_clear_of_the_wall_and_resumes_exactly():
    narrow = {"geometry.kind": "channel", "geometry.channel_radius": "9 a0", "output.flow_field": True}
    run = {"protocol.kind": "run", "protocol.duration": "150 tau0", "output.flow_margin": "6 a0"}
    settings = tumblelab.load_settings(preset="paper", overrides=SMALL | narrow | run)
    whole, resumed, anchors, saved = Simulation(settings), Simulation(settings), set(), None
    whole.parts.applied.body_force[0] = 600.0
    while not whole.finished:
        whole.advance()
        if whole.protocol:
            assert clearance(whole.parts, whole.fluid.solids) > 0.5
            anchors.add(whole.fluid.wall_blobs.layout.anchor.tobytes())
            if whole.time > 50 and saved is None:
                values, arrays = whole.state()
                saved = copy.deepcopy(values), {name: np.copy(array) for name, array in arrays.items()}
    resumed.restore(*saved)
    resumed.parts.applied.body_force[0] = 600.0
    while not resumed.finished:
        resumed.advance(resumed.time + 0.7)

    assert whole.failure is None and len(anchors) > 2
    assert_array_equal(resumed.parts.filaments.position, whole.parts.filaments.position)
    assert_array_equal(resumed.probes.flow.sums, whole.probes.flow.sums)


def test_the_sampled_flow_vanishes_on_a_pipes_wall_and_carries_nothing_along_it():
    fluid = sphere_among(PIPE | {"output.dipole": True})
    fluid.cell.applied.body_force[0] = 0.05
    fluid.advance(1000)
    for tally in fluid.accumulators().values():
        tally[...] = 0
    fluid.advance(10)
    r = np.arange(0.25, 15, 0.5)
    points = np.array([np.full(len(r), 8.0), r * math.cos(1), r * math.sin(1)])
    along = fluid.sample_flow(SimpleNamespace(points=lambda: points))[0]
    assert along[0] > 0 > along.min() and abs(along[-1]) < 0.1 * along[0]
    assert abs(along @ r) < 0.25 * abs(along) @ r


@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_sphere_in_the_square_channel_of_a_chip_lies_between_the_pipes_within_it_and_around_it(tmp_path, angle):
    y, x = 3 * np.mgrid[-149.5:150, -149.5:150]
    Image.fromarray(abs(y * math.cos(angle) + x * math.sin(angle)) < 15).save(tmp_path / "duct.png")
    chip = {"kind": "mask", "mask_file": str(tmp_path / "duct.png"), "mask_pixel": "3 a0", "mask_depth": "30 a0"}
    fluid = sphere_among({f"geometry.{key}": value for key, value in (chip | {"mask_fluid": "white"}).items()})
    along = np.array([math.cos(angle), math.sin(angle), 0, 0, 0, 0])
    mobility = along @ np.linalg.solve(body_resistance(fluid), along) * 6 * math.pi * VISCOSITY * RADIUS
    assert pipe_mobility(0.3) < mobility < pipe_mobility(0.3 / math.sqrt(2))
