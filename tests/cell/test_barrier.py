"""Forms with a barrier of their own, and the other parts that only the preset e-coli uses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tumblelab
import twins
from cells import assert_forces_are_the_gradient, assert_free_of_force_and_torque, shake
from tumblelab.cell.integrator import OK, advance_cell, refresh_cell
from tumblelab.cell.state import flagellum_slots
from tumblelab.geometry import Bulk
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_mpcd
from tumblelab.validation.measurement import experiment_settings
from tumblelab.validation.rods import Rod

SHORT = {"flagella.count": 2, "flagella.length": "4 um", "fluid.noise": False}


def between_forms(seed, overrides=None):
    settings = experiment_settings(SHORT | (overrides or {}), preset="e-coli")
    cell = new_cell(settings, Bulk(), RandomKey(seed))
    random = np.random.default_rng(seed)
    cell.barrier.coordinate[:] = random.integers(2, size=len(cell.barrier.coordinate)) + random.uniform(
        0.1, 0.9, len(cell.barrier.coordinate)
    )
    shake(cell, seed)
    return settings, cell


@pytest.mark.parametrize("spacing", ["1 a0", "2 a0"])
def test_forces_are_the_gradient_between_forms_with_a_reversed_hook_and_a_dented_body(spacing):
    settings, cell = between_forms(0, {"flagella.bead_spacing": spacing, "motor.torque": "1e-6 kT"})
    cell.motors.torque[0] *= -1
    bead = cell.motors.slot[0] + 3
    axis = np.array([cell.filaments.position[0, bead].clip(-8, 8), 0, 0])
    outwards = cell.filaments.position[:, bead] - axis
    dent = outwards * (1 - 4.5 / np.linalg.norm(outwards))
    cell.body.position[:] = dent
    cell.motors.anchor[:] -= np.array([[0, 0, -1], [0, 1, 0], [1, 0, 0]]) @ dent  # the anchors stay where they are
    refresh_cell(cell, Bulk())
    assert_forces_are_the_gradient(settings, cell)
    assert_free_of_force_and_torque(cell)


@given(st.integers(0, 1000))
def test_a_form_runs_down_the_gradient_of_its_energy(seed):
    settings, cell = between_forms(seed % 3)
    joints = slice(flagellum_slots(cell)[0].start + 1, flagellum_slots(cell)[0].stop - 1)
    place, strain = cell.barrier.coordinate[joints].astype(float), cell.loads.strain[:, joints].T / 2.0
    move, step = np.random.default_rng(seed).normal(size=len(place)), 2e-3
    ahead, behind = (twins.barrier_energy(settings, strain, place + each * move) for each in (1e-6, -1e-6))
    advance_cell(cell, Bulk(), step, 1)
    force = (cell.barrier.coordinate[joints] - place) / step * settings.barrier.friction * 2
    assert force @ move == pytest.approx(
        (behind - ahead) / 2e-6, abs=0.002 * np.linalg.norm(force) * np.linalg.norm(move)
    )


@pytest.mark.parametrize("form", range(3))
def test_every_form_holds_in_the_noise_and_has_its_helix(form):
    rod = Rod(26, form, {"fluid.noise": True}, preset="e-coli")
    length = np.linalg.norm(rod.beads[-1])
    helix = rod.settings.flagella.polymorphs[form]
    across = 2 * helix.radius * np.sin(26 * np.linalg.norm(helix.strain))
    assert length == pytest.approx(np.hypot(52 * helix.rise, across), rel=0.005)
    rod.relax(1000)
    assert_allclose(rod.cell.barrier.coordinate[rod.slots][1:-1], form, atol=0.2)


@pytest.mark.parametrize("torque", ["800 pN*nm", "2500 pN*nm"])
def test_in_mpcd_only_a_torque_above_the_barrier_changes_the_form(torque):
    small = {"flagella.count": 1, "flagella.length": "2 um", "body.length": "6 a0", "body.width": "6 a0"}
    motor = {"motor.torque": torque, "motor.law": "constant", "barrier.friction": "100 kT*tau0/a0"}
    settings = tumblelab.load_settings(
        preset="e-coli", overrides=small | motor | {"fluid.kind": "mpcd", "fluid.box": "28 a0"}
    )
    cell = new_cell(settings, Bulk(), RandomKey(0))
    cell.motors.torque[:] = cell.motors.target[:] = -settings.motor.torque
    assert new_mpcd(settings, cell, Bulk(), RandomKey(0)).advance(400) == (400, OK)
    assert (cell.barrier.coordinate.max() > 0.5) == (torque == "2500 pN*nm")
