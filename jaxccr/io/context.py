"""What a run file says that its trade table relies on."""

import dataclasses
import datetime
from collections.abc import Collection
from typing import Any

from jaxccr.market.market import Market

Columns = dict[str, list[Any]]


@dataclasses.dataclass(frozen=True)
class Context:
    """With no `underlyings`, any will do. Without a `market`, no currency or index is read."""

    today: datetime.date | None
    underlyings: Collection[str] | None
    netting_sets: Collection[str]
    market: Market | None = None
