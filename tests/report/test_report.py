import re
import shutil

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

import tumblelab
import twins
from cells import SMALL
from tumblelab.report.render.raster import Canvas, draw_capsules
from tumblelab.simd.memory import aligned_zeros

HOSTILE = "<script>alert(1)<&>{{7}}"


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    settings = tumblelab.load_settings(overrides=SMALL | {"output.report": True, "geometry.kind": "wall"})
    return tumblelab.run(settings, tmp_path_factory.mktemp("runs") / HOSTILE)


def test_the_report_is_one_small_file_that_starts_with_the_result(paper_tumble):
    page = (paper_tumble.folder / "report.html").read_text(encoding="utf-8")
    assert len(page) < 10e6 and not re.search(r"(src|href|srcset)=\"(?!data:)", page)
    assert f'class="result">The cell turned by {paper_tumble.events["gamma_deg"][0]:.0f}°' in page
    assert page.count('alt="Snapshot') == 6


def test_a_name_stays_text(named):
    page = (named.folder / "report.html").read_text(encoding="utf-8")
    assert "alert(1)&lt;&amp;&gt;{{7}}" in page and "<script>alert" not in page


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_works_in_a_browser_without_a_network(named, paper_tumble, width):
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page, complaints = browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page(), []
        for kind in "console", "pageerror", "dialog", "requestfailed":
            page.on(kind, lambda complaint: complaints.append(complaint))
        page.goto((named.folder / "report.html").as_uri())

        def view():
            return page.evaluate(
                "[document.getElementById('cell').toDataURL(), document.getElementById('cursor').style.left]"
            )

        first = view()
        page.locator("#frame").fill("20")
        scrubbed = view()
        page.locator("#cell").drag_to(
            page.locator("#cell"), source_position={"x": 50, "y": 50}, target_position={"x": 150, "y": 90}
        )
        assert first[0] != scrubbed[0] != view()[0] and first[1] != scrubbed[1]
        page.click("#reset")
        assert view() == scrubbed
        page.select_option("#speed", "4")
        page.click("#play")
        page.wait_for_function("document.getElementById('frame').value != 20")
        assert page.inner_text("h1") == HOSTILE and not complaints
        page.click("summary")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(
            "[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)"
        )
        assert page.locator("td").first.text_content() == str(named.events["event"][0])

        page.goto((paper_tumble.folder / "report.html").as_uri())  # which swims far enough to leave a trail
        page.locator("#frame").press("End")
        for control in "#trail", "#zoom-in", "#zoom-out":
            before = view()[0]
            page.click(control)
            assert view()[0] != before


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


@pytest.mark.parametrize(("name", "camera"), [("-a b.mp4", "follow"), ("a.gif", "side"), ("a.png", "top")])
def test_render_writes_movies_and_strips_and_overwrites_nothing(named, cli, tmp_path, name, camera):
    path = tmp_path / name
    assert cli("render", named.folder, "--out", path, "--camera", camera, "--width", 320)[0] == 0
    if name.endswith("mp4"):
        assert imageio_ffmpeg.count_frames_and_secs(str(path))[0] == len(named.trajectory)
    else:
        with Image.open(path) as image:
            red, green, _ = np.asarray(image.convert("RGB"), int).T
            assert (red > green + 60).any() and image.n_frames == (len(named.trajectory) if name == "a.gif" else 1)
    assert cli("render", named.folder, "--out", path)[0] == 2


def test_an_ensemble_has_a_report_and_a_plot_but_no_movie(small_ensemble, cli, tmp_path):
    folder = shutil.copytree(small_ensemble.folder, tmp_path / "copy")
    assert cli("report", folder)[0] == 0
    assert "Statistics, with 95% intervals" in (folder / "report.html").read_text(encoding="utf-8")
    assert tumblelab.plot(small_ensemble).axes[0].get_xlabel() == "γ (degrees)"
    status, _, message = cli("render", folder, "--out", tmp_path / "a.gif")
    assert status == 2 and "replay" in message
