import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tumblelab
import twins
from cells import bead_forces, make_cell, shake
from tumblelab.cell.integrator import OK
from tumblelab.fluids.stokes.blobs import make_blobs
from tumblelab.fluids.stokes.noise import add_thermal_flow, make_waves
from tumblelab.geometry import Bulk
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.assembly import new_stokes
from tumblelab.validation.resistance import body_resistance, filament_resistance, mobility_matrix, periodic_correction
from tumblelab.validation.stokes_flow import stokes_fluid
from tumblelab.validation.towing import upright_helix

VISCOSITY = 6.9
UNIT = 8 * np.pi * VISCOSITY


def scattered_blobs(seed, side=1, beads=32, spread=6.0):
    """Many of them overlap, and some touch the wall."""
    blobs, random = make_blobs(beads, 16, 0.6, 1.2, VISCOSITY), np.random.default_rng(seed)
    radii = np.repeat([0.6, 1.2], [beads, 16])
    blobs.position[:] = random.uniform(0, spread, blobs.position.shape)
    blobs.position[2] = side * np.maximum(blobs.position[2], radii)
    return blobs, blobs.position.T.astype(float), radii


def test_the_mobility_matches_its_twin():
    blobs, points, radii = scattered_blobs(0)
    blobs.position[:, 40] = points[40] = points[3] + 0.1
    expected = [
        [twins.rpy(x - y, a, b) for y, b in zip(points, radii, strict=True)] for x, a in zip(points, radii, strict=True)
    ]
    assert_allclose(mobility_matrix(blobs).transpose(0, 2, 1, 3) * UNIT, expected, atol=3e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_the_wall_image_is_blakes_tensor_averaged_over_the_blobs(side):
    blobs, points, radii = scattered_blobs(1, side)
    image = (mobility_matrix(blobs, True) - mobility_matrix(blobs)) * UNIT
    flip = np.array([1, 1, side])
    for i, j in [(0, 1), (2, 20), (5, 40), (44, 7), (35, 46), (9, 9)]:
        expected = twins.blob_image(points[i] * flip, points[j] * flip, radii[i], radii[j]) * np.outer(flip, flip)
        assert_allclose(image[i, :, j], expected, atol=1e-4)


def test_a_blob_at_a_wall_has_the_mobility_of_swan_and_brady():
    blobs, points, radii = scattered_blobs(2)
    own = np.einsum("iaia->ia", mobility_matrix(blobs, True)) * 6 * np.pi * VISCOSITY * radii[:, None]
    z = radii / points[:, 2]
    parallel, normal = 1 - (9 * z - 2 * z**3 + z**5) / 16, 1 - (9 * z - 4 * z**3 + z**5) / 8
    assert z.max() == pytest.approx(1)
    assert_allclose(own, np.transpose([parallel, parallel, normal]), rtol=1e-5)


@given(st.integers(0, 1000), st.sampled_from([None, True]), st.floats(1.5, 30))
def test_the_mobility_is_symmetric_and_positive_down_to_contact(seed, walls, spread):
    matrix = mobility_matrix(scattered_blobs(seed, spread=spread)[0], walls).reshape(144, 144) * UNIT
    assert_allclose(matrix, matrix.T, atol=1e-5)
    assert np.linalg.eigvalsh(matrix).min() > -2e-4 if walls is None else np.linalg.eigvalsh(matrix).min() > -1e-5


@pytest.mark.parametrize(("walls", "side"), [(None, 1), (True, 1), (True, -1)])
def test_the_noise_has_the_mobility_as_its_covariance(walls, side):
    blobs, waves, stream = (
        scattered_blobs(3, side, beads=16)[0],
        make_waves(),
        RandomKey(0).stream(Purpose.STOKES_NOISE),
    )
    draws = np.empty((40_000, 32, 3))
    for draw in draws:
        blobs.target[:] = 0
        add_thermal_flow(blobs, waves, stream, 1.0, walls)
        draw[:] = blobs.target.T
    mobility, draws = mobility_matrix(blobs, walls).reshape(96, 96), draws.reshape(-1, 96)
    scale = np.sqrt(np.outer(mobility.diagonal(), mobility.diagonal()))
    errors = (draws.T @ draws / len(draws) - mobility) / scale
    assert abs(errors).max() < 0.04 and errors.std() < 0.008


def dense(bands):
    reach = len(bands) // 2
    return sum(np.roll(np.diag(band.astype(float)), offset - reach, axis=1) for offset, band in enumerate(bands))


@pytest.mark.parametrize("long_steps", [True, False])
def test_a_sub_step_and_the_flow_match_their_twins(long_steps):
    settings, cell = make_cell({"fluid.noise": False, "stokes.long_steps": long_steps, "flagella.length": "67 a0"})
    shake(cell, 0, bend=0.002, twist=0.01)
    fluid, filaments, step = new_stokes(settings, cell, Bulk(), RandomKey(0)), cell.filaments, 1e-3
    fluid.advance(11)  # so that the next step renews the held flow
    fluid.coupling, fluid.langevin = fluid.coupling._replace(step=step), fluid.langevin._replace(substeps=1)
    langevin, blobs = fluid.langevin, fluid.blobs
    langevin.last_substep[0] = step
    slip, tangent, flow = filaments.velocity - langevin.flow, filaments.tangent, blobs.flow.copy()
    along = tangent * (tangent * slip).sum(axis=0)
    drag = langevin.weight * (langevin.friction[0] * (slip - along) + langevin.friction[1] * along)
    velocity = filaments.velocity + (bead_forces(cell) - drag) @ dense(langevin.inverse_mass).T * step
    in_joints = langevin.twist_viscosity * np.diff(filaments.spin, append=0) * filaments.is_joint
    torque = cell.loads.twist_torque - 4 * filaments.spin + np.diff(in_joints, prepend=0)
    spin = filaments.spin + dense(langevin.inverse_twist_inertia) @ torque * step
    earlier_forces = fluid.coupling.held.force.copy()
    position = filaments.position + velocity * step

    assert fluid.advance(1) == (1, OK)
    free = filaments.is_free > 0
    assert_allclose(filaments.velocity, velocity, atol=2e-6)
    assert_allclose(filaments.spin, spin, atol=2e-6)
    assert_allclose(filaments.position[:, free], position[:, free], atol=4e-6)
    forces, new_flow = blobs.force.copy(), blobs.flow.copy()
    assert_allclose(forces[:, : blobs.first_marker], drag[:, fluid.coupling.slots], atol=1e-3)
    mobility, is_bead = mobility_matrix(blobs), np.arange(forces.shape[1]) < blobs.first_marker
    within = mobility * (is_bead[:, None] == is_bead)[:, None, :, None]
    mean_forces = earlier_forces + forces / (4 if long_steps else 1)
    target = np.einsum("iajb,bj->ai", within, forces) + np.einsum("iajb,bj->ai", mobility - within, mean_forces)
    assert_allclose((new_flow - flow) * fluid.coupling.relaxation_times[0] / step, target - flow, atol=2e-4)


def test_the_motor_does_not_excite_the_shortest_twist_wave():
    cell = {"flagella.count": 1, "flagella.length": "5 um", "protocol.kind": "run"}
    simulation = tumblelab.Simulation(tumblelab.load_settings(preset="paper", overrides=cell))
    rod, zigzags = simulation.parts.elasticity, []
    for _ in range(300):
        assert simulation.fluid.advance(100) == (100, OK)
        zigzags.append(np.diff(simulation.parts.loads.strain[2, simulation.parts.filaments.is_joint > 0], 4))
    # The fourth difference of a thermal twist has the variance ⟨(2 sin(k/2))⁸ kT / stiffness(k)⟩.
    square = 4 * np.sin(np.linspace(0, np.pi / 2, 200)) ** 2
    thermal = np.mean(square**4 / (rod.twist + rod.domain_wall * square))
    assert np.var(zigzags[150:]) == pytest.approx(thermal, rel=0.2)


def test_the_smoothed_inverse_mass_is_symmetric_and_positive():
    fluid = stokes_fluid({"flagella.count": 2, "flagella.length": "10 a0"})
    for bands, chosen in (fluid.langevin.inverse_mass, "is_free"), (fluid.langevin.inverse_twist_inertia, "is_used"):
        slots = getattr(fluid.cell.filaments, chosen) > 0
        matrix = dense(bands)[slots][:, slots]
        assert_allclose(matrix, matrix.T, atol=1e-8)
        assert np.linalg.eigvalsh(matrix).min() > 0


def test_a_helix_has_the_same_resistance_in_both_schemes():
    fluids = [
        stokes_fluid({"flagella.count": 1, "flagella.length": "72 a0", "stokes.long_steps": each})
        for each in (True, False)
    ]
    assert fluids[0].blobs.first_marker < fluids[1].blobs.first_marker
    coarse, fine = (filament_resistance(fluid, upright_helix(71))[[0, 0, 3], [0, 3, 3]] for fluid in fluids)
    assert_allclose(coarse, fine, rtol=0.01)


def test_the_periodic_correction_is_hasimotos():
    correction = periodic_correction(np.zeros((1, 3)), (40, 40, 40), VISCOSITY)[0, :, 0]
    assert_allclose(correction * 6 * np.pi * VISCOSITY * 40, -2.8373 * np.eye(3), atol=1e-3)


def test_the_body_has_the_drag_of_a_finely_resolved_spherocylinder():
    points, green = twins.capsule_of_stokeslets()
    motions = np.array([0 * points + [1, 0, 0], 0 * points + [0, 1, 0], np.cross([0, 1, 0], points)]).reshape(3, -1)
    expected = np.diag(motions @ np.linalg.solve(green / UNIT, motions.T))
    assert_allclose(np.diag(body_resistance(stokes_fluid({})))[[0, 1, 4]], expected, rtol=0.05)


@pytest.mark.parametrize(
    "overrides",
    [
        {"flagella.count": 12, "flagella.length": "40 a0"},
        {"flagella.count": 1, "flagella.length": "10 a0", "motor.torque": "3000 kT"},
        {"flagella.count": 0, "body.length": "100 a0", "body.width": "20 a0", "body.spheres": 20},
        {"flagella.count": 0, "body.length": "5 a0", "body.width": "5 a0", "stokes.viscosity": "7.6 eta0"},
        {"flagella.count": 0, "stokes.viscosity": "53 eta0"},
        {"flagella.length": "30 a0", "numerics.time_step": "0.2 tau0", "numerics.substeps": 48},
    ],
)
def test_cells_at_the_limits_of_the_settings_are_stable(overrides):
    settings, cell = make_cell(overrides | {"flagella.initial_splay": "20 deg"})
    assert new_stokes(settings, cell, Bulk(), RandomKey(0)).advance(2000)[1] == OK
    assert np.linalg.norm(cell.body.momentum) / cell.body.mass < 0.3


def test_filaments_that_strike_each_other_stay_out_of_the_core():
    """With every motor in reverse they meet hard. A sub-step that is never taken back tears this cell at 2 s."""
    overrides = {"signalling.che_b": 0, "protocol.duration": "2.5 s", "seed": 2}
    simulation = tumblelab.Simulation(tumblelab.load_settings(preset="e-coli", overrides=overrides))
    simulation.run()
    assert simulation.failure is None
    assert 0.65 < simulation.parts.contacts.closest[0] / simulation.parts.contacts.diameter < 1
