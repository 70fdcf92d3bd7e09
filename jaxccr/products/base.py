"""What the engine needs from a family of trades.

A `Product` is what the user writes: arrays of numbers, and names. Its `Terms` are arrays alone,
so that new trades do not compile again. A `Quote` is those trades at one date, as functions of
their factors' states.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import array_module
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.pytree import Checked, Record
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.model import Model

Labels = Any
"""One text for every trade, or a sequence with one per trade."""


class Use(NamedTuple):
    """How trades will be quoted: at which `times`, and whether together.

    `forks` asks for the chance that a trade has stopped, and `linear` for first derivatives only.
    """

    times: Any
    netted: bool = True
    forks: bool = False
    linear: bool = False


class Quote(Record):
    """Trades at one date. `alive` ones still have something to pay."""

    factor: Array
    alive: Array

    smooth: ClassVar[bool] = False
    """Whether a few nodes always resolve the values. Such trades must share one factor."""

    def value(self, state: Array) -> Array:
        """Values (trades, points), quantities included, at states (trades or 1, points)."""
        raise TypeError(f"{type(self).__name__} must define value")

    def widened(self, kinks: Array, jumps: Array) -> Self:
        """With kinks and jumps spread over at least these widths of each factor's state."""
        return self


class Terms(Record):
    """Trades of one family, with trades on the first axis of every array."""

    factor: Array
    quantity: Array
    maturity: Array

    usual_count: ClassVar[int] = 16
    """Netting sets with up to this many such trades are padded to one shape."""

    def quote(self, model: Model, time: Array, due: Array) -> Quote:
        """The trades at `time`, counting only what is paid at `due` or later."""
        raise TypeError(f"{type(self).__name__} must define quote")

    def prepared(self, model: Model, use: Use) -> Self:
        """With the work done that serves every bucket."""
        return self

    def past_resets(self, model: Model, time: Array, due: Array) -> tuple[Array, Array] | None:
        """Earlier dates whose state the quote averages out, and the value's slopes in those."""
        return None

    def pending(self, model: Model, time: Array, due: Array) -> tuple[Array, Array, Array]:
        """Of a payment at maturity: whether it counts, its date, and the discounted quantity."""
        alive = is_due(self.maturity, due)
        expiry = jnp.where(self.maturity > time + SAME_DATE, self.maturity, time)
        discount = jnp.exp(-model.interest(time, expiry))
        return alive, expiry, jnp.where(alive, self.quantity, 0.0) * discount

    def padded(self, size: int) -> Self:
        """Grown to `size` trades by ones that have matured."""
        rows = np.minimum(np.arange(size), self.quantity.shape[0] - 1)
        real = np.arange(size) < self.quantity.shape[0]
        grown = jax.tree.map(lambda leaf: leaf[rows], self)
        maturity = array_module(grown.maturity).where(real, grown.maturity, -1.0)
        return grown.replace(quantity=grown.quantity * real, maturity=maturity)


def is_due(payment: Array, due: Array) -> Array:
    """Whether a payment still counts at `due`: it does on its own date, and not after."""
    slack = SAME_DATE + 4 * float(jnp.finfo(jnp.result_type(payment)).eps) * jnp.abs(due)
    return payment >= due - slack


class Product(Checked):
    """The base of the public families. Each has `quantity`, `maturity`, `underlying` and `id`."""

    def terms(self, factor: np.ndarray) -> Terms:
        """The trades as arrays, given the index of each one's factor."""
        raise TypeError(f"{type(self).__name__} must define terms")

    @property
    def jumps(self) -> bool:
        """Whether a trade's value can jump as its factor moves."""
        return True

    def maturities(self) -> Any:
        """When each trade makes its last payment."""
        return vars(self)["maturity"]

    def payments(self) -> list[np.ndarray]:
        """For trades whose exposure drops at each payment, those times."""
        return []

    def factors(self, known: Mapping[str, Any]) -> Sequence[str]:
        """The name of each trade's factor, among the market's `known` underlyings."""
        names = vars(self)["underlying"]
        if names is None:
            if len(known) != 1:
                raise InputError(
                    f"{type(self).__name__} trades name no underlying, and the market has "
                    f"{len(known)}. Give underlying=... {suggest('', known)}"
                )
            return tuple(known) * len(self)
        for name in dict.fromkeys(names):
            if name not in known:
                raise InputError(
                    f"{type(self).__name__} underlying[{names.index(name)}] is {name!r}, which "
                    f"is not in the market. {suggest(name, known)}"
                )
        return names

    def trade(self, row: int) -> Self:
        """One of the trades, alone."""
        columns: Any = {name: column for name, column in vars(self).items() if np.iterable(column)}
        return self.replace(**{name: column[row : row + 1] for name, column in columns.items()})

    def __len__(self) -> int:
        return vars(self)["quantity"].shape[-1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} trade{'' if len(self) == 1 else 's'})"

    def _set_columns(self, **columns: Any) -> None:
        """Store checked arrays and tuples, each stretched to one entry per trade."""
        family, ids = type(self).__name__, labels(vars(self)["id"], "id")
        given = {name: column for name, column in columns.items() if column is not None}
        sizes = {name: len(c) if isinstance(c, tuple) else c.size for name, c in given.items()}
        size = max(*sizes.values(), len(ids or ()))
        for name, length in (sizes | ({"id": len(ids)} if ids else {})).items():
            if length == 0 or (length != size and (length != 1 or name == "id")):
                raise InputError(
                    f"{family} {name} has {length} entries for {size} trades. Give one per trade"
                    f"{'' if name == 'id' else ', or one for all'}."
                )
        for name, column in given.items():
            if isinstance(column, tuple):
                columns[name] = column * (size // len(column))
            else:
                columns[name] = array_module(column).broadcast_to(column, (size,))
        self._set(id=ids, **columns)


def labels(given: Labels, place: str, choices: Any = None) -> Any:
    """`given` as a tuple of texts, each among `choices` if there are any."""
    if given is None and choices is None:
        return None
    texts = tuple(map(str, given)) if np.iterable(given) and not isinstance(given, str) else None
    texts = (str(given),) if texts is None else texts
    for text in dict.fromkeys(texts) if choices is not None else ():
        if text not in choices:
            raise InputError(f"{place}[{texts.index(text)}] is {text!r}. {suggest(text, choices)}")
    return texts
