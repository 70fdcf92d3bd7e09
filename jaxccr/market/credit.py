"""Default risk."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core import limits, programs
from jaxccr._core.checks import Numbers, in_years, increasing_times, is_traced, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked
from jaxccr._core.tenors import label
from jaxccr.market import cds
from jaxccr.market.curves import Curve, Knots, as_quotes

_FLAT_TENOR = 5.0


class Counterparty(Checked):
    """A name that may default, and then pays `recovery` of its debts.

    Give either `hazard`, the default rate a year, or CDS par `spreads`; each is a number or a
    `Curve`. One spread is the five-year quote. Hazards are bootstrapped from spreads on the zero
    `rate` that each method takes, for quarterly premiums that accrue in years until default.

    >>> print(f"{ccr.Counterparty(hazard=0.02).survival('5y'):.4f}")
    0.9048
    """

    hazard: Numbers | Curve | None = None
    recovery: Numbers = 0.4
    spreads: Numbers | Curve | None = None

    def __post_init__(self) -> None:
        if (self.hazard is None) == (self.spreads is None):
            raise InputError("A counterparty needs either hazard or spreads. Give one of the two.")
        quoted = "hazard" if self.spreads is None else "spreads"
        ceiling: Any = {"at_most": 1} if self.spreads is None else {"below": 1}
        self._set(
            recovery=number(self.recovery, "recovery", at_least=0, **ceiling),
            **{quoted: as_quotes(vars(self)[quoted], quoted, at_least=0)},
        )
        limits.within(len(self._tenors), limits.CREDIT_TENORS, f"tenors of {quoted}", "Give fewer.")

    def survival(self, times: Numbers, rate: Any = 0.0) -> Array:
        """The probability of no default up to each time."""
        times = numbers(in_years(times, "times"), "times", at_least=0, max_ndim=32)
        return cds.survival(self._checked_hazards(_knots(rate)), times)

    def par_spreads(self, tenors: Numbers, rate: Any = 0.0) -> Array:
        """The premium a year at which a CDS to each tenor is worth nothing."""
        rate, tenors = _knots(rate), increasing_times(tenors, "tenors").tolist()
        return cds.par_spreads(self._checked_hazards(rate), rate, self.recovery, tenors)

    def cds_value(self, tenor: Numbers, spread: Numbers, rate: Any = 0.0) -> Array:
        """The value of protection on a notional of 1 up to `tenor`, bought for `spread` a year."""
        rate, tenors = _knots(rate), increasing_times([tenor], "tenor").tolist()
        protection, annuity = cds.legs(self._checked_hazards(rate), rate, tenors)
        return ((1 - self.recovery) * protection - number(spread, "spread") * annuity)[0]

    @property
    def _quotes(self) -> Any:
        return self.hazard if self.spreads is None else self.spreads

    @property
    def _tenors(self) -> Sequence[float]:
        return self._quotes.times if isinstance(self._quotes, Curve) else (_FLAT_TENOR,)

    def _hazards(self, rate: Knots) -> Knots:
        quotes = Knots.of(self._quotes).values
        if self.spreads is None:
            return Knots(np.asarray(self._tenors), quotes)  # type: ignore[arg-type]
        return cds.bootstrap(jnp.asarray(quotes), rate, self.recovery, self._tenors)

    def _checked_hazards(self, rate: Knots) -> Knots:
        if self.spreads is None or is_traced(self, rate):
            return self._hazards(rate)
        hazards = programs.call(_hazards, self, rate)
        found, quotes = np.asarray(hazards.values), Knots.of(self.spreads).values
        for at in np.flatnonzero(~((found > -1e-9) & (found < cds.HIGHEST_HAZARD))).tolist():
            fault, remedy = ("a negative", "Raise") if found[at] < 0 else ("no finite", "Lower")
            raise InputError(
                f"spreads at {label(self._tenors[at])} is {quotes[at]:g}, which implies {fault} "
                f"hazard. {remedy} it, or check the spreads before it and the recovery."
            )
        return hazards

    def _moved(self, rate: Knots, spreads: Array, recovery: Array) -> Self:
        """With small moves added to the par spreads at its tenors, and to the recovery."""
        moves, quoted = spreads, "spreads"
        if self.spreads is None:
            hazards, quoted = self._hazards(rate), "hazard"
            moves = cds.hazard_moves(hazards, rate, self.recovery, self._tenors, spreads)
        curve = Curve(self._tenors, Knots.of(self._quotes).values + moves)
        return self.replace(recovery=self.recovery + recovery, **{quoted: curve})


_hazards = jax.jit(Counterparty._hazards)


def _knots(rate: Any) -> Knots:
    return rate if isinstance(rate, Knots) else Knots.of(as_quotes(rate, "rate"))


def as_counterparty(name: Any, place: str) -> Counterparty:
    if not isinstance(name, Counterparty):
        raise InputError(f"{place} is {name!r}. Give Counterparty(hazard=..., recovery=...).")
    return name
