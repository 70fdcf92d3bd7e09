"""From ORE's netting set definitions to collateral agreements."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from jaxccr._core.errors import InputError, located
from jaxccr.io import cells
from jaxccr.io.ore.document import Node, UnsupportedError, records
from jaxccr.market.indices import currency_code
from jaxccr.market.market import HOME, Market
from jaxccr.products.netting import Collateral

_DAYS = {"D": 1, "W": 7, "M": 30}
_WITHOUT_EFFECT = (
    "Index",
    "CollateralCompoundingSpreadReceive",
    "CollateralCompoundingSpreadPay",
    "EligibleCollaterals",
    "NonExemptIMRegulations",
    "CalculateIMAmount",
    "CalculateVMAmount",
    "InitialMarginType",
)


def _definitions(path: Path, wanted: set[str]) -> Iterator[tuple[str, Node]]:
    for node in records(path, ["NettingSetDefinitions"], "NettingSet"):
        with located(path):
            name = (node.one("NettingSetDetails") or node).get("NettingSetId")
        if name in wanted:
            yield name, node


def currencies_in(path: Path, wanted: set[str]) -> list[str]:
    """Those in which the `wanted` netting sets give their amounts."""
    nodes = (node for _, node in _definitions(path, wanted))
    return [code for node in nodes for code in node.each("CSADetails/CSACurrency", currency_code)]


def collateral_in(path: Path, market: Market, wanted: set[str]) -> dict[str, Collateral | None]:
    """Of the `wanted` netting sets that the file defines."""
    found: dict[str, Collateral | None] = {}
    ignored: dict[str, None] = {}
    for name, node in _definitions(path, wanted):
        place, details = f"{path}, netting set {name!r}", node.one("CSADetails")
        with located(place):
            if name in found:
                raise InputError("it is defined twice. Keep one.")
            active = node.get("ActiveCSAFlag", cells.flag, bool(details))
            try:
                found[name] = _collateral(details, market) if active else None
            except UnsupportedError as error:
                raise InputError(f"{error}, which is not modelled. Correct it.") from None
            for doubt in _doubts(details) if active else ():
                warnings.warn(f"{place}: {doubt}", stacklevel=2)
            ignored |= dict.fromkeys(details.skip(*_WITHOUT_EFFECT) if active else ())
            for tag in details.unread() if active else ():
                raise InputError(f"{tag[:40]} is not modelled. Remove it, if it changes no margin.")
    if ignored:
        warnings.warn(f"{path}: these are ignored: {'; '.join(ignored)}.", stacklevel=2)
    return found


def _period(text: str) -> float:
    if not (found := re.fullmatch(r"(\d{1,3})([DWM])", text.upper())):
        raise InputError(f"{text[:40]!r} is no period. Write it like 2W.")
    return int(found[1]) * _DAYS[found[2]] / 365


def _collateral(node: Node, market: Market) -> Collateral:
    """Amounts in another currency are converted at today's rate."""
    if not node:
        raise InputError("ActiveCSAFlag is true, but there are no CSADetails. Add them.")
    code, price = node.get("CSACurrency", str, None), 1.0
    if market.currency and market._currency(code) != HOME:
        fx = market.currencies[code].fx
        price = float(fx.spot) ** (1 if fx.pair.upper().startswith(code) else -1)
    amount = lambda path, parse=cells.not_negative: price * node.get(path, parse, 0.0)
    sides = node.only("Bilateral", "Bilateral", "CallOnly", "PostOnly")
    node.only("IndependentAmount/IndependentAmountType", "FIXED")
    theirs, ours = amount("ThresholdReceive"), amount("ThresholdPay")
    return Collateral(
        amount("IndependentAmount/IndependentAmountHeld", cells.number),
        None if sides == "PostOnly" else theirs,
        None if sides == "CallOnly" else ours,
        amount("MinimumTransferAmountReceive"),
        node.get("MarginPeriodOfRisk", _period, 14 / 365),
        call_frequency=node.get("MarginingFrequency/CallFrequency", _period, 1 / 365),
    )


def _doubts(node: Node) -> Iterator[str]:
    """One minimum transfer and one frequency serve both sides."""
    for own, other, parse in (
        ("MinimumTransferAmountReceive", "MinimumTransferAmountPay", cells.number),
        ("MarginingFrequency/CallFrequency", "MarginingFrequency/PostFrequency", _period),
    ):
        used = node.get(own, parse, None)
        if node.get(other, parse, used) != used and used is not None:
            yield f"{other} differs from {own}, which is used for both sides."
    if node.get("ApplyInitialMargin", cells.flag, False):
        yield "initial margin is not modelled, so exposure is before it. Give a fixed one as held."
