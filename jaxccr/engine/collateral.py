"""Collateral, and the exposure that it leaves."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import Numbers, array_module, in_years, number
from jaxccr._core.math import positive
from jaxccr._core.pytree import Checked, Record, static
from jaxccr.engine.distribution import Distribution


def _never() -> float:
    """A threshold that no value reaches, and whose square is finite."""
    return 1e90 if jnp.result_type(float) == np.float64 else 1e18


class Collateral(Checked):
    """C(t) = `held` + (V(s) - `threshold`)⁺ - (-V(s) - `own_threshold`)⁺, s = max(t - `mpor`, 0).

    A side without a threshold never posts, and `minimum_transfer` adds to each threshold. `mpor`,
    the margin period of risk, is years or a tenor. V(s) counts only what is still to be paid at t.
    A negative `held` is an amount that we have posted.
    """

    held: Numbers = 0.0
    threshold: Numbers | None = None
    own_threshold: Numbers | None = None
    minimum_transfer: Numbers = 0.0
    mpor: Any = static(default=0.0)

    def __post_init__(self) -> None:
        for name in ("threshold", "own_threshold"):
            given = vars(self)[name]
            never = given is None or (isinstance(given, float) and given == np.inf)
            self._set(**{name: None if never else number(given, name, at_least=0)})
        self._set(
            held=number(self.held, "held"),
            minimum_transfer=number(self.minimum_transfer, "minimum_transfer", at_least=0),
            mpor=float(number(in_years(self.mpor, "mpor"), "mpor in years", at_least=0, below=1)),
        )

    @property
    def lags(self) -> bool:
        """Whether margin is called, and on an earlier value."""
        return self.mpor > 0 and not (self.threshold is None and self.own_threshold is None)


class Margin(Record):
    """Collateral as arrays: the `amounts` held and each side's threshold, and any `lag`."""

    amounts: Array
    lag: Array | None

    @classmethod
    def of(cls, collateral: Collateral | None) -> Self:
        terms = Collateral() if collateral is None else collateral.replace()
        thresholds = terms.threshold, terms.own_threshold
        amounts = [terms.held]
        amounts += [_never() if at is None else at + terms.minimum_transfer for at in thresholds]
        lag: Any = np.asarray(terms.mpor) if terms.lags else None
        return cls(array_module(amounts).asarray(amounts), lag)

    def looks(self, time: Array) -> list[Array]:
        """When the value is needed: at the bucket and, with a lag, at the last margin call."""
        return [time] if self.lag is None else [time, positive(time - self.lag)]

    def posted(self, law: Distribution) -> Array:
        """The variation margin that each of the law's values calls for."""
        return law.excess(self.amounts[1], 1) - law.excess(-self.amounts[2], -1)

    def held_only(self) -> Self:
        return type(self)(jnp.where(np.array([True, False, False]), self.amounts, _never()), None)

    def exposure(self, value: Array) -> Array:
        """(V - C)⁺ with no lag: margin keeps the value between the thresholds."""
        held, theirs, ours = self.amounts
        return positive(_between(value, -ours, theirs) - held)

    def exposures(self, law: Distribution, side: Array) -> Array:
        """The mean of (`side` (V - C))⁺ at each point, with no lag, as a sum of hinges."""
        held, theirs, ours = self.amounts
        capped, floored = (jnp.where(side * way > 0, theirs, -ours) for way in (1, -1))
        rises = law.excess(_between(held, -ours, theirs), side) - law.excess(capped, side)
        return rises + positive(side * (floored - held))


def _between(x: Array, low: Array, high: Array) -> Array:
    return jnp.where(x < low, low, jnp.where(x > high, high, x))
