import shutil
from xml.etree import ElementTree

import pytest

import tumblelab
from walks import save, walks


def saved(folder):
    return sorted(file.name for file in (folder / "figures").iterdir())


def test_tracks_and_their_detection_are_plotted():
    tracks = walks(6, 5)
    found = tumblelab.detect_tumbles(tracks)
    assert tumblelab.plot(tracks).axes and all(tumblelab.plot(found, what).axes for what in (None, "spreading"))
    with pytest.raises(tumblelab.InputError, match=r'detection has no plot "time"\. Choose from: tracks, distrib'):
        tumblelab.plot(found, "time")


def test_what_cannot_be_plotted_is_named():
    with pytest.raises(tumblelab.InputError, match=r"not str\. Open a folder with tumblelab\.load"):
        tumblelab.plot("my-cell")


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["format-1/probed-run", "format-1/sweep", "format-1/cells", "format-1/fit"])
def test_every_figure_of_a_report_is_saved_as_a_pdf(tmp_path, fixtures, cli, stored):
    folder = shutil.copytree(fixtures / stored, tmp_path / "result")
    assert cli("report", folder, "--figures", "PDF")[0] == 0
    page = (folder / "report.html").read_text("utf-8")
    assert len(saved(folder)) == page.count("<picture") + ("<h2>Snapshots" in page) > 0
    assert all(file.read_bytes().startswith(b"%PDF") for file in (folder / "figures").iterdir())


@pytest.mark.slow
def test_the_figures_of_tracks_and_of_a_comparison_are_saved_as_svg(tmp_path, fixtures, cli):
    save(walks(6, 5), file := tmp_path / "tracks.csv")
    for command in ["tracks", file, "--report"], ["compare", fixtures / "format-1" / "cells", file, "--out"]:
        assert cli(*command, folder := tmp_path / command[0], "--figures", "svg")[0] == 0
        assert saved(folder) == ["distributions.svg", "spreading.svg", "tracks.svg"]
        assert ElementTree.parse(folder / "figures" / "tracks.svg").getroot().tag.endswith("svg")


def test_saved_figures_are_kept_and_an_unknown_format_is_refused(tmp_path, cli):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "path.svg").write_text("edited")
    for kind, words in ("svg", "add --overwrite"), ("docx", "Use pdf, svg or png"):
        status, _, errors = cli("report", tmp_path, "--figures", kind)
        assert status == 2 and words in errors
    assert (tmp_path / "figures" / "path.svg").read_text() == "edited"
