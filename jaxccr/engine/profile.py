"""Exposure through time, and its measures."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np

from jaxccr._core.arrays import Arguments, Array, column, increments, on_device, on_host, pick, xp
from jaxccr._core.checks import Numbers, number
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.errors import InputError
from jaxccr._core.loops import composition, concatenated
from jaxccr._core.math import positive, safe_divide
from jaxccr._core.pytree import Record, brief
from jaxccr.engine.exposure import Expectations, Exposure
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


class Profile(Record):
    """What `exposure` returns. Amounts are undiscounted money, and arrays are by bucket.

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
    _exposure: Exposure | None
    _expected: Expectations
    _risk_neutral: Expectations
    _summed_eepe: Array | None = None

    @classmethod
    def _of(cls, times: Array, rate: Knots, last: Array, today: Array, *by_date: Any) -> Self:
        """`today` holds the value, the exposure, and for trades that do not net their summed EEPE.

        `by_date` holds the exposure, its expectations and the risk-neutral ones.
        """
        discount, summed = xp.exp(-rate.accrued(0.0, times)), today[2] if len(today) > 2 else None
        return cls(times, discount, today[0], today[1], last, rate, *by_date, summed)  # type: ignore[call-arg]

    @property
    def ee(self) -> Array:
        """Expected exposure, E[(V - C)⁺], for value V and collateral C."""
        return self._expected.ee.value

    @property
    def ene(self) -> Array:
        """Expected negative exposure, E[(C - V)⁺]."""
        return self._expected.ene.value

    @property
    @measure
    def epe(self) -> Array:
        """Expected positive exposure, Σ ee(tₖ) (tₖ - tₖ₋₁) / t_K."""
        return xp.sum(self._averaging() * self.ee, axis=-1)

    @property
    @measure
    def eee(self) -> Array:
        """Effective EE: the running maximum of EE, from the current exposure on."""
        levels = xp.concatenate([column(self.current_exposure), self.ee], axis=-1)
        # Reading the maximum from its place gives a tie's whole derivative to one bucket.
        held = stop_gradient(levels)
        records = (held == _running_maximum(held)) * np.arange(held.shape[-1])
        return pick(xp.expand_dims(levels, -2), _running_maximum(records)[..., 1:])

    @property
    @measure
    def eepe(self) -> Array:
        """Effective EPE: Effective EE averaged to one year, or to the last maturity or bucket.

        For trades that do not net, it is the sum of each one's own.
        """
        if self._summed_eepe is not None:
            return self._summed_eepe
        steps = self._steps(xp.where(self._last_maturity < 1, self._last_maturity, 1.0))
        total = xp.sum(steps * self.eee, axis=-1)
        return safe_divide(total, steps.sum(axis=-1), self.current_exposure)

    @measure
    def ead(self, alpha: Numbers = 1.4) -> Array:
        """Exposure at default, `alpha` x Effective EPE."""
        return number(alpha, "alpha", above=0) * self.eepe

    @property
    @measure
    def effective_maturity(self) -> Array:
        """1 + discounted EE past one year / discounted Effective EE before it; at most 5 years."""
        early = self._steps(np.ones(self.mtm.shape))
        before = xp.sum(early * self.discount * self.eee, axis=-1)
        after = xp.sum((self._steps() - early) * self.discount * self.ee, axis=-1)
        return xp.minimum(1 + safe_divide(after, before, 4 * xp.sign(after)), 5.0)

    @measure
    def pfe(self, level: Numbers = 0.95) -> Array:
        """Potential future exposure: the quantile of (V - C)⁺ at `level`, a probability."""
        if self._exposure is None:
            raise InputError("Trades that do not net have no PFE here. Take each one's alone.")
        level = number(level, "PFE level", above=0, below=1)
        return _quantiles(self._exposure, level) + 0 * (column(self.mtm) + level)  # keeps any NaN

    @property
    @measure
    def ee_error(self) -> Array:
        """An estimate of EE's numerical error: three standard errors, plus any bias."""
        return self._expected.ee.error()

    @property
    @measure
    def epe_error(self) -> Array:
        """The same estimate for EPE."""
        return self._expected.ee.error(self._averaging())

    @property
    @measure
    def ee_standard_error(self) -> Array:
        """EE's standard error; 0 where no points are random."""
        return self._expected.ee.standard_error()

    @property
    @measure
    def epe_standard_error(self) -> Array:
        """EPE's standard error, which allows for paths that the buckets share."""
        return self._expected.ee.standard_error(self._averaging())

    def _steps(self, horizon: Array | None = None) -> Array:
        """Each bucket's step, counted up to `horizon`."""
        beyond = 0.0 if horizon is None else positive(self.times - column(horizon))
        return increments(self.times - beyond)

    def _averaging(self) -> Array:
        return self._steps() / self.times[..., -1:]

    def __repr__(self) -> str:
        shown = f"mtm={brief(self.mtm)}, epe={brief(self.epe)}, eepe={brief(self.eepe)}"
        return f"Profile({self.times.shape[-1]} buckets, {shown})"


def _running_maximum(array: Array) -> Array:
    if isinstance(array, np.ndarray):
        return np.maximum.accumulate(array, axis=-1)
    return jax.lax.cummax(array, axis=array.ndim - 1)


@composition
def _quantiles(exposure: Exposure, level: Array) -> Array:
    """By date, and over any axes that `vmap` left in front."""
    *shape, points = exposure.law.values.shape
    flat = jax.tree.map(lambda x: x.reshape(math.prod(shape), *x.shape[len(shape) :]), exposure)
    at = lambda dates: jax.tree.map(lambda x: x[dates], flat).pfe(level)
    traced = not isinstance(level, np.ndarray)
    return concatenated(at, math.prod(shape), max(2**19 // points, 1), traced).reshape(shape)
