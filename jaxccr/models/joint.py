"""The factors of one netting set: their models, and the correlation of their Brownian drivers."""

from collections.abc import Callable, Sequence
from typing import Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import epsilon, safe_divide, safe_sqrt
from jaxccr._core.pytree import Record
from jaxccr.market.correlation import matrix_of
from jaxccr.market.curves import Knots, as_quotes, time_spent
from jaxccr.market.market import Market
from jaxccr.models.base import AbstractModel, DiscountCurve, Parameters, expanded, model_for, select

_OF_THE_CURVE = ("rho", "theta")


class Factors(Record):
    """`places` holds where each model's factors lie among all. Times are (dates, 1)."""

    models: tuple[AbstractModel, ...]
    places: tuple[Array, ...]
    correlation: Array
    breaks: Array

    @classmethod
    def of(cls, market: Market, names: Sequence[str], correlated: bool) -> Self:
        curve = DiscountCurve(Knots.stack([as_quotes(market.rate, "rate")]), np.zeros((1, 1)))
        quotes, kinds = list(map(market._factor, names)), dict[type, list[int]]()
        for place, each in enumerate(quotes):
            kinds.setdefault(type(each), []).append(place)
        models = [model_for(quotes[at[0]], [quotes[i] for i in at], curve) for at in kinds.values()]
        breaks = np.unique(np.concatenate([model.breaks() for model in models]))
        correlation = matrix_of(market.correlation, names) if correlated else np.eye(1)
        return cls(tuple(models), tuple(map(np.array, kinds.values())), correlation[None], breaks)

    @property
    def size(self) -> int:
        return sum(map(len, self.places))

    @property
    def rate(self) -> Knots:
        """The zero curve, without the axes of a model."""
        return jax.tree.map(lambda array: array[0, 0], self.models[0].curve.rate)

    @property
    def real_world(self) -> bool:
        return any(model.real_world for model in self.models)

    def tenors(self) -> np.ndarray:
        """Of all the curves, which bend or jump there."""
        curves = jax.tree.leaves(self.models, is_leaf=lambda node: isinstance(node, Knots))
        listed = [
            x.times[..., : x.times.shape[-1] * (x.times.shape[-1] > 1)]
            for x in curves
            if isinstance(x, Knots)
        ]
        return np.unique(np.concatenate([np.ravel(each) for each in listed]))

    def risk_neutral(self) -> Self:
        return self.replace(models=tuple(model.risk_neutral() for model in self.models))

    def single(self, model: int, factor: Array) -> Self:
        alone = (select(self.models[model], factor),)
        return type(self)(alone, (np.zeros(1, int),), np.ones((1, 1, 1)), self.breaks)

    def by_factor(self, measure: Callable[[AbstractModel], Array], like: Array) -> Array:
        """Each model's `measure`, joined. The result is `like` that array, with all the factors."""
        parts = [
            measure(model) + np.zeros((len(like), len(at), *like.shape[2:]))
            for model, at in zip(self.models, self.places, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        order = xp.argsort(xp.concatenate(list(self.places)))
        return gather(xp.concatenate(parts, axis=1), (slice(None), order))

    def marginal(self, time: Array, horizon: Array | None = None) -> tuple[Array, Array]:
        """The mean and the standard deviation of each state, (dates, factors)."""
        mean = self.by_factor(lambda model: model.mean(time, horizon), time)
        return mean, self.by_factor(lambda model: model.deviation(time), time)

    def persistence(self, start: Array, end: Array) -> Array:
        return self.by_factor(lambda model: model.persistence(start, end), end)

    def symmetric_correlation(self) -> Array:
        """So that each of a pair's two entries has half of its derivative."""
        return (self.correlation + xp.swapaxes(self.correlation, 1, 2)) / 2

    def covariance(self, time: Array) -> Array:
        """Of the states at `time`, (dates, factors, factors)."""
        loadings, lengths = (xp.squeeze(array, 2) for array in self._loadings(time))
        overlap = dot(loadings * lengths, xp.swapaxes(loadings, 1, 2))
        variances = self.by_factor(lambda model: model.variance(0.0, time), time)
        same = np.eye(self.size, dtype=bool)
        return xp.where(same, column(variances), overlap * self.symmetric_correlation())

    def loadings(self, times: Sequence[Array], direction: Array | None = None) -> Array:
        """The matrices that take independent drivers to the states' scores at one or two times.

        Low-discrepancy points are best in their first driver. So each time's first is turned along
        any `direction` (dates, factors), such as that in which the value rises fastest.
        """
        covariance = self.covariance(times[0])
        for call in times[1:]:
            across = column(self.persistence(call, times[0])) * (before := self.covariance(call))
            rows = [covariance, across], [xp.swapaxes(across, 1, 2), before]
            covariance = xp.concatenate([xp.concatenate(row, axis=2) for row in rows], axis=1)
        deviation = safe_sqrt(xp.sum(covariance * np.eye(covariance.shape[1]), axis=2))
        root = cholesky(safe_divide(covariance, column(deviation) * xp.expand_dims(deviation, 1)))
        if direction is None:
            return root
        blocks, turned = xp.split(root, len(times), axis=2), []
        for at, block in enumerate(blocks):
            own = stop_gradient(block)[:, at * self.size : (at + 1) * self.size]
            turned.append(dot(block, _reflection(dot(direction[:, None], own))))
        return xp.concatenate(turned, axis=2)

    def covariance_with(self, factor: Array, times: Array) -> Array:
        """Of each other state with one factor's, at `times` (dates, n): (dates, factors, n)."""
        (loadings, lengths), own = self._loadings(times), (slice(None), factor)
        overlap = xp.sum(loadings * (gather(loadings, own) * lengths), axis=-1)
        correlation = gather(self.symmetric_correlation(), (slice(None), *own))
        return overlap * correlation * (np.arange(self.size) != factor)[:, None]

    def _loadings(self, times: Array) -> tuple[Array, Array]:
        """Each factor's in each period between breaks, and the length of it before each time."""
        clock = self.models[0].curve.clock(times).reshape(len(times), 1, -1)
        lengths = time_spent(self.breaks, clock)
        periods = xp.append(0.0, self.breaks), lengths, column(clock) - xp.cumsum(lengths, axis=-1)
        return self.by_factor(lambda x: expanded(expanded(x)).loading(*periods), lengths), lengths

    def no_shifts(self, dates: int) -> Parameters:
        """Zeros in the shape of every parameter, with all the factors and the most tenors."""
        shapes = {"delta": (self.size,), "dividend": (self.size, 1)}
        for model in self.models:
            for name, array in model.parameters().items():
                shape = 1 if name in _OF_THE_CURVE else self.size, *array.shape[2:]
                shapes[name] = max(shapes.get(name, ()), shape)
        shapes["correlation"] = self.correlation.shape[1:]
        return {name: np.zeros((dates, *shape)) for name, shape in shapes.items()}

    def shifted(self, shifts: Parameters) -> Self:
        """With `shifts`, which have shapes of `no_shifts`, added to the parameters."""

        def moved(model: AbstractModel, places: Array) -> AbstractModel:
            parameters = model.parameters()
            for name in (name for name in parameters if name in shifts):
                own = slice(None) if name in _OF_THE_CURVE else places
                index = slice(None), own, *map(slice, parameters[name].shape[2:])
                parameters[name] = parameters[name] + gather(shifts[name], index)
            return model.with_parameters(parameters)

        correlation = self.correlation + shifts.get("correlation", 0.0)
        models = tuple(map(moved, self.models, self.places))
        return self.replace(models=models, correlation=correlation)


def cholesky(correlation: Array) -> Array:
    """The root of a correlation matrix, which may be singular."""
    identity = np.eye(size := correlation.shape[-1])
    inside = correlation * (1 - identity) * (1 - 8 * epsilon() * max(size, 16)) + identity
    return xp.linalg.cholesky(inside)


def _reflection(direction: Array) -> Array:
    """Householder's, which takes the first axis along `direction` (dates, 1, factors)."""
    identity, squared = np.eye(direction.shape[-1]), lambda x: xp.sum(x * x, axis=2, keepdims=True)
    unit = safe_divide(direction, xp.sqrt(squared(direction)))
    normal = unit + xp.where(unit[..., :1] < 0, -1, 1) * identity[0]
    return identity - 2 * xp.swapaxes(normal, 1, 2) * normal / squared(normal)
