"""What the engine needs from a pricer.

A pricer holds the trades of one product as arrays (dates, trades, ...), laid out as a model's are.
At given times it reads the model's curves, and gives a formula: a function of the state alone.
"""

import abc
import enum
import functools
from collections.abc import Callable, Iterator
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from jaxccr._core.arrays import Array, combined, xp
from jaxccr._core.math import epsilon, normal_cdf, safe_divide, safe_sqrt
from jaxccr._core.pytree import Record
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.curves import Time
from jaxccr.models.base import AbstractModel
from jaxccr.models.joint import Factors
from jaxccr.models.past import Past
from jaxccr.products.base import AbstractProduct
from jaxccr.quantizers.trees import NODES

Model = TypeVar("Model", bound=AbstractModel)


class Memory(enum.Enum):
    """What a trade's value remembers of the path."""

    NOTHING = enum.auto()
    FIXING = enum.auto()
    """A rate that was set earlier. See `AbstractPricer.fixings`."""
    EVENTS = enum.auto()
    """The state on a few earlier dates, in any way. See `AbstractPricer.remainder`."""
    STOP = enum.auto()
    """A barrier's hit, or an exercise. See `AbstractStoppingPricer`."""
    AVERAGE = enum.auto()
    """What is paid for at maturity, and no sooner. See `AbstractPathPricer`."""


class Payoff(NamedTuple):
    """Where rows bend or jump: within `width` of the state `kink`. Elsewhere they are straight.

    The formula's `value` tends to `in_the_money` on that `side` of the kink, and to 0 opposite.
    `linear` is held everywhere, beside the `value`. Both are shares of exp(state) and then cash,
    (2, dates, rows).
    """

    kink: Array
    width: Array
    side: Array
    in_the_money: Array
    linear: Array


class AbstractFormula(Record):
    """Rows that add up to the trades' value, as arrays (dates, rows). Only `alive` ones count."""

    factor: Array
    alive: Array

    smooth: ClassVar[bool] = False
    """Whether a few nodes always resolve the values. Then `value` uses `xp`, and may get arrays."""

    @abc.abstractmethod
    def value(self, states: Array) -> Array:
        """One row's value at its factor's `states`, in `jax.numpy`. It runs in a stage."""

    def widened(self, kinks: Array, jumps: Array) -> Self:
        """With each row's kinks and jumps spread over at least these widths of the state."""
        return self

    def payoff(self) -> Payoff | None:
        """Without one, a formula that is not smooth is priced at every point of a value grid."""
        return None

    def bend(self) -> Array | float:
        """Without a `payoff`, the least width of the state over which each row bends."""
        return 0.0

    def largest_leg(self, states: Array) -> Array:
        """In `xp`, the largest amount that each row adds or takes off, but for its `payoff`."""
        return self.value(states) if self.smooth else 0 * states

    def without_steps(self, widths: Array) -> "tuple[Self, StepFormula | None]":
        """The formula less its jumps that are narrower than each row's `widths`, and those."""
        return self, None


class StepFormula(AbstractFormula):
    """Each row is worth `size` on that `side` of the state `edge`, blurred by a normal `width`."""

    edge: Array
    width: Array
    side: Array
    size: Array

    def value(self, states: Array) -> Array:
        return self.size * self.chance(states, 0.0)

    def chance(self, mean: Array | float, deviation: Array | float) -> Array:
        """Of being paid, where the state is normal."""
        width, gap = safe_sqrt(self.width**2 + deviation**2), self.side * (mean - self.edge)
        return xp.where(width > 0, normal_cdf(safe_divide(gap, width)), 1.0 * (gap > 0))


Read = Callable[[Array], Array]
"""From loadings (dates, rows, drivers) to values in each scenario, under the currency's measure."""
Pasts = Callable[[int | None], Past]
"""The past of a model's factor, by its number, or that of the pricer's own."""


class AbstractRemainder(Record):
    """What no formula holds, because it depends on earlier states too. Arrays start with dates."""

    @abc.abstractmethod
    def value(self, read: Read) -> Array:
        """Of all the trades in each scenario, (dates, points), in `xp`."""

    @staticmethod
    def summed(amounts: Array, rows: Array) -> Array:
        return combined(amounts.astype(rows.dtype), rows)


class Fixed(NamedTuple):
    """The value has `slopes` in the state at earlier `times`, which are real dates if `dated`.

    The `longest` of the periods that those rates are for has a row for each date.
    """

    times: Array
    slopes: Array
    dated: bool
    longest: Array


class Lookback(NamedTuple):
    """The state of the model numbered `owner` on `dates` after today matters `until` later ones."""

    owner: int | None
    dates: Array
    until: Array


class Use(NamedTuple):
    """How trades will be valued: whether together, and what for.

    `survival` asks for the chance that a trade has not stopped, and `linear` for values that need
    only first derivatives. The method has so many `nodes`.
    """

    netted: bool = False
    survival: bool = False
    linear: bool = False
    nodes: int = NODES


class Merger(NamedTuple):
    """Some `amounts` (1, parts) went from the rows `sources` into the merged rows `targets`."""

    amounts: Array
    sources: Array
    targets: Array


class AbstractPricer(Record, Generic[Model]):
    """`factor` is each trade's place in its model, and `maturity` its last event."""

    factor: Array
    quantity: Array
    maturity: Array

    memory: ClassVar[Memory] = Memory.NOTHING
    smooth: ClassVar[bool] = False
    """Whether its formula always is."""

    @abc.abstractmethod
    def formula(self, model: Model, time: Array, due: Array) -> AbstractFormula | None:
        """The value at `time` (dates, 1) of what is paid at `due` or later, but for any path."""

    @property
    def jumps(self) -> bool:
        """Whether the formula's value can jump as the state moves."""
        return False

    @property
    def knows_jumps(self) -> bool:
        """Whether the formula gives all of them as steps."""
        return False

    @property
    def rows(self) -> int:
        """About how many rows the formula has."""
        return self.factor.size

    @property
    def scenario_rows(self) -> int:
        """About how many numbers its remainder holds for each scenario."""
        return 0

    def merged(self) -> tuple[Self, Merger | None]:
        """For trades that net: with one row for what several have in common."""
        return self, None

    def linked(self, factors: Factors) -> Self:
        """With any other models that it needs."""
        return self

    def prepared(self, model: Model, use: Use) -> Self:
        """With the work done that serves every date."""
        return self

    def averaged(self, start: Array, end: Array) -> Self:
        """Whose value at each date stands for its mean from `start` to `end`, as payments pass."""
        return self

    def fixings(
        self, model: Model, time: Array, due: Array, call: Array | None = None
    ) -> Fixed | None:
        """Earlier states that the formula averages out."""
        return None

    def lookbacks(self) -> list[Lookback]:
        """All that the remainder may ever read."""
        return []

    def remainder(
        self, model: Model, pasts: Pasts, time: Array, due: Array
    ) -> AbstractRemainder | None:
        """The rest of the value that the formula gives, where the memory is `EVENTS`."""
        return None

    def cautions(self, model: Model) -> Iterator[str]:
        """Warnings of errors that no estimate shows."""
        return iter(())

    def pending(self, model: Model, time: Array, due: Array) -> tuple[Array, Array, Array]:
        """Of a payment at maturity: whether it counts, its date, and the discounted quantity."""
        alive = is_due(self.maturity, due)
        expiry = xp.where(self.maturity > time + SAME_DATE, self.maturity, time)
        return alive, expiry, alive * self.quantity * model.curve.discount(time, expiry)


def is_due(payment: Time, due: Time) -> Array:
    """Whether a payment still counts at `due`: it does on its own date, and not after."""
    return payment >= due * (1 - 4 * epsilon()) - SAME_DATE  # type: ignore[return-value]


@functools.singledispatch
def pricer_for(
    product: AbstractProduct, factor: np.ndarray, model: AbstractModel
) -> AbstractPricer:
    """The product's pricer, whose arrays have trades on their first axis."""
    raise TypeError(f"No pricer is registered for {type(product).__name__}.")
