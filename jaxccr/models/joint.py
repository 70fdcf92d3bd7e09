"""The factors of one netting set: their models, and the correlation of their Brownian drivers.

Every currency has a model of its rates, and these come first, from the reporting currency's on.
A spot grows at its currency's short rate, and a pair less that of its base currency.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, gather, xp
from jaxccr._core.pytree import Record, static
from jaxccr.market.curves import Knots
from jaxccr.models.base import AbstractModel, Parameters, select
from jaxccr.models.default import Default, Jump
from jaxccr.models.mesh import Piecewise


class Role(NamedTuple):
    """The number of the `currency` in which a model prices, and of a pair's `base` currency.

    `projections` are the numbers of a currency's projection curves among all the curves. A pair
    that is not `quoted` follows from those that are. One with a `smile` keeps today's forward
    rates, and converts its own trades alone.
    """

    currency: int
    base: int | None = None
    projections: tuple[int, ...] = ()
    quoted: bool = True
    smile: bool = False


class Implied(NamedTuple):
    """A spot's `model` in implied vols, and its variance a year from rates or in all."""

    model: AbstractModel
    from_rates: Piecewise | None = None
    in_all: Piecewise | None = None


class Factors(Record):
    """`places` holds where each model's factors lie among all. Times are (dates, 1).

    A currency whose rates do not move has no factor, nor has a pair that is not quoted. What is
    `implied` by the parameters is filled in by `spot_vols.with_implied`. With a `default`, exposure
    at each bucket is given that the counterparty defaults then.
    """

    models: tuple[Any, ...]
    places: tuple[Array, ...]
    roles: tuple[Role, ...] = static()
    correlation: Array
    mesh: Array
    implied: dict[int, Implied]
    default: Default | None = None

    @property
    def size(self) -> int:
        return sum(map(len, self.places))

    @property
    def rate(self) -> Knots:
        """The reporting currency's zero curve, without the axes of a model."""
        return jax.tree.map(lambda array: array[0, 0], self.models[0].curve.rate)

    @property
    def real_world(self) -> bool:
        return any(model.real_world for _, model in self.moving())

    @property
    def rates(self) -> list[int]:
        """The currencies whose rates are factors."""
        return [owner for owner, _ in self.moving() if self.roles[owner].currency == owner]

    @property
    def is_plain(self) -> bool:
        """Whether every trade depends on one factor's state alone."""
        return not self.converts and not (self.rates and self.size > 1)

    @property
    def converts(self) -> bool:
        """Whether a factor is the price of a currency in which other factors are counted."""
        roles = (self.roles[owner] for owner, _ in self.moving())
        return any(role.base is not None and not role.smile for role in roles)

    @property
    def smiles(self) -> list[int]:
        """The models of spots that have a smile."""
        return [owner for owner, _ in self.moving() if self.roles[owner].smile]

    def moving(self) -> Iterator[tuple[int, AbstractModel]]:
        """The models that have factors, by number."""
        return ((at, model) for at, model in enumerate(self.models) if len(self.places[at]))

    def model(self, owner: int) -> Any:
        """As pricers see it."""
        return self.implied[owner].model if owner in self.implied else self.models[owner]

    def links(self, owner: int) -> list[tuple[int, float]]:
        """The moving rates at which a spot grows, each with its sign."""
        role = self.roles[owner]
        signed = [(role.currency, 1.0), (role.base, -1.0)] * (
            role.currency != owner and not role.smile
        )
        return [(at, sign) for at, sign in signed if at in self.rates]  # type: ignore[misc]

    def conversion(self, currency: int) -> list[tuple[int, float]]:
        """Any quoted pair, and its power in the price of a currency in the reporting one."""
        pairs = ((at, role) for at, role in enumerate(self.roles) if role.quoted and not role.smile)
        return [
            (at, 1.0 if role.base == currency else -1.0)
            for at, role in pairs
            if {role.currency, role.base} == {0, currency} and currency
        ]

    def parts(self, owner: int) -> list[tuple[int, float]]:
        """The models whose states add up to this one's, each with its sign."""
        role = self.roles[owner]
        if role.quoted or role.base is None:
            return [(owner, 1.0)]
        return self.conversion(role.base) + [(x, -y) for x, y in self.conversion(role.currency)]

    def weights(self, parts: list[tuple[int, float]]) -> Array:
        """Of signed models on all the factors, (1, the models' own factors or 1, factors)."""
        every, moving = np.arange(self.size), [x for x in parts if len(self.places[x[0]])]
        each = (sign * (column(self.places[at]) == every) for at, sign in moving)
        return sum(each, np.zeros((1, 1, self.size)))

    def exchange(self, currency: int, time: Array) -> Array | None:
        """Today's forward price of another currency for `time`."""
        for at, sign in self.conversion(currency):
            pair = self.models[at]
            return (pair.spot * xp.exp(pair.carry(0.0, time) + pair.jumped(time))) ** sign
        return None

    def at_default(self, time: Array) -> Self:
        """With the models' jumps, if they have any, for a default at `time` (dates, 1)."""
        if (default := self.default) is None or not default.terms.jumps:
            return self

        def of_currency(owner: int) -> Array | float | None:
            if owner in self.rates:
                return None
            role = self.roles[owner]
            pairs = [(owner, -1.0)] if role.base == 0 else self.conversion(role.currency)
            return sum((sign * default.log_jump(self.places[at]) for at, sign in pairs), 0.0)

        jumps = {x: default.jump(self.places[x], time, of_currency(x)) for x, _ in self.moving()}

        def jumping(at: int, model: Any) -> Any:
            parts = [(jumps[part], sign) for part, sign in self.parts(at) if part in jumps]
            return model.replace(jump=Jump.summed(parts)) if model and parts else model

        return self.replace(
            models=tuple(jumping(*each) for each in enumerate(self.models)),
            implied={at: x._replace(model=jumping(at, x.model)) for at, x in self.implied.items()},
        )

    def tenors(self) -> np.ndarray:
        """Of all the curves, which bend or jump there."""
        curves = jax.tree.leaves(self.models, is_leaf=lambda node: isinstance(node, Knots))
        listed = [
            x.times[..., : x.times.shape[-1] * (x.times.shape[-1] > 1)]
            for x in curves
            if isinstance(x, Knots)
        ]
        listed += [self.models[at].breaks() for at in self.smiles]
        return np.unique(np.concatenate([np.ravel(each) for each in listed]))

    def risk_neutral(self) -> Self:
        implied = {at: x._replace(model=x.model.risk_neutral()) for at, x in self.implied.items()}
        models = tuple(model and model.risk_neutral() for model in self.models)
        return self.replace(models=models, implied=implied)

    def needed(self, owners: Collection[int], rates: bool) -> frozenset[int]:
        """The models that those depend on. Only if asked are the reporting `rates` among them."""
        currencies = {x for at in owners for x in self.roles[at][:2] if x}
        pairs = {at for currency in currencies for at, _ in self.conversion(currency)}
        return frozenset({*owners, *currencies, *pairs, *[0] * bool(rates or currencies)})

    def only(self, models: Collection[int], owner: int, factor: Array) -> Self:
        """With the factors of some `models` alone, and of the `owner` only one `factor`."""
        kept = [at for at, _ in self.moving() if at in models]
        own = lambda at, tree: select(tree, factor) if at == owner else tree
        places = xp.concatenate([own(at, self.places[at][None])[0] for at in kept])
        correlation: Array = np.ones((1, 1, 1))
        if len(kept) > 1:
            correlation = gather(self.correlation, (slice(None), column(places), places))
        return self.replace(
            models=tuple(own(at, model) for at, model in enumerate(self.models)),
            places=tuple(np.flatnonzero(np.equal(kept, at)) for at in range(len(self.models))),
            correlation=correlation,
            implied={at: own(at, x) for at, x in self.implied.items() if at in models},
            default=self.default and self.default.only(places),
        )

    def by_factor(self, measure: Callable[[int], Array], like: Array) -> Array:
        """Each model's `measure`, joined. The result is `like` that array, with all the factors."""
        places = {at: self.places[at] for at, _ in self.moving()}
        parts = [
            measure(at) + np.zeros((len(like), len(own), *like.shape[2:]))
            for at, own in places.items()
        ]
        if len(parts) == 1:
            return parts[0]
        order = xp.argsort(xp.concatenate(list(places.values())))
        return gather(xp.concatenate(parts, axis=1), (slice(None), order))

    def marginal(self, time: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of each state, (dates, factors)."""
        mean = self.by_factor(lambda at: self.model(at).mean(time), time)
        return mean, self.by_factor(lambda at: self.model(at).deviation(time), time)

    def symmetric_correlation(self) -> Array:
        """So that each of a pair's two entries has half of its derivative."""
        return (self.correlation + xp.swapaxes(self.correlation, 1, 2)) / 2

    def no_shifts(self, dates: int) -> Parameters:
        """Zeros for every parameter, with all the factors or curves, and the most tenors."""
        curves = max(max((role.currency, *role.projections)) for role in self.roles) + 1
        shapes = {"delta": (self.size,), "dividend": (self.size, 1)}
        for owner in range(len(self.models)):
            for name, (key, _) in self._sources(owner).items():
                tenors = self.models[owner].parameters()[name].shape[2:][-1:]
                shape = {"rho": curves, "theta": 1}.get(key, self.size), *tenors
                shapes[key] = max(shapes.get(key, ()), shape)
        shapes["correlation"] = self.correlation.shape[1:]
        if self.default is not None:
            shapes |= {name: x.shape[1:] for name, x in self.default.parameters().items()}
        return {name: np.zeros((dates, *shape)) for name, shape in shapes.items()}

    def shifted(self, shifts: Parameters) -> Self:
        """With `shifts`, which have shapes of `no_shifts`, added to the parameters."""

        def moved(owner: int, model: AbstractModel | None) -> AbstractModel | None:
            if model is None:
                return None
            parameters = model.parameters()
            for name, (key, rows) in self._sources(owner).items():
                if key in shifts:
                    index = slice(None), rows, *map(slice, parameters[name].shape[2:][-1:])
                    parameters[name] = parameters[name] + gather(shifts[key], index)
            return model.with_parameters(parameters)

        correlation = self.correlation + shifts.get("correlation", 0.0)
        models = tuple(moved(*each) for each in enumerate(self.models))
        if (default := self.default) is not None:
            own = default.parameters().items()
            default = default.replace(**{name: x + shifts.get(name, 0.0) for name, x in own})
        return self.replace(models=models, correlation=correlation, default=default)

    def _sources(self, owner: int) -> dict[str, tuple[str, Array]]:
        """For each of a model's parameters, the shift that moves it, and the rows of that."""
        if (model := self.models[owner]) is None:
            return {}
        role, places = self.roles[owner], self.places[owner]
        found = {name: (name, places) for name in model.own_parameters() if len(places)}
        found |= {"rho": ("rho", np.array([role.currency])), "theta": ("theta", np.zeros(1, int))}
        if role.base is not None:
            found["dividend"] = "rho", np.array([role.base])
        if role.projections:
            found["projections"] = "rho", np.array([role.projections])
        return found
