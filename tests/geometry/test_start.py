import numpy as np
import pytest

import tumblelab
from cells import SMALL
from tumblelab.simulation.preparation import Phase


def placed(overrides):
    """A simulation whose cell has just been put between the solids."""
    simulation = tumblelab.Simulation(tumblelab.load_settings(overrides=SMALL | overrides))
    while simulation.phase == Phase.BUNDLING:
        simulation.advance()
    return simulation


def azimuth(simulation):
    x, y, _ = simulation.sample.orientation
    return np.degrees(np.arctan2(y, x))


@pytest.mark.parametrize("degrees", [0, 60, -135])
def test_the_cell_starts_in_the_given_direction(degrees):
    simulation = placed({"geometry.kind": "wall", "geometry.start_direction": f"{degrees} deg"})
    assert azimuth(simulation) == pytest.approx(degrees, abs=0.1)


def test_a_random_direction_belongs_to_its_event():
    anyhow = {"geometry.kind": "wall", "geometry.start_direction": "random"}
    found = [azimuth(placed(anyhow | {"event": event})) for event in [0, *range(24)]]
    assert found[0] == found[1] and len(set(found)) == 24 and len({each // 90 for each in found}) == 4


@pytest.mark.parametrize(
    ("kind", "key", "words"),
    [
        ("channel", "channel_radius", "does not fit"),
        ("corrugated", "corrugation_wavelength", "does not divide"),
        ("pillars", "pillar_spacing", "does not divide"),
        ("spheres", "sphere_spacing", "does not divide"),
    ],
)
def test_only_the_particle_fluid_needs_a_shape_to_fit_its_box(kind, key, words):
    large = {"geometry.kind": kind, f"geometry.{key}": "0.77 mm", "fluid.box": "40 a0"}
    assert getattr(tumblelab.load_settings(overrides=large).geometry, key) == pytest.approx(7700)
    with pytest.raises(tumblelab.InputError, match=f"{key}.*{words}"):
        tumblelab.load_settings(overrides=large | {"fluid.kind": "mpcd"})
