import numpy as np
import pytest

import tumblelab
from cells import SMALL
from chips import mask_settings, pixel_centres
from tumblelab.settings.derived import cell_length
from tumblelab.settings.start import choose_start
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


def starts(settings, count):
    found = [choose_start(settings, np.random.default_rng(seed)) for seed in range(count)]
    return np.array([(*start.centre[:2], start.azimuth) for start in found]).T


def test_the_cell_starts_at_the_given_place():
    simulation = placed({"geometry.kind": "wall", "geometry.start_place": ["3 um", "-20 a0"]})
    assert simulation.sample.centre[:2] == pytest.approx([30, -20])


def test_random_starts_keep_the_whole_cell_off_the_pillars():
    anyhow = {"geometry.kind": "pillars", "geometry.start_place": "random", "geometry.start_direction": "random"}
    settings = tumblelab.load_settings(overrides=SMALL | anyhow)
    x, y, angle = starts(settings, 60)
    along = np.linspace(7 - cell_length(settings), 1, 50)[:, None]
    assert np.hypot((x + along * np.cos(angle)) % 50 - 25, (y + along * np.sin(angle)) % 50 - 25).min() > 12 + 4.9
    assert len(set(zip(x > 0, y > 0, np.sin(angle) > 0, strict=True))) == 8


def test_random_starts_are_uniform_over_the_places_with_room(tmp_path):
    x, y = pixel_centres(100, 80, 2.0)
    # The cell's axis needs 5 a0. That leaves 190 × 10 a0 in the channel, 70 × 70 in the room, and none in the slot.
    fluid = (abs(y - 60) < 10) | (np.maximum(abs(x), abs(y + 30)) < 40) | (abs(y - 30) < 4)
    _, y, _ = starts(mask_settings(tmp_path, fluid, 2.0, start_place="random"), 200)
    assert ((abs(y - 60) < 5.1) | (abs(y + 30) < 35.1)).all()
    assert (y > 50).mean() == pytest.approx(1900 / 6800, abs=0.1)


@pytest.mark.parametrize("degrees", [0, 33, 90])
def test_a_mask_is_entered_along_its_only_channel(tmp_path, degrees):
    (x, y), angle = pixel_centres(150, 150), np.radians(degrees)
    start = choose_start(mask_settings(tmp_path, abs(y * np.cos(angle) - x * np.sin(angle) - 30) < 6))
    assert abs(np.sin(start.azimuth - angle)) < 0.15
    assert start.centre[1] * np.cos(angle) - start.centre[0] * np.sin(angle) == pytest.approx(30, abs=1.2)


X, Y = pixel_centres(80, 60)


@pytest.mark.parametrize(
    ("fluid", "geometry", "words"),
    [
        (abs(Y) < 4, {}, "mask_file.* too narrow for the body"),
        (np.hypot(X % 20 - 10, Y % 20 - 10) < 7, {}, "mask_file.* no straight stretch"),
        (abs(Y) < 7, {"mask_depth": "0.9 um"}, "mask_depth.* too narrow"),
        (abs(Y) < 7, {"start_direction": "90 deg"}, "start_direction.* no room anywhere"),
        (abs(Y) < 7, {"start_place": ["0 um", "2 um"]}, "start_place.* in or too near a solid"),
        (abs(Y) < 7, {"start_place": ["3.4 um", "0 um"], "start_direction": "180 deg"}, "direction.* no room there"),
        (np.hypot(X, Y) < 7, {"start_place": ["0 um", "0 um"]}, "start_place.* in any direction"),
        (abs(Y) < 7, {"kind": "channel", "channel_radius": "6 a0", "start_direction": "90 deg"}, "direction.* no room"),
        (
            abs(Y) < 7,
            {"kind": "spheres", "start_place": ["25 a0"] * 2, "sphere_radius": "24 a0"},
            "start_place.* solid",
        ),
    ],
)
def test_a_start_without_room_is_refused_with_the_reason(tmp_path, fluid, geometry, words):
    with pytest.raises(tumblelab.InputError, match=words):
        mask_settings(tmp_path, fluid, **geometry)
