import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import QuantLib as ql
from typer.testing import CliRunner

from jaxccr import InputError, quantizers
from jaxccr.cli import app
from jaxccr.cli.bench import measuring, references
from jaxccr.cli.bench.book import HESTON, HULL_WHITE, RATE, Swaps, Trades, bank_book
from jaxccr.cli.bench.cases import CASES, Case

STORED = Path(__file__).parents[1] / "fixtures" / "bench_1.json"
LATER = STORED.with_name("bench_1_models.json")
MODELS = "swaps", "heston", "recursion"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch, command_settings):
    monkeypatch.chdir(tmp_path)


def bench(options):
    return CliRunner().invoke(app, f"bench {options}", catch_exceptions=False)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def save(name, change=lambda content: None):
    """The stored file's kernel, in both precisions, after a `change`."""
    content = strict(STORED.read_text(encoding="utf-8"))
    del content["cases"][2:]
    change(content)
    Path(name).write_text(json.dumps(content), encoding="utf-8")


def add_case(monkeypatch, call):
    case = Case(
        {"ones": 1}, call, lambda x: abs(x - 1), {"float32": 0.1, "float64": 0.1}, 6, "ones"
    )
    monkeypatch.setitem(CASES, "one", lambda quick: case)


def test_a_real_case_is_measured_in_each_precision_and_saved():
    done = bench("--quick --cases grid,grid --repeats 2 --json --out new/a.json")
    found = strict(done.stdout)
    assert (done.exit_code, found) == (0, strict(Path("new/a.json").read_text()))
    assert found.keys() == strict(STORED.read_text(encoding="utf-8")).keys()
    assert "[1/1] grid" in done.stderr
    single, double = found["cases"]
    assert double["error"] < 1e-10 < single["error"] < 1e-5
    assert 4096 * 4 < single["program_bytes"] < double["program_bytes"]
    assert jax.config.jax_enable_x64


def test_a_slightly_wrong_result_is_caught(monkeypatch):
    case, right = CASES["grid"](True), quantizers.gaussian(100)
    wrong = SimpleNamespace(quantizer=right.replace(points=right.points * 1.000001))
    monkeypatch.setitem(CASES, "grid", lambda quick: case._replace(call=lambda: wrong))
    done = bench("--cases grid --repeats 1")
    assert (done.exit_code, done.stdout.count("WRONG")) == (1, 1)  # float32 allows that much
    assert "WRONG: grid, float64. The error is" in done.stderr


@pytest.mark.parametrize("last", [np.nan, np.inf, InputError("overflow"), RuntimeError("no room")])
def test_one_bad_call_fails_its_case_and_the_json_stays_strict(last, monkeypatch):
    results = iter([1.0, last, 1.0, 1.0])

    def call():
        if isinstance(result := next(results), Exception):
            raise result
        return result

    add_case(monkeypatch, call)
    done = bench("--cases one --repeats 1 --json --out a.json")
    bad, good = strict(done.stdout)["cases"]
    assert (done.exit_code, bad["ok"], bad["error"], good["ok"]) == (1, False, None, True)
    compared = bench("--compare a.json a.json --json")
    assert [pair["warm_ratio"] for pair in strict(compared.stdout)["pairs"]] == [None, 1]
    assert (compared.exit_code, compared.stderr.count("WRONG")) == (1, 2)


def test_the_clock_runs_until_the_result_is_ready(monkeypatch):
    clock, waits = [0.0], iter([10.0, 3.0, 1.0, 2.0])

    class Pending(float):
        def block_until_ready(self):
            clock[0] += next(waits)

    add_case(monkeypatch, lambda: Pending(1))
    monkeypatch.setattr(measuring, "perf_counter", lambda: clock[0])
    (found,) = strict(bench("--quick --cases one --precision float32 --json").stdout)["cases"]
    assert found["seconds"] == {"compile": 8, "median": 2, "min": 1, "max": 3}
    assert (found["throughput"], found["unit"]) == (3, "ones/s")


def test_a_device_without_float64_skips_it(monkeypatch):
    add_case(monkeypatch, lambda: 1.0)
    monkeypatch.setattr(measuring, "has_float64", lambda device: False)
    done = bench("--cases one --json")
    assert [each["precision"] for each in strict(done.stdout)["cases"]] == ["float32"]
    assert (done.exit_code, done.stderr.count("Skipped float64")) == (0, 1)
    assert bench("--cases one --precision float64").exit_code == 2


@pytest.mark.parametrize(
    ("file", "names"), [(STORED, CASES.keys() - MODELS), (LATER, MODELS)], ids=["first", "later"]
)
def test_the_stored_files_open_without_jax(file, names):
    script = "import sys; sys.modules['jax'] = None; from jaxccr.cli import main; main()"
    command = [sys.executable, "-c", script, "bench", "--compare", file, file, "--plot", "a.png"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert all(f"\n{name} " in done.stdout for name in names), done.stderr
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("files", [(STORED, LATER), (LATER, STORED)])
def test_files_compare_on_the_cases_that_both_have(files):
    for name, file in zip(("a.json", "b.json"), files, strict=True):
        Path(name).write_bytes(file.read_bytes())
    done = bench("--compare a.json b.json --json")
    found, precisions = strict(done.stdout), ("float32", "float64")
    assert done.exit_code == 0
    assert [pair["b"]["case"] for pair in found["pairs"]] == ["kernel", "kernel", "grid", "grid"]
    assert {f"{x}, {y}" for x in (*MODELS, "bank") for y in precisions} <= set(found["unmatched"])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_model_meets_its_reference_and_would_not_if_slightly_wrong(name, monkeypatch):
    case, results = CASES[name](True), []
    watched = case._replace(call=lambda: results.append(case.call()) or results[-1])
    monkeypatch.setitem(CASES, name, lambda quick: watched)
    done = bench(f"--quick --cases {name} --repeats 1 --json")
    assert done.exit_code == 0, done.stderr
    shown = lambda content: [
        (each["precision"], each["size"]) for each in content["cases"] if each["case"] == name
    ]
    assert shown(strict(done.stdout)) == shown(strict(LATER.read_text(encoding="utf-8")))
    if name == "recursion":
        wrong = results[-1].replace(points=results[-1].points * 1.001)
    else:
        wrong = results[-1].to_dict()
        last = list(wrong["netting_sets"].values())[-1]
        last["ee"] = 1.003 * np.array(last["ee"])
    assert case.error(wrong) > max(case.tolerances.values())


def test_ratios_are_above_one_where_the_second_is_faster():
    def quicker(content):
        del content["cases"][0]
        seconds = content["cases"][0]["seconds"]
        seconds.update({key: seconds[key] / (2 if key == "compile" else 4) for key in seconds})

    save("a.json")
    save("b.json", quicker)
    found = strict(bench("--compare a.json b.json --json").stdout)
    assert [(pair["warm_ratio"], pair["compile_ratio"]) for pair in found["pairs"]] == [(4, 2)]
    assert found["unmatched"] == ["kernel, float32"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(format=2), "Upgrade jaxccr"),
        (lambda c: c.pop("cases"), "does not hold a benchmark"),
        (lambda c: c["cases"].clear(), "no case in common"),
        (lambda c: c["cases"].append(c["cases"][0]), "listed twice"),
        (lambda c: c["cases"][0]["size"].update(options=7), "'kernel' differs in size"),
        (lambda c: c["cases"][1]["seconds"].update(median=0), "at 'cases.1.seconds.median'"),
        (lambda c: c["cases"][0].update(error=np.nan), "at 'cases.0.error'"),
        (lambda c: c["cases"][0].update(error=0.5), "within the tolerance"),
    ],
)
def test_a_file_that_cannot_be_compared_is_named(change, message):
    save("a.json")
    save("b.json", change)
    done = bench("--compare a.json b.json --plot c.png")
    assert (done.exit_code, done.stdout, Path("c.png").exists()) == (2, "", False)
    assert message in done.stderr and "b.json" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--cases kernal", "Did you mean 'kernel'?"),
        ("--out a.txt", "does not end in .json"),
        ("--out cut.json/a.json", "cannot be written"),
        ("--plot a.png", "Add --compare"),
        ("--compare cut.json cut.json --quick", "runs nothing"),
        ("--compare cut.json cut.json", "damaged, or is not JSON"),
        ("--compare none.json cut.json", "no such file"),
    ],
)
def test_bad_options_are_refused_before_measuring(options, message):
    Path("cut.json").write_bytes(STORED.read_bytes()[:200])
    done = bench(options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr and "[1/" not in done.stderr


def test_the_references_agree_with_quantlib():
    trades = Trades(*map(np.array, ([0], ["forward"], [105.0], [730], [1])))
    forward, discount = 100 * np.exp(2 * RATE), np.exp(-RATE)
    call, put = (ql.blackFormula(side, 105, forward, 0.25, discount) for side in (1, -1))
    assert references.ee(trades, [365], 100, 0.25) == pytest.approx([call], rel=1e-7)
    joint = references.joint_exposures(trades, [365], np.array([100]), np.array([0.25]))
    assert joint[:, 0] == pytest.approx([call, put], rel=1e-3)
    european = ql.blackFormula(-1, 105, 100 / discount, 0.25, discount)
    assert references.bermudan_put(105, 1, 1, 100, 0.25) == pytest.approx(european, rel=1e-6)


@pytest.fixture
def flat():
    return lambda rate: ql.YieldTermStructureHandle(
        ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed())
    )


@pytest.mark.parametrize("side", [1, -1])
def test_the_reference_for_swaps_agrees_with_quantlib(side, flat):
    """A swap's last period pays a caplet's or a floorlet's amount, which is an option on a bond."""
    terms = flat(RATE), HULL_WHITE["reversion"], HULL_WHITE["vol"]
    low, high = (ql.HullWhite(*terms).discountBond(5, 5.4, rate) for rate in (0, 1))
    width = np.log(low / high) * ql.HullWhiteProcess(*terms).stdDeviation(0, RATE, 5)
    swap, owed = Swaps(*map(np.array, ([0.035], [5.4], [side]))), 1 + 0.035 * 0.4
    bonds = np.exp(-RATE * 5), owed * np.exp(-RATE * 5.4)
    options = [ql.blackFormula(x, *bonds, width) for x in (-side, side)]
    found = references.swap_exposures(swap, 5.25) * np.exp(-RATE * 5.25)
    assert found == pytest.approx(options, rel=1e-6)
    # Earlier, EE less ENE is the forward value of all that is left.
    ends = np.append(np.arange(2.5, 5.4, 0.5), 5.4)
    fixed = 0.035 * np.diff(ends, prepend=2) @ np.exp(-RATE * ends)
    left = side * (np.exp(-RATE * 2) - np.exp(-RATE * 5.4) - fixed)
    found = references.swap_exposures(swap, 2.25) * np.exp(-RATE * 2.25)
    assert found[0] - found[1] == pytest.approx(left, rel=1e-6)


@pytest.mark.parametrize(("strike", "days"), [(80.0, 46), (105.0, 365), (140.0, 1456)])
def test_the_references_for_heston_and_cev_agree_with_quantlib(strike, days, flat):
    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + days)
    call = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), expiry)
    spot, terms = ql.QuoteHandle(ql.SimpleQuote(100)), np.array([[strike], [days / 365]])
    process = ql.HestonProcess(flat(RATE), flat(0.0), spot, *HESTON.values())
    call.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100_000))
    assert references.heston_calls(100, *terms) == pytest.approx([call.NPV()], rel=1e-8)
    # QuantLib's CEV has no drift. The forward has none, and its clock runs at a known pace.
    growth = np.exp(RATE * days / 365)
    sigma = 2.5 * np.sqrt((growth - 1) / np.log(growth))
    call.setPricingEngine(ql.AnalyticCEVEngine(100 * growth, sigma, 0.5, flat(0.0)))
    assert references.cev_calls(100, *terms, 2.5).item() == pytest.approx(call.NPV(), rel=1e-8)


def test_the_bank_book_has_its_stated_size():
    traded = [trades.underlying for trades in bank_book().sets]
    assert (len(traded), sum(map(len, traded))) == (100, 10_000)
    assert np.unique(np.concatenate(traded)).size == 1000
