"""Files that another program holds open, and commands for the shell, as on Windows."""

import errno
import os
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest

import tumblelab
from cells import SMALL
from tumblelab import load_settings
from tumblelab.results.io import folder as files


@pytest.fixture
def reader(monkeypatch):
    """As on Windows, a file cannot be changed while it is among `held`. The reader lets go if it is waited for."""
    reader, replace, open_file = Mock(held=set(), refusals=0), Path.replace, Path.open

    def check(path):
        if path in reader.held and path.exists():
            reader.refusals += 1
            raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(files, "_ON_WINDOWS", True)
    monkeypatch.setattr(files, "time", Mock(sleep=lambda seconds: reader.held.clear()))
    monkeypatch.setattr(Path, "replace", lambda path, target: check(target) or replace(path, target))
    monkeypatch.setattr(
        Path, "open", lambda path, mode="r", *a, **k: ("a" in mode and check(path)) or open_file(path, mode, *a, **k)
    )
    return reader


def test_a_reader_of_the_table_does_not_stop_a_run_on_windows(reader, tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.results.io.checkpoint._LEAST_WORK_PER_SAVING", 0)
    reader.held.add(tmp_path / "events.csv")
    result = tumblelab.run(load_settings(overrides=SMALL), tmp_path)
    assert reader.refusals > 2 and result.summary["status"] == "finished" and len(result.events) == 1


@pytest.mark.slow
def test_a_reader_of_the_table_does_not_stop_an_ensemble_on_windows(reader, small_ensemble, tmp_path):
    table = shutil.copytree(small_ensemble.folder, tmp_path / "ensemble") / "events.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-3]))
    tumblelab.resume(table.parent, workers=1, progress=lambda _: reader.held.add(table))
    assert reader.refusals > 2 and table.read_text() == (small_ensemble.folder / "events.csv").read_text()


@pytest.mark.parametrize(
    ("on_windows", "folder", "written"),
    [
        (True, r"C:\runs\a", r"C:\runs\a"),
        (True, r"C:\my runs\R&D", r'"C:\my runs\R&D"'),
        (False, "my runs", "'my runs'"),
        (False, "-x", f".{os.sep}-x"),
    ],
)
def test_the_resume_command_suits_the_shell(monkeypatch, on_windows, folder, written):
    monkeypatch.setattr(files, "_ON_WINDOWS", on_windows)
    assert files.resume_command(Path(folder)) == f"tumblelab resume {written}"
