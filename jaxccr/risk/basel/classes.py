"""Basel's classes of a run's underlyings and counterparties."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxccr._core.errors import InputError, suggest
from jaxccr.market.credit import GRADES, SECTORS
from jaxccr.market.market import RATES, Market
from jaxccr.market.spots import ASSET_CLASSES, pair_of_currencies
from jaxccr.risk.basel import parameters
from jaxccr.risk.run import Run


class AssetClass(NamedTuple):
    """An underlying's class, and any bucket of SA-CVA that was given for it."""

    name: str
    bucket: int | None


def asset_class(market: Market, name: str) -> AssetClass:
    """By default it is a stock, unless it is named as a pair of currencies."""
    held = market.underlyings[name]
    found = held.asset_class or ("fx" if pair_of_currencies(name) else "equity")
    if found not in ASSET_CLASSES:
        raise InputError(
            f"Underlying {name!r}: asset_class is {found!r}. {suggest(found, ASSET_CLASSES)}"
        )
    return AssetClass(found, held.cva_bucket)


def code_of(market: Market, currency: str) -> str:
    """The reporting currency has a code only if the market names it."""
    return currency or market.currency or RATES


def check_counterparties(run: Run, others: Iterable[str] = ()) -> None:
    """Raise for those with trades or hedges, and any `others`, that lack a sector or a grade."""
    trading = (each.counterparty for each in run.netting_sets.values())
    used, problems = {*trading, *(x.counterparty for x in run.credit_hedges), *others}, []
    for key, choices in (("sector", SECTORS), ("grade", GRADES)):
        names = [x for x, one in run.counterparties.items() if x in used and not vars(one)[key]]
        if names:
            more = f" and {len(names) - 10:,} more" * (len(names) > 10)
            problems.append(
                f"Capital needs the {key} of {', '.join(map(repr, names[:10]))}{more}. Under "
                f"[counterparties], give each one of: {', '.join(choices)}."
            )
    for hedge in (each for each in run.credit_hedges if each.relation == "sector"):
        own = run.counterparties[str(hedge.counterparty)].sector
        if own and hedge.sector not in (None, own):
            problems.append(
                f"The hedge on {hedge.name!r} has the relation 'sector', but is in {hedge.sector} "
                f"and {hedge.counterparty!r} in {own}. Correct its sector, or leave it out."
            )
    if problems:
        raise InputError("\n".join(problems))


def credit_weight(sector: str | None, grade: str | None) -> float:
    return parameters.SECTORS[str(sector)].weight(str(grade))
