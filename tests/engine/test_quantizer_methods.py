"""A quantizer as the method: by direct jumps, and as the paper's paths."""

import itertools
import json

import jax
import numpy as np
import pytest
from books import BOOK, market, near
from scipy.stats import norm

import jaxccr as ccr
from jaxccr import quantizers
from jaxccr.engine.methods.base import Dimensions
from jaxccr.quantizers import Quantizer, gaussian

TIMES = np.array([0.25, 1.0])
CALL = ccr.NettingSet(ccr.European("call", 100, 1.0))
CALL_EE = (100 * norm.cdf(0.245) - 100 * np.exp(-0.03) * norm.cdf(-0.005)) * np.exp(0.03 * TIMES)
COMPONENTS = "principal-components"
coarse = pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")


def product(*sizes):
    grids = [gaussian(size) for size in sizes]
    points = list(itertools.product(*(grid.points[:, 0] for grid in grids)))
    return Quantizer(points, np.prod(list(itertools.product(*(g.weights for g in grids))), axis=1))


def path_covariance(method, times, factors=1):
    points = method.integrator(Dimensions(np.array(times), factors, lagged=False))
    paths = (points.scores * np.sqrt(times)[:, None, None]).reshape(len(times) * factors, -1)
    return (points.weights * paths) @ paths.T


@pytest.mark.quick
@pytest.mark.parametrize("construction", ["increments", COMPONENTS])
def test_restored_paths_have_the_covariance_of_brownian_motions(construction):
    times = [0.1, 0.5, 2.0]
    cloud = Quantizer(0.7 * np.random.default_rng(0).normal(size=(64, 6)), np.full(64, 1 / 64))
    method = ccr.Vector(quantizer=cloud, restore_covariance=True, construction=construction)
    brownian = np.kron(np.minimum.outer(times, times), np.eye(2))
    np.testing.assert_allclose(path_covariance(method, times, 2), brownian, atol=1e-12)


def test_one_principal_component_holds_the_share_that_karhunen_loeve_gives():
    times = np.arange(1, 201) / 200
    method = ccr.Vector(100, construction=COMPONENTS, dim=1)
    assert np.trace(path_covariance(method, times)) / times.sum() == near(8 / np.pi**2, rel=1e-3)
    restored = path_covariance(method.replace(restore_covariance=True), times)
    assert np.diag(restored) == near(times)


@coarse
@pytest.mark.slow
def test_paths_are_trained_under_jit_and_own_up_to_the_variance_they_lack():
    method = ccr.Vector(24, seed=5)
    jitted = jax.jit(lambda spot: ccr.exposure(market(spot), CALL, TIMES, method).ee)(100.0)
    with pytest.warns(ccr.AccuracyWarning) as said:
        plain = ccr.exposure(market(), CALL, TIMES, method)
    assert any("of the variance" in str(each.message) for each in said)
    assert jitted == near(plain.ee)
    error = CALL_EE - plain.ee
    assert (error > 0).all()
    assert (error < plain.ee_error).all()
    assert (plain.ee_error < 8 * error).all()
    restored = ccr.exposure(market(), CALL, TIMES, method.replace(restore_covariance=True))
    assert abs(restored.ee[0] - CALL_EE[0]) < error[0] / 3


@pytest.mark.quick
def test_the_order_of_the_points_does_not_matter():
    grid, order = gaussian(24), np.random.default_rng(0).permutation(24)
    shuffled = ccr.exposure(
        market(), CALL, TIMES, Quantizer(grid.points[order], grid.weights[order])
    )
    usual = ccr.exposure(market(), CALL, TIMES, ccr.Quantization(24))
    assert shuffled.ee == near(usual.ee, rel=1e-12)
    assert shuffled.ee_error == near(usual.ee_error, rel=1e-9)


@coarse
@pytest.mark.parametrize(
    ("grid", "method"),
    [
        (gaussian(24), lambda grid: grid),
        (product(6, 4), lambda grid: ccr.Vector(quantizer=grid, restore_covariance=True)),
    ],
    ids=["jumps", "paths"],
)
@pytest.mark.slow
def test_gradient_in_the_quantizer_matches_differences(grid, method):
    slope = jax.jit(
        jax.value_and_grad(lambda q: ccr.exposure(market(), BOOK, TIMES, method(q)).epe)
    )
    random, gradient = np.random.default_rng(1), slope(grid)[1]
    weights = random.normal(size=24) * grid.weights
    for way in (
        (random.normal(size=grid.points.shape), 0.0),
        (0.0, weights - weights.sum() * grid.weights),
    ):
        up, down = (
            slope(Quantizer(grid.points + step * way[0], grid.weights + step * way[1]))[0]
            for step in (1e-6, -1e-6)
        )
        found = np.sum(gradient.points * way[0]) + np.sum(gradient.weights * way[1])
        assert found == near((up - down) / 2e-6, rel=1e-5)


@coarse
def test_two_factors_give_margrabes_value():
    two = {"A": ccr.Underlying(100, 0.2), "B": ccr.Underlying(100, 0.3)}
    swap = ccr.NettingSet(ccr.European("forward", 0, 1.0, [1, -1], underlying=["A", "B"]))
    vol = np.sqrt(0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3)
    exact = 100 * (2 * norm.cdf(vol * np.sqrt(TIMES) / 2) - 1)
    paths = ccr.Vector(quantizer=product(8, 8, 8, 8), restore_covariance=True)
    for method in (paths, product(64, 64), ccr.Sobol(4096)):
        profile = ccr.exposure(ccr.Market(0.0, two, correlation=0.4), swap, TIMES, method)
        assert profile.ee[1] == near(exact[1], rel=1e-2)


@coarse
def test_a_margin_lag_leaves_the_move_since_the_last_call():
    collateral = ccr.Collateral(threshold=0, own_threshold=0, mpor=0.1)
    share = ccr.NettingSet(ccr.European("forward", 0, 1.0), collateral=collateral)
    method = ccr.Vector(quantizer=product(8, 8, 8, 8), restore_covariance=True)
    exact = 100 * (2 * norm.cdf(0.25 * np.sqrt(0.1) / 2) - 1)
    assert ccr.exposure(market(rate=0.0), share, TIMES, method).ee == near([exact] * 2, rel=2e-2)


def test_a_shifted_quantizer_is_warned_of():
    with pytest.warns(ccr.AccuracyWarning) as said:
        ccr.exposure(market(), CALL, TIMES, gaussian(24).replace(points=gaussian(24).points + 0.1))
    assert any("mean is off by 0.1" in str(each.message) for each in said)


def test_thin_tails_are_warned_of_though_the_variance_is_right():
    uniform = np.linspace(-1, 1, 24)
    with pytest.warns(ccr.AccuracyWarning) as said:
        ccr.exposure(market(), CALL, TIMES, Quantizer(uniform / uniform.std(), np.full(24, 1 / 24)))
    assert any("60% of the fourth moment" in str(each.message) for each in said)


REFUSED = {
    "dimension 3. Give one of dimension 1 for direct jumps, or of 2": lambda: product(2, 2, 2),
    "dimension 1, but 2 buckets": lambda: ccr.Vector(quantizer=gaussian(4)),
    "need 1 to 2": lambda: ccr.Vector(construction=COMPONENTS, dim=3),
    "standard normal": lambda: Quantizer([90, 110], [0.5, 0.5]),
    "variance 9": lambda: Quantizer([-3, 3], [0.5, 0.5]),
    "do not span": lambda: ccr.Vector(quantizer=product(4, 1), restore_covariance=True),
    "Leave size out": lambda: ccr.Quantization(5, gaussian(4)),
    "Give a Quantizer": lambda: ccr.Vector(quantizer="grid.npz"),
    "principal-components": lambda: ccr.Vector(construction="principal"),
    "true or false": lambda: ccr.Vector(restore_covariance="no"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_does_not_fit_is_refused(message):
    with pytest.raises(ccr.InputError, match=message):
        ccr.exposure(market(), CALL, TIMES, REFUSED[message]())


def load_run(folder, method):
    (folder / "trades.csv").write_text("type,strike,maturity\ncall,100,1\n")
    head = 'trades = "trades.csv"\ntimes = [0.25, 1]\n[market]\nrate = 0.03\n'
    acme = "[market.underlyings.ACME]\nspot = 100\nvol = 0.25\n"
    (folder / "run.toml").write_text(f"{head}{acme}[method]\n{method}\n")
    return ccr.load_run(folder / "run.toml")


@pytest.mark.parametrize(
    ("sizes", "more", "name"),
    [
        ((24,), "", "quantization"),
        ((6, 4), "", "quantizer"),
        ((6, 4), 'name = "vector"\nrestore_covariance = true', "vector"),
    ],
)
def test_a_run_file_names_a_quantizer_beside_it(tmp_path, sizes, more, name):
    quantizers.save(tmp_path / "grid.npz", grid := product(*sizes))
    method = load_run(tmp_path, f'quantizer = "grid.npz"\n{more}').method
    np.testing.assert_array_equal(method.quantizer.points, grid.points)
    settings = json.loads(json.dumps(method.settings(), allow_nan=False))
    assert settings["name"] == name
    assert settings["quantizer"] == f"24 points in dimension {len(sizes)}"
    assert "size" not in settings


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ('quantizer = "lost.npz"', "lost.npz"),
        ("quantizer = 3", "no file name"),
        ('quantizer = "grid.npz"\nname = "sobol"', "'quantization' or 'vector'"),
    ],
)
def test_a_run_files_bad_quantizer_is_named(tmp_path, method, message):
    quantizers.save(tmp_path / "grid.npz", gaussian(24))
    with pytest.raises(ccr.InputError, match=f"method.quantizer: .*{message}"):
        load_run(tmp_path, method)
