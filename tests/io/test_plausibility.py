"""Input that could give a plausible wrong number is refused, or named in a warning."""

import datetime

import openpyxl
import pytest

import jaxccr as ccr

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*columns are ignored")

HEAD = "type,strike,maturity"
RUN = 'trades = "t.csv"\nmarket.underlyings.A = { spot = 1, vol = 0.2 }\n'


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "t.csv"

    return write


@pytest.fixture
def load(table):
    def load(text):
        (path := table(f"{HEAD}|call,1,1").with_name("run.toml")).write_text(RUN + text)
        return ccr.load_run(path)

    return load


def column(source, term):
    return [value for each in ccr.read_trades(source)["NS1"].products for value in vars(each)[term]]


def test_a_run_file_needs_the_unit_of_a_large_rate(load):
    for text in ("market.rate = 3", "market.rate = { 1y = 3 }"):
        with pytest.raises(ccr.InputError, match='3 would be 300%. For 3%, write 0.03 .*"300%"'):
            load(text)
    with pytest.raises(ccr.InputError, match="funding_spread: 0.5 would be 50%"):
        load("market.rate = 0\nbank.funding_spread = 0.5")
    run = load(
        'market.rate = "300%"\nmarket.hull_white.vol = "100bp"\n'
        'bank = { hazard = 2, recovery = "30%" }'
    )
    assert (run.market.rate, run.market.hull_white.vol, run.bank.recovery) == (3, 0.01, 0.3)


def test_a_margin_period_needs_a_side_that_posts(load):
    with pytest.warns(UserWarning, match="mpor has no effect"):
        load('market.rate = 0\nnetting_sets.N.collateral.mpor = "14d"')


def test_what_is_not_a_run_file_is_named(table, tmp_path):
    for path, said in ((tmp_path, r"a folder.*run\.toml"), (table(HEAD), "a table, not a run")):
        with pytest.raises(ccr.InputError, match=said):
            ccr.load_run(path)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{HEAD}|payer,0.25,5y", "0.25 would be 25%. For 0.25%"),
        (f"{HEAD}|payer,3%,5y|payer,0.22,5y", "row 3.*would be 22%"),
        (f"{HEAD},spread|payer,3%,5y,25", '"25bp"'),
        (f"{HEAD},Contract Size|call,1,1,100", "would not be applied"),
        (f"{HEAD},sign|call,1,1,-1", "would not be applied"),
        (f"{HEAD},knock-out|call,1,1,2", "Did you mean 'barrier'"),
        (f"{HEAD},Notional (MM)|call,1,1,2", "scale the numbers"),
        (f"{HEAD},Counterparty|call,1,1,A|put,1,1,B", "'A', 'B' would be netted"),
        (f"{HEAD},qty,notional|call,1,1,2,200", "names 'quantity' twice"),
        (f"{HEAD},Pay/Receive,side|swap,3%,1,Receive,sell", "or reverse it"),
        (f"{HEAD},Pay/Receive|payer,3%,1,Receive", "does not fit the type"),
        (f"{HEAD}|Big Call,1,1", "'Big Call' is not known"),
        (f"{HEAD}|call,(5),1", r"\(5\) is negative"),
        (f"{HEAD}|call,1,2030-01-01", "Pass it as a keyword"),
    ],
)
def test_a_doubtful_trade_is_refused(table, text, said):
    with pytest.raises(ccr.InputError, match=said):
        ccr.read_trades(table(text))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{HEAD},qty|call,1,1,5|put,1,1,", "empty in row 3"),
        (f"{HEAD},Currency|call,1,1,USD|put,1,1,EUR", "nothing is converted"),
        (f"{HEAD},netting set|call,1,1,a|put,1,1,A", "differ only in case"),
        (f"Amounts in thousands|{HEAD}|call,1,1", "no number is scaled"),
        (f"{HEAD},Menge|call,1,1,5", "every quantity is taken as 1"),
        ("type;strike;maturity;qty|call;1;0.5;10.000", "'10.000' is read as 10, .*decimal"),
        ("type;strike;maturity;qty|call;1.105;1;1.000.000", "'1.105' is read as 1105"),
    ],
)
def test_a_doubtful_table_is_warned_of(table, text, said):
    with pytest.warns(UserWarning, match=said):
        ccr.read_trades(table(text))


@pytest.mark.parametrize(
    ("text", "term", "expected"),
    [
        (f"{HEAD},No. of Options,Way,multiplier|call,1,1,5,Sell,1", "quantity", [-5]),
        (f"{HEAD},Stock|call,1,1,A", "underlying", ["A"]),
        (f"{HEAD},Stock,ticker|call,1,1,Acme Inc,NA", "underlying", ["NA"]),
        (f"{HEAD},Fixed Rate (%)|call,9,1,|payer,-,1,3", "strike", [9, 0.03]),
        (f"{HEAD},style,spread|call,9,1,N/A,0.00", "strike", [9]),
        (f"{HEAD},Pay/Rec,B/S,start|swaption,3%,5,R,S,1", "kind", ["receiver"]),
        (f"{HEAD},Pay/Rec,B/S,start|swaption,3%,5,R,S,1", "quantity", [-1]),
    ],
)
def test_a_clear_table_is_read(table, text, term, expected):
    assert column(table(text), term) == expected


@pytest.mark.parametrize(
    "text",
    [
        "name,spot,vol,div|A,1,0.2,2%|B,1,0.2,0.3",
        "name,spot,vol (%),drift|A,1,20,0.3",
        "name,spot,vol|A,1,20%|B,1,3",
    ],
)
def test_a_bare_number_among_percentages_is_refused(table, text):
    with pytest.raises(ccr.InputError, match="30+%"):
        ccr.read_underlyings(table(text))


@pytest.mark.parametrize("rows", ["A,1,|B,0.3,1", "A,1,0.3|B,,1", "A,1|B,0.3,1"])
def test_one_triangle_gives_the_correlation(table, rows):
    assert ccr.read_correlation(table(f",A,B|{rows}")).matrix.tolist() == [[1, 0.3], [0.3, 1]]


def test_a_workbook_is_read_with_the_units_that_it_shows(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append([*HEAD.split(","), "spread", "qty"])
    book.active.append(["payer", 0.2, 18, 5, 2e6])
    styles = ('0.00"%"', '0"m"', '0" bps"', '0.0,,"m"')
    for cell, style in zip(book.active[2][1:], styles, strict=True):
        cell.number_format = style
    book.save(path)
    found = [column(path, term)[0] for term in ("strike", "maturity", "spread", "quantity")]
    assert found == [0.002, 1.5, 0.0005, 2e6]
    book.active["C2"].number_format = "yyyy-mm-dd"
    book.save(path)
    with pytest.raises(ccr.InputError, match="a number in a date's format"):
        ccr.read_trades(path, valuation_date=datetime.date(2026, 12, 21))
