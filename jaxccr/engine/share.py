"""One device's share of a netting set's dates, or of its trades where they do not net."""

import jax
import numpy as np

from jaxccr._core.arrays import Array, Tree, xp
from jaxccr._core.pytree import Record, static


class Share(Record):
    """Every `count`-th item, from the `first`. Later dates cost less, so each share has some."""

    first: Array
    count: int = static()

    def of(self, items: int) -> tuple[Array, Array]:
        """Its items' numbers, and which exist. All shares are of one size, to compile once."""
        numbers = self.first + self.count * np.arange(-(-items // self.count))
        return xp.minimum(numbers, items - 1), numbers < items


def interleaved(shares: list[Tree], items: int) -> Tree:
    """The results of all the shares, with a row for each item in its order."""
    turn, share = np.divmod(np.arange(items), len(shares))
    return jax.tree.map(lambda *rows: np.stack(rows)[share, turn], *shares)
