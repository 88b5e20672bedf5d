import re
import runpy
from pathlib import Path

import pytest

import tumblelab
from tumblelab.settings.listing import FIELDS, allowed_values, differences, flatten, toml_value

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_settings_page_has_every_setting_as_it_is():
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    for key, value in flatten(tumblelab.load_settings()).items():
        allowed = allowed_values(key).replace("*", " ")
        assert f"| `{key}` | `{toml_value(value)}` | {allowed} | {FIELDS[key].description} |" in page


def test_every_public_name_exists_and_is_listed():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in tumblelab.__all__:
        assert getattr(tumblelab, name).__doc__ and f"| `{name}" in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_of_settings_loads_and_is_in_the_docs(path):
    assert differences(tumblelab.load_settings(path), tumblelab.load_settings())
    assert any(f"examples/{path.name}" in page.read_text(encoding="utf-8") for page in PAGES)


@pytest.mark.parametrize(
    ("name", "words"),
    [("one_tumble", "gamma_deg"), ("hook_sweep", "250 kT*a0"), ("virtual_microscope", "found by speed-drop")],
)
def test_the_examples_run(name, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert words in capsys.readouterr().out
