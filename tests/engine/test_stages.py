"""New counts compile nothing, and the host's loops and XLA's give the same numbers."""

import contextlib
from unittest import mock

import jax
import numpy as np
import pytest

import jaxccr as ccr
from jaxccr._core import cache

pytestmark = pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")


@contextlib.contextmanager
def compilations():
    found = []

    def listen(event, seconds, **named):
        if event.endswith("backend_compile_duration"):
            found.append(named.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with mock.patch.object(cache, "folder", None):  # a stage read from there would not count
            yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def book(size, paths=False):
    """Every count grows with `size`: trades, dates, tenors, underlyings and netting sets."""
    curve = lambda level: {0.5 + at: level * (1 + at / 50) for at in range(1 + size)}
    names = [f"U{at}" for at in range(1 + size)]
    underlyings = {name: ccr.Underlying(100, curve(0.2), curve(0.01)) for name in names}
    market = ccr.Market(curve(0.03), underlyings, 0.2, ccr.HullWhite(0.01, 0.03))
    spread = lambda low, high: np.linspace(low, high, 3 * size)
    kinds = ["call", "digital_put", "forward"] * size
    options = lambda on: ccr.European(kinds, spread(90, 110), spread(1, 2), 1, on)
    rates = [
        ccr.Swap("payer", 0.03, spread(2, 3 + size), 100),
        ccr.Swaption("payer", 0.03, spread(3, 4 + size), 100, 1),
    ]
    sets = {f"one factor {at}": options(name) for at, name in enumerate(names)}
    sets |= {"rates": rates, "several": [*map(options, names), *rates]}
    if paths:
        strikes = [100 + at for at in range(size)]
        sets["paths"] = [
            ccr.Bermudan("put", strikes, 1, 3 + size, underlying="U0"),
            ccr.Barrier("call", strikes, 1, 130, "up-out", 1, 4 + size, underlying="U1"),
            ccr.Asian("call", strikes, 1, 5 + size, underlying="U1"),
        ]
    sets = {name: ccr.NettingSet(trades, "BANK") for name, trades in sets.items()}
    credit = {"BANK": ccr.Counterparty(spreads=curve(0.01))}
    return ccr.Run(market, sets, np.linspace(0.3, 1.9, 2 + size), credit)


def several(run):
    return run.market, run.netting_sets["several"], run.times, run.counterparties["BANK"]


def propose(run):
    market, held, *rest = several(run)
    return ccr.incremental_cva(market, held, *rest, run.netting_sets["rates"].trades)


WORK = {
    "run": lambda size: ccr.evaluate(book(size), greeks="first"),
    "second order": lambda size: ccr.evaluate(book(size), greeks="second"),
    "paths": lambda size: ccr.evaluate(book(size, paths=True), greeks="first"),
    "hedge": lambda size: ccr.hedge(book(size), underlyings=["U0"], cds={"BANK": ["1y"]}),
    "stress": lambda size: ccr.stress(*several(book(size)), spot=np.arange(1 + size) / 50),
    "incremental": lambda size: propose(book(size)),
}
SLOW = ("second order", "paths")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in WORK]
)
def test_new_counts_compile_nothing(name):
    WORK[name](1)
    with compilations() as found:
        WORK[name](2)
        WORK[name](3)
    assert found == []


def test_decisions_reuse_the_stages_of_a_run():
    WORK["run"](1)
    with compilations() as found:
        for name in ("hedge", "stress", "incremental"):
            WORK[name](2)
    assert found == []


def test_the_count_sees_a_compilation():
    with compilations() as found:
        jax.jit(lambda x: x + 1)(np.zeros(3))
    assert len(found) == 1
