import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pinned import lost_keys
from typer.testing import CliRunner

import jaxccr as ccr
from jaxccr.cli import app
from jaxccr.cli.runtime import cache_folder

OUT_FILES = [
    "contributions.csv",
    "greeks.csv",
    "profiles.csv",
    "report.html",
    "results.json",
    "totals.csv",
]
FORWARD = """trades = "trades.csv"
times = ["1y"]
market = { rate = 0, underlyings.ACME = { spot = 100, vol = 0.25 } }
method = { name = "gauss-hermite", size = 1000 }
"""


pytestmark = pytest.mark.usefixtures("command_settings")


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "trades.csv").write_text("type,strike,maturity\nforward,1,1y\n")
    (tmp_path / "run.toml").write_text(FORWARD)
    return tmp_path / "run.toml"


@pytest.fixture
def risky_file(run_file):
    credit = 'counterparties.B.hazard = 0.02\nnetting_sets.NS1.counterparty = "B"'
    run_file.write_text(FORWARD + credit)
    return run_file


def jaxccr(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=Path(ccr.__file__).parents[1],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )


@pytest.mark.quick
def test_demo_gives_the_exact_exposure_of_the_papers_netting_set():
    (found,) = json.loads(jaxccr("demo", "--json").stdout)["netting_sets"].values()
    # By Gauss-Legendre panels split at every kink; the greeks by central differences of that.
    np.testing.assert_allclose(
        [found["epe"], found["cva"]], [5.0098833454, 0.058164774937], rtol=2e-6
    )
    greeks = [found["greeks"]["epe"][greek]["ACME"] for greek in ("delta", "vega")]
    np.testing.assert_allclose(greeks, [0.382878, 26.7001], rtol=5e-4)
    assert f"{found['epe']:.5f}" in jaxccr("demo").stdout


def test_the_example_runs_and_out_holds_the_same_json(tmp_path):
    assert jaxccr("init", tmp_path / "new").exit_code == 0
    out = tmp_path / "results" / "today"
    result = jaxccr("run", tmp_path / "new/run.toml", "--json", "--greeks", "none", "--out", out)
    (said,) = result.stderr.splitlines()
    assert said.startswith(f"Wrote {out / 'report.html'}")
    assert sorted(path.name for path in out.iterdir()) == OUT_FILES
    assert (out / "results.json").read_text() == result.stdout
    assert ccr.load_results(out).to_dict() == json.loads(result.stdout)
    assert len((out / "greeks.csv").read_bytes().splitlines()) == 1
    inputs = json.loads(result.stdout)["inputs"]
    assert inputs["run_file"] == "run.toml"
    assert inputs["market"]["underlyings"]["ACME"]["vol"] == {"1y": 0.25, "2y": 0.24}
    sets = json.loads(result.stdout)["netting_sets"]
    assert {name: one["trades"] for name, one in sets.items()} == {"EQUITY": 3, "TREASURY": 5}
    assert all(one["cva"] > 0 for one in sets.values())


@pytest.mark.parametrize("name", OUT_FILES)
def test_a_folder_in_the_way_of_out_is_reported_before_computing(run_file, monkeypatch, name):
    monkeypatch.setattr("jaxccr.cli.job.Job.compute", lambda *_: pytest.fail("It computed."))
    (run_file.parent / "out" / name).mkdir(parents=True)
    result = jaxccr("run", run_file, "--out", run_file.parent / "out")
    assert result.exit_code == 2
    assert f"{name} is a folder" in result.stderr


def test_a_warning_on_reading_is_kept_in_out_and_said_once(run_file):
    trades = "type,strike,maturity,<script>\x1b[2J\u202e\nforward,20,1y,x\n"
    run_file.with_name("trades.csv").write_text(trades, encoding="utf-8")
    out = run_file.parent / "out"
    result = jaxccr("run", run_file, "--greeks", "none", "--out", out)
    (warning,) = ccr.load_results(out)["warnings"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert result.stderr.count(warning) == warning.count("<script>") == 1
    assert page.count("&lt;script&gt;") == 1
    assert not {"\x1b", "\u202e"} & set(page + result.stderr)


def test_an_interrupt_leaves_out_as_it_was(run_file, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxccr.report.folder.to_html", interrupt)
    (out := run_file.parent / "out").mkdir()
    (out / "results.json").write_text("earlier")
    result = jaxccr("run", run_file, "--greeks", "none", "--out", out)
    assert (result.exit_code, result.stdout) == (130, "")
    assert {path.name: path.read_text() for path in out.iterdir()} == {"results.json": "earlier"}


def test_init_never_overwrites(tmp_path):
    (tmp_path / "trades.csv").write_text("mine")
    result = jaxccr("init", tmp_path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"trades.csv": "mine"}


@pytest.mark.quick
def test_bad_input_exits_with_2_and_writes_nothing(run_file):
    run_file.write_text(FORWARD + '"\\u001b[2J" = 1')
    result = jaxccr("run", run_file, "--json", "--out", run_file.parent / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith(rf"Error: {run_file}, \x1b[2J: unknown key.")
    assert not (run_file.parent / "out").exists()


def test_a_missing_file_suggests_the_one_beside_it(run_file):
    result = jaxccr("run", run_file.with_name("rum.toml"))
    assert result.exit_code == 2
    assert "Did you mean 'run.toml'?" in result.stderr


def test_warnings_stay_out_of_the_json(run_file):
    run_file.with_name("trades.csv").write_text("type,strike,maturity,desk\nforward,1,1y,x\n")
    result = jaxccr("run", run_file, "--json", "--greeks", "none")
    assert result.stderr.startswith("Warning: ")
    assert "'desk'" in result.stderr
    assert json.loads(result.stdout)["netting_sets"]["NS1"]["cva"] is None


# The forward is never out of the money, so its CVA is this times (spot - 1).
EXPECTED_LOSS = 0.6 * (1 - np.exp(-0.02))


def test_hedge_uses_the_underlying_and_a_cds_by_default(risky_file):
    found = json.loads(jaxccr("hedge", risky_file, "--json").stdout)
    held = {each["name"]: each["quantity"] for each in found["instruments"]}
    assert list(held) == ["ACME", "B CDS 5y"]
    assert held["ACME"] == pytest.approx(EXPECTED_LOSS, rel=1e-6)
    assert held["B CDS 5y"] > 0
    assert not lost_keys("hedge", found)


def test_incremental_cva_warns_of_buckets_that_end_early(risky_file):
    new = risky_file.with_name("new.csv")
    new.write_text("type,quantity,strike,maturity\nforward,-0.5,1,2y\n")
    result = jaxccr("incremental", risky_file, new, "--json")
    found = json.loads(result.stdout)["netting_sets"]["NS1"]
    np.testing.assert_allclose(
        [found["before"], found["after"], found["incremental"]],
        EXPECTED_LOSS * np.array([99, 49.5, -49.5]),
    )
    assert "before the last maturity at 2" in result.stderr
    assert not lost_keys("incremental", json.loads(result.stdout))


def test_stress_moves_the_spot_by_fractions(risky_file):
    found = json.loads(jaxccr("stress", risky_file, "--spot", "-0.1,0.2", "--json").stdout)
    np.testing.assert_allclose(found["cva"], EXPECTED_LOSS * np.array([[89, 89], [119, 119]]))
    assert not lost_keys("stress", found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stress --spot -10,0", "--spot: -10 would be -1,000%. For -10%, write -0.1."),
        ("stress --underlying ACNE", "--underlying: 'ACNE' is not known. Did you mean 'ACME'?"),
        ("hedge --underlyings ACNE", "--underlyings: 'ACNE' is not known."),
        ("hedge --cds soon", "'soon' is not a time"),
        ("hedge --neutralise delt", "Did you mean 'delta'?"),
        ("hedge --cds none --underlyings none", "nothing to hedge with"),
        ("incremental new.csv", "row 2, column 'netting_set': 'NS2' is not known."),
        ("incremental trades.csv", "netting_sets.NS1.counterparty: without it"),
    ],
)
def test_a_bad_request_names_its_fault(run_file, monkeypatch, arguments, message):
    monkeypatch.chdir(run_file.parent)
    Path("new.csv").write_text("netting_set,type,strike,maturity\nNS2,call,1,1y\n")
    command, *rest = arguments.split()
    result = jaxccr(command, run_file, *rest)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_version():
    assert jaxccr("--version").stdout == f"jaxccr {ccr.__version__}\n"


def test_help_does_not_import_jax():
    result = python("-X", "importtime", "-m", "jaxccr", "--help")
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pydantic"}
    assert "demo" in result.stdout


def test_the_command_uses_float64_and_a_damaged_cache_is_silent(run_file):
    cache = run_file.parent / "cache"
    command = ("-m", "jaxccr", "run", run_file, "--json", "--greeks", "none")
    first = python(*command, JAXCCR_CACHE_DIR=str(cache))
    assert json.loads(first.stdout)["netting_sets"]["NS1"]["epe"] == pytest.approx(99, rel=1e-10)
    programs = list(cache.rglob("*-cache"))
    assert programs
    for program in programs:
        program.write_bytes(b"damaged")
    second = python(*command, JAXCCR_CACHE_DIR=str(cache))
    assert (second.stdout, second.stderr) == (first.stdout, first.stderr)
    assert "cache" not in second.stderr


def test_the_cache_is_off_when_asked_or_when_it_cannot_be_made(run_file, monkeypatch):
    monkeypatch.setenv("JAXCCR_CACHE_DIR", "")
    assert cache_folder() is None
    monkeypatch.setenv("JAXCCR_CACHE_DIR", str(run_file / "cache"))
    assert cache_folder() is None


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--tolerance 1e-3", "'gauss-hermite' has none"),
        ("--processes 2", "Give all three"),
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "Give HOST:PORT"),
        ("--coordinator 127.0.0.1:8476 --processes 2 --process-id 2", "from 0 to 1"),
        ("--coordinator-bind 127.0.0.1:8476", "is for several hosts"),
        ("--coordinator-bind 127.0.0.1", "--coordinator-bind is '127.0.0.1'. Give HOST:PORT"),
        ("--coordinator-bind 127.0.0.1:65536", "Give HOST:PORT"),
        ("--coordinator-bind :8476", "Give HOST:PORT"),
    ],
)
def test_options_that_cannot_work_are_refused(run_file, options, said):
    result = jaxccr("run", run_file, *options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert said in result.stderr


def test_a_tolerance_joins_the_settings_of_the_run_file(run_file):
    run_file.write_text(FORWARD.replace('name = "gauss-hermite", size = 1000', "nodes = 16"))
    result = jaxccr("run", run_file, "--tolerance=0.01", "--greeks=none", "--json")
    assert json.loads(result.stdout)["method"].items() >= {("nodes", 16), ("tolerance", 0.01)}
