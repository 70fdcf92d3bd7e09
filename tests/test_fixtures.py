"""A stored example of each file format. Every later version must read it, and read it alike."""

import json

import numpy as np
import pytest
from pinned import FIXTURES, lost_keys

import jaxccr as ccr
from jaxccr.risk.understanding import understand

pytestmark = pytest.mark.quick

RUNS = FIXTURES / "run_1"
TRADES = {
    "007": {"product": "European", "kind": "call", "quantity": 10, "strike": 100, "maturity": 1},
    "put": {"product": "European", "kind": "put", "quantity": -20, "strike": 95, "maturity": 0.5},
    "digital call": {"kind": "digital_call", "quantity": -3, "maturity": 1, "underlying": "ACME"},
    "digital put": {"kind": "digital_put", "quantity": 1, "maturity": 12 / 365},
    "bermudan": {"product": "Bermudan", "kind": "put", "dates": 4},
    "american": {"product": "American", "kind": "put", "strike": 105, "maturity": 0.5},
    "down-out": {
        "product": "Barrier",
        "barrier": 80,
        "barrier_type": "down-out",
        "rebate": 2,
    },
    "down-in": {"barrier": 85, "barrier_type": "down-in", "breached": True},
    "up-out": {
        "barrier": 130,
        "barrier_type": "up-out",
        "dates": [0.25, 0.5, 1],
        "breached": False,
    },
    "up-in": {"barrier": 120, "barrier_type": "up-in", "dates": 12},
    "asian call": {
        "product": "Asian",
        "kind": "call",
        "dates": 12,
        "past_fixings": 3,
        "past_average": 98.5,
    },
    "asian put": {"product": "Asian", "kind": "put", "dates": [0.5, 1], "past_fixings": 0},
    "forward": {"kind": "forward", "underlying": "EURUSD", "strike": 1.1, "maturity": 1.5},
    "payer": {"product": "Swap", "kind": "payer", "quantity": 1000, "strike": 0.03, "spread": 0.001}
    | {"start": "2027-03-21", "maturity": "2031-12-21", "frequency": 0.5, "day_count": "30/360"}
    | {"float_frequency": 0.25, "float_day_count": "ACT/360", "stub": "back"},
    "receiver": {
        "product": "Swap",
        "kind": "receiver",
        "start": -0.5,
        "maturity": 4.5,
        "fixing": 0.028,
    },
    "payer swaption": {
        "product": "Swaption",
        "kind": "payer",
        "start": 1,
        "maturity": 5,
        "frequency": 1,
    },
    "receiver swaption": {"product": "Swaption", "kind": "receiver", "start": 2, "quantity": -1},
}
COLUMNS = {
    "profiles": "measure level time value",
    "totals": "scope trades mtm current_exposure epe eepe ead effective_maturity cva dva fca fba "
    "epe_error cva_error epe_standard_error cva_standard_error",
    "greeks": "measure greek factor other_factor tenor value per derivative",
    "contributions": "trade epe cva",
}


def assert_holds(found, expected):
    """`found` may have gained keys."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_holds(found[key], item)
    else:
        assert found == expected


def test_a_run_with_tables_of_every_column():
    run = ccr.load_run(RUNS / "tables.toml")
    found = understand(run)
    assert (found["times"], found["pfe"]) == ([0.25, 0.5, 1, 5], [0.95, 0.99])
    assert run.method == ccr.Auto(nodes=64, scenarios=4096, tolerance=0.01, seed=7)
    assert list(run.market.correlation.names) == ["ACME", "EURUSD", "rates"]
    assert run.market.correlation.matrix.tolist() == [[1, 0.3, 0.1], [0.3, 1, -0.2], [0.1, -0.2, 1]]
    margin = {
        "held": 1,
        "threshold": 5,
        "own_threshold": 6,
        "minimum_transfer": 0.5,
        "mpor": 14 / 365,
    }
    inputs = {
        "market": {
            "rate": {"1y": 0.03, "5y": 0.035},
            "hull_white": {"vol": 0.01, "reversion": 0.03},
            "underlyings": {
                "ACME": {"spot": 100, "vol": 0.25, "dividend": 0.01, "drift": 0.06},
                "EURUSD": {"spot": 1.1, "vol": 0.1, "dividend": 0.02, "drift": None},
            },
        },
        "counterparties": {
            "BANK": {"hazard": {"1y": 0.02, "5y": 0.03}, "recovery": 0.35},
            "FUND": {"hazard": 0.05, "recovery": 0.4},
        },
        "bank": {"hazard": 0.01, "recovery": 0.45},
        "funding_spread": 0.005,
        "alpha": 1.2,
        "netting_sets": {"OPTIONS": {"netted": False}, "RATES": {"collateral": margin}},
    }
    assert_holds(found["inputs"], inputs)
    sets = found["netting_sets"].values()
    assert [(one["counterparty"], len(one["trades"])) for one in sets] == [
        ("FUND", 12),
        ("BANK", 5),
    ]
    trades = {trade["id"]: trade for one in sets for trade in one["trades"]}
    assert_holds(trades, TRADES)
    assert not trades["down-out"].get("dates")


def test_a_run_with_a_workbook_and_a_quantizer():
    run = ccr.load_run(RUNS / "workbook.toml")
    found = understand(run)
    trades = {trade["id"]: trade for trade in found["netting_sets"]["NS1"]["trades"]}
    assert list(trades) == ["007", "B"]
    assert_holds(trades["007"], {"kind": "call", "quantity": 1250, "strike": 102.5, "maturity": 1})
    assert_holds(trades["B"], {"kind": "put", "quantity": -20, "strike": 95, "maturity": 73 / 365})
    acme = {"spot": 100, "vol": {"6m": 0.25, "1y": 0.24}, "dividend": 0.01, "drift": 0.06}
    assert_holds(found["inputs"]["market"], {"correlation": 0.4, "underlyings": {"ACME": acme}})
    method = {"name": "vector", "construction": "principal-components", "restore_covariance": True}
    assert_holds(found["method"], method)
    assert (run.method.dim, run.method.quantizer.size) == (1, 8)


def test_results_and_the_run_that_gave_them():
    results, run = ccr.load_results(FIXTURES / "results_1.json"), ccr.load_run(RUNS / "small.toml")
    assert run.method == ccr.MonteCarlo(size=256, seed=3, pathwise=True)
    stored = json.loads((FIXTURES / "results_1.json").read_bytes())
    assert_holds(results.to_dict(), stored)
    del stored["inputs"]["run_file"]
    assert_holds(understand(run)["inputs"], stored["inputs"])
    one = results["netting_sets"]["NS1"]
    assert one["ee"].mean() == pytest.approx(11.333601082521387)
    assert results.columns("totals")["cva"] == [0.08787918454586055] * 3
    for table, names in COLUMNS.items():
        assert {"counterparty", "netting_set", *names.split()} <= results.columns(table).keys()


def test_results_with_currencies_and_wrong_way_risk():
    results = ccr.load_results(file := FIXTURES / "results_1_0.2.0.json")
    assert_holds(results.to_dict(), stored := json.loads(file.read_bytes()))
    one = results["netting_sets"]["NS1"]
    assert one["ee_given_default"].shape == one["life"]["ee"].shape == (3,)
    assert results.columns("totals")["cva"] == [stored["total"]["cva"]] * 3
    assert "credit_correlation" in results.columns("greeks")["greek"]


def test_a_quantizer():
    grid = ccr.quantizers.load(FIXTURES / "quantizer_1.npz")
    # Max (1960), table 1.
    np.testing.assert_allclose(grid.points[4:, 0], [0.2451, 0.7560, 1.344, 2.152], rtol=1e-4)
    distortion = json.loads(grid.origin)["distortion"]
    assert 1 - grid.weights @ grid.points[:, 0] ** 2 == pytest.approx(distortion)
    assert distortion == pytest.approx(0.03454776079)


def test_a_run_in_several_currencies():
    results = ccr.evaluate(ccr.load_run(RUNS / "currencies.toml")).to_dict()
    assert not lost_keys("currencies", results)
    assert results["total"]["trades"] == 8
    assert results["total"]["mtm"] == pytest.approx(18.583771)
    assert results["total"]["cva"] == pytest.approx(0.21218, rel=1e-3)


def test_a_run_on_the_files_of_ore():
    with pytest.warns(UserWarning, match="unsupported"):
        run = ccr.load_run(RUNS / "ore.toml")
    found = understand(run)
    assert_holds(found["left_out"][0], {"id": "credit", "type": "CreditDefaultSwap"})
    assert not lost_keys("ore", found)
    forward, asian = found["netting_sets"]["NS1"]["trades"]
    assert_holds(forward, {"kind": "forward", "quantity": -1000, "strike": 105})
    assert_holds(asian, {"kind": "put", "past_fixings": 1, "past_average": 98.5})
    margin = {"threshold": 5000, "own_threshold": 6000, "mpor": 14 / 365}
    assert_holds(found["inputs"]["netting_sets"]["NS1"]["collateral"], margin)


@pytest.mark.slow
def test_a_run_with_smiles():
    results = ccr.evaluate(run := ccr.load_run(RUNS / "smiles.toml")).to_dict()
    assert not lost_keys("smiles", results)
    assert results["total"]["cva"] == pytest.approx(0.17007, rel=1e-3)
    assert float(run.market.underlyings["GAMMA"].vol.beta) == 0.6
