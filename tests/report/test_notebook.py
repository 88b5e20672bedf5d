"""One notebook in a fresh Jupyter kernel."""

import base64
import html
import io

import pytest
from PIL import Image

from cells import SMALL

pytestmark = pytest.mark.slow

CELLS = {
    "settings": f"""
import tumblelab
settings = tumblelab.load_settings(overrides={SMALL | {"medium.viscosity": "2 mPa*s"}})
settings""",
    "section": "settings.motor",
    "run": """
class Pull:
    def act(self, cell):
        cell.body_force_pN[:] = [0, 0, 0.5]

    def measure(self, cell):
        return {"pull_pN": cell.body_force_pN[2]}

result = tumblelab.run(settings, "<i>&pulled", progress=True, plugins=[Pull()])
result""",
    "figure": "tumblelab.plot(result)",
    "ensemble": 'tumblelab.run_ensemble(settings, "many", 2, workers=1, progress=True, plugins=[Pull()])',
    "error": "tumblelab.run(settings, result.folder)",
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in CELLS.values()])
    place = {"metadata": {"path": str(tmp_path_factory.mktemp("notebook"))}}
    nbclient.NotebookClient(notebook, timeout=300, allow_errors=True, resources=place).execute()
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


def test_settings_show_with_units(outputs):
    main = outputs["settings"][-1].data["text/html"].partition("<details>")[0]
    assert "2 mPa*s" in main and "0.8 um" in main and "1652 pN*nm" in main and "a0" not in main
    assert "torque='400 kT'" in outputs["section"][-1].data["text/plain"]


def test_a_run_shows_a_bar_its_summary_and_the_viewer(outputs):
    bar, result = (each.data["text/html"] for each in outputs["run"])
    assert '<progress value="1.000">' in bar
    assert "&lt;i&gt;&amp;pulled" in result and "<i>" not in result and "µm/s in a medium of 2 mPa s" in result
    assert "<canvas" not in result and '<canvas id="cell"' in html.unescape(result)


def test_a_figure_shows_without_pyplot(outputs):
    assert Image.open(io.BytesIO(base64.b64decode(outputs["figure"][-1].data["image/png"]))).width == 800


def test_a_plugin_of_a_cell_reaches_the_workers(outputs):
    bar, result = (each.data["text/html"] for each in outputs["ensemble"])
    assert "<progress" in bar and "<td>pull_pN</td><td>0.5</td>" in result


def test_an_error_names_the_arguments_of_python(outputs):
    message = outputs["error"][-1].evalue
    assert "overwrite=True" in message and 'tumblelab.resume("<i>&pulled")' in message and "--" not in message
