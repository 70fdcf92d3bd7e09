"""Results agree with those that release 0.1.0 gave, within the errors that it stated."""

import json

import jax
import numpy as np
import pytest
import recorded_runs
from numpy.testing import assert_allclose
from pinned import FIXTURES

import jaxccr as ccr
from jaxccr.products.options import PathOption

RECORDED = json.loads((FIXTURES / "recorded_0.1.0.json").read_text(encoding="utf-8"))
UNDERSTATED = {"dated swaps": 13}
"""The release left out small variances of fixings, and erred by so many times its stated error."""
RESAMPLED = {"paths with a lag": 4}
"""Greeks at single buckets take another band round barriers, and so have other noise."""
REDRAWN = {"swaps with a lag": 5}
"""Fixings take other draws. Figures then differ by the noise of both, and greeks by up to 2%."""
WITH_FIXED_RATES = {"not netted", "paths", "sobol with a lag"}
WITH_FIXED_RATES |= {"swaps and options", "swaps and options with a lag"}
"""The release priced their spots on today's forward rates. tests/engine/test_rates.py has EE."""


def flat(tree):
    """Arrays by path. Lists are leaves."""
    leaves = jax.tree.leaves_with_path(tree, lambda node: isinstance(node, list))
    return {tuple(key.key for key in path): leaf for path, leaf in leaves}


def family(path):
    """Greeks of one kind and measure are judged against the largest of them."""
    path = tuple(key for key in path if key != "by_tenor")
    return path[: 3 if path[0] == "pfe" else 2]


def differences(name):
    """Each figure's difference from the recorded one, over what is allowed."""
    old, new, run = RECORDED[name], recorded_runs.evaluated(name), recorded_runs.RUNS[name][0]
    assert flat(old).keys() <= flat(new).keys()
    gap = lambda key: np.abs(np.subtract(new[key], old[key]))
    size, gap_in_ee = max(*old["ee"], *old["ene"]), gap("ee")
    found = {key: gap(key) / (np.array(old["error"][key]) + 1e-9 * size) for key in old["error"]}
    # Other figures had no estimate, and are allowed that of EE, as a share of its peak.
    share = max(old["error"]["ee"]) / max(old["ee"]) + 1e-7
    for key in ("mtm", "current_exposure", "ene", "eee", "eepe", "ead"):
        found[key] = gap(key) / (share * size)
    for key in ("dva", "fca", "fba", "effective_maturity"):
        found[key] = gap(key) / (share * max(old[key], old["cva"]))
    sampled = old["scenarios"] is not None
    # The release gave PFE to 1e-3 and its first-order greeks to 3%. Its second were noise. Far in
    # the tail of scenarios it had only 1%, and greeks too noisy to hold. See test_jumps.py.
    far = ["0.99"] if sampled and run.method == ccr.Auto() else []
    for level, pfe in old["pfe"].items():
        allowed = (1e-2 if level in far else 1e-3) * max(pfe)
        found[f"pfe {level}"] = np.abs(np.subtract(new["pfe"][level], pfe)) / allowed
    for part in ("greeks", "contributions"):
        before, after = (flat(each[part] | {"id": []}) for each in (old, new))
        largest = {}
        for path, leaf in before.items():
            largest[family(path)] = np.abs([largest.get(family(path), 0), *np.ravel(leaf)]).max()
        for path, leaf in before.items():
            if path == ("id",) or (path[0] == "pfe" and path[2] in ("gamma", "vanna", "volga")):
                continue
            if path[0] == "pfe" and path[1] in far:
                continue
            allowed = (0.03 if path[0] == "pfe" else max(10 * share, 5e-3 * sampled)) * largest[
                family(path)
            ]
            if path[-1] == "rho" or "correlation" in path[1:2] or "correlation_by_pair" in path:
                # These may cancel to nothing, and are then judged against the measure itself.
                allowed += share * (0 if path[0] == "pfe" else np.abs(old[path[0]]).max())
            gap = np.abs(np.subtract(after[path], leaf))
            found[" ".join([part, *path])] = gap / (allowed + 1e-9 * size)
    if not run.netting_sets["set"].netted:
        # The release took these of the summed profile. tests/engine/test_stated_errors.py has them.
        found = {key: x for key, x in found.items() if not {"eepe", "ead"} & set(key.split())}
    if name == "american with drift":
        # The release kept paths alive between exercise dates. tests/test_validation.py has EE.
        found = {key: x for key, x in found.items() if "mtm" in key.split()}
        found["ee"] = gap_in_ee / (0.015 * size)
    if name in WITH_FIXED_RATES:
        found = {key: x for key, x in found.items() if "mtm" in key.split()}
        found["ee"] = gap_in_ee / ((0.06 if "lag" in name else 0.015) * size)
    if name == "dated swaps":
        # Where a payment fell on a tenor of the curve, the release's theta ran backwards in time.
        found = {key: x for key, x in found.items() if "theta" not in key or "mtm" in key}
    if name == "sobol on paths":
        # Paths take other draws, and on so few of them PFE is noisy and its greeks are noise.
        found = {key: x for key, x in found.items() if "pfe" not in key.split()}
        for level, pfe in old["pfe"].items():
            found[level] = np.abs(np.subtract(new["pfe"][level], pfe)) / new["error"]["pfe"][level]
    for key in (key for key in found if key.startswith(("greeks ee", "greeks epe theta"))):
        found[key] = found[key] / RESAMPLED.get(name, 1)
    return {key: float(np.max(ratio)) for key, ratio in found.items()}


def is_slow(name):
    products = recorded_runs.RUNS[name][0].netting_sets["set"].products
    return name == "three factors" or any(isinstance(each, PathOption) for each in products)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * is_slow(x)) for x in recorded_runs.RUNS]
)
def test_a_run_gives_its_recorded_results(name):
    most = (UNDERSTATED | REDRAWN).get(name, 1)
    assert not {key: ratio for key, ratio in differences(name).items() if not ratio <= most}


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
def test_the_corrected_swaps_agree_with_sampling_and_with_a_finer_grid():
    run, _ = recorded_runs.RUNS["dated swaps"]
    held = run.market, run.netting_sets["set"], run.times
    ee = lambda method: np.asarray(ccr.exposure(*held, method).ee)
    found, sampled = ccr.evaluate(run, greeks="none")["netting_sets"]["set"], ee(ccr.Sobol(2**20))
    assert (np.abs(found["ee"] - ee(ccr.Auto(1024))) <= found["error"]["ee"]).all()
    assert np.abs(found["ee"] - sampled).max() < 5e-6
    assert np.abs(RECORDED["dated swaps"]["ee"] - sampled).max() > 4e-5


def test_ladders_proposals_and_hedges_give_their_recorded_results():
    found = flat(recorded_runs.decisions())
    for path, recorded in flat(RECORDED["decisions"]).items():
        assert_allclose(found[path], recorded, rtol=1e-7, err_msg=str(path))
