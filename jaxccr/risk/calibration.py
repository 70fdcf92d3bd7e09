"""Hull-White's vol, fitted to swaption quotes and differentiable in them."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, count, numbers
from jaxccr._core.errors import AccuracyWarning, InputError
from jaxccr._core.math import epsilon, normal, safe_divide
from jaxccr._core.pytree import Record, brief
from jaxccr.market.market import RATES, HullWhite, Market
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.models.joint import Factors
from jaxccr.pricers.swaption import SwaptionPricer, swaption_pricer
from jaxccr.products.swap import Swaption
from jaxccr.quantizers.loop import minimise

_HIGHEST_VOL = 0.1
# Past the highest vol, so that a fit beyond it is seen and not cut off.
_LOG_VOLS = math.log(1e-7), math.log(0.3)
_SECANT_STEPS, _OTHER_STEPS = 40, 500


class Calibration(Record):
    """The `market` with the fitted model, and that model's `prices` of the swaptions.

    `errors` are the model less the quotes, as prices or as normal vols, whichever were given.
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
) -> Calibration:
    """Fit the vol of Hull-White to swaptions, by least squares. Give `prices` or `normal_vols`.

    The reversion stays that of `market.hull_white`, or 0 without one. Its vol is not used.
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
            a loss whose curvature is about 1. The default is the secant method.
        steps: The number of updates: 40, or 500 with an `optimizer`.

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

    unfitted = HullWhite(0.0, market.hull_white.reversion if market.hull_white else 0.0)
    model: Any = Factors.of(market.replace(hull_white=unfitted), [RATES], False).models[0]
    priced = lambda **terms: swaption_pricer(swaptions.replace(**terms), np.zeros(size, int), model)
    free, dear = (priced(strike=strike, spread=0.0).amounts for strike in (0.0, 0.25))
    accruals = 4 * (free - dear)
    vol, fitted, errors, converged, intrinsic, too_low = _fit(
        model, priced(), accruals, quotes, weights, prices is None, optimizer, steps
    )
    if not is_traced(vol, converged):
        for row in np.flatnonzero(too_low):
            raise InputError(
                f"prices[{row}] is {quotes[row]:g}, short of the swaption's intrinsic value of "
                f"{float(intrinsic[row]):g}. Give the price of its whole quantity, with its sign."
            )
        _check_fit(float(vol), bool(converged), optimizer is not None)
    market = market.replace(hull_white=unfitted.replace(vol=vol))
    return Calibration(market, vol, fitted, errors, converged)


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
    model: HullWhiteModel,
    terms: SwaptionPricer,
    accruals: Array,
    quotes: Array,
    weights: Array,
    in_vols: Array | bool,
    optimizer: Any,
    steps: int,
) -> tuple[Any, ...]:
    quantity, discounts = terms.quantity, model.curve.discount(0.0, terms.dates)
    swap = terms.side * jnp.sum(terms.amounts * discounts, -1)
    scale = jnp.sum(accruals * discounts, -1) * jnp.sqrt(terms.maturity)
    # By parity, time value is the price of the side out of the money, which rounds far less.
    flip = jnp.where(swap > 0, -1.0, 1.0)
    outside = terms.replace(side=flip * terms.side, quantity=1 / scale)
    intrinsic, moneyness = jnp.where(swap > 0, swap, 0.0), flip * swap / scale
    rounding = 16 * epsilon() * (swap > 0)
    wanted = lax.cond(
        in_vols,
        lambda: _bachelier(moneyness, quotes),
        lambda: (quotes / quantity - intrinsic) / scale,
    )
    too_low = jnp.where(in_vols, quotes <= 0, wanted * scale < -rounding)

    @jax.jit
    def time_values(log_vol: Array) -> Array:
        moved, today = model.replace(vol=jnp.exp(log_vol).reshape(1, 1)), jnp.zeros((1, 1))
        formula = jax.tree.map(lambda x: x[None], outside).formula(moved, today, today)
        values = jax.vmap(jax.vmap(lambda row: row.value(today[0])))(formula)
        return values.reshape(len(quantity), -1).sum(axis=1)

    log_vol, found, converged = _least_squares(time_values, wanted, weights, optimizer, steps)
    vol, prices = jnp.exp(log_vol), quantity * (intrinsic + scale * found)
    errors = lax.cond(in_vols, lambda: _normal_vols(moneyness, found), lambda: prices) - quotes
    informed = jnp.any((weights > 0) & (wanted * scale > jnp.where(in_vols, 0, rounding)))
    converged &= informed & (vol <= _HIGHEST_VOL) & ~too_low.any()
    return vol, prices, errors, converged, quantity * intrinsic, too_low


def _least_squares(
    rising: Callable[[Array], Array], wanted: Array, weights: Array, optimizer: Any, steps: int
) -> tuple[Array, Array, Array]:
    """The log vol that brings `rising` nearest to `wanted`, its values, and whether it is found."""
    weights = weights / weights.max()

    def loss(log_vol: Array) -> Array:
        return jnp.sum(weights * (rising(log_vol) - wanted) ** 2) / 2

    @jax.jit
    def linearised(log_vol: Array) -> tuple[Array, Array, Array]:
        """The values, and the loss's slope and Gauss-Newton curvature."""
        values, slopes = jax.jvp(rising, (log_vol,), (jnp.ones_like(log_vol),))
        return values, jnp.sum(weights * slopes * (values - wanted)), jnp.sum(weights * slopes**2)

    def solve(_: Any, like: Array) -> Array:
        # Prices rise with the vol, so their errors cancel at one vol only.
        start = _bisect(lambda at: jnp.sum(weights * (rising(at) - wanted)), like)
        unit = _over(1.0, linearised(start)[2])
        scaled = lambda at: unit * loss(jnp.clip(at[0], *_LOG_VOLS))
        end = minimise(scaled, start[None], optimizer or _secant(), steps)[0][0]
        return jnp.where(jnp.isnan(end), start, jnp.clip(end, *_LOG_VOLS))

    log_vol = lax.custom_root(
        lambda at: linearised(at)[1],
        jnp.zeros((), wanted.dtype),
        solve,
        lambda line, change: _over(change, line(jnp.ones_like(change))),
    )
    values, slope, curvature = linearised(log_vol)
    return log_vol, values, jnp.abs(slope) < epsilon() ** 0.4 * curvature


def _over(top: Any, curvature: Array) -> Array:
    """0 where the loss is flat. `safe_divide` would give up on small quotes in float32."""
    flat = jnp.abs(curvature) < 1e8 * jnp.finfo(curvature.dtype).tiny
    return top * jnp.where(flat, 0.0, 1 / jnp.where(flat, 1.0, curvature))


def _secant() -> optax.GradientTransformation:
    """Newton's steps of bounded length, with the curvature between the last two gradients."""

    def init(at: Any) -> Any:
        return jnp.zeros_like(at), jnp.zeros_like(at), jnp.ones_like(at)

    def update(gradient: Any, state: Any, _: Any = None) -> tuple[Any, Any]:
        moved, before, curvature = state
        measurable = jnp.abs(moved) > epsilon() ** 0.5
        measured = (gradient - before) / jnp.where(measurable, moved, 1.0)
        curvature = jnp.where(
            measurable, jnp.where(measured > 0, measured, curvature / 2), curvature
        )
        step = jnp.clip(-gradient / curvature, -0.2, 0.2)
        return step, (step, gradient, curvature)

    return optax.GradientTransformation(init, update)


def _bisect(rising: Callable[[Array], Array], like: Array) -> Array:
    """The log vols at which `rising` passes 0."""
    low, high = _LOG_VOLS

    def halve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        at, step = carry
        return jnp.where(rising(at) > 0, at - step, at + step), step / 2

    start = jnp.full_like(like, (low + high) / 2), jnp.asarray((high - low) / 4, like.dtype)
    return lax.fori_loop(0, 52, halve, start)[0]


def _bachelier(moneyness: Array, vol: Array) -> Array:
    """A price per unit of annuity and of root of expiry, with `moneyness` in that unit too."""
    chance, density = normal(moneyness / vol)
    return moneyness * chance + vol * density


def _normal_vols(moneyness: Array, prices: Array) -> Array:
    log_vols = lax.custom_root(
        lambda at: _bachelier(moneyness, jnp.exp(at)) - prices,
        jnp.zeros_like(prices),
        _bisect,
        lambda line, change: change * safe_divide(1.0, line(jnp.ones_like(change))),
    )
    return jnp.exp(log_vols)
