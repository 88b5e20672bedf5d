"""What the command line adds to the Python API: parsing, exit statuses and a quick start."""

import subprocess
import sys
from unittest.mock import Mock

import pytest

import tumblelab
from tumblelab.cli.overrides import parse_assignments, parse_sweeps


def test_a_value_needs_no_quotes():
    texts = ["body.length = 3 um", "seed=4", "fluid.noise=false", "flagella.anchors=[[1 um, 0 deg]]"]
    assert list(parse_assignments(texts).values()) == ["3 um", 4, False, [["1 um", "0 deg"]]]


def test_sweeps_split_at_commas_outside_lists():
    assert parse_sweeps(["fluid.box=100 a0,[100 a0, 110 a0, 120 a0]", "seed=1, 2"]) == {
        "fluid.box": ["100 a0", ["100 a0", "110 a0", "120 a0"]],
        "seed": [1, 2],
    }


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (tumblelab.InputError("a bad\nfile"), 2, "error: a bad\\nfile"),
        (tumblelab.SimulationError("unstable"), 1, "error: unstable"),
        (tumblelab.Interrupted("stopped", 2), 130, "stopped"),
        (tumblelab.Interrupted("stopped", 15), 143, "stopped"),
        (MemoryError(), 1, "error: the machine ran out of memory. What was saved is intact."),
    ],
)
def test_each_way_to_stop_has_its_status_and_one_line_on_standard_error(cli, monkeypatch, error, status, message):
    monkeypatch.setitem(vars(tumblelab), "run", Mock(side_effect=error))
    assert cli("run", "--out", "unused") == (status, "", message + "\n")


def test_help_lists_the_commands_without_loading_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "tumblelab", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "ensemble" in done.stdout and "compare" in done.stdout
    assert "tumblelab.cli" in done.stderr and "numpy" not in done.stderr
