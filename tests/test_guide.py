"""The guide's notebooks, each in a fresh kernel. What their text promises is checked in a cell added at the end."""

import os
from pathlib import Path

import pytest

GUIDE = Path(__file__).parents[1] / "docs" / "guide"
PROMISES = {
    "first-tumble": """
(tumble,) = result.events.itertuples()
assert tumble.motors == 2 and "semi-coiled" in tumble.forms
assert 5 < swim.summary["speed_um_per_s"] < result.summary["speed_um_per_s"]
""",
    "my-tracks": """
assert comparison.measures.loc["speed", "verdict"] == "higher"
assert 450 < float(fit.best["motor.torque"].split()[0]) < 1000
""",
    "my-force": "assert 0.3 < thrust < 2",
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(GUIDE.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_pictures(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"

    notebook.cells.append(nbformat.v4.new_code_cell(PROMISES[path.stem]))
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert "image/png" in str(outputs) or "<svg" in str(outputs)
    assert str(tmp_path) not in str(outputs)

    if folder := os.environ.get("EXECUTED_NOTEBOOKS"):  # for docs/conf.py
        del notebook.cells[-1]
        Path(folder).mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, Path(folder) / path.name)
