"""Curved solids in pictures, for paths that cross many periods."""

import numpy as np
import pytest
from made_up import PILLARS, PIPE, WAVES, chip, made_up_ensemble, path_through, restaged
from numpy.testing import assert_allclose

import tumblelab
from cells import SMALL
from tumblelab.report.render.outline import Surroundings, wire_blocks
from tumblelab.report.render.scene import Scene
from tumblelab.report.render.shading import shade
from tumblelab.report.wording import headline
from tumblelab.results.layout import Layout

KINDS = ["wall", "pillars", "slit"]
THIN_PILLARS = PILLARS | {"geometry.pillar_radius": "0.3 um"}


def layout_of(overrides):
    return Layout.of(tumblelab.load_settings(overrides=overrides))


@pytest.fixture(scope="module")
def in_bulk(tmp_path_factory):
    return tumblelab.run(tumblelab.load_settings(overrides=SMALL), tmp_path_factory.mktemp("runs") / "bulk")


def test_pillars_smaller_than_a_pixel_are_all_drawn_alike():
    pixels = np.arange(400) * 1.37
    tone, period = shade(layout_of(THIN_PILLARS), (0, 1), (pixels, pixels)), (pixels // 10).astype(int)
    ink = np.zeros((period[-1] + 1,) * 2)
    np.add.at(ink, (period[:, None], period), tone)
    assert ink[:-1, :-1].min() > max(1, 0.9 * ink.max())
    assert tone[:, abs(pixels % 10 - 5) > 4].max() < 0.01


def test_a_chips_thin_wall_is_unbroken_from_above_and_left_out_from_the_side(tmp_path):
    is_fluid = np.ones((600, 600), bool)
    is_fluid[np.arange(600), 50 + np.arange(600) // 5] = False  # 0.5 µm wide, and aslant
    layout, pixels = layout_of(chip(tmp_path, is_fluid, "0.5 um")), np.linspace(-140, 140, 100)
    tone = shade(layout, (0, 1), (pixels, pixels))
    assert_allclose(pixels[tone.argmax(axis=1)], -95 - pixels / 5, atol=2)
    assert tone.max(axis=1).min() > 0.7 and not tone[:, pixels > -60].any()
    assert shade(layout, (0, 2), (pixels, np.array([-3, -1, 1, 3]))).mean(axis=1).tolist() == [1, 0, 0, 1]


def test_from_above_crests_are_darker_than_grooves():
    x = np.linspace(-100, 100, 900)
    tone = shade(layout_of(WAVES), (0, 1), (x, x[:5]))
    assert np.corrcoef(tone[0], np.cos(2 * np.pi * x / 8))[0, 1] > 0.97 and np.ptp(tone) > 0.5


@pytest.mark.parametrize("overrides", [THIN_PILLARS, PIPE, WAVES])
def test_the_viewers_wires_lie_on_the_solids_and_do_not_grow_with_the_path(overrides):
    layout, sizes = layout_of(overrides), []
    for length in 60, 600:
        body = np.outer(np.linspace(0, length, length), [-0.8, 0.6, 0]) + np.array([0, 0, -7 * (overrides is WAVES)])
        around = Surroundings(np.stack([body, body + 1], axis=1) * [1, overrides is not PIPE, 1], 5.0)
        wires = wire_blocks(layout, around, 10**6)
        sizes.append(sum(map(len, wires["patterns"])))
    assert sizes[0] == sizes[1] > 0 and wires["isWhole"] and not wire_blocks(layout, around, -1)["isWhole"]
    for key, pattern in wires["blocks"].items():
        index = np.array(key.split(","), int) - 7 * np.array(wires["periods"])
        points = (index + np.frombuffer(wires["patterns"][pattern], np.uint8).reshape(-1, 3) / 255) * wires["sizes"]
        assert abs(layout.distance(points)).max() < 0.06


def test_a_run_in_a_pipe_is_also_seen_along_it(in_bulk, tmp_path):
    result = restaged(in_bulk, tmp_path, PIPE)
    along = next(axes for axes in tumblelab.plot(result, "path").axes if axes.get_title() == "along x")
    marks = {line.get_label(): line.get_xydata() for line in along.lines}
    assert_allclose([*marks["start"], *marks["end"]], result.path().position_um[[0, -1], 1:])
    assert len(marks["tumble"]) == 1
    open_area = (1 - along.images[0].get_array()).mean() * np.ptp(along.get_xlim()) * np.ptp(along.get_ylim())
    assert open_area == pytest.approx(np.pi * 4**2, rel=0.02)


def test_only_curved_solids_get_the_caveat_on_wall_blobs(in_bulk, tmp_path):
    result = restaged(in_bulk, tmp_path, PIPE)
    assert "approximate near contact" in headline(result)[-1] and "near contact" not in " ".join(headline(in_bulk))


def test_a_runs_occupancy_adds_up_to_its_duration(in_bulk, tmp_path):
    result = restaged(in_bulk, tmp_path, PIPE)
    assert result.occupancy()["time_s"].sum() == pytest.approx(np.ptp(result.timeseries["time_s"]))


def test_a_camera_that_stands_still_shows_the_solids(in_bulk, tmp_path):
    result = restaged(in_bulk, tmp_path, PIPE | {"geometry.channel_radius": "0.6 um"})
    picture = np.asarray(Scene(result, "side", (300, 300), result.frames([0])).picture(0))
    assert picture[5, -3].max() < 200 and picture[-5, -3].max() < 200 and picture[:, -3].min(axis=1).max() > 250


def test_cells_that_recorded_no_time_leave_the_map_out(tmp_path):
    result = made_up_ensemble(tmp_path, PIPE, [path_through([]), path_through([[0, 0, 0]], times=[0.1])])
    with pytest.raises(tumblelab.InputError, match="no cell that swam"):
        tumblelab.plot(result, "occupancy")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = path_through(np.outer(np.linspace(0, 300, 500), [1, 0, 0]) + np.array([3, 0.5, 0]))
    folder, sweep = tmp_path_factory.mktemp("sweep"), {"geometry.kind": KINDS}
    return made_up_ensemble(folder, PILLARS | {"geometry.kind": "wall"}, [path, path_through([])], sweep)


def test_a_sweep_has_a_map_for_each_point_with_curved_solids(swept):
    parts = tumblelab.plot(swept, "occupancy").subfigs
    assert [part.get_suptitle() for part in parts] == [f"geometry.kind = {kind}" for kind in KINDS]
    assert [len(part.axes) for part in parts] == [1, 2, 1]
    time = parts[1].axes[0].collections[0].get_array()
    assert (~time.mask).sum(axis=1).tolist() == [0, 0, 40] + [0] * 37  # the row at y = 0.5 µm


def test_paths_among_solids_stay_where_they_were(swept):
    assert_allclose(tumblelab.plot(swept, "path").axes[1].lines[0].get_xydata()[0], [3, 0.5])


@pytest.mark.slow
def test_the_report_of_a_sweep_over_solids_has_the_maps_and_the_caveat(swept):
    page = tumblelab.write_report(swept).read_text(encoding="utf-8")
    assert "<h2>Where cells spend their time</h2>" in page and "approximate near contact" in page
    assert "common start" not in page
