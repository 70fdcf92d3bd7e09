"""What stands in place of a spot's vol where it has a smile."""

import abc
from collections.abc import Mapping
from typing import ClassVar

import jax
import numpy as np

from jaxccr._core.arrays import Array, xp
from jaxccr._core.checks import numbers
from jaxccr._core.pytree import Checked


class AbstractSmileQuotes(Checked):
    """Quotes of a smile: a model's parameters, or a table of implied vols."""

    greek: ClassVar[str] = "vega_by_parameter"

    @abc.abstractmethod
    def _typical_vol(self, spot: Array) -> Array:
        """Roughly the implied vol at the money."""

    def _check_against(self, spot: Array) -> None:
        """Refuse quotes that cannot be this spot's."""

    def _values(self) -> Array:
        """Every number that has a greek."""
        listed = [
            xp.ravel(numbers(x, "A smile's field", max_ndim=2)) for x in jax.tree.leaves(self)
        ]
        return xp.concatenate([np.zeros(0), *listed])

    def _labels(self) -> list[str]:
        """The name of each of those."""
        return [
            jax.tree_util.keystr(path).lstrip(".") + (str(list(at)) if at else "")
            for path, leaf in jax.tree.leaves_with_path(self)
            for at in np.ndindex(np.shape(leaf))
        ]


class AbstractSmile(AbstractSmileQuotes):
    """A model of a spot, whose vol depends on the time and the spot. Give it in place of a `vol`.

    Declare its parameters as fields, and define `local_vol`. Each parameter then has a greek. The
    spot grows as its forward does, and stays at 0 if it gets there.

    >>> class CEV(ccr.AbstractSmile):
    ...     sigma: float
    ...     def local_vol(self, time, spot, carry):
    ...         return self.sigma / spot**0.5
    >>> ccr.Underlying(100, CEV(2.0))
    Underlying(spot=100, vol=CEV(sigma=2), dividend=0)
    """

    _ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _held: ClassVar[tuple[str, ...]] = ()
    """A calibration keeps parameters within their ranges, and by default holds these still."""

    @abc.abstractmethod
    def local_vol(self, time: Array, spot: Array, carry: Array) -> Array:
        """The relative vol at an array of spots, in `jax.numpy`.

        `carry` is the log of today's forward for `time` over today's spot.
        """

    def _mean_vol(self, start: Array, end: Array, logs: Array, carry: Array) -> Array:
        """That over a step, at whose middle the `logs` of the spots and the `carry` are given."""
        return xp.abs(self.local_vol((start + end) / 2, xp.exp(logs), carry))

    def _typical_vol(self, spot: Array) -> Array:
        return self._mean_vol(0 * spot, 1 + 0 * spot, xp.log(spot), 0 * spot)

    def _calls(self, time: Array, strikes: Array, scale: Array | float = 1.0) -> Array | None:
        """Any closed form for undiscounted calls, whose forward is 1, with vols times `scale`."""
        return None


class AbstractStochasticVol(AbstractSmile):
    """The local vol is multiplied by a function of a second state, which moves on its own.

    Its field `rho` is the correlation of the two Brownian motions.
    """

    _floor: ClassVar[float | None] = None
    """The state's least value, if it has one."""

    @abc.abstractmethod
    def _start(self) -> Array:
        """Today's state."""

    @abc.abstractmethod
    def _coefficients(self, state: Array) -> tuple[Array, Array, Array]:
        """The multiplier of the local vol, and the state's own drift and absolute vol."""

    @abc.abstractmethod
    def _advance(self, state: Array, span: Array, normal: Array) -> tuple[Array, ...]:
        """The next state, the integral of the multiplier's square, and two parts of another.

        That is its integral against the state's Brownian motion: the part that the `normal` draw
        explains, and the variance of the rest.
        """
