"""Exposure through time, and its measures."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxccr._core.checks import Numbers, number
from jaxccr._core.errors import InputError
from jaxccr._core.math import positive, safe_divide
from jaxccr._core.pytree import Record, brief
from jaxccr.engine.distribution import (
    STANDARD_ERRORS,
    error_of_sum,
    standard_error,
    standard_error_of_sum,
)
from jaxccr.engine.outlook import Exposures, Outlook
from jaxccr.market.curves import Knots


class Profile(Record):
    """What `exposure` returns. Amounts are undiscounted, and arrays have one entry per bucket.

    `times` are the buckets, `discount` their discount factors, `mtm` today's value and
    `current_exposure` today's exposure.
    """

    times: Array
    discount: Array
    mtm: Array
    current_exposure: Array
    _last_maturity: Array
    _rate: Knots
    _outlooks: Outlook | None
    _exposures: Exposures
    _risk_neutral: Exposures

    @property
    def ee(self) -> Array:
        """Expected exposure, E[(V - C)⁺], for value V and collateral C."""
        return self._exposures.ee.value

    @property
    def ene(self) -> Array:
        """Expected negative exposure, E[(C - V)⁺]."""
        return self._exposures.ene.value

    @property
    def epe(self) -> Array:
        """Expected positive exposure, Σ ee(tₖ) (tₖ - tₖ₋₁) / t_K."""
        return jnp.sum(self._averaging() * self.ee, axis=-1)

    @property
    def eee(self) -> Array:
        """Effective EE: the running maximum of EE, from the current exposure on."""
        levels = jnp.concatenate([self.current_exposure[..., None], self.ee], axis=-1)
        # Reading the maximum from its place gives a tie's whole derivative to one bucket.
        fixed, places = jax.lax.stop_gradient(levels), jnp.arange(levels.shape[-1])
        records = jnp.where(fixed == jax.lax.cummax(fixed, axis=fixed.ndim - 1), places, 0)
        highest = jax.lax.cummax(records, axis=fixed.ndim - 1)
        return jnp.take_along_axis(levels, highest, axis=-1)[..., 1:]

    @property
    def eepe(self) -> Array:
        """Effective EPE: Effective EE averaged to one year, or to the last maturity or bucket."""
        steps = self._steps(jnp.where(self._last_maturity < 1, self._last_maturity, 1.0))
        total = jnp.sum(steps * self.eee, axis=-1)
        return safe_divide(total, steps.sum(axis=-1), self.current_exposure)

    def ead(self, alpha: Numbers = 1.4) -> Array:
        """Exposure at default, `alpha` x Effective EPE."""
        return number(alpha, "alpha", above=0) * self.eepe

    @property
    def effective_maturity(self) -> Array:
        """1 + discounted EE past one year / discounted Effective EE before it; at most 5 years."""
        early = self._steps(jnp.ones_like(self.mtm))
        before = jnp.sum(early * self.discount * self.eee, axis=-1)
        after = jnp.sum((self._steps() - early) * self.discount * self.ee, axis=-1)
        return jnp.minimum(1 + safe_divide(after, before, 4.0 * (after > 0)), 5.0)

    def pfe(self, level: Numbers = 0.95) -> Array:
        """Potential future exposure: the quantile of (V - C)⁺ at `level`."""
        if self._outlooks is None:
            raise InputError("Trades that do not net have no PFE here. Take each one's alone.")
        return _quantiles(self._outlooks, number(level, "PFE level", above=0, below=1))

    @property
    def ee_error(self) -> Array:
        """An estimate of EE's numerical error: three standard errors, plus any bias."""
        return self._exposures.ee.bias + STANDARD_ERRORS * self.ee_standard_error

    @property
    def epe_error(self) -> Array:
        """The same estimate for EPE."""
        return error_of_sum(self._exposures.ee, self._averaging())

    @property
    def ee_standard_error(self) -> Array:
        """EE's standard error; 0 where no points are random."""
        return standard_error(self._exposures.ee.scatter)

    @property
    def epe_standard_error(self) -> Array:
        """EPE's standard error, which allows for paths that the buckets share."""
        return standard_error_of_sum(self._exposures.ee, self._averaging())

    def _steps(self, horizon: Array | None = None) -> Array:
        """Each bucket's step, counted up to `horizon`."""
        times = self.times
        if horizon is not None:
            times = times - positive(times - horizon[..., None])
        return jnp.diff(times, prepend=0.0)

    def _averaging(self) -> Array:
        return self._steps() / self.times[..., -1:]

    def __repr__(self) -> str:
        shown = f"mtm={brief(self.mtm)}, epe={brief(self.epe)}, eepe={brief(self.eepe)}"
        return f"Profile({self.times.shape[-1]} buckets, {shown})"


@jax.jit
def _quantiles(outlooks: Outlook, level: Array) -> Array:
    """By date, and over any axes that `vmap` left in front."""
    shape = outlooks.law.values.shape[:-1]
    flat = jax.tree.map(lambda x: x.reshape(math.prod(shape), *x.shape[len(shape) :]), outlooks)
    return jax.lax.map(lambda outlook: outlook.pfe(level), flat).reshape(shape)
