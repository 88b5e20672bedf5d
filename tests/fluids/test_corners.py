import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tumblelab
from cells import SMALL
from tumblelab import Simulation
from tumblelab.validation.corners import (
    faxen_at_a_quarter,
    faxen_in_the_middle,
    hindered_mobility,
    in_a_corner,
    in_a_slit,
)
from tumblelab.validation.curved_solids import RADIUS, sphere_among
from tumblelab.validation.fundamental_solutions import mobility_among_walls
from tumblelab.validation.resistance import body_resistance


def mobility(fluid):
    among_walls, free = (np.linalg.inv(body_resistance(each)).diagonal() for each in (fluid, sphere_among({})))
    return among_walls / free


@pytest.mark.parametrize(("far", "faxen"), [(4.0, faxen_in_the_middle), (12.0, faxen_at_a_quarter)])
def test_the_reference_for_walls_has_faxens_mobility_along_a_slit(far, faxen):
    assert_allclose(mobility_among_walls([(2, -4.0), (2, far)])[:2], faxen(1 / 4), rtol=0.005)


def test_the_reference_for_walls_has_brenners_mobility_towards_one():
    angle, n = math.acosh(2), np.arange(1, 30)
    ratio = (2 * np.sinh((2 * n + 1) * angle) + (2 * n + 1) * math.sinh(2 * angle)) / (
        4 * np.sinh((n + 0.5) * angle) ** 2 - ((2 * n + 1) * math.sinh(angle)) ** 2
    )
    drag = 4 / 3 * math.sinh(angle) * (n * (n + 1) / ((2 * n - 1) * (2 * n + 3)) * (ratio - 1)).sum()
    assert mobility_among_walls([(0, 2.0)])[0] == pytest.approx(1 / drag, rel=0.005)


@pytest.mark.parametrize(("height", "faxen"), [(25, faxen_in_the_middle), (12.5, faxen_at_a_quarter)])
def test_a_pulled_sphere_feels_both_walls_of_a_slit(height, faxen):
    lower, upper = (hindered_mobility(in_a_slit(50, each), 0) for each in (height, 50 - height))
    assert_allclose([lower, upper], faxen(RADIUS / height), rtol=0.025)


def test_a_sphere_across_a_slit_has_the_mobility_of_the_reference():
    expected = mobility_among_walls([(2, -20 / RADIUS), (2, 30 / RADIUS)])
    assert_allclose(mobility(in_a_slit(50, 20))[:3], expected, rtol=0.03)


def test_nothing_jumps_where_the_image_passes_from_the_floor_to_the_lid():
    below, above = in_a_slit(50, 24.999), in_a_slit(50, 25.001)
    assert below.wall_blobs.layout.anchor[2] == -above.wall_blobs.layout.anchor[2]
    one, other = (np.linalg.inv(body_resistance(each)) for each in (below, above))
    assert abs((one - other) / np.sqrt(np.outer(one.diagonal(), one.diagonal()))).max() < 0.005


def test_a_sphere_in_a_corner_has_the_mobility_of_the_reference():
    assert_allclose(mobility(in_a_corner(2 * RADIUS))[:3], mobility_among_walls([(0, -2.0), (2, -2.0)]), rtol=0.05)


def test_a_checkpoint_of_a_slit_without_wall_blobs_goes_on():
    run = {"geometry.kind": "slit", "protocol.kind": "run", "protocol.duration": "40 tau0", "fluid.noise": False}
    settings = tumblelab.load_settings(overrides=SMALL | run)
    first, resumed = Simulation(settings), Simulation(settings)
    while not first.protocol:
        first.advance()
    values, arrays = first.state()
    resumed.restore(values, {name: each for name, each in arrays.items() if "pins" not in name and "refl" not in name})
    first.run(), resumed.run()
    assert resumed.failure is None
    assert_allclose(resumed.sample.centre, first.sample.centre, atol=0.05)


def run_along_wall_blobs(preset, duration, cell):
    """The speed, the height and τ_b, without noise, over a floor that has lost its image. The lid is far off."""
    run = {"protocol.kind": "run", "protocol.duration": duration, "fluid.noise": False, "flagella.count": 4}
    slit = {"geometry.kind": "slit", "fluid.box": "500 a0", "geometry.start_height": "8 a0", "event": cell}
    simulation = Simulation(tumblelab.load_settings(preset=preset, overrides=run | slit))
    while not simulation.protocol:
        simulation.advance()
    simulation.fluid.walls, simulation.fluid.planes = None, ()
    simulation.fluid.discretise_solids()
    simulation.run()
    averages = simulation.run_averages
    return averages.speed, averages.height, averages.bundle_period


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "duration", "cells"), [("e-coli", "0.5 s", 4), ("paper", "1000 tau0", 1)])
def test_holding_the_reflection_changes_runs_little(preset, duration, cells, monkeypatch):
    held = [run_along_wall_blobs(preset, duration, cell) for cell in range(cells)]
    monkeypatch.setattr("tumblelab.fluids.stokes.fluid._STEPS_PER_REFLECTION", 1)
    ratios = np.divide(held, [run_along_wall_blobs(preset, duration, cell) for cell in range(cells)])
    assert (ratios != 1).all()
    assert (abs(ratios.mean(axis=0) - 1) < [0.02, 0.05, 0.02]).all()
