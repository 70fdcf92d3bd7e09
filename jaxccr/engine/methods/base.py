"""What every method has in common."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax

from jaxccr._core import limits
from jaxccr._core.arrays import Array
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked
from jaxccr.engine.exposure import AbstractIntegrator
from jaxccr.models.paths import STEPS
from jaxccr.models.smile_paths import APART, FINER

MAX_GRID = 100_000
MAX_POINTS = 2**24
MAX_SEED = 2**63 - 1
USUAL_SIZE = 1000


class Dimensions(NamedTuple):
    """What a netting set asks of a method."""

    times: Array
    factors: int
    lagged: bool
    path_trades: int = 0
    one_stop: bool = False
    """Whether all that matters of the path is whether one trade has stopped."""
    capped: bool = True
    """Whether any margin only keeps the value between its thresholds."""
    averaged: bool = False
    """Whether exposure at the times is only needed for its integrals."""
    simple: bool = True
    """Whether each trade is a function of one state, but for fixings and a spot's path."""
    events: bool = False
    """Whether a trade needs the states of earlier dates, as one that was exercised does."""
    extra: int = 0
    """The drivers of earlier states, which a method's own points need not have."""

    rows: int = 0
    """About how many numbers each scenario needs beside its drivers."""
    induced: bool = False
    """Whether a trade is priced by induction over its dates."""
    smiles: int = 0
    """How many of the factors have a smile. Their trades count among those on paths."""
    memoryless: bool = False
    """Whether no trade's value depends on the past."""
    smooth: bool = False
    """Whether the trades are all cash flows, whose value has no kink."""

    @property
    def drivers(self) -> int:
        return self.factors * ((STEPS if self.path_trades else 1) + self.lagged)


class AbstractMethod(Checked):
    """Equal settings are equal and hash alike, so a method can be a static argument of `jit`."""

    name: ClassVar[str]
    follows_paths: ClassVar[bool] = False

    @abc.abstractmethod
    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        """One of the two integrators, with this method's points."""

    @abc.abstractmethod
    def _points(self, dimensions: Dimensions) -> int:
        """How many points are held, over all buckets. It raises if the method does not fit."""

    def check(self, dimensions: Dimensions) -> None:
        """Refuse what the method cannot serve, without building anything."""
        if dimensions.smiles and not self.follows_paths:
            raise InputError(
                f"The method {self.name!r} has points of a normal law, and a spot with a smile has "
                "another. Use 'auto', 'sobol' or 'monte-carlo'."
            )
        if (dimensions.path_trades or dimensions.events) and not self.follows_paths:
            raise InputError(
                f"The method {self.name!r} cannot follow early-exercise or path-dependent "
                "trades, caps or delivered swaptions between buckets. Use 'auto', 'sobol' or "
                "'monte-carlo'."
            )
        remedy = "Give the method fewer points, or use fewer buckets or factors."
        drivers = dimensions.drivers + dimensions.extra + (FINER + APART) * dimensions.smiles
        size = self._points(dimensions) * drivers
        limits.within(size, limits.NUMBERS, "numbers in the scenarios", remedy)

    def needs_buckets(self, drivers: int) -> bool:
        """Whether its points serve only one list of times, for so many `drivers` at each."""
        return False

    def cautions(
        self, integrator: AbstractIntegrator, time: float, deviation: float
    ) -> Iterator[str]:
        """What is wrong with its points, where the widest state has that `deviation` at `time`."""
        return iter(())

    @property
    def wanted_error(self) -> float | None:
        """The relative error of EPE that `refined` should reach, if any."""
        return None

    def refined(self, integrator: AbstractIntegrator, excess: float) -> "AbstractMethod | None":
        """A method whose error should be `excess` times less, if there is one."""
        return None

    def _one_driver(self, dimensions: Dimensions) -> None:
        if dimensions.drivers > 1:
            cause = "several factors" if dimensions.factors > 1 else "a margin period of risk"
            raise InputError(
                f"The method {self.name!r} has one dimension, too few for {cause}. Use 'auto', "
                "'sobol' or 'monte-carlo'."
            )

    def settings(self) -> dict[str, Any]:
        """As plain data. A given quantizer is described, in place of what would train one."""
        given = {key: to for key, to in vars(self).items() if to is not None}
        if (grid := given.get("quantizer")) is not None:
            given = {key: to for key, to in given.items() if key not in ("size", "dim", "seed")}
            given["quantizer"] = f"{grid.size} points in dimension {grid.dim}"
        return {"name": self.name} | given

    def _key(self) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(self)
        return structure, *map(id, leaves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AbstractMethod) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())
