"""Early-exercise, barrier and Asian trades in the trade table."""

import csv

import pytest

import jaxccr as ccr
from jaxccr.products.schedule import Schedule

BERMUDAN = {"style": "Bermudan", "dates": "4"}
BARRIER = {"barrier": "90", "barrier_type": "Down Out"}
ASIAN = {"type": "asian_put", "dates": "12"}
SEASONED = "2026-10-21 2026-11-21 2026-12-21 2027-12-21"


@pytest.fixture
def read(tmp_path):
    def products(*rows):
        rows = [{"type": "call", "strike": "100", "maturity": "2y"} | row for row in rows]
        with (path := tmp_path / "trades.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list({name: None for row in rows for name in row}))
            writer.writeheader()
            writer.writerows(rows)
        book = ccr.read_trades(path, underlyings=["ACME"], valuation_date="2026-12-21")
        return book["NS1"].products

    return products


@pytest.mark.quick
def test_each_row_joins_its_family(read):
    dated = BARRIER | {"dates": "6m 1y", "rebate": "2", "breached": "TRUE"}
    rows = {}, BERMUDAN, {"style": "american"}, BARRIER, dated, ASIAN, BERMUDAN | {"dates": "1y"}
    _, bermudan, _, watched, dated, asian = products = read(*rows)
    families = [ccr.European, ccr.Bermudan, ccr.American, ccr.Barrier, ccr.Barrier, ccr.Asian]
    assert list(map(type, products)) == families
    assert bermudan.dates == (Schedule(count=4), Schedule(times=(1.0,)))
    assert (watched.dates, watched.barrier_type, watched.breached) == (None, ("down-out",), (0,))
    assert (dated.dates[0].times, dated.rebate[0], dated.breached) == ((0.5, 1.0), 2, (True,))
    assert (asian.kind, asian.past_fixings[0]) == (("put",), 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2", Schedule(count=2)),
        ("12.0", Schedule(count=12)),
        ("[2]", Schedule(times=(2.0,))),
        ("0.5", Schedule(times=(0.5,))),
        *(
            (text, Schedule(times=(0.5, 1.0)))
            for text in ("6m 1", "0.5;1y", "6m | 2027-12-21", "[0.5, 1]", "('6m', '1y')")
        ),
        (SEASONED, Schedule(times=(0.0, 1.0))),
        ("2026-01-01", Schedule()),
    ],
)
def test_dates_are_a_count_or_a_list(read, text, expected):
    assert read(BERMUDAN | {"dates": text})[0].dates == (expected,)


def test_an_asians_earlier_dates_are_past_fixings(read):
    seasoned = ASIAN | {"dates": SEASONED, "past_average": "98"}
    counted = ASIAN | {"past_fixings": "3", "past_average": "97"}
    [asian] = read(seasoned, seasoned | {"past_fixings": "2"}, counted)
    assert asian.dates == (*[Schedule(times=(0.0, 1.0))] * 2, Schedule(count=12))
    assert asian.past_fixings.tolist() == [2, 2, 3]
    assert asian.past_average.tolist() == [98, 98, 97]


@pytest.mark.parametrize(
    ("row", "column", "message"),
    [
        ({"dates": "4"}, "dates", "Set the style to 'bermudan'"),
        ({"style": "american", "dates": "4"}, "dates", "an american call cannot be priced"),
        ({"style": "american", "type": "forward"}, "style", "a forward cannot be 'american'"),
        (BERMUDAN | {"dates": ""}, "dates", "the cell is empty"),
        (BERMUDAN | {"dates": "0"}, "dates", "not a count of dates"),
        (BERMUDAN | {"dates": "5000"}, "dates", "not a count of dates"),
        (BERMUDAN | {"dates": "[]"}, "dates", "lists 0 dates"),
        (BERMUDAN | {"dates": "1y 6m"}, "dates", "6m follows 1y"),
        (BERMUDAN | {"dates": "1y 12m"}, "dates", "remove repeats"),
        (BERMUDAN | {"dates": "1y 3y"}, "dates", "after the maturity"),
        (BERMUDAN | {"dates": "monthly"}, "dates", "is not a time"),
        (BERMUDAN | {"barrier": "90"}, "barrier", "a bermudan call cannot be priced"),
        (BARRIER | {"barrier": ""}, "barrier", "the cell is empty"),
        (BARRIER | {"barrier": "0"}, "barrier", "not above 0"),
        (BARRIER | {"barrier_type": "down-ot"}, "barrier_type", "'down-out'"),
        (BARRIER | {"rebate": "-1"}, "rebate", "is negative"),
        (BARRIER | {"breached": "maybe"}, "breached", "Write true or false"),
        ({"rebate": "1"}, "rebate", "a call cannot be priced"),
        (ASIAN | {"dates": SEASONED}, "past_average", "2 of the fixings came before"),
        (ASIAN | {"past_fixings": "2"}, "past_average", "Give their average"),
        (ASIAN | {"past_average": "98"}, "past_fixings", "Give their number"),
        (ASIAN | {"past_fixings": "1.5"}, "past_fixings", "not a whole number"),
        (ASIAN | {"dates": SEASONED, "past_fixings": "3"}, "past_fixings", "lists 2 before"),
    ],
)
def test_a_bad_term_is_refused_with_its_place(read, row, column, message):
    with pytest.raises(ccr.InputError, match=f"row 3, column '{column}': .*{message}"):
        read({}, row)
