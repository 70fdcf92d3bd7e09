"""From the rows of a table of credit hedges to `CreditHedge`s."""

from collections.abc import Collection

from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.headers import Layout
from jaxccr.io.settings import Settings
from jaxccr.io.table import Table
from jaxccr.market.credit import GRADES, SECTORS
from jaxccr.market.indices import currency_code
from jaxccr.market.market import Market
from jaxccr.products.credit_hedges import RELATIONS, CreditHedge

_POSITIONS = dict.fromkeys(("buy", "bought", "b", "buy_protection"), "buy")
_POSITIONS |= dict.fromkeys(("sell", "sold", "s", "sell_protection"), "sell")
CREDIT_HEDGES = Layout(
    "table of credit hedges",
    {
        "counterparty": "cpty counterparty_name hedged_name",
        "notional": "amount quantity nominal",
        "maturity": "maturity_date end_date tenor",
        "relation": "relationship",
        "reference": "reference_entity reference_name",
        "sector": "",
        "grade": "credit_quality",
        "risk_weight": "",
        "spread": "par_spread",
        "currency": "ccy",
        "position": "side direction buy_sell",
    },
    key="counterparty",
    required=("notional", "maturity"),
    notations=dict.fromkeys(("notional", "risk_weight", "spread"), "number") | {"maturity": "time"},
    sparse=("counterparty", "relation", "reference", "sector", "grade", "risk_weight", "spread"),
)


def credit_hedges_in(
    table: Table, settings: Settings, counterparties: Collection[str], market: Market
) -> list[CreditHedge]:
    """Notionals in another currency are converted at today's rate."""
    columns = {
        "notional": table.parse("notional", cells.positive),
        "maturity": table.parse("maturity", lambda text: cells.time(text, settings.today)),
        "counterparty": table.parse("counterparty", cells.name_in(counterparties), None),
        "relation": table.parse("relation", cells.keyword_in(RELATIONS), "direct"),
        "reference": table.parse("reference", lambda text: " ".join(text.split()), None),
        "sector": table.parse("sector", cells.keyword_in(SECTORS), None),
        "grade": table.parse("grade", cells.keyword_in(GRADES), None),
        "risk_weight": table.parse("risk_weight", cells.bare_below(0.2), None),
        "spread": table.parse("spread", cells.bare_below(0.5, "bp", cells.HIGHEST_SPREAD), None),
        "position": table.parse("position", _position, "buy"),
    }
    price = lambda text: market._price(market._currency(currency_code(text)))
    prices, found = table.parse("currency", price, 1.0), []
    for row in table.sound(range(len(table))):
        terms = {key: column[row] for key, column in columns.items()}
        try:
            found.append(CreditHedge(**terms | {"notional": terms["notional"] * prices[row]}))
        except InputError as error:
            table.report([row], "", error)
    table.raise_problems()
    return found


def _position(text: str) -> str:
    if cells.keyword(text) not in _POSITIONS:
        raise InputError(f"{text!r} is no side of protection. Give 'buy' or 'sell'.")
    return _POSITIONS[cells.keyword(text)]
