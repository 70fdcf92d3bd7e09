"""From a table of an index's past rates to those rates by date."""

import datetime

from jaxccr.io import cells
from jaxccr.io.headers import Layout
from jaxccr.io.settings import Settings
from jaxccr.io.table import Table

FIXINGS = Layout(
    "table of fixings",
    {
        "date": "fixing_date effective_date day observation_date",
        "rate": "fixing value fixing_rate index_value obs_value price close spot",
    },
    key="date",
    required=("date", "rate"),
    notations={"date": "time", "rate": "number"},
    sparse=("rate",),
)


def fixings_in(
    table: Table, settings: Settings, of_spot: bool = False
) -> dict[datetime.date, float]:
    """A date with no rate, such as a holiday, is left out."""
    table.require_unique("date")
    if settings.rates == "percent" and not of_spot:
        table.rewrite("rate", cells.in_percent)
    limit = cells.DOUBTFUL_AMONG_PERCENTAGES if table.has_percentages("rate") else 0.25
    dates = table.parse("date", cells.date)
    parser = cells.positive if of_spot else cells.bare_below(limit, highest=cells.HIGHEST_RATE)
    rates = table.parse("rate", parser, None)
    if "rate" not in table.columns:
        table.report([], "rate", "there is no such column. Add it.")
    table.raise_problems()
    return {date: rate for date, rate in zip(dates, rates, strict=True) if rate is not None}
