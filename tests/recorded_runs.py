"""Runs whose results release 0.1.0 gave in tests/fixtures/recorded_0.1.0.json.

That file is this module's output under that release, and is never written again.
"""

import datetime
import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxccr as ccr

TIMES = [1 / 52, 0.25, 0.5, 0.8, 1.0, 1.6, 2.0]
FLAT = ccr.Market(0.03, {"ACME": ccr.Underlying(100, 0.25, 0.01)})
UNDERLYINGS = {
    "ACME": ccr.Underlying(100, {"6m": 0.27, "1y": 0.25, "3y": 0.24}, {"1y": 0.01, "2y": 0.02}),
    "BOLT": ccr.Underlying(50, 0.35),
    "zinc": ccr.Underlying(20, {"9m": 0.18, "2y": 0.22}, 0.03),
}
MATRIX = [[1, 0.5, -0.2, 0.3], [0.5, 1, 0.1, 0], [-0.2, 0.1, 1, -0.4], [0.3, 0, -0.4, 1]]
CURVED = ccr.Market(
    {"6m": 0.02, "2y": 0.03, "5y": 0.035},
    UNDERLYINGS,
    ccr.Correlation([*UNDERLYINGS, "rates"], MATRIX),
    ccr.HullWhite(0.012, 0.05),
)
EQUITY = CURVED.replace(hull_white=None)
DRIFTING = EQUITY.replace(underlyings=UNDERLYINGS | {"ACME": ccr.Underlying(100, 0.25, drift=0.09)})
SINGULAR = EQUITY.replace(correlation=1.0)
WIDE = ccr.Market(0.02, {f"U{i:02}": ccr.Underlying(100, 0.2 + i / 100) for i in range(20)}, 0.3)
THEM = ccr.Counterparty(spreads={"1y": 0.008, "3y": 0.012})
US = ccr.Counterparty(hazard=0.01, recovery=0.3)

KINDS = ["call", "put", "forward", "call"]
OPTIONS = ccr.European(KINDS, [95, 105, 102, 120], [1, 2, 1.7, 0.801], [2, 1, -1, -3], "ACME")
DIGITALS = ccr.European(["digital_call", "digital_put"], [103, 90], [0.5, 1.9], [10, -8], "ACME")
OTHERS = ccr.European(["put", "forward"], [50, 19], [1.6, 2.5], [-2, 3], ["BOLT", "zinc"])
BASKET = ccr.European(
    ["call", "put"] * 10, 90 + np.arange(20), 2.0, np.cos(np.arange(20)), list(WIDE.underlyings)
)
CUSTOM = [
    ccr.Custom(1.5, lambda spot: jnp.minimum(abs(spot - 100), 20), underlying="ACME"),
    ccr.Custom(1.0, price=lambda forward, variance: -forward * variance, underlying="ACME"),
]
SWAPS = [
    ccr.Swap(
        ["payer", "receiver"], [0.033, 0.03], [5, 3.25], [900, 500], [0, 0.25], 1, spread=1e-3
    ),
    ccr.Swap("receiver", 0.031, 2.3, 300, -0.7, float_frequency="6m", fixing=0.025),
]
TODAY = datetime.date(2026, 1, 15)
DATED = ccr.Swap(
    "payer",
    0.03,
    [datetime.date(2028 + year, 1, 15) for year in range(12)],
    100 * np.cos(np.arange(12)),
    TODAY,
    "6m",
    "30/360",
    "3m",
    "ACT/360",
    valuation_date=TODAY,
)
SWAPTIONS = ccr.Swaption(["payer", "receiver"], [0.035, 0.03], [6, 4], [800, -600], [1, 1.7])
BERMUDAN = ccr.Bermudan("put", 105, 1.5, 6, underlying="ACME")
AMERICAN = ccr.American("put", 100, 1.2, underlying="ACME")
WATCHED = ccr.Barrier("call", 100, 1.8, 85, "down-out", 2, underlying="ACME")
MONTHLY = ccr.Barrier("call", 95, 1.0, 130, "up-in", 1, 12, underlying="ACME")
ASIAN = ccr.Asian("call", 49, 1.5, 18, 2, 52.0, underlying="BOLT")
HELD = ccr.Collateral(held=2, threshold=12, own_threshold=6)
LAGGED = ccr.Collateral(threshold=1, own_threshold=2, mpor="2w")
PLANE = ccr.quantizers.product(*[ccr.quantizers.gaussian(24)] * 2)


def run(market, trades, method="auto", collateral=None, netted=True):
    held = ccr.NettingSet(trades, "THEM", collateral, netted)
    return ccr.Run(
        market, {"set": held}, TIMES, {"THEM": THEM}, (0.95, 0.99), method, 1.4, US, 0.005
    )


# Each run, and the order of its greeks.
RUNS = {
    "options": (run(FLAT, OPTIONS), "second"),
    "digitals on curves": (run(EQUITY, [OPTIONS, DIGITALS]), "second"),
    "real-world drift": (run(DRIFTING, OPTIONS), "first"),
    "thresholds": (run(EQUITY, OPTIONS, collateral=HELD), "second"),
    "not netted": (run(CURVED, [OPTIONS, OTHERS, *SWAPS], netted=False), "first"),
    "custom": (run(EQUITY, [*CUSTOM, DIGITALS]), "first"),
    "margin lag": (run(EQUITY, OPTIONS, collateral=LAGGED), "first"),
    "three factors": (run(EQUITY, [OPTIONS, OTHERS]), "second"),
    "three factors with drift": (run(DRIFTING, [OPTIONS, OTHERS], collateral=HELD), "first"),
    "three factors with digitals": (run(EQUITY, [OPTIONS, OTHERS, DIGITALS]), "first"),
    "three factors with a lag": (run(EQUITY, [OPTIONS, OTHERS], collateral=LAGGED), "first"),
    "singular correlation": (run(SINGULAR, [OPTIONS, OTHERS]), "first"),
    "twenty factors": (run(WIDE, BASKET), "first"),
    "swaps": (run(CURVED, SWAPS), "second"),
    "dated swaps": (run(CURVED, DATED), "first"),
    "swaptions": (run(CURVED, [SWAPTIONS, *SWAPS]), "first"),
    "swaps with a lag": (run(CURVED, SWAPS, collateral=LAGGED), "first"),
    "swaps and options": (run(CURVED, [OPTIONS, OTHERS, SWAPTIONS, *SWAPS]), "first"),
    "swaps and options with a lag": (run(CURVED, [OTHERS, *SWAPS], collateral=LAGGED), "first"),
    "bermudan": (run(EQUITY, [BERMUDAN, OPTIONS]), "first"),
    "american with drift": (run(DRIFTING, AMERICAN), "first"),
    "continuous barrier": (run(FLAT, [WATCHED, OPTIONS]), "first"),
    "continuous barrier on curves": (run(EQUITY, WATCHED), "first"),
    "monthly barrier": (run(EQUITY, MONTHLY), "first"),
    "paths, not netted": (run(EQUITY, [BERMUDAN, ASIAN, OTHERS], netted=False), "first"),
    "asian": (run(EQUITY, ASIAN), "first"),
    "paths": (run(CURVED, [BERMUDAN, MONTHLY, ASIAN, DIGITALS, *SWAPS]), "first"),
    "paths with a lag": (run(FLAT, [BERMUDAN, WATCHED, OPTIONS], collateral=LAGGED), "first"),
    "quantization": (run(EQUITY, [OPTIONS, DIGITALS], ccr.Quantization(200)), "second"),
    "quantization by bucket": (run(FLAT, OPTIONS, ccr.Quantization(range(40, 110, 10))), "first"),
    "quantization of swaps": (run(CURVED, [SWAPTIONS, *SWAPS], ccr.Quantization(200)), "first"),
    "given quantizer": (run(EQUITY, OTHERS, PLANE), "first"),
    "rectangle": (run(FLAT, OPTIONS, ccr.Rectangle(200), HELD), "first"),
    "gauss-hermite": (run(FLAT, OPTIONS, ccr.GaussHermite(60)), "first"),
    "monte-carlo": (run(EQUITY, [OPTIONS, OTHERS], ccr.MonteCarlo(2000, 3)), "first"),
    "monte-carlo, pathwise": (run(FLAT, OPTIONS, ccr.MonteCarlo(2000, 1, True)), "first"),
    "sobol with a lag": (run(CURVED, [DIGITALS, *SWAPS], ccr.Sobol(2000), LAGGED), "first"),
    "sobol on paths": (run(EQUITY, [MONTHLY, ASIAN, OTHERS], ccr.Sobol(2000)), "first"),
    "vector": (
        run(FLAT, OPTIONS, ccr.Vector(576, PLANE, True, "principal-components")),
        "first",
    ),
}


def evaluated(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ccr.AccuracyWarning)
        return ccr.evaluate(*RUNS[name]).to_dict()["netting_sets"]["set"]


def decisions():
    """A ladder, a proposed trade and a hedge, on one factor."""
    held, book = ccr.NettingSet([OPTIONS, DIGITALS]), RUNS["digitals on curves"][0]
    lots = ccr.European("call", [100, 100, 100], ["6m", "1y", "3y"], underlying="ACME")
    hedge = ccr.hedge(book, underlyings=["ACME"], trades=lots, cds={"THEM": ["1y", "3y"]})
    found = {
        "stress": ccr.stress(EQUITY, held, TIMES, THEM),
        "incremental": ccr.incremental_cva(EQUITY, held, TIMES, THEM, lots),
        "hedge": np.array([each["quantity"] for each in hedge["instruments"]]),
    }
    return jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), found)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    results = {name: evaluated(name) for name in RUNS} | {"decisions": decisions()}
    short = lambda leaf: float(f"{leaf:.11g}") if isinstance(leaf, float) else leaf
    print(json.dumps(jax.tree.map(short, results), separators=(",", ":")))
