"""A local vol that is fitted to a surface of implied vols.

Between two expiries its log is a cubic spline in the log of the spot over its forward. Each spline
is fitted in turn, to the calls that Dupire's forward equation gives. A local vol that is positive
allows no arbitrage, whatever the quotes do.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, between, positive, stored
from jaxccr._core.stages import every, over_rows, rows_of
from jaxccr.market.smiles import AbstractSmile
from jaxccr.market.surface import Slices, Surface, implied_errors, trust, vol_errors
from jaxccr.models.base import Parameters
from jaxccr.models.nodes import Resolution
from jaxccr.models.smile import AbstractSmileModel, smile_model_for
from jaxccr.quantizers.differences import Generator, interpolate

_TERMS, _CORE, _WING = 32, 1.5, 8.0
"""A spline has so many terms, even in asinh(log strike / core) out to the wing, in deviations."""
_NODES, _STEPS, _ITERATIONS, _TABLE = 641, 20, 16, 512
_SMOOTHING, _FLATTENING = 5e-4, 2e-5


class LocalVol(AbstractSmile):
    """The splines' `terms` for each of the `expiries`, whose logs have these `deviations`."""

    spot: Array
    expiries: Array
    deviations: Array
    terms: Array

    def local_vol(self, time: Array, spot: Array, carry: Array) -> Array:
        return self._mean_vol(time, time, jnp.log(spot), carry)

    def _mean_vol(self, start: Array, end: Array, logs: Array, carry: Array) -> Array:
        edges = jnp.concatenate([jnp.zeros(1), self.expiries[:-1], jnp.full(1, 1e6)])
        spent = jnp.diff(between(edges, start, at_least(end, start * (1 + 1e-6) + 1e-9)))
        variances = lambda logs: dot(
            spent / spent.sum(),
            jnp.exp(2 * jax.vmap(_spline, (0, 0, None))(self.terms, self.deviations, logs)),
        )
        logs = logs - jnp.log(self.spot) - carry
        if logs.size <= _TABLE:
            return jnp.sqrt(variances(logs.ravel())).reshape(logs.shape)
        core = self.deviations.min()
        reach = jnp.arcsinh(_WING * self.deviations.max() / core)
        table = stored(jnp.sqrt(variances(core * jnp.sinh(reach * np.linspace(-1, 1, _TABLE)))))
        place = stored(
            (between(jnp.arcsinh(logs / core) / reach, -1.0, 1.0) + 1) * ((_TABLE - 1) / 2)
        )
        below = jnp.minimum(place.astype(int), _TABLE - 2)
        return table[below] + (place - below) * jnp.diff(table)[below]


def _spline(terms: Array, deviation: Array, logs: Array) -> Array:
    """It is flat beyond its wings."""
    unit = jnp.arcsinh(logs / (_CORE * deviation)) / np.arcsinh(_WING / _CORE)
    place = (between(unit, -1.0, 1.0) + 1) * ((_TERMS - 3) / 2)
    first = jnp.minimum(place.astype(int), _TERMS - 4)
    t, (a, b, c, d) = place - first, (terms[first + at] for at in range(4))
    return (a + 4 * b + c) / 6 + t * (
        (c - a) / 2 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2))
    )


class Fit(NamedTuple):
    """By expiry. The model's calls differ from the quotes by these `errors` of vol."""

    terms: Array
    deviations: Array
    errors: Array
    informative: Array


class LocalVolModel(AbstractSmileModel):
    """The `values` are the quotes of the `slices`. A move of its vols adds to each.

    Once it is prepared it holds the fitted `terms`, and maybe their `slopes` in each parameter, so
    that a bucket's greeks need not run back through the fit.
    """

    slices: Slices
    terms: Array | None = None
    deviations: Array | None = None
    slopes: Parameters | None = None

    def smile(self) -> tuple[LocalVol, float]:
        assert self.terms is not None and self.deviations is not None
        terms = self.terms.reshape(-1, _TERMS)
        return LocalVol(self.spot, self.slices.expiries, self.deviations, terms), 1.0

    def breaks(self) -> np.ndarray:
        return np.ravel(self.slices.expiries)[:-1]

    def with_parameters(self, parameters: Parameters) -> Self:
        moved, held = super().with_parameters(parameters), self.parameters()
        if self.slopes is None or self.terms is None:
            return moved
        terms = self.terms
        for name, slopes in self.slopes.items():
            change = parameters[name] - held[name]
            terms = terms + xp.squeeze(
                dot(slopes, column(column(change) if name == "delta" else change)), -1
            )
        return moved.replace(terms=terms)

    def bare(self) -> Self:
        return self.replace(slopes=None)

    def prepared(self, horizon: Array, linear: bool, size: Resolution) -> Self:
        found = over_rows(_with_slopes if linear else _fitted, rows_of(self, *every(1, 1)), tile=1)
        terms, deviations, slopes = jax.tree.map(lambda array: array[None], found)
        fitted = self.replace(terms=terms, deviations=deviations, slopes=slopes)
        return super(LocalVolModel, fitted).prepared(horizon, linear, size)

    def errors(self) -> tuple[Array, Array]:
        """The fit's errors in vol by expiry and strike, and which quotes it could tell of."""
        return tuple(x[0] for x in over_rows(_errors, rows_of(self, *every(1, 1)), tile=1))  # type: ignore[return-value]

    def quotes(self) -> tuple[Array, Array]:
        """In a stage: the strikes over their forwards, and the vols."""
        expiries = self.slices.expiries
        carry = self.curve.rate.accrued(0.0, expiries) - self.dividend.accrued(0.0, expiries)
        vols = self.values[self.slices.places] + self.vega[0] - self.level
        return self.slices.strikes / column(self.spot * jnp.exp(carry)), vols


def _fitted(model: LocalVolModel) -> tuple[Array, Array, None]:
    found = fit(model, order=2)
    return found.terms.ravel(), found.deviations, None


def _with_slopes(model: LocalVolModel) -> tuple[Array, Array, Parameters]:
    def terms(parameters: Parameters) -> tuple[Array, Fit]:
        found = fit(model.with_parameters(parameters), order=1)
        return found.terms.ravel(), found

    slopes, found = jax.jacfwd(terms, has_aux=True)(model.parameters())
    flat = {name: x.reshape(len(x), -1) for name, x in slopes.items() if name != "theta"}
    return found.terms.ravel(), found.deviations, flat


def _errors(model: LocalVolModel) -> tuple[Array, Array]:
    found = fit(model, order=0)
    return found.errors, found.informative


def fit(model: LocalVolModel, order: int) -> Fit:
    """With the derivatives of the best fit up to that `order`."""
    from jaxccr.quantizers.newton import following, least_squares

    (strikes, vols), slices = model.quotes(), model.slices
    roots, held = jnp.sqrt(slices.expiries), stop_gradient((strikes, vols))
    nearness = slices.used / (jnp.log(held[0]) ** 2 + 0.01 * column(slices.expiries))
    deviations = roots * jnp.sum(nearness * held[1], axis=1) / nearness.sum(axis=1)
    reach = jnp.arcsinh(_WING * deviations.max() / deviations.min())
    nodes = jnp.exp(deviations.min() * jnp.sinh(reach * np.linspace(-1, 1, _NODES)))
    weights = trust(slices, *held)

    def one_expiry(earlier: tuple[Array, Array, Array], row: tuple) -> tuple[tuple, Fit]:
        (calls, start, variance), (expiry, deviation, weight, *quotes) = earlier, row
        # The first steps are short, because the payoff has a kink.
        even = np.linspace(0, 1, _STEPS + 1)
        spans = (expiry - start) * jnp.diff(jnp.where(start > 0, even, even * (1 + 3 * even) / 4))
        usual = (
            jnp.log(at_least(deviation**2 - variance, 0.05 * deviation**2) / (expiry - start)) / 2
        )

        def evolved(calls: Array, terms: Array) -> Array:
            vol = nodes * jnp.exp(between(_spline(terms, deviation, jnp.log(nodes)), -7.0, 3.0))
            generator = Generator.of(nodes, 0 * nodes, vol[None])
            step = lambda values, span: (generator.step(span, values), None)
            return jax.lax.scan(step, calls[None, :, None], spans)[0][0, :, 0]

        def priced(inputs: tuple, terms: Array) -> tuple[Array, ...]:
            calls, strikes, vols = inputs
            found = interpolate(evolved(calls, terms), [nodes], [strikes]) - positive(1 - strikes)
            return found, strikes, vols, expiry

        def residuals(inputs: tuple, terms: Array) -> Array:
            bends = _SMOOTHING * jnp.diff(terms, 2), _FLATTENING * jnp.diff(terms)
            return jnp.concatenate(
                [weight * vol_errors(*priced(inputs, terms))[0], *bends, 1e-6 * (terms - usual)]
            )

        inputs = calls, *quotes
        fixed = stop_gradient(inputs)
        terms = least_squares(lambda at: residuals(fixed, at), jnp.full(_TERMS, usual), _ITERATIONS)
        terms = following(terms, residuals, inputs, order) if order else terms
        carried = evolved(calls, terms), expiry, deviation**2
        return carried, Fit(terms, deviation, *implied_errors(*priced(inputs, terms)))

    # The payoff's mean over the cell at its kink.
    payoff = jnp.maximum(1 - nodes, 0).at[_NODES // 2].set((nodes[_NODES // 2 + 1] - 1) / 8)
    rows = slices.expiries, deviations, weights, strikes, vols
    return jax.lax.scan(one_expiry, (payoff, jnp.zeros(()), jnp.zeros(())), rows)[1]


@smile_model_for.register
def _(smile: Surface, **fields: Any) -> LocalVolModel:
    return LocalVolModel(**fields, slices=Slices(*(x[None, None] for x in smile._slices())))
