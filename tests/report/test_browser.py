"""A report in Chromium, without a network, at the widths of a laptop and of a phone."""

import shutil

import pytest
from made_up import PILLARS, restaged

import tumblelab
from cells import SMALL
from tumblelab.report.pages.html import filled_in
from tumblelab.report.pages.viewer import viewer_data

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        yield browser


@pytest.fixture(params=[1280, 375])
def page(request, browser, named):
    """It fails its test if it logs anything, opens a dialog or asks for another file."""
    with browser.new_context(offline=True, viewport={"width": request.param, "height": 800}) as context:
        page, complaints = context.new_page(), []
        for kind in "console", "pageerror", "dialog", "requestfailed":
            page.on(kind, lambda complaint: complaints.append(complaint))
        page.goto((named.folder / "report.html").as_uri())
        yield page
        assert not complaints


def picture(page):
    return page.evaluate("document.getElementById('cell').toDataURL()")


def cursor(page):
    return page.evaluate("document.getElementById('cursor').style.left")


def test_the_slider_moves_the_cell_and_the_plots_cursor(page):
    first_picture, first_cursor = picture(page), cursor(page)
    page.locator("#frame").fill("20")
    assert picture(page) != first_picture and cursor(page) != first_cursor


def test_dragging_turns_the_view_and_reset_turns_it_back(page):
    page.locator("#frame").fill("20")
    before, cell = (picture(page), cursor(page)), page.locator("#cell")
    cell.drag_to(cell, source_position={"x": 50, "y": 50}, target_position={"x": 150, "y": 90})
    assert picture(page) != before[0]
    page.click("#reset")
    assert (picture(page), cursor(page)) == before


def test_play_advances_the_frame(page):
    page.locator("#frame").fill("20")
    page.select_option("#speed", "4")
    page.click("#play")
    assert page.wait_for_function("document.getElementById('frame').value != 20").json_value()


def test_the_name_and_the_table_are_shown_as_text(page, named):
    assert page.inner_text("h1") == named.folder.name
    assert page.locator("td").first.text_content() == str(named.events["event"][0])


def test_nothing_scrolls_sideways(page):
    page.click("summary")
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)")


def test_the_trail_and_the_zoom_change_the_picture(page, paper_tumble):
    page.goto((paper_tumble.folder / "report.html").as_uri())  # which swims far enough to leave a trail
    page.locator("#frame").press("End")
    for control in "#trail", "#zoom-in", "#zoom-out":
        before = picture(page)
        page.click(control)
        assert picture(page) != before, control


def test_the_viewer_draws_the_same_solids_whole_periods_away(browser, tmp_path):
    in_bulk = tumblelab.run(tumblelab.load_settings(overrides=SMALL), tmp_path / "bulk")
    pillars = PILLARS | {"geometry.pillar_radius": "0.5 um", "geometry.pillar_spacing": "2 um"}
    data, views = viewer_data(restaged(in_bulk, tmp_path, pillars), 500), []
    for x in 0.25, -399.75, 1.25:
        page = browser.new_page()
        page.set_content(filled_in("viewer-page.html", viewer=data | {"centres": [[x, 0.25, 0.25]]}))
        views.append(picture(page))
    assert views[0] == views[1] != views[2]
