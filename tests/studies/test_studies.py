import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tumblelab
from cells import SMALL, as_flags
from tumblelab.settings.listing import differences
from tumblelab.studies import calibration
from tumblelab.studies.catalogue import STUDIES
from tumblelab.studies.running import study_settings

DOCS = Path(__file__).parents[2] / "docs"


def test_reproduce_prints_its_cost_runs_draws_and_goes_on(cli, tmp_path):
    command = ["reproduce", "tumble", "bulk", "course", "overlooked-tumbles", *as_flags(SMALL), "--workers", 1]
    status, output, _ = cli(*command, "--events", 1, "--out", tmp_path)
    assert status == 0 and output.index("estimated cost") < output.index("Bulk, 30 τ_b: mean γ")
    assert {"figure-2.png", "figure-4.png", "overlooked-tumbles.png", "comparison.md"} < {
        path.name for path in tmp_path.iterdir()
    }
    assert cli("reproduce", "bulk", *as_flags(SMALL), "--workers", 1, "--events", 2, "--out", tmp_path)[0] == 0
    assert len(tumblelab.load(tmp_path / "bulk").events) == 2
    status, _, message = cli("reproduce", "tumble", "--out", tmp_path)
    assert status == 2 and "other settings" in message


def test_any_study_can_be_priced_in_mpcd(cli, tmp_path):
    status, output, _ = cli("reproduce", "bulk", "--set", "fluid.kind=mpcd", "--estimate", "--out", tmp_path / "x")
    assert status == 0 and "days" in output and not (tmp_path / "x").exists()
    assert cli("reproduce", "bulc", "--out", tmp_path / "x")[0] == 2


def test_the_tables_in_the_docs_follow_from_the_stored_results(tmp_path):
    folder = shutil.copytree(DOCS / "results", tmp_path / "results", ignore=shutil.ignore_patterns("*.png"))
    table = tumblelab.redraw(folder)
    assert {"Run: speed (a0/τ0)", "Anchors at 90°: mean γ"} < set(table["observable"])
    for page, text in runpy.run_path(str(DOCS / "refresh.py"))["refreshed_pages"]():
        assert page.read_text(encoding="utf-8") == text, f"{page.name} is out of date: run `make docs`"
    assert {path.name for path in folder.glob("*.png")} == {path.name for path in (DOCS / "results").glob("*.png")}


@pytest.mark.parametrize("folder", sorted((DOCS / "results").glob("*/")), ids=lambda folder: folder.name)
def test_a_stored_study_has_the_settings_of_the_catalogue(folder):
    stored = tumblelab.load_settings(folder / "config.toml")
    assert set(differences(stored, study_settings(STUDIES[folder.name], {}))) <= {"output.report"}


def test_the_paper_preset_is_the_best_candidate_of_the_calibration():
    best = calibration.rank(pd.read_csv(DOCS / "results" / "calibration" / "table.csv")).iloc[0]
    chosen = tumblelab.load_settings(overrides={key: best[key] for key in calibration.START})
    assert not differences(chosen, tumblelab.load_settings())
