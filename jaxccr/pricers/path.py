"""Trades whose value depends on the whole path of a spot."""

import abc
from typing import Any, Self

import numpy as np

from jaxccr._core.arrays import Array
from jaxccr.models.paths import Paths
from jaxccr.pricers.base import Memory, Model
from jaxccr.pricers.induction import AbstractInducedPricer
from jaxccr.products.options import PathOption


class AbstractPathPricer(AbstractInducedPricer[Model]):
    """A call or a put, on that `side` of its `strike`."""

    strike: Array
    side: Array

    @abc.abstractmethod
    def along(self, paths: Paths, at_call: Self | None) -> Array:
        """Values (2, times, paths): as they are, and as they are differentiated where they jump.

        The times are the paths' end, and any last margin call, whose entries `at_call` holds.
        """

    def summed(self, model: Model, time: Array, due: Array) -> Self:
        """After `at`, with as few rows as give the value of what is paid from `due` on."""
        return self

    def pays_at_maturity(self) -> Array:
        """Whether each trade pays nothing sooner."""
        return np.full(np.shape(self.factor), self.memory is Memory.AVERAGE)


def common_terms(product: PathOption, factor: np.ndarray, dates: Array) -> dict[str, Any]:
    """The fields of an `AbstractPathPricer`."""
    terms = {name: vars(product)[name] for name in ("quantity", "maturity", "strike")}
    side = np.where(np.array(product.kind) == "call", 1.0, -1.0)
    return dict(terms, factor=factor, side=side, dates=dates, induced={}, derivatives=None)
