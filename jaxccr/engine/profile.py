"""Exposure through time, and its measures."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np

from jaxccr._core.arrays import (
    Arguments,
    Array,
    column,
    on_device,
    on_host,
    pick,
    scatter,
    xp,
)
from jaxccr._core.checks import Numbers, number
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.errors import InputError
from jaxccr._core.loops import composition, concatenated
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record, brief
from jaxccr.engine.exposure import Expectations, Exposure
from jaxccr.engine.steps import Steps
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Knots


def measure(function: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """Work in NumPy where the numbers are known. A profile of JAX arrays gives a JAX array."""

    @functools.wraps(function)
    def measured(*arguments: Arguments.args, **options: Arguments.kwargs) -> Array:
        profile = arguments[0] if arguments else options["profile"]
        if not isinstance(getattr(profile, "mtm", None), jax.Array):
            return function(*arguments, **options)
        arguments, options = on_host((arguments, options))
        return on_device(function(*arguments, **options))

    return measured


def summed(function: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """A `measure` that sums over time. Each profile of a batch has its own curve and steps."""

    @functools.wraps(function)
    def total(profile: "Profile", *arguments: Any, **options: Any) -> Array:
        if np.ndim(getattr(profile, "mtm", 0)):
            return jax.vmap(lambda one: total(one, *arguments, **options))(profile)
        over_life = getattr(profile, "_over_life", None) or profile
        return measure(function)(over_life, *arguments, **options)  # type: ignore[arg-type]

    return total  # type: ignore[return-value]


class Profile(Record):
    """What `exposure` returns. Amounts are undiscounted money, and arrays are by bucket.

    On given times, EPE and the other averages are sums over them. Otherwise they are integrals
    over the netting set's life.

    Attributes:
        times, discount: The buckets in years, and their discount factors.
        mtm, current_exposure: Today's value, and today's exposure.

    >>> profile = ccr.exposure(market, call, ["6m", "1y"])
    >>> print(f"{profile.ee[0]:.2f} {profile.pfe(0.99)[0]:.2f} {profile.ead():.2f}")
    11.52 52.32 16.25
    """

    times: Array
    discount: Array
    mtm: Array
    current_exposure: Array
    _last_maturity: Array
    _rate: Knots
    _steps: Steps
    _exposure: Exposure | None
    _expected: Expectations
    _risk_neutral: Expectations
    _summed_eepe: Array | None = None
    _over_life: "Profile | None" = None
    _counterparty: Counterparty | None = None
    _given_default: "Profile | None" = None

    @classmethod
    def _of(
        cls, times: Array, last: Array, rate: Knots, steps: Steps, today: Array, *by_date: Any
    ) -> Self:
        """`today` holds the value, the exposure, and for trades that do not net their summed EEPE.

        `by_date` holds the exposure, its expectations and the risk-neutral ones.
        """
        discount, eepe = xp.exp(-rate.accrued(0.0, times)), today[2] if len(today) > 2 else None
        return cls(times, discount, today[0], today[1], last, rate, steps, *by_date, eepe)  # type: ignore[call-arg]

    @property
    def ee(self) -> Array:
        """Expected exposure, E[(V - C)⁺], for value V and collateral C."""
        return self._expected.ee.value

    @property
    def ee_given_default(self) -> Array:
        """EE at each bucket, given that the `counterparty` of `exposure` defaults then."""
        return (self._given_default or self).ee

    @property
    def ene(self) -> Array:
        """Expected negative exposure, E[(C - V)⁺]."""
        return self._expected.ene.value

    @property
    @summed
    def epe(self) -> Array:
        """Expected positive exposure: EE's average, or Σ ee(tₖ) (tₖ - tₖ₋₁) / t_K."""
        return xp.sum(self._averaging() * self._steps.read(self.ee))

    @property
    @measure
    def eee(self) -> Array:
        """Effective EE: the running maximum of EE, from the current exposure on."""
        return _effective(self.current_exposure, self.ee)

    @property
    @summed
    def eepe(self) -> Array:
        """Effective EPE: Effective EE averaged to one year, or to the last maturity or bucket.

        For trades that do not net, it is the sum of each one's own.
        """
        if self._summed_eepe is not None:
            return self._summed_eepe
        steps = self._first_year()
        return safe_divide(xp.sum(steps * self._effective()), steps.sum(), self.current_exposure)

    @measure
    def ead(self, alpha: Numbers = 1.4) -> Array:
        """Exposure at default, `alpha` x Effective EPE."""
        return number(alpha, "alpha", above=0) * self.eepe

    @property
    @summed
    def effective_maturity(self) -> Array:
        """1 + discounted EE past one year / discounted Effective EE before it; at most 5 years."""
        before, after = self._round_one_year()
        return xp.minimum(1 + safe_divide(after, before, 4 * xp.sign(after)), 5.0)

    @measure
    def pfe(self, level: Numbers = 0.95) -> Array:
        """Potential future exposure: the quantile of (V - C)⁺ at `level`, a probability."""
        return self._at_level(Exposure.pfe, level)

    @measure
    def pfe_error(self, level: Numbers = 0.95) -> Array:
        """An estimate of PFE's numerical error at `level`."""
        return self._at_level(Exposure.pfe_error, level)

    @property
    @measure
    def ee_error(self) -> Array:
        """An estimate of EE's numerical error: three standard errors, plus any bias."""
        return self._expected.ee.error()

    @property
    @summed
    def epe_error(self) -> Array:
        """The same estimate for EPE. Where no times were given, it includes the time grid's."""
        return self._steps.error(self._expected.ee, self._averaging())

    @property
    @summed
    def eepe_error(self) -> Array:
        """The same estimate for Effective EPE."""
        ee, steps = self._expected.ee, self._first_year()
        weights = safe_divide(steps, steps.sum())
        if self._summed_eepe is not None:
            return xp.max(ee.error() * (self.times <= 1)) + self._steps.error(ee, weights)
        peaks = _peaks(xp.append(self.current_exposure, self._steps.read_peaks(self.ee)))
        at_peaks = scatter(weights, peaks, (len(peaks) + 1,))[1:]
        on_average, at_most = (
            self._steps.interpolation_error(ee.value[None], x)[0] for x in (weights, at_peaks)
        )
        # Most peaks are at a date, and one between two dates is smooth.
        between = xp.clip(at_most, 1e-6 * self.eepe * (at_most > 0), 1e-3 * self.eepe)
        between = between + self._steps.missed_peaks(ee.value, weights)
        return ee.error(self._steps.by_date(at_peaks, len(ee.value))) + on_average + between

    @property
    @measure
    def ee_standard_error(self) -> Array:
        """EE's standard error; 0 where no points are random."""
        return self._expected.ee.standard_error()

    @property
    @summed
    def epe_standard_error(self) -> Array:
        """EPE's standard error, which allows for paths that the buckets share."""
        return self._steps.standard_error(self._expected.ee, self._averaging())

    def _at_level(self, figure: Callable[[Exposure, Array], Array], level: Numbers) -> Array:
        if self._exposure is None:
            raise InputError("Trades that do not net have no PFE here. Take each one's alone.")
        level = number(level, "PFE level", above=0, below=1)
        found = _by_date(self._exposure, level, figure=figure)
        return found + 0 * (column(self.mtm) + level)  # keeps any NaN

    def _round_one_year(self) -> tuple[Array, Array]:
        """The discounted sums of Effective EE before one year, and of EE after it."""
        steps, discount = self._steps, self._step_discount()
        early = steps.lengths(np.ones(()))
        before = xp.sum(early * discount * self._effective())
        return before, xp.sum((steps.lengths() - early) * discount * steps.read(self.ee))

    def _averaging(self) -> Array:
        return self._steps.lengths() / self._steps.ends[-1]

    def _first_year(self) -> Array:
        return self._steps.lengths(xp.where(self._last_maturity < 1, self._last_maturity, 1.0))

    def _effective(self) -> Array:
        return _effective(self.current_exposure, self._steps.read_peaks(self.ee))

    def _step_discount(self) -> Array:
        return xp.exp(-self._rate.accrued(0.0, self._steps.points))

    def __repr__(self) -> str:
        shown = f"mtm={brief(self.mtm)}, epe={brief(self.epe)}, eepe={brief(self.eepe)}"
        return f"Profile({self.times.shape[-1]} buckets, {shown})"


def _effective(current: Array, ee: Array) -> Array:
    # Reading the maximum from its place gives a tie's whole derivative to one bucket.
    levels = xp.concatenate([column(current), ee], axis=-1)
    return pick(xp.expand_dims(levels, -2), _peaks(stop_gradient(levels)))


def _peaks(levels: Array) -> Array:
    """For each level but the first, the place of the highest so far."""
    records = (levels == _running_maximum(levels)) * np.arange(levels.shape[-1])
    return _running_maximum(records)[..., 1:]


def _running_maximum(array: Array) -> Array:
    if isinstance(array, np.ndarray):
        return np.maximum.accumulate(array, axis=-1)
    return jax.lax.cummax(array, axis=array.ndim - 1)


@composition
def _by_date(
    exposure: Exposure, level: Array, *, figure: Callable[[Exposure, Array], Array]
) -> Array:
    """By date, and over any axes that `vmap` left in front."""
    *shape, points = exposure.law.values.shape
    flat = jax.tree.map(lambda x: x.reshape(math.prod(shape), *x.shape[len(shape) :]), exposure)
    at = lambda dates: figure(jax.tree.map(lambda x: x[dates], flat), level)
    traced = not isinstance(level, np.ndarray)
    return concatenated(at, math.prod(shape), max(2**19 // points, 1), traced).reshape(shape)
