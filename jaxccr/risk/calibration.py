"""Hull-White's vol, fitted to swaption quotes and differentiable in them."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, Times, count, increasing_times, numbers
from jaxccr._core.errors import AccuracyWarning, InputError
from jaxccr._core.math import epsilon, normal, safe_divide
from jaxccr._core.pytree import Record, brief
from jaxccr.engine.portfolio import Portfolio
from jaxccr.market.currencies import HullWhite
from jaxccr.market.curves import Curve, Quotes
from jaxccr.market.market import HOME, Market
from jaxccr.pricers.base import Use
from jaxccr.products.netting import NettingSet
from jaxccr.products.swap import Swaption
from jaxccr.risk.least_squares import bisect, fit_one, fit_several

_HIGHEST_VOL = 0.1
_SECANT_STEPS, _OTHER_STEPS = 40, 500


class Calibration(Record):
    """The `market` with the fitted model, and that model's `prices` of the swaptions.

    `errors` are the model less the quotes, as prices or as normal vols, whichever were given.
    `vol` is the fitted vol, and `converged` says whether the optimiser reached a minimum.
    """

    market: Market
    vol: Array
    prices: Array
    errors: Array
    converged: Array


def calibrate_hull_white(
    market: Market,
    swaptions: Swaption,
    *,
    prices: Numbers | None = None,
    normal_vols: Numbers | None = None,
    weights: Numbers | None = None,
    optimizer: Any = None,
    steps: int | None = None,
    tenors: Times = None,
) -> Calibration:
    """Fit the vol of Hull-White to swaptions, by least squares. Give `prices` or `normal_vols`.

    The model is that of the swaptions' currency. Its reversion stays, or is 0 without one.
    Each error in price is divided by the trade's quantity, annuity and root of expiry. So quotes
    at the money count alike, by their error in normal vol, and those far from it count less.

    `jit`, `vmap` and derivatives apply. Derivatives are those of the optimum, by the implicit
    function theorem. Under them no number can be checked: read `converged`.

    Args:
        market, swaptions: Today's curve, and the trades that are quoted.
        prices: One per trade, for its own quantity: negative for a sold one.
        normal_vols: One Bachelier vol per trade. 0.01 is 100 basis points.
        weights: One per trade, which multiplies its squared error.
        optimizer: Any optax optimiser. It sees the log of the vol, from a start near the fit, and
            a loss whose curvature is about 1. The default is the secant method, or for a
            curve that of Gauss and Newton.
        steps: The number of updates: 40, or 500 with an `optimizer`.
        tenors: Those of a curve of vols to fit, or "expiries" for one vol up to each expiry. By
            default they are those of the model's own curve, and without one a single vol is fitted.

    Returns:
        The fitted `market`, its `vol`, the model's `prices`, their `errors` in the unit of the
        quotes, and `converged`.

    >>> swaptions = ccr.Swaption("payer", strike=0.03, maturity="10y", start=["1y", "2y", "5y"])
    >>> fit = ccr.calibrate_hull_white(ccr.Market(0.03), swaptions, normal_vols=[0.01] * 3)
    >>> print(f"{fit.market.hull_white.vol:.4f}")
    0.0097
    """
    if not isinstance(market, Market):
        raise InputError(f"market is a {type(market).__name__}. Give a Market.")
    if not isinstance(swaptions, Swaption):
        raise InputError(f"swaptions is a {type(swaptions).__name__}. Give one Swaption of trades.")
    if (prices is None) == (normal_vols is None):
        raise InputError("Give exactly one of prices and normal_vols.")
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise InputError(f"optimizer is {brief(optimizer)}. Give one such as optax.adam(1e-2).")
    if steps is None:
        steps = _SECANT_STEPS if optimizer is None else _OTHER_STEPS
    steps, size = count(steps, "steps", at_most=10_000_000), len(swaptions)
    if prices is None:
        quotes = _per_trade(normal_vols, "normal_vols (0.01 is 100 bp)", size, above=0, below=0.2)
    else:
        quotes = _per_trade(prices, "prices", size)
        if not is_traced(swaptions.quantity) and not np.all(swaptions.quantity):
            raise InputError("A swaption's quantity is 0, so its price sets no vol. Leave it out.")
    weights = _per_trade(np.ones(size) if weights is None else weights, "weights", size, at_least=0)
    if not is_traced(weights) and not weights.any():
        raise InputError("weights are all 0. Give at least one above 0.")

    if any(len(exercise.times) > 1 for exercise in swaptions.exercises()):
        raise InputError("Only European swaptions are fitted. Leave out the Bermudan ones.")
    currency, *others = set(swaptions.currencies(market))
    if others:
        raise InputError("The swaptions are in several currencies. Fit one currency at a time.")
    model = market._model(currency) or HullWhite(0.0)
    if tenors is None and isinstance(model.vol, Curve):
        tenors = model.vol.times
    elif isinstance(tenors, str) and tenors == "expiries":
        tenors = np.unique([exercise.times[0] for exercise in swaptions.exercises()])
    tenors = None if tenors is None else increasing_times(tenors, "tenors")

    def with_vol(vol: Quotes) -> Market:
        fitted = model.replace(vol=vol if tenors is None else Curve(tenors, vol))
        if currency == HOME:
            return market.replace(hull_white=fitted)
        own = {currency: market.currencies[currency].replace(hull_white=fitted)}
        return market.replace(currencies=dict(market.currencies) | own)

    def held(**terms: Any) -> Portfolio:
        plain = dict.fromkeys(("premium", "premium_date", "id")) | {"settlement": "cash"}
        trades = NettingSet(swaptions.replace(**plain | terms))
        return Portfolio.of(with_vol(np.zeros(np.shape(tenors))), trades, only_today=True)

    annuities = held(kind="receiver", strike=0.25, spread=0.0, gearing=0.0)
    vol, fitted, errors, converged, intrinsic, too_low = _fit(
        held(), annuities, quotes, weights, prices is None, optimizer, steps
    )
    vol = vol.reshape(np.shape(tenors))
    if not is_traced(vol, converged):
        for row in np.flatnonzero(too_low):
            raise InputError(
                f"prices[{row}] is {quotes[row]:g}, short of the swaption's intrinsic value of "
                f"{float(intrinsic[row]):g}. Give the price of its whole quantity, with its sign."
            )
        _check_fit(float(np.max(vol)), bool(converged), optimizer is not None)
    return Calibration(with_vol(vol), vol, fitted, errors, converged)


def _per_trade(given: Numbers, place: str, size: int, **bounds: Any) -> Any:
    column = numbers(given, place, **bounds)
    if column.size != size:
        raise InputError(f"{place} has {column.size} entries for {size} trades. Give one each.")
    return column.reshape(size)


def _check_fit(vol: float, converged: bool, own_optimizer: bool) -> None:
    if vol > _HIGHEST_VOL:
        raise InputError(
            f"The fit needs a Hull-White vol above {_HIGHEST_VOL:g}, which is the most allowed. "
            "Check the quotes' units, or lower the reversion"
            f"{' or the learning rate' if own_optimizer else ''}."
        )
    if not converged:
        remedy = "leave out optimizer" if own_optimizer else "quote swaptions nearer the money"
        warnings.warn(
            f"The calibration stopped at a vol of {vol:.6g} and has not converged. Give more "
            f"steps, or {remedy}.",
            AccuracyWarning,
            stacklevel=3,
        )


@functools.partial(jax.jit, static_argnames=("optimizer", "steps"))
def _fit(
    portfolio: Portfolio,
    annuities: Portfolio,
    quotes: Array,
    weights: Array,
    in_vols: Array | bool,
    optimizer: Any,
    steps: int,
) -> tuple[Any, ...]:
    places = jnp.argsort(jnp.concatenate([seat.trades for seat in portfolio.seats]))
    today, model = jnp.zeros((1, 1)), portfolio.factors.models[portfolio.seats[0].owner]

    def by_trade(measure: Any, held: Portfolio = portfolio) -> Array:
        return jnp.concatenate([measure(pricer)[0] for pricer in held.pricers])[places]

    swap_value = lambda pricer: jnp.add(*pricer.swap.values(model)).sum(axis=2)
    quantity, swap = by_trade(lambda pricer: pricer.quantity), by_trade(swap_value)
    scale = 4 * by_trade(swap_value, annuities) * by_trade(lambda pricer: jnp.sqrt(pricer.expiry))
    # By parity, time value is the price of the side out of the money, which rounds far less.
    intrinsic, moneyness = jnp.where(swap > 0, swap, 0.0), -jnp.abs(swap) / scale
    rounding = 16 * epsilon() * (swap > 0)
    wanted = lax.cond(
        in_vols,
        lambda: _bachelier(moneyness, quotes),
        lambda: (quotes / quantity - intrinsic) / scale,
    )
    too_low = jnp.where(in_vols, quotes <= 0, wanted * scale < -rounding)

    @jax.jit
    def time_values(log_vol: Array) -> Array:
        moved = model.replace(vol=model.vol.replace(values=model.vol.values + jnp.exp(log_vol)))

        def outside(pricer: Any) -> Array:
            flip = jnp.where(swap_value(pricer) > 0, -1.0, 1.0)
            pricer = pricer.prepared(moved, Use())
            pricer = pricer.replace(quantity=flip, side=flip[..., None] * pricer.side)
            formula = pricer.formula(moved, today, today)
            values = jax.vmap(jax.vmap(lambda row: row.value(today[0])))(formula)
            return values.reshape(*flip.shape, -1).sum(axis=2)

        return by_trade(outside) / scale

    if (count := model.vol.values.size) == 1:
        log_vol, found, converged = fit_one(time_values, wanted, weights, optimizer, steps)
    else:
        start = fit_one(time_values, wanted, weights, None, _SECANT_STEPS)[0] + np.zeros(count)
        log_vol, found, converged = fit_several(
            time_values, wanted, weights, start, optimizer, steps
        )
    vol, prices = jnp.exp(log_vol), quantity * (intrinsic + scale * found)
    errors = lax.cond(in_vols, lambda: _normal_vols(moneyness, found), lambda: prices) - quotes
    informed = jnp.any((weights > 0) & (wanted * scale > jnp.where(in_vols, 0, rounding)))
    converged &= informed & (vol.max() <= _HIGHEST_VOL) & ~too_low.any()
    return vol, prices, errors, converged, quantity * intrinsic, too_low


def _bachelier(moneyness: Array, vol: Array) -> Array:
    """A price per unit of annuity and of root of expiry, with `moneyness` in that unit too."""
    chance, density = normal(moneyness / vol)
    return moneyness * chance + vol * density


def _normal_vols(moneyness: Array, prices: Array) -> Array:
    log_vols = lax.custom_root(
        lambda at: _bachelier(moneyness, jnp.exp(at)) - prices,
        jnp.zeros_like(prices),
        bisect,
        lambda line, change: change * safe_divide(1.0, line(jnp.ones_like(change))),
    )
    return jnp.exp(log_vols)
