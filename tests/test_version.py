import json
import shutil
import subprocess

import pytest

import tumblelab
from tumblelab.jobs.replay_check import compare_replay
from tumblelab.results.io.summary import codes_of, read_summary, write_summary
from tumblelab.version import code_identity, code_version, require_same_code, source_checksum, version_of_checkout


@pytest.fixture
def commit(tmp_path):
    """Commits this text as src/cell.py, and returns the commit's short name."""
    if not shutil.which("git"):
        pytest.skip("needs git")

    def git(*arguments):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", "-C", tmp_path, *author, *arguments], text=True)

    def change(text):
        (tmp_path / "src" / "cell.py").write_text(text)
        git("add", ".")
        git("commit", "-m", "Change")
        return git("rev-parse", "HEAD")[:9]

    git("init", "--quiet")
    (tmp_path / "src").mkdir()
    return change


def test_an_editable_install_names_the_commit_that_is_checked_out(tmp_path, commit):
    installed = f"0.1.1.dev7+g{commit('length = 2')[:7]}"
    assert version_of_checkout(tmp_path, installed) == installed
    later = commit("length = 3")
    assert version_of_checkout(tmp_path, installed) == f"0.1.1.dev0+g{later}"


def test_an_edit_that_is_not_committed_shows_in_the_version(tmp_path, commit):
    name = commit("length = 2")
    (tmp_path / "src" / "cell.py").write_text("length = 30")
    assert version_of_checkout(tmp_path, f"0.1.1.dev7+g{name}") == f"0.1.1.dev0+g{name}.dirty"


def test_without_git_a_checkout_names_no_commit(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert version_of_checkout(tmp_path, "0.1.1.dev7+g1234567") == "0.1.1.dev7+unknown"


def test_the_checksum_follows_the_source_but_not_line_endings_or_caches(tmp_path):
    def checksum(name, content):
        (tmp_path / name).write_bytes(content)
        return source_checksum.__wrapped__(tmp_path)

    first = checksum("cell.py", b"length = 2\n")
    assert first == checksum("cell.py", b"length = 2\r\n") == checksum("cell.pyc", b"") == checksum(".#cell.py", b"")
    assert len({first, checksum("cell.py", b"length = 3\n"), checksum("preset.toml", b"")}) == 3


def test_a_worker_needs_the_same_source_whatever_its_version():
    require_same_code(code_identity().replace(tumblelab.__version__, "0.1.0+unknown"))
    with pytest.raises(tumblelab.InputError, match="a worker has tumblelab"):
        require_same_code(code_identity().replace(source_checksum(), "0" * 12))


def test_a_summary_names_its_code_and_keeps_the_code_that_began_the_result(tmp_path, fixtures):
    shutil.copy(fixtures / "format-1" / "sweep" / "summary.json", tmp_path)
    for _ in range(2):
        write_summary(tmp_path, "ensemble", "running", tumblelab.load_settings(), {})
    assert codes_of(read_summary(tmp_path)) == [
        {"version": "0.1.0", "source_checksum": None},
        {"version": tumblelab.__version__, "source_checksum": source_checksum()},
    ]


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ({"source_checksum": "new"}, "The code is the same."),
        ({"source_checksum": "old"}, "differs: the ensemble was made by tumblelab 0.1.0 (source old), and the replay"),
        ({}, "The code differs: the ensemble was made by tumblelab 0.1.0, and"),
        ({"source_checksum": "new", "earlier_code": [{"version": "0.1.0", "source_checksum": None}]}, "may differ"),
    ],
)
def test_a_replay_that_differs_says_whether_the_code_does(tmp_path, fixtures, caplog, stored, words):
    for name, code in ("ensemble", stored), ("replay", {"source_checksum": "new"}):
        folder = shutil.copytree(fixtures / "format-1" / "sweep", tmp_path / name)
        (folder / "summary.json").write_text(json.dumps(read_summary(folder) | code))
    compare_replay(tmp_path / "ensemble", 1, tmp_path / "replay")
    assert words in caplog.text


def test_a_copy_of_the_source_does_not_claim_the_installed_commit(tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.version._PACKAGE", tmp_path / "src" / "tumblelab")
    assert code_version.__wrapped__().endswith("+unknown")
