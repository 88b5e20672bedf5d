import platform
import shutil
import stat
from pathlib import Path

import pytest

import tumblelab
from cells import SMALL, as_flags

TWIN_TESTS = "twin or numpy or xoshiro or gradient or blakes or covariance or conserve or bounces"


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="compiles for another x86 CPU")
def test_the_kernels_match_their_twins_without_avx512(spawn):
    files = [next(Path(__file__).parents[1].glob(f"*/test_{name}.py")) for name in ("simd", "cell", "stokes", "mpcd")]
    env = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    tests = spawn("-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", TWIN_TESTS, *files, env=env)
    output, _ = tests.communicate()
    assert tests.returncode == 0, output


@pytest.mark.slow
def test_parallel_first_starts_work_and_write_nothing_into_the_installation(spawn, tmp_path):
    installed = shutil.copytree(
        Path(tumblelab.__file__).parent, tmp_path / "site" / "tumblelab", ignore=shutil.ignore_patterns("__pycache__")
    )
    files = set(installed.rglob("*"))
    for path in installed, *files:
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
    env = {
        "PYTHONPATH": str(installed.parent),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    runs = [spawn("-m", "tumblelab", "run", *as_flags(SMALL), "--out", tmp_path / name, env=env) for name in "ab"]
    for run in runs:
        assert (run.communicate(), run.returncode)[1] == 0
    assert (tmp_path / "a" / "events.csv").read_text() == (tmp_path / "b" / "events.csv").read_text()
    assert set(installed.rglob("*")) == files
    assert any((tmp_path / "cache").rglob("*.nbc"))


def test_help_loads_no_heavy_library(spawn):
    process = spawn("-X", "importtime", "-m", "tumblelab", "--help")
    output, imports = process.communicate()
    assert "ensemble" in output
    assert not any(f" {name}\n" in imports for name in ("numpy", "numba", "pandas", "pydantic", "matplotlib"))
