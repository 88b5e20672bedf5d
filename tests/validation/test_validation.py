import json

import pytest

import tumblelab
from tumblelab.cell import construction
from tumblelab.fluids.stokes import fluid

QUICK = ["--only", "cantilever", "--only", "twist", "--only", "spring", "--workers", 1]


def test_validate_prints_a_table_and_draws_its_plots(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "validation.png").write_text("mine")
    status, output, _ = cli("validate", *QUICK)
    assert status == 0 and output.count("pass") == 4
    assert (tmp_path / "validation.png").read_text() == "mine" and (tmp_path / "validation-2.png").exists()


def test_validate_fails_when_the_rod_is_too_stiff(cli, monkeypatch):
    honest = construction._elasticity
    monkeypatch.setattr(construction, "_elasticity", lambda settings: honest(settings)._replace(bending=1.05 * 13310))
    status, output, _ = cli("validate", *QUICK, "--json")
    checks = json.loads(output)
    assert status == 1
    assert [check["passed"] for check in checks] == [False, False, True, False]
    assert all(
        check["passed"] == (abs(check["measured"] - check["expected"]) <= check["tolerance"]) for check in checks
    )


@pytest.mark.parametrize(("temperature", "passes"), [(1.0, True), (1.2, False)])
def test_validate_notices_noise_that_breaks_fluctuation_dissipation(monkeypatch, temperature, passes):
    honest = fluid.Langevin
    monkeypatch.setattr(fluid, "Langevin", lambda **parts: honest(**parts | {"temperature": temperature}))
    assert [check.passed for check in tumblelab.validate(only=["fluctuations"], workers=1)] == [passes] * 3
