import numpy as np
import pytest
from made_up import PILLARS, PIPE, WAVES, chip, made_up_ensemble, path_through
from numpy.testing import assert_allclose

import tumblelab

RADIUS = 0.44  # µm, of e-coli's body


def visited(table):
    return table[table["time_s"] > 0]


def test_time_is_counted_by_the_clock_and_folded_into_one_period(tmp_path):
    lingers = path_through([[1.1, 2.1, 0], [-98.9, 302.1, 50], [8.6, -0.9, 0]], times=[0, 3, 4])
    failed, other = path_through([]), path_through([[18.6, 9.1, -7]] * 2, times=[0, 1])
    table = visited(made_up_ensemble(tmp_path, PILLARS, [lingers, failed, other]).occupancy())
    assert_allclose(table[["x_um", "y_um", "time_s", "share"]], [[1.125, 2.125, 3.5, 0.7], [8.625, 9.125, 1.5, 0.3]])


@pytest.mark.parametrize(
    ("overrides", "mean"),
    [
        (PIPE, RADIUS + (4 - RADIUS) / 3),
        ({"geometry.kind": "slit", "fluid.box": "20 um"}, (RADIUS + 10) / 2),
    ],
)
def test_the_even_spread_fills_the_room_that_is_open_to_the_body(tmp_path, overrides, mean):
    result = made_up_ensemble(tmp_path, overrides, [path_through([[0, 0, 1.25], [900, 0, -1.25]])])
    table = result.occupancy("distance")
    assert table["distance_um"] @ table["even_share"] == pytest.approx(mean, abs=0.005)
    assert not table.loc[table["distance_um"] < RADIUS - 0.1, "even_share"].any()
    assert visited(table)["distance_um"].item() == pytest.approx(2.75 if overrides is PIPE else 8.75, abs=0.06)


def test_evenly_spread_cells_match_the_even_share_of_a_map(tmp_path):
    spheres = {"geometry.kind": "spheres", "geometry.sphere_radius": "4 um", "geometry.sphere_spacing": "10 um"}
    places = np.random.default_rng(0).uniform(-30, 30, (400_000, 3))
    places = places[np.linalg.norm(places % 10 - 5, axis=1) > 4 + RADIUS]
    table = made_up_ensemble(tmp_path, spheres, [path_through(places)]).occupancy()
    rings = table.groupby(np.hypot(table["x_um"] - 5, table["y_um"] - 5).astype(int))[["share", "even_share"]].mean()
    assert_allclose(rings["share"], rings["even_share"], rtol=0.08)
    assert rings["share"][0] < 0.2 * rings["share"][5]


def test_each_point_of_a_sweep_is_measured_among_its_own_solids(tmp_path):
    sweep = {"geometry.kind": ["corrugated", "bulk", "slit"], "geometry.corrugation_wavelength": ["8 um", "5 um"]}
    result = made_up_ensemble(tmp_path, WAVES, [path_through([[20.05, 3, -7.45]] * 2)], sweep)
    places, distances = (visited(result.occupancy(by)) for by in ("place", "distance"))
    assert places["geometry.corrugation_wavelength"].tolist() == ["8 um", "5 um"]
    assert_allclose(places[["x_um", "z_um", "share"]], [[4.05, -7.45, 1], [0.05, -7.45, 1]], atol=0.1)
    assert distances["geometry.kind"].tolist() == ["corrugated"] * 2 + ["slit"] * 2
    assert_allclose(distances["distance_um"], [2.55, 1.55, 2.55, 2.55], atol=0.1)  # over a groove, and a crest


def test_a_chip_is_mapped_where_it_was_visited_and_measured_from_its_sides(tmp_path):
    is_fluid = np.ones((300, 400), bool)
    is_fluid[:100] = False  # a wall at y = 50 µm
    path = path_through([[-20, 46.95, 2], [30, 20, 2], [30, 20, 2]])
    result = made_up_ensemble(tmp_path, chip(tmp_path, is_fluid), [path])
    places, sides = result.occupancy(), result.occupancy("side_distance")
    assert_allclose(places[["x_um", "y_um"]].agg(["min", "max"]), [[-22, 18], [32, 48.95]], atol=0.5)
    assert_allclose(visited(sides)[["distance_um", "share"]], [[3.05, 0.25], [np.inf, 0.75]])
    assert sides["even_share"].iloc[-1] == pytest.approx((50 - 6.1 - 18) / (48.95 - 18), abs=0.003)
    assert visited(result.occupancy("distance"))["distance_um"].item() == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(("end", "mapped_at"), [(28, 28), (148, -12)])
def test_a_repeated_picture_is_folded_once_cells_have_crossed_it(tmp_path, end, mapped_at):
    is_fluid = np.ones((30, 40), bool)
    is_fluid[:2] = False
    paths = [path_through([[10, 0, 0], [end, 0, 0], [end, 0, 0]])]
    places = made_up_ensemble(tmp_path, chip(tmp_path, is_fluid, outside="repeat"), paths).occupancy()
    assert places["x_um"][places["share"].idxmax()] == pytest.approx(mapped_at, abs=0.3)


def test_what_has_no_occupancy_says_why(tmp_path, small_ensemble):
    with pytest.raises(tumblelab.InputError, match="has no paths"):
        small_ensemble.occupancy()
    in_bulk = made_up_ensemble(tmp_path, {"geometry.kind": "bulk"}, [path_through([[0, 0, 0]] * 2)])
    with pytest.raises(tumblelab.InputError, match='no occupancy by "distance"'):
        in_bulk.occupancy("distance")
    with pytest.raises(tumblelab.InputError, match="in a slit or among curved solids"):
        tumblelab.plot(in_bulk, "occupancy")


def test_over_a_single_wall_the_time_is_binned_by_height_and_what_has_left_is_kept_apart(tmp_path):
    wall = {"geometry.kind": "wall", "fluid.box": "40 um"}  # with its floor at z = −20 µm
    path = path_through([[0, 0, -19.35], [70, 0, -17.95], [0, 90, 300]], times=[0, 4, 5])
    result = made_up_ensemble(tmp_path, wall, [path])
    table = result.occupancy("distance")
    assert_allclose(visited(table)[["distance_um", "share"]], [[0.65, 0.4], [2.05, 0.5], [np.inf, 0.1]])
    assert table["even_share"].isna().all()
    (legend,) = tumblelab.plot(result, "occupancy").axes[0].get_legend().get_texts()
    assert legend.get_text() == "the cells: 10% are further off"
