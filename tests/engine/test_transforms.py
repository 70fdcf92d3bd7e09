import jax
import jax.numpy as jnp
import numpy as np
import pytest
from books import BANK, BOOK, PAPER, TIMES, market, near

import jaxccr as ccr


def cva(market, book=BOOK):
    return ccr.cva(ccr.exposure(market, book, TIMES), BANK)


@pytest.mark.quick
def test_jit_and_vmap_agree_with_plain_calls():
    markets = [market(spot) for spot in (90.0, 110.0)]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *markets)
    profiles = jax.jit(jax.vmap(ccr.exposure, (0, None, None)))(stacked, BOOK, np.array(TIMES))
    for row, each in enumerate(markets):
        alone = ccr.exposure(each, BOOK, TIMES)
        for measure in (lambda p: p.eepe, lambda p: p.pfe(0.9), lambda p: ccr.cva(p, BANK)):
            np.testing.assert_allclose(measure(profiles)[row], measure(alone), rtol=1e-7)


@pytest.mark.quick
@pytest.mark.slow
def test_gradients_have_the_inputs_shapes_and_match_differences():
    reverse, by_trade = jax.grad(cva, (0, 1))(market(), BOOK)
    forward = jax.jacfwd(cva)(market())
    assert isinstance(reverse, ccr.Market)
    np.testing.assert_allclose(jax.tree.leaves(reverse), jax.tree.leaves(forward), rtol=1e-10)
    step = 1e-5
    assert float(reverse.rate) == near(
        (cva(market(rate=0.03 + step)) - cva(market(rate=0.03 - step))) / (2 * step), rel=1e-5
    )
    up, down = (ccr.NettingSet(PAPER.replace(strike=PAPER.strike + s)) for s in (0.01, -0.01))
    assert float(by_trade.trades[0].strike.sum()) == near(
        (cva(market(), up) - cva(market(), down)) / 0.02, rel=1e-5
    )


def test_the_program_does_not_grow_with_the_book():
    def program_size(trades):
        book = ccr.NettingSet(ccr.European("call", np.linspace(80, 120, trades), 1))
        return str(jax.make_jaxpr(cva)(market(), book)).count("\n")

    assert program_size(16384) == near(program_size(2048), rel=0.02)


@pytest.mark.parametrize("method", ["auto", "quantization"])
def test_a_book_in_chunks_equals_its_sum(method):
    copies = 111
    many = ccr.European(PAPER.kind * copies, np.tile(PAPER.strike, copies), 1, 1 / copies)
    many = many.replace(quantity=np.tile(PAPER.quantity, copies) / copies)
    expired = ccr.European("call", np.full(1500, 100.0), 0.001)
    found = ccr.exposure(market(), ccr.NettingSet([expired, many]), TIMES, method)
    np.testing.assert_allclose(found.ee, ccr.exposure(market(), BOOK, TIMES, method).ee, rtol=1e-9)


@pytest.mark.quick
def test_float32_is_close_to_float64():
    exact = [ccr.exposure(market(spot, 0.15), BOOK, TIMES).epe for spot in (90, 100, 110)]
    with jax.enable_x64(False):
        single = [ccr.exposure(market(spot, 0.15), BOOK, TIMES).epe for spot in (90, 100, 110)]
    assert single[0].dtype == np.float32
    np.testing.assert_allclose(single, exact, rtol=1e-4)
