"""What a run file says that its trades rely on, and what is read of those trades."""

import dataclasses
import datetime
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from jaxccr.market.indices import Fixings
from jaxccr.market.market import Market
from jaxccr.products.floating import MissingFixingsError
from jaxccr.risk.run import LeftOut

Columns = dict[str, list[Any]]
DEFAULT_NETTING_SET = "NS1"


@dataclasses.dataclass(frozen=True)
class Context:
    """With no `underlyings`, any will do. Without a `market`, no currency or index is checked.

    `fixings` are those of spots. A survey of what trades need gathers the fixings that are
    `lacking`, and the currency that each underlying is `priced_in`.
    """

    today: datetime.date | None
    underlyings: Collection[str] | None
    netting_sets: Collection[str]
    market: Market | None = None
    fixings: Mapping[str, Fixings] = dataclasses.field(default_factory=dict)
    lacking: list[MissingFixingsError] | None = None
    priced_in: dict[str, str | None] | None = None


class Book(NamedTuple):
    """The `products` by netting set, any sets' `counterparties`, and those that stay `apart`."""

    place: str
    products: dict[str, list[Any]]
    counterparties: Mapping[str, str] = {}
    apart: frozenset[str] = frozenset()
    left_out: tuple[LeftOut, ...] = ()
