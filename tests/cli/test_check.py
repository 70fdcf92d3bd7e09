"""`jaxccr check`, and the limits that it enforces like `run`."""

import json

import pytest
from typer.testing import CliRunner

from jaxccr.cli import app

RUN = """trades = "trades.csv"
valuation_date = 2026-12-21
market = { rate = 0.03, correlation = 0.2, underlyings = "market.csv" }
"""


@pytest.fixture
def check(tmp_path, monkeypatch, command_settings):
    def run(*options, settings="", underlyings=2):
        names = [f"[bold]U{index}" for index in range(underlyings)]
        rows = "".join(f"{name},100,0.2\n" for name in names)
        (tmp_path / "market.csv").write_text(f"name,spot,vol\n{rows}")
        rows = "".join(f"{name},put,sell,3,90,2027-12-21\n" for name in names)
        header = "underlying,type,position,quantity,strike,maturity"
        (tmp_path / "trades.csv").write_text(f"{header}\n{rows}")
        (tmp_path / "run.toml").write_text(RUN + settings)
        arguments = ["check", str(tmp_path / "run.toml"), *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    monkeypatch.setattr("jaxccr.engine.methods.auto.Auto.integrator", None)  # nothing may be built
    return run


@pytest.mark.quick
def test_it_says_how_each_trade_was_read(check):
    (found,) = json.loads(check("--json").stdout)["netting_sets"].values()
    assert found["trades"][1] == {
        "id": "row 3",
        "product": "European",
        "kind": "put",
        "strike": 90,
        "maturity": 1,
        "quantity": -3,
        "underlying": "[bold]U1",
    }
    assert "[bold]U1" in check().stdout


def test_it_warns_of_buckets_that_end_early(check):
    assert "The buckets end at 0.5 years" in check(settings="times = [0.5]").stderr
    assert not check(settings="times = [1]").stderr


@pytest.mark.parametrize(
    ("settings", "underlyings", "said"),
    [
        ('method.name = "quantization"', 2, "too few for several factors"),
        ('method = { name = "monte-carlo", size = 16000000 }', 2, "numbers in the scenarios"),
        ("method.scenarios = 16000000", 50, "numbers in the scenarios"),
        (f"times = {[day / 365 for day in range(1, 10_002)]}", 2, "limit is 10,000"),
        (f"times = {[day / 365 for day in range(1, 300)]}", 1000, "results by bucket"),
        ("", 1025, "1,025 factors in one netting set"),
    ],
    ids=range(6),
)
def test_it_refuses_what_a_run_would(check, settings, underlyings, said):
    result = check(settings=settings, underlyings=underlyings)
    assert (result.exit_code, result.stdout) == (2, "")
    assert said in result.stderr
