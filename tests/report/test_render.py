import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

import twins
from tumblelab.report.render.raster import Canvas, draw_capsules
from tumblelab.simd.memory import aligned_zeros


def test_capsules_match_their_twin_and_hide_each_other():
    canvas = Canvas(aligned_zeros((3, 40, 48)), aligned_zeros((40, 48)))
    canvas.depth[:] = -np.inf
    starts, ends, radii = (
        np.array([[8.0, 20, -9], [24, 6, 0]]),
        np.array([[40.0, 22, 9], [22, 33, 2]]),
        np.array([6.0, 3.0]),
    )
    draw_capsules(canvas, starts.T.copy(), ends.T.copy(), radii, np.eye(3)[:, :2].copy(), False)
    y, x, z = np.meshgrid(np.arange(40), np.arange(48), np.arange(-16, 16, 0.1), indexing="ij")
    inside = [
        twins.point_to_segment(np.stack([x, y, z], axis=-1), *each) < radius
        for *each, radius in zip(starts, ends, radii, strict=True)
    ]
    depths = np.where(inside, z, -np.inf).max(axis=-1)
    seen = np.isfinite(depths.max(axis=0))
    assert np.mean(np.isfinite(canvas.depth) != seen) < 0.005
    assert abs(canvas.depth[seen] - depths.max(axis=0)[seen]).max() < 0.11
    assert np.mean(canvas.colour.argmax(axis=0)[seen] != depths.argmax(axis=0)[seen]) < 0.01


@pytest.mark.slow
def test_a_movie_has_every_frame(named, cli, tmp_path):
    path = tmp_path / "-a b.mp4"
    assert cli("render", named.folder, "--out", path, "--width", 320)[0] == 0
    assert imageio_ffmpeg.count_frames_and_secs(str(path))[0] == len(named.trajectory)


@pytest.mark.parametrize(("name", "camera"), [pytest.param("a.gif", "side", marks=pytest.mark.slow), ("a.png", "top")])
def test_a_gif_and_a_strip_show_the_red_flagella(named, cli, tmp_path, name, camera):
    assert cli("render", named.folder, "--out", tmp_path / name, "--camera", camera, "--width", 320)[0] == 0
    with Image.open(tmp_path / name) as image:
        red, green, _ = np.asarray(image.convert("RGB"), int).T
        assert (red > green + 60).any() and image.n_frames == (len(named.trajectory) if name == "a.gif" else 1)


def test_render_overwrites_nothing(named, cli, tmp_path):
    (path := tmp_path / "a.gif").write_text("mine")
    assert cli("render", named.folder, "--out", path)[0] == 2 and path.read_text() == "mine"


def test_an_ensemble_has_no_movie(small_ensemble, cli, tmp_path):
    status, _, message = cli("render", small_ensemble.folder, "--out", tmp_path / "a.gif")
    assert status == 2 and "replay" in message
