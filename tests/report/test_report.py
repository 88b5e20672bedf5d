import re
import shutil

import pytest

import tumblelab


@pytest.mark.slow
def test_the_report_is_one_small_file_that_starts_with_the_result(paper_tumble):
    page = (paper_tumble.folder / "report.html").read_text(encoding="utf-8")
    assert len(page) < 10e6
    assert f'class="result">The cell turned by {paper_tumble.events["gamma_deg"][0]:.0f}°' in page
    assert page.count('alt="Snapshot') == 6


def test_a_report_needs_no_other_file(named):
    page = (named.folder / "report.html").read_text(encoding="utf-8")
    assert "<picture" in page and not re.search(r"(src|href|srcset)=\"(?!data:)", page)


def test_a_name_stays_text(named):
    page = (named.folder / "report.html").read_text(encoding="utf-8")
    assert "alert(1)&lt;&amp;&gt;{{7}}" in page and "<script>alert" not in page


def test_an_ensemble_has_a_report_and_a_plot(small_ensemble, cli, tmp_path):
    folder = shutil.copytree(small_ensemble.folder, tmp_path / "copy")
    assert cli("report", folder)[0] == 0
    assert "Statistics, with 95% intervals" in (folder / "report.html").read_text(encoding="utf-8")
    assert tumblelab.plot(small_ensemble).axes[0].get_xlabel() == "γ (degrees)"
