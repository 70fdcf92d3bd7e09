"""The fit of a local vol to a surface, and the calibration of a model that has parameters."""

import functools
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, dot, is_traced, on_host, scatter
from jaxccr._core.checks import count
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.math import positive
from jaxccr._core.pytree import Record, brief, static
from jaxccr.market.market import Market
from jaxccr.market.needs import Needs
from jaxccr.market.smiles import AbstractSmile
from jaxccr.market.spots import smile_of
from jaxccr.market.surface import Surface, arbitrage, implied_errors, vol_errors
from jaxccr.models.layout import Layout
from jaxccr.models.local_vol import LocalVolModel
from jaxccr.models.nodes import Resolution, tree_dates
from jaxccr.models.smile import AbstractSmileModel, tree_points
from jaxccr.pricers.smile import half_widths, smoothed
from jaxccr.quantizers.trees import NODES

if TYPE_CHECKING:
    import optax

_CLOSE, _MOST_NAMED = 5e-4, 5
_STEPS, _OTHER_STEPS = 40, 500


class SmileFit(Record):
    """The `market` with the fitted `smile`, and that smile's implied vols less the quotes.

    The `errors` are in the order of the quotes. A quote so far from the money that its price is
    next to nothing is not `used`, and its error is given as 0. `arbitrage` names any in the quotes.
    """

    market: Market
    smile: Any
    errors: Array
    used: Array
    arbitrage: tuple[str, ...] = static()


def calibrate_smile(
    market: Market,
    name: str,
    start: AbstractSmile | None = None,
    *,
    fixed: Collection[str] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    steps: int | None = None,
) -> SmileFit:
    """Fit a model to a surface, by least squares in implied vol.

    `jit`, `vmap` and derivatives apply. Derivatives are those of the optimum.

    Args:
        market, name: Today's quotes, and the underlying or pair whose `vol` is a `Surface`.
        start: The `Heston`, `SABR` or other `AbstractSmile` to start from. Without one, the result
            is the local vol's own fit, which every calculation makes.
        fixed: The parameters that stay as they are: by default SABR's `beta`, and no other.
        optimizer: An optax optimiser, which sees the parameters freed of their bounds and errors
            in vol points. The default is Levenberg and Marquardt's.
        steps: The most updates: 40, or 500 with an `optimizer`.

    Returns:
        The `market` with the fitted `smile`, the `errors` in vol by quote, which quotes were
        `used`, and any `arbitrage` among them in words.

    >>> quotes = ccr.Surface(["1y"], [80, 100, 120], [[0.28, 0.25, 0.23]])
    >>> skewed = ccr.Market(0.03, {"ACME": ccr.Underlying(100, quotes)})
    >>> start = ccr.Heston(v0=0.06, kappa=1.5, theta=0.06, sigma=0.3, rho=-0.3)
    >>> fit = ccr.calibrate_smile(skewed, "ACME", start, fixed=["kappa", "theta"])
    >>> print(f"{abs(fit.errors).max():.4f}")
    0.0000
    """
    from jaxccr.quantizers.loop import check_optimizer

    if not isinstance(market, Market):
        raise InputError(f"market is a {type(market).__name__}. Give a Market.")
    if name not in market._spots():
        raise InputError(f"name is {name!r}. {suggest(name, market._spots())}")
    if not isinstance(surface := smile_of(market._factor(name)), Surface):
        raise InputError(f"{name!r} has no surface to fit. Give it a Surface as its vol.")
    if not isinstance(start, AbstractSmile | None):
        raise InputError(f"start is {brief(start)}. Give a model such as Heston(...).")
    check_optimizer(optimizer)
    quoted, smile = _model(market, name), surface
    assert isinstance(quoted, LocalVolModel)
    if start is None:
        errors, used = quoted.errors()
    else:
        labels, fixed = start._labels(), start._held if fixed is None else fixed
        fixed = [fixed] if isinstance(fixed, str) else fixed
        for label in (label for label in fixed if label not in labels):
            raise InputError(f"fixed names {label!r}. {suggest(label, labels)}")
        if not (free := tuple(at for at, label in enumerate(labels) if label not in fixed)):
            raise InputError("Every parameter is fixed. Leave one free.")
        steps = count(steps or (_OTHER_STEPS if optimizer else _STEPS), "steps", at_most=10**6)
        ranges = tuple(start._ranges.get(labels[at], (-np.inf, np.inf)) for at in free)
        models = jax.tree.map(lambda x: x[0, 0], (quoted, _model(_with(market, name, start), name)))
        smile, errors, used = _fit(*models, free, ranges, optimizer, steps, is_traced(models))
        market = _with(market, name, smile := on_host(smile).replace())
    slices, size = surface._slices(), np.size(surface.vols)
    by_quote = lambda x: scatter(x * slices.used, slices.places, (size,)).reshape(
        np.shape(surface.vols)
    )
    named = (
        ()
        if is_traced(quoted)
        else tuple(arbitrage(surface, quoted.forward(slices.expiries[None])[0]))
    )
    return SmileFit(market, smile, by_quote(errors * used), by_quote(1.0 * used) > 0, named)


def _model(market: Market, name: str) -> AbstractSmileModel:
    layout = Layout.of(market, Needs(frozenset([name])), 1.0, "value")
    return on_host(layout.factors.models[layout.spots[name][0]])


def _with(market: Market, name: str, smile: AbstractSmile) -> Market:
    changed = market._spots()[name].replace(vol=smile)
    if name in market.underlyings:
        return market.replace(underlyings={**market.underlyings, name: changed})
    own = {
        code: x.replace(fx=changed) for code, x in market.currencies.items() if x.fx.pair == name
    }
    return market.replace(currencies={**market.currencies, **own})


@functools.partial(jax.jit, static_argnums=(2, 3, 4, 5, 6))
def _fit(
    quoted: LocalVolModel,
    model: AbstractSmileModel,
    free: tuple[int, ...],
    ranges: tuple[tuple[float, float], ...],
    optimizer: Any,
    steps: int,
    traced: bool,
) -> tuple[AbstractSmile, Array, Array]:
    from jaxccr.quantizers.newton import following, least_squares

    places, slices, first = np.array(free), quoted.slices, stop_gradient(model.values)

    def moved(model: AbstractSmileModel, at: Array) -> AbstractSmileModel:
        values = [_bounded(x, first[y], *z) for x, y, z in zip(at, free, ranges, strict=True)]
        return model.replace(values=jnp.asarray(model.values).at[places].set(jnp.stack(values)))

    def priced(inputs: Any, at: Array) -> tuple[Array, ...]:
        strikes, vols = inputs[0].quotes()
        found = _time_values(moved(inputs[1], at), slices.expiries, strikes)
        return found, strikes, vols, slices.expiries[:, None]

    residuals = lambda inputs, at: 100 * (slices.used * vol_errors(*priced(inputs, at))[0]).ravel()
    held = stop_gradient(inputs := (quoted, model))
    least = least_squares(
        functools.partial(residuals, held), jnp.zeros(len(free)), steps, optimizer
    )
    least = following(least, residuals, inputs) if traced else least
    return moved(model, least).smile()[0], *implied_errors(*priced(inputs, least))


def _bounded(move: Array, start: Array, low: float, high: float) -> Array:
    """A parameter that a `move` of any size takes from its `start`, and never out of its range."""
    if low == -np.inf:
        return start + move * jnp.where(start == 0, 1.0, jnp.abs(start))
    if high == np.inf:
        return low + (start - low) * jnp.exp(move)
    share = jnp.clip((start - low) / (high - low), 1e-4, 1 - 1e-3)
    return low + (high - low) * jax.nn.sigmoid(jax.scipy.special.logit(share) + move)


def _time_values(model: AbstractSmileModel, expiries: Array, strikes: Array) -> Array:
    """In closed form, or else from the model's law on its nodes and on every other one."""
    smile, size = model.smile()[0], Resolution.of(NODES, model.stochastic)
    if smile._calls(expiries[0], strikes[0]) is not None:
        return jax.vmap(smile._calls)(expiries, strikes) - positive(1 - strikes)  # type: ignore[operator]
    model = model.replace(horizon=expiries[-1])
    points = tree_points(stop_gradient(model), tree_dates(size.dates))
    model = model.replace(points=tuple(points))

    def at_expiry(row: tuple[Array, Array]) -> Array:
        time, own = row
        grid, side = model.law_nodes(time, size), jnp.where(own > 1, 1.0, -1.0)

        def options(stride: int) -> Array:
            states, spots = (each[::stride] for each in grid)
            ratios = spots / model.forward(time)
            paid = smoothed(side[:, None] * (ratios - own[:, None]), half_widths(ratios))[0]
            return dot(
                paid, model.law(time, (states, spots), size.steps // stride // 2).sum(axis=0)
            )

        return (4 * options(1) - options(2)) / 3

    return jax.lax.map(at_expiry, (expiries, strikes))


@functools.lru_cache(maxsize=64)
def surface_report(market: Market, name: str) -> dict[str, Any]:
    """The local vol's fit, as plain data. A market never changes, so this is done once."""
    fit = calibrate_smile(market, name)
    labels, errors, used = fit.smile._labels(), np.ravel(fit.errors).tolist(), np.ravel(fit.used)
    return {
        "largest_error": max(map(abs, errors)),
        "errors": {x: y for x, y, z in zip(labels, errors, used, strict=True) if z},
        "unused": [x for x, y in zip(labels, used, strict=True) if not y],
        "arbitrage": list(fit.arbitrage),
    }


def surfaces_of(market: Market, names: Collection[str]) -> dict[str, dict[str, Any]]:
    """The reports of those among the factors that have a surface."""
    spots = market._spots()
    fitted = [name for name in names if isinstance(smile_of(spots.get(name)), Surface)]
    if not fitted or is_traced(market, jnp.zeros(())):
        return {}
    return {name: surface_report(market, name) for name in fitted}


def misfits(market: Market, names: Collection[str]) -> Iterator[str]:
    """Warnings of quotes that allow arbitrage, and of those that the local vol misses."""
    listed = lambda items: (
        "; ".join(items[:_MOST_NAMED])
        + f"; and {len(items) - _MOST_NAMED} more" * (len(items) > _MOST_NAMED)
    )
    for name, report in surfaces_of(market, names).items():
        if report["arbitrage"]:
            yield (
                f"The surface of {name!r} allows arbitrage: {listed(report['arbitrage'])}. The "
                "fitted one does not. Correct those quotes, or leave them out."
            )
        worst = sorted(report["errors"].items(), key=lambda item: -abs(item[1]))
        if missed := [f"{x} by {100 * y:+.2f}" for x, y in worst if abs(y) > _CLOSE]:
            yield (
                f"The local vol of {name!r} misses these quotes, in vol points: {listed(missed)}. "
                "Trades are priced on the fit. Check the quotes against their neighbours."
            )
