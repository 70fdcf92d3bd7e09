"""From ORE's portfolio to products by netting set."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxccr._core import limits
from jaxccr._core.errors import InputError
from jaxccr.io.context import DEFAULT_NETTING_SET, Book, Context
from jaxccr.io.ore.document import Node, UnsupportedError, records
from jaxccr.io.ore.reading import Deal, Reading
from jaxccr.io.ore.trades import READERS, premiums_of
from jaxccr.io.text import listed, refusal
from jaxccr.products.legs import LegSwap
from jaxccr.products.rates import AbstractLegProduct
from jaxccr.risk.run import LeftOut

_REMARKS = re.compile(
    r"\w*(Comment|Note|Description|Remark|Break|Trader|Book|Desk|Label|Tag|Ref|Reference)s?|"
    r"(Mandatory|Optional|Mutual)?Break\w*|(Additional|Extra|Custom|User)(Field|Info|Data)s?"
)
"""Elements that ORE does not know, and whose names tell of no payment."""
_BATCH = 4096
"""Trades in one product, which bounds what is held to find the one at fault."""


class _Entry(NamedTuple):
    id: str
    deal: Deal


def portfolio_in(path: Path, context: Context, skip_unsupported: bool) -> Book:
    """A trade without a netting set stands alone, as in ORE."""
    reader = _Reader(path, Reading(context))
    for number, node in enumerate(records(path, ["Portfolio"], "Trade"), 1):
        limits.within(number, limits.ROWS, f"trades or more in {path}", "Split it.")
        reader.read(node, node.attributes.get("id", f"trade {number}"))
    return reader.book(skip_unsupported)


class _Reader:
    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading, self.ids = path, reading, set[str]()
        self.entries: dict[str, dict[object, list[_Entry]]] = {}
        self.parties, self.apart = defaultdict[str, set[str]](set), set[str]()
        self.problems: dict[str, list[str]] = defaultdict(list)
        self.matured, self.left_out = list[str](), list[LeftOut]()

    def read(self, node: Node, name: str) -> None:
        kind = ""
        try:
            if name in self.ids:
                raise InputError("its id is repeated. Give each trade its own.")
            self.ids.add(name)
            owner, kind = self._netting_set(node), node.get("TradeType")
            for entry in self._entries(node, kind, name):
                key = entry.deal.product, *entry.deal.terms
                self.entries[owner].setdefault(key, []).append(entry)
        except UnsupportedError as error:
            self.left_out.append(LeftOut(name, kind, str(error)))
        except InputError as error:
            self.problems[str(error)].append(name)

    def _netting_set(self, node: Node) -> str:
        paths = "CounterParty", "NettingSetId", "NettingSetDetails/NettingSetId"
        party, name, detailed = (node.get(f"Envelope/{path}", str, "") for path in paths)
        name = detailed or name
        if not name:
            name = f"{party} (not netted)" if party else DEFAULT_NETTING_SET
            self.apart |= {name} if party else set()
        self.entries.setdefault(name, {})
        self.parties[name] |= {party} - {""}
        return name

    def _entries(self, node: Node, kind: str, name: str) -> list[_Entry]:
        if kind not in READERS:
            raise UnsupportedError("this type is not priced")
        reading, data = self.reading, node.one(f"{kind}Data") or node.one("SwapData")
        if not data:
            raise InputError(f"it has no {kind}Data. Add it.")
        if node.all("Envelope/AdditionalFields/discount_curve"):
            raise UnsupportedError("it has a discount_curve of its own")
        deal, premiums = (
            READERS[kind](data, reading),
            premiums_of(data.one("OptionData") or data, reading),
        )
        # ORE takes no term of a trade from outside its data.
        reading.skip(node, *(x.tag for x in node.children if not x.has_read() and x is not data))
        envelope = node.one("Envelope")
        reading.skip(envelope, *(x.tag for x in envelope.children if not x.has_read()))
        unread = list(dict.fromkeys(node.unread())) if deal.last > reading.today else []
        reading.ignored.update(filter(_REMARKS.fullmatch, unread))
        if unread := [name for name in unread if not _REMARKS.fullmatch(name)]:
            raise UnsupportedError(f"it has {', '.join(each[:40] for each in unread[:5])}")
        quantity, found = deal.terms["quantity"], []
        if deal.last <= reading.today:
            self.matured.append(name)
        elif premiums:
            first, *premiums = premiums
            paid = first.amount, reading.years(first.date), first.currency
            own = dict(zip(("premium", "premium_date", "premium_currency"), paid, strict=True))
            found.append(_Entry(name, deal._replace(terms=deal.terms | own)))
        else:
            found.append(_Entry(name, deal))
        if premiums:
            owed: dict[str, Any] = {"legs": premiums, "quantity": -1.0 if quantity > 0 else 1.0}
            found.append(_Entry(f"{name} (premiums)", Deal(LegSwap, owed, deal.last)))
        return found

    def book(self, skip_unsupported: bool) -> Book:
        products = {
            name: [product for alike in kinds.values() for product in self._batches(alike)]
            for name, kinds in self.entries.items()
        }
        lines = [f"{_trades(names)}: {problem}" for problem, names in self.problems.items()]
        for name, parties in self.parties.items():
            if len(parties) > 1:
                lines.append(
                    f"netting set {name!r}: it is with {listed(sorted(parties))}. Split it."
                )
        if self.left_out and not skip_unsupported:
            lines.append(
                f"{_unsupported(self.left_out)}\n  Under [input], set skip_unsupported = true to "
                "run the rest."
            )
        if lines:
            raise refusal(self.path, lines[::-1] if self.left_out else lines, len(lines))
        if not any(products.values()) and self.reading.context.lacking is None:
            raise InputError(
                f"{self.path}: no trade is left: {len(self.matured):,} have matured, and "
                f"{len(self.left_out):,} are unsupported. Check `valuation_date` and the file."
            )
        for message in self._warnings():
            warnings.warn(f"{self.path}: {message}", stacklevel=2)
        named = {name: min(each) for name, each in self.parties.items() if each}
        return Book(str(self.path), products, named, frozenset(self.apart), tuple(self.left_out))

    def _warnings(self) -> Iterator[str]:
        if self.left_out:
            yield f"{_unsupported(self.left_out)}\n  They are left out of every result."
        if self.matured:
            yield f"these trades have matured, and are left out: {listed(self.matured, 20)}."
        yield from (f"as in ORE, {doubt}. Say so, or say false." for doubt in self.reading.doubts)
        if ignored := self.reading.ignored:
            yield f"these are ignored, and change no value or very little: {'; '.join(ignored)}."

    def _batches(self, entries: list[_Entry]) -> Iterator[Any]:
        for start in range(0, len(entries), _BATCH):
            yield from self._products(entries[start : start + _BATCH])

    def _products(self, entries: list[_Entry]) -> list[Any]:
        """One, unless it is refused. Halving then finds the trades at fault."""
        product, terms, _ = entries[0].deal
        fields = {name: [each.deal.terms[name] for each in entries] for name in terms}
        more = (
            {"valuation_date": self.reading.today}
            if issubclass(product, AbstractLegProduct)
            else {}
        )
        try:
            built = product(**fields, **more, id=[each.id for each in entries])
            if self.reading.market is not None:
                built.needs(self.reading.market)
            return [built]
        except InputError as error:
            if len(entries) == 1:
                problem = str(error).removeprefix(f"{product.__name__} {entries[0].id!r}: ")
                self.problems[problem].append(entries[0].id)
                return []
        half = len(entries) // 2
        return self._products(entries[:half]) + self._products(entries[half:])


def _trades(names: list[str]) -> str:
    return f"trade{'s' * (len(names) > 1)} {listed(names, 10)}"


def _unsupported(left_out: list[LeftOut]) -> str:
    """Every one of them, by its reason."""
    reasons = defaultdict(list)
    for name, kind, reason in left_out:
        reasons[f"{kind[:40]}: {reason}"].append(repr(name))
    count = f"{len(left_out):,} trade{' is' if len(left_out) == 1 else 's are'} unsupported:"
    return "\n    ".join([count, *(f"{', '.join(x)} ({why})" for why, x in reasons.items())])
