"""A CPU runs the programs that an accelerator would get, with its tiles."""

import dataclasses

import jax
import pytest
import recorded_runs
from numpy.testing import assert_allclose

import jaxccr as ccr
from experiments import accelerator, bank
from jaxccr._core import loops, programs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")]


@pytest.fixture(scope="module")
def bank_book(tmp_path_factory):
    return ccr.load_run(bank.write_book(tmp_path_factory.mktemp("bank"), 4))


def on_both(run, monkeypatch, double=True):
    """The one netting set's results on an accelerator, and in float64 on the host."""
    figures = lambda: next(iter(ccr.evaluate(run, greeks="first")["netting_sets"].values()))
    staged = figures()
    monkeypatch.setattr(loops, "on_accelerator", lambda: True)
    monkeypatch.setattr(programs, "compiled", lambda *_: pytest.fail("A stage ran from the host."))
    with jax.enable_x64(double):
        return figures(), staged


@pytest.mark.parametrize(
    "name", ["digitals on curves", "three factors with a lag", "swaptions", "not netted"]
)
def test_one_program_gives_the_host_s_numbers(name, monkeypatch):
    whole, staged = on_both(recorded_runs.RUNS[name][0], monkeypatch)
    assert_allclose([*whole["ee"], whole["ead"]], [*staged["ee"], staged["ead"]], rtol=1e-8)
    for ours, theirs in zip(
        *(jax.tree.leaves(x["greeks"]["cva"]) for x in (whole, staged)), strict=True
    ):
        assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9)  # scenarios are mixed in float32


def test_early_exercise_gives_the_host_s_numbers_in_wider_tiles(monkeypatch):
    market = ccr.Market(0.03, {"ACME": ccr.Underlying(100, 0.25)})
    held = ccr.NettingSet(ccr.Bermudan("put", 105, 1, 4))
    whole, staged = on_both(ccr.Run(market, {"set": held}, [0.3, 0.6, 0.9]), monkeypatch)
    assert_allclose(whole["ee"], staged["ee"], rtol=1e-6)
    assert_allclose(*(x["greeks"]["epe"]["delta"]["ACME"] for x in (whole, staged)), rtol=1e-5)


def test_float32_keeps_four_digits_of_a_bank_s_largest_set(bank_book, monkeypatch):
    largest = max(bank_book.netting_sets.values(), key=len)
    run = dataclasses.replace(bank_book, netting_sets={"set": largest})
    single, double = on_both(run, monkeypatch, double=False)
    assert_allclose(single["ee"], double["ee"], atol=1e-4 * max(double["ee"]))
    assert_allclose(single["cva"], double["cva"], rtol=1e-4)
    deltas = [list(each["greeks"]["cva"]["delta"].values()) for each in (single, double)]
    assert_allclose(*deltas, atol=1e-3 * max(map(abs, deltas[1])))


def test_a_bank_s_set_takes_two_launches_and_never_waits_for_the_host(bank_book):
    found, outside = accelerator.launches(bank_book, "first")
    assert (len(found), outside) == (2 * len(bank_book.netting_sets), 0)
    assert {launch.waits for launch in found} == {0}
    assert max(launch.arrays_in + launch.arrays_out for launch in found) < 100
    assert max(launch.operations for launch in found) < 20_000


def test_the_count_sees_a_wait():
    branch = lambda x: jax.lax.cond(x > 0, lambda: x, lambda: -x)
    jaxpr = jax.make_jaxpr(lambda xs: jax.lax.map(branch, xs))(jax.numpy.zeros(3)).jaxpr
    assert accelerator.Launch.of(jaxpr).waits == 3
