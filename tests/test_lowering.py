"""Every compiled path, with its gradient, lowers for CUDA and TPU in float32. None is run."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxccr as ccr
from jaxccr import quantizers
from jaxccr.cli.runtime import configure_jax
from jaxccr.engine.portfolio import Portfolio
from jaxccr.quantizers import descent, minibatch, sampling, vector
from jaxccr.risk import instruments

# No other custom call passes, so a callback or a CPU kernel cannot under any name.
ON_DEVICE = re.compile(
    r"cu(solver|sparse)?_\w+|Eigh|LuDecomposition|AllocateBuffer|Sharding|SPMD\w+Shape"
)

TIMES = np.array([0.25, 0.5])
ACME = ccr.Underlying(100, {"6m": 0.24, "1y": 0.25}, dividend=0.01)
SINGLE = ccr.Market({"1y": 0.03, "2y": 0.035}, {"ACME": ACME})
JOINT = SINGLE.replace(
    underlyings={"ACME": ACME, "BOLT": ccr.Underlying(50, 0.3)},
    correlation=ccr.Correlation(["ACME", "BOLT"], [[1, 0.3], [0.3, 1]]),
)
RATES = SINGLE.replace(
    hull_white=ccr.HullWhite(0.01, 0.03),
    correlation=ccr.Correlation(["ACME", "rates"], [[1, 0.3], [0.3, 1]]),
)
THEM = ccr.Counterparty(spreads={"1y": 0.008, "2y": 0.011})
US = ccr.Counterparty(hazard=0.01)
LAGGED = ccr.Collateral(threshold=1.0, own_threshold=2.0, mpor="2w")

OPTIONS = ccr.European(["call", "put"], [105, 95], 1, [1, -2], underlying="ACME")
PLAIN = ccr.NettingSet(OPTIONS)
DIGITAL = ccr.European("digital_call", 100, 1, underlying="ACME")
CUSTOM = [
    ccr.Custom(1, payoff=lambda spot: jnp.minimum(spot, 110), underlying="ACME"),
    ccr.Custom(1, price=lambda forward, variance: forward * variance, underlying="ACME"),
]
SWAP = ccr.Swap("payer", strike=0.035, maturity="2y")
SWAPTION = ccr.Swaption("payer", strike=0.035, maturity="2y", start="1y")
BARRIER = ccr.Barrier("call", 100, 1, 88, "down-out", underlying="ACME")
ON_PATHS = [
    BARRIER,
    ccr.Bermudan("put", 105, 1, 4, underlying="ACME"),
    ccr.American("put", 105, 1, underlying="ACME"),
    ccr.Asian("call", 50, 1, 4, underlying="BOLT"),
]
FEW_POINTS, FEW_SCENARIOS = ccr.Quantization(8), ccr.Auto(scenarios=64)
PLANE = quantizers.Quantizer([[1, 1], [1, -1], [-1, 1], [-1, -1]], [0.25] * 4)


@pytest.fixture(autouse=True)
def float32(command_settings):
    jax.config.update("jax_traceback_in_locations_limit", 0)  # they slow the lowering
    with jax.enable_x64(False):
        yield


def faults(function, *arguments, platforms=("cuda", "tpu")):
    """What in the lowered module would stop an accelerator, or cost it digits."""
    exported = jax.export.export(jax.jit(function), platforms=platforms)(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == platforms
    assert "f32>" in text
    calls = re.findall(r'custom_call @"?([\w.$]+)', text)
    found = {name for name in calls if not ON_DEVICE.fullmatch(name)}
    found |= set(re.findall(r"stablehlo\.(send|recv|infeed|outfeed)\b", text))
    found |= set(re.findall(r"[<x](f64)>", text))
    # By default, accelerators multiply float32 matrices with 8 to 11 bits.
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*f32>", text)
    return found | {"coarse product" for line in products if "HIGHEST" not in line}


def with_gradient(function):
    """The results, and the gradient of their sum in every argument."""

    def total(arguments):
        results = jax.tree.leaves(function(*arguments))
        return sum(jnp.sum(each) for each in results), results

    return lambda *arguments: jax.grad(total, has_aux=True)(arguments)


def first_program(monkeypatch, start):
    """The first function that `start` jits, and the arguments that it would run on."""

    class Caught(Exception):
        pass

    def catch(function, *arguments):
        raise Caught(function, *arguments)

    with monkeypatch.context() as patch, pytest.raises(Caught) as caught:
        patch.setattr(jax, "jit", lambda function, **_: partial(catch, function))
        start()
    return caught.value.args


def test_the_check_finds_each_fault():
    def widened(x):
        with jax.enable_x64(True):
            return x.astype(jnp.float64).sum().astype(jnp.float32)

    matrix = np.eye(2, dtype=np.float32)
    assert faults(widened, matrix) == {"f64"}
    assert faults(lambda x: x @ x, matrix) == {"coarse product"}
    assert faults(jnp.linalg.cholesky, matrix, platforms=("cpu",)) == {"lapack_spotrf_ffi"}
    with pytest.raises((NotImplementedError, ValueError), match=r"callback"):
        faults(lambda x: jax.pure_callback(np.sin, jax.typeof(x), x), matrix)


def test_value_and_every_measure():
    def measures(market, book, them, us, spread):
        profile = ccr.exposure(market, book, TIMES, FEW_POINTS)
        return (
            (ccr.value(market, book), profile.pfe(0.95), profile.ead(), profile.epe_error),
            (profile.effective_maturity, ccr.cva(profile, them), ccr.dva(profile, us)),
            (ccr.fca(profile, spread, them, us), ccr.fba(profile, spread)),
            (them.par_spreads([1], market.rate), them.cds_value(1, 0.01, market.rate)),
        )

    assert not faults(with_gradient(measures), SINGLE, PLAIN, THEM, US, 0.005)


EXPOSURES = {
    "rectangle": (SINGLE, PLAIN, ccr.Rectangle(8)),
    "gauss-hermite": (SINGLE, PLAIN, ccr.GaussHermite(8)),
    "monte-carlo": (SINGLE, PLAIN, ccr.MonteCarlo(8, pathwise=True)),
    "sobol": (SINGLE, PLAIN.replace(collateral=LAGGED), ccr.Sobol(8)),
    "custom": (SINGLE, ccr.NettingSet([DIGITAL, *CUSTOM]), FEW_POINTS),
    "not netted": (SINGLE, PLAIN.replace(netted=False), FEW_POINTS),
    "rates": (RATES, ccr.NettingSet([SWAP, SWAPTION]), "auto"),
    "factors": (RATES, ccr.NettingSet([OPTIONS, SWAP], collateral=LAGGED), FEW_SCENARIOS),
    "paths": (JOINT, ccr.NettingSet(ON_PATHS), FEW_SCENARIOS),
}
SLOW = ("rates", "factors", "paths")


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in EXPOSURES]
)
def test_exposure(case):
    market, book, method = EXPOSURES[case]

    def measures(market, book):
        profile = ccr.exposure(market, book, TIMES, method)
        return profile.mtm, profile.ee, profile.ene, profile.pfe() if book.netted else ()

    assert not faults(with_gradient(measures), market, book)


@pytest.mark.slow
def test_integrals_over_a_life_with_every_term_of_collateral():
    terms = LAGGED.replace(minimum_transfer=1.0, balance=2.0, call_frequency="1m")
    book = ccr.NettingSet([OPTIONS, DIGITAL], collateral=terms)

    def measures(market):
        trades, them = jax.tree.map(np.copy, (book, THEM))
        profile = ccr.exposure(market, trades, None, ccr.Auto(16, 64))
        return profile.eepe, ccr.cva(profile, them), profile.pfe(0.99), profile.pfe_error(0.99)

    # JAX keeps what it made of NumPy's arrays for as long as this program lives.
    with jax.enable_x64(True):
        double = jax.make_jaxpr(measures)(jax.tree.map(np.copy, SINGLE))
    assert double.out_avals[0].dtype == np.float64
    assert not faults(with_gradient(measures), SINGLE)


def test_exposure_on_a_quantizer_of_paths():
    def epe(grid, times):
        method = ccr.Vector(
            quantizer=grid, restore_covariance=True, construction="principal-components"
        )
        return ccr.exposure(SINGLE, PLAIN, times, method).epe

    assert not faults(with_gradient(epe), PLANE, TIMES)


@pytest.mark.parametrize(
    ("book", "method", "order"),
    [
        (PLAIN, FEW_POINTS, 2),
        pytest.param(ccr.NettingSet(BARRIER), "auto", 1, marks=pytest.mark.slow),
    ],
    ids=["second order", "one barrier"],
)
def test_greeks_and_contributions(book, method, order):
    def found(market, book):
        return ccr.greeks(market, book, TIMES, US, order=order, method=method), (
            ccr.contributions(market, book, TIMES, method=method)["ee"] if order == 2 else ()
        )

    assert not faults(found, SINGLE, book)


def test_incremental_cva_and_stress():
    def what_if(market, trades):
        added = ccr.incremental_cva(market, PLAIN, TIMES, US, trades, method=FEW_POINTS)
        return added, ccr.stress(market, PLAIN, TIMES, US, vol=[0, 0.05], method=FEW_POINTS)

    assert not faults(with_gradient(what_if), SINGLE, OPTIONS)


def test_wrong_way_risk():
    book = ccr.NettingSet([OPTIONS, ccr.European("call", 50, 1, underlying="BOLT")])

    def cva(market, name):
        return ccr.cva(ccr.exposure(market, book, TIMES, FEW_SCENARIOS, counterparty=name), name)

    name = US.replace(credit_correlation={"ACME": 0.3}, jump_at_default={"BOLT": -0.1})
    assert not faults(with_gradient(cva), JOINT, name)


def test_hedging_instruments():
    assert not faults(partial(instruments._value_and_greeks, order=1), Portfolio.of(SINGLE, PLAIN))


def test_calibration():
    def fit(market, quotes):
        found = ccr.calibrate_hull_white(market, SWAPTION, normal_vols=quotes)
        return found.vol, found.prices, found.errors

    assert not faults(with_gradient(fit), RATES, np.array([0.01]))


def test_exact_training_of_the_gaussian():
    law, start = quantizers.Gaussian(), np.linspace(-1, 1, 4)
    newton = descent._newton_loop.__wrapped__  # a jit with compiler options cannot be nested
    assert not faults(partial(newton, steps=2), law, start)
    adam = partial(descent._optimizer_loop, optimizer=optax.adam(0.01), steps=2)
    assert not faults(adam, law, start)


def test_exact_training_of_a_density_and_expectations():
    def means(vol):
        bell = quantizers.Density(lambda x, width: jnp.exp(-x * x / width), -1, 1, (vol,))
        trainings = [
            quantizers.train(quantizers.LogNormal(0.0, vol), 4),
            quantizers.train(bell, 4, optimizer=optax.adam(0.01)),
        ]
        return [each.quantizer.expect(jnp.sin) for each in trainings]

    assert not faults(with_gradient(means), 0.2)


@pytest.mark.parametrize(
    ("algorithm", "p", "law"),
    [
        ("gradient", 2.0, quantizers.Gaussian(2)),
        ("gradient", 1.0, quantizers.Gaussian(17)),  # distances by matrix products
        ("lloyd", 2.0, quantizers.Data(PLANE.points)),
        ("clvq", 2.0, quantizers.Sampler(lambda key, n: jax.random.uniform(key, (n, 2)), dim=2)),
    ],
)
def test_training_on_samples(algorithm, p, law):
    settings = vector.settings_for(law, 4, algorithm, None, p, 10, None)

    def training(law, seed):
        key = jax.random.key(seed)
        state = minibatch.begin(sampling.starting_points(law, key, 4, "kmeans++"), settings)
        state = minibatch.advance(law, state, key, 0, settings.steps, settings)
        return state, sampling._tally(law, state.parameters, key, 0, 512, p)

    assert not faults(training, sampling.Standardised(law, 0.0, 1.0), 0)


def test_training_on_a_task(monkeypatch):
    loss = lambda grid: (grid.expect(lambda x: jnp.sum(x**4)) - 6) ** 2
    assert not faults(*first_program(monkeypatch, lambda: quantizers.train_on_task(PLANE, loss)))


def test_tree_passes():
    cells = quantizers.tree([0.25, 0.5, 1], 8)

    def passes(strike):
        payoff = lambda points: jnp.maximum(strike - jnp.exp(points), 0)
        values = cells.backward(payoff(cells.points[-1]), lambda _, w, v: jnp.maximum(v, payoff(w)))
        masses = cells.forward(cells.weights[0], lambda _, w, mass: mass * payoff(w))
        return values, masses, cells.pruned(strike)[1]

    assert not faults(with_gradient(passes), 1.0)


@pytest.mark.parametrize(("backend", "double"), [("cpu", True), ("gpu", True), ("tpu", False)])
def test_commands_use_float64_where_the_device_has_it(backend, double, monkeypatch):
    chosen = {}
    with monkeypatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: backend)
        patch.setattr(jax.config, "update", chosen.__setitem__)
        configure_jax()
    assert chosen["jax_enable_x64"] is double


@pytest.mark.slow
@pytest.mark.parametrize(
    ("smile", "book"),
    [
        (ccr.Heston(0.04, 1.5, 0.05, 0.5, -0.7), PLAIN),
        (
            ccr.Surface([1], [90, 110], [[0.27, 0.23]]),
            ccr.NettingSet(ON_PATHS[:3], collateral=LAGGED),
        ),
    ],
    ids=["Heston", "surface"],
)
def test_smiles(smile, book):
    market = SINGLE.replace(underlyings={"ACME": ACME.replace(vol=smile)})
    cva = lambda market: ccr.cva(ccr.exposure(market, book, TIMES, ccr.Auto(16, 64)), THEM)
    assert not faults(with_gradient(cva), market)
