import errno
from pathlib import Path
from unittest.mock import Mock

import pytest

from tumblelab.simd import compiler


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Calls a tiny kernel as a new process would. Returns whether its code came from the cache."""
    monkeypatch.setattr(compiler, "_cache_root", lambda: tmp_path)
    monkeypatch.setattr(compiler, "_fingerprint", compiler._fingerprint.__wrapped__)

    def call(value=21):
        def twice(x):
            return 2 * x

        twice.__module__ = compiler.__name__
        compiled = compiler.kernel(twice)
        assert compiled(value) == 2 * value
        return bool(compiled.stats.cache_hits)

    return call


@pytest.mark.parametrize("damage", ["emptied", "cut short", "a changed byte", "another entry's content"])
def test_a_bad_entry_is_a_miss_and_is_mended(start, tmp_path, damage):
    assert not start()
    (entry,) = tmp_path.rglob("*.nbc")
    assert not start(0.25) and start() and start(0.25)
    (other,) = set(tmp_path.rglob("*.nbc")) - {entry}
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 1
    entry.write_bytes({"emptied": b"", "cut short": data[:300], "a changed byte": data}.get(damage, other.read_bytes()))
    assert not start() and start()


@pytest.mark.parametrize("tool", ["numba", "llvmlite", "numpy"])
def test_the_code_of_another_version_is_not_used_even_if_saving_fails(start, tmp_path, monkeypatch, tool):
    assert not start()
    before = set(tmp_path.rglob("*.*"))
    monkeypatch.setattr(f"{tool}.__version__", "99.0.0")
    monkeypatch.setattr(Path, "replace", Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
    assert not start() and not start()
    assert set(tmp_path.rglob("*.*")) == before
