"""Random books, written as people write them, are read back. Nothing else gives a traceback."""

import contextlib
import csv
import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxccr as ccr
from jaxccr._core import limits

pytestmark = pytest.mark.filterwarnings("ignore:.*columns are ignored")

TODAY = datetime.date(2026, 12, 21)
HEADERS = (
    ("id", "Trade ID"),
    ("netting_set", "Netting Set", "NETTINGSET"),
    ("type", "Call/Put", "Option Type"),
    ("quantity", "Qty", "Notional"),
    ("strike", "Strike Price"),
    ("maturity", "Expiry", "Maturity Date"),
    ("Desk", "Trade Date", "Notes", "Price", "Status", "Trader", "Counterparty", "Book"),
)
DATES = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y")
DATES += ("%Y/%m/%d", "%Y%m%d", "%Y-%m-%d 00:00:00", "%m/%d/%Y 12:00:00 AM")
MARKS = ((".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (",", " "), (".", "'"))
TRADE = st.tuples(
    st.sampled_from(["NA", "007", "Société; Générale", 'a, "b"']),
    st.sampled_from(["call", "put"]),
    st.integers(-(10**7), 10**7),
    st.integers(1, 10**7).map(lambda thousandths: thousandths / 1000),
    st.dates(datetime.date(2027, 1, 1), datetime.date(2060, 1, 1)),
)
# The last trade shows the decimal mark and the order of dates.
BOOKS = st.lists(TRADE, max_size=5).map(
    lambda trades: [
        (f"{row:03}", *trade)
        for row, trade in enumerate([*trades, ("NA", "put", 1, 0.25, datetime.date(2027, 4, 25))])
    ]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "table"


def read(source, **options):
    book = ccr.read_trades(source, valuation_date=TODAY, **options)
    return sorted(
        (id, name, kind, quantity, strike, TODAY + datetime.timedelta(round(365 * maturity)))
        for name, held in book.items()
        for p in held.products
        for id, kind, quantity, strike, maturity in zip(
            p.id, p.kind, p.quantity, p.strike, p.maturity, strict=True
        )
    )


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def repacked(raw, old, new):
    with zipfile.ZipFile(io.BytesIO(raw)) as source:
        members = {name: re.sub(old, new, source.read(name)) for name in source.namelist()}
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target:
        for name, content in members.items():
            target.writestr(name, content)
    return saved.getvalue()


def laid_out(rows, rng):
    order, margin = rng.sample(range(7), 7), [""] * rng.randrange(3)
    rows = [[rng.choice(names) for names in HEADERS], *([*row, "x"] for row in rows)]
    rows = [margin + [row[at] for at in order] for row in rows]
    rows.insert(rng.randrange(len(rows)), [])
    return rng.choice([[], [["Book; as of", " Dec 21", " 2026"], []]]) + rows


@pytest.mark.quick
@settings(max_examples=150)
@given(BOOKS, st.randoms(use_true_random=False))
def test_a_book_is_read_back_from_any_text(path, book, rng):
    (point, group), dates = rng.choice(MARKS), rng.choice(DATES)
    negative = rng.choice(["-{}", "({})", "–{}"])

    def number(value):
        text = f"{abs(value):,}".translate({44: group, 46: point})
        return negative.format(text) if value < 0 else f" {text} "

    rows = [
        (id, name, rng.choice([kind.upper(), kind[0]]), number(size), number(k), f"{end:{dates}}")
        for id, name, kind, size, k, end in book
    ]
    delimiter, ending = rng.choice(",;\t"), rng.choice(["\n", "\r\n", "\r"])
    text = io.StringIO()
    text.write(rng.choice(["", f"sep={delimiter}{ending}"]))
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(laid_out(rows, rng))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    path.write_bytes(text.getvalue().encode(encoding))
    assert read(path) == book


@given(BOOKS, st.randoms(use_true_random=False))
def test_a_book_is_read_back_from_a_workbook_or_a_frame(path, book, rng):
    path.write_bytes(workbook(Notes=[["Read me"]], Trades=laid_out(book, rng)))
    frame = pd.DataFrame(book, columns=[rng.choice(names) for names in HEADERS[:6]])
    stamped = frame.astype({frame.columns[5]: "datetime64[ns]"}).set_index(frame.columns[0])
    for source in (path, frame, stamped, frame.to_dict("list"), frame.to_dict()):
        assert read(source, decimal=",") == book


CLEAN = "id,type,strike,maturity,style,dates\na,call,1.5,21/12/2027,,\nb,put,2,1y,bermudan,3m 6m\n"
PACKED = workbook(Trades=list(csv.reader(CLEAN.splitlines())))


@settings(max_examples=200)
@given(st.sampled_from([CLEAN.encode(), CLEAN.encode("utf-16"), PACKED]), st.data())
def test_damaged_bytes_give_only_input_errors(path, raw, data):
    at, lost = data.draw(st.integers(0, len(raw))), data.draw(st.integers(0, 9))
    noise = data.draw(st.binary(max_size=6) | st.text(',;"\n 0(-%e./[').map(str.encode))
    path.write_bytes(raw[:at] + noise + raw[at + lost :])
    for reader in (read, ccr.read_underlyings, ccr.read_correlation, ccr.load_run):
        with contextlib.suppress(ccr.InputError):
            assert reader(path)


def written(path, strikes, maturities="1y", delimiter=";"):
    rows = np.broadcast_arrays("call", strikes.split("|"), maturities.split("|"))
    with path.open("w", newline="", encoding="utf-8") as file:
        header = ("type", "strike", "maturity")
        csv.writer(file, delimiter=delimiter).writerows([header, *zip(*rows, strict=True)])
    return path


@pytest.mark.parametrize(
    ("table", "options", "strike", "days"),
    [
        (("1,250|0,25",), {}, 1.25, 365),
        (("1,250|1,250.5",), {}, 1250, 365),
        (("1.250", "0,2"), {}, 1250, 73),
        (("1.250", "0,2", ","), {}, 1250, 73),
        (("1.085", "2 years", ","), {}, 1.085, 730),
        (("0,250", "12 Months"), {}, 0.25, 365),
        (("1250,000", "1,2y"), {}, 1250, 438),
        (("1,250",), {"decimal": "."}, 1250, 365),
        (("1", "02/01/2027|25/04/2027"), {}, 1, 12),
        (("1", "02/01/2027"), {"dates": "month-first"}, 1, 42),
        (("1", "46387"), {"date_serials": True}, 1, 10),
    ],
)
def test_evidence_or_a_setting_decides(path, table, options, strike, days):
    first = read(written(path, *table), **options)[0]
    assert (first[4], (first[5] - TODAY).days) == (strike, days)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (("1,250", "1y", ","), "row 2, column 'strike': '1,250' may be 1250 or 1.25.*decimal ="),
        (("1.250",), "may be 1.25 or 1250"),
        (("0,5|0.5",), "row 3, .*in the same column"),
        (("1", "03/04/2027"), "may be 2027-04-03 or 2027-03-04.*dates ="),
        (("1", "25/04/2027|04/25/2027"), "row 3, .*has the month first"),
        (("1", "27-12-21"), "may be 2021-12-27 or 2027-12-21"),
        (("1", "31/02/2027"), "not a date in the calendar"),
        (("1", "2027-12-21 16:00"), "time of day"),
        (("100%",), "is relative"),
        (("1,25,0",), "not a number"),
        (("$1|€1",), "one currency"),
    ],
)
def test_two_readings_are_never_guessed_between(path, table, said):
    with pytest.raises(ccr.InputError, match=said):
        read(written(path, *table))


@pytest.mark.parametrize(
    "dates",
    ["0,2; 1,0", "73 days, 1 year", "Mar 4, 2027, Dec 21, 2027", "4/3/27 21/12/27", [0.2, "1y"]],
)
def test_lists_follow_the_same_rules(dates):
    row = {"type": ["Bermudan Put"], "strike": [1], "maturity": [2], "Exercise Dates": [dates]}
    [option] = ccr.read_trades(row, valuation_date=TODAY)["NS1"].products
    assert option.dates[0].times == (0.2, 1.0)


def test_a_swap_desk_has_its_own_words():
    row = {"Product": ["IRS"], "Pay/Receive": ["Receive"], "Fixed Rate": ["3,125%"]}
    row |= {"Effective Date": ["04/03/2027"], "Spread (bp)": [5], "Barrier": ["N/A"]}
    [swap] = ccr.read_trades(row | {"End": ["25/03/2030"]}, valuation_date=TODAY)["NS1"].products
    assert (swap.kind, swap.strike[0], swap.spread[0]) == (("receiver",), 0.03125, 0.0005)
    assert (swap.start, swap.quantity[0]) == ((datetime.date(2027, 3, 4),), 1)
    with pytest.raises(ccr.InputError, match="column 'Tenor': it may run from the start"):
        ccr.read_trades(row | {"Tenor": ["5y"]}, valuation_date=TODAY, dates="day-first")


def test_matured_trades_and_their_empty_sets_are_named_and_left_out(path):
    path.write_text(
        "valuation_date = 2026-12-21\nmarket.rate = '3%'\nnetting_sets.OLD.netted = true\n"
        "market.underlyings.A = { spot = 1, vol = 0.2 }"
    )
    trades = {
        "id": ["live", "put", "swap", "option"],
        "netting_set": ["NEW", "NEW", "OLD", "OLD"],
        "type": ["call", "put", "payer_swap", "payer_swaption"],
        "strike": [0.03] * 4,
        "maturity": ["1y", "2026-12-20", "2026-12-21", "5y"],
        "start": [None, np.nan, pd.NA, "2026-01-01"],
    }
    with pytest.warns(UserWarning, match=r"'put' \(row 3\), 'swap' \(row 4\), 'option'.*'OLD'"):
        run = ccr.load_run(path, trades=trades)
    assert {name: held.ids() for name, held in run.netting_sets.items()} == {"NEW": ["live"]}
    assert run.market.rate == 0.03


def test_a_row_of_totals_is_an_error(path):
    path.write_text(CLEAN + "Total,,3.5,,,\n")
    with pytest.raises(ccr.InputError, match="row 4: this is a row of totals"):
        read(path)
    with pytest.raises(ccr.InputError, match="row 4: this is a row of totals"):
        ccr.read_underlyings({"name": ["A", "B", "Total"], "spot": [1, 2, 3], "vol": [0.1] * 3})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_run_file_from_notepad(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    trades = "ticker;type;strike;expiry\nNestle\u0301;C;1.250;1y"
    (tmp_path / "data/trades.csv").write_text(trades, encoding="utf-8")
    text = "trades = “data\\trades.csv”\r\nmarket.rate = 0\r\ninput.decimal = ','\r\n"
    text += 'market.underlyings."Nestlé" = { spot = 1, vol = "20%" }'
    (tmp_path / "run.toml").write_bytes(text.encode(encoding))
    [call] = ccr.load_run(tmp_path / "run.toml").netting_sets["NS1"].products
    assert (call.underlying, call.strike[0]) == (("Nestlé",), 1250)


def test_a_bare_vol_needs_its_unit():
    table = lambda vol, name="Vol": {"Ticker": ["NA"], "Price": [1], name: [vol]}
    for source, unit in ((table(25), "percent"), (table("25%"), None), (table(25, "Vol %"), None)):
        assert ccr.read_underlyings(source, vols=unit)["NA"].vol == 0.25
    for source in (table(25), table(0.25, "Vol (%)")):
        with pytest.raises(ccr.InputError, match='row 2, .*25 may be .*25%.*vols = "percent"'):
            ccr.read_underlyings(source)


def test_a_correlation_comes_in_any_form(path):
    frame = pd.DataFrame([[1, 0.3], [0.3, 1]], index=["NA", "007"], columns=["NA", "007"])
    sources = [frame, frame[::-1], frame.reset_index(), frame.to_dict(), frame.to_dict("list")]
    texts = (
        "Correlations;NA;007\n\n;;NA;007\n;007;30%;1,000\n;NA;1,000;0,3",
        "na,,007,Remarks\n1,NA,0.3,checked\n0.3,007,1,",
        '"NA","007"\n"NA",1,0.3\n"007",0.3,1',
    )
    for at, text in enumerate(texts):
        sources.append(path.with_suffix(f".{at}"))
        sources[-1].write_text(text)
    for found in map(ccr.read_correlation, sources):
        assert (found.names, found.matrix.tolist()) == (("NA", "007"), [[1, 0.3], [0.3, 1]])


def test_cells_of_a_workbook_mean_what_they_show(path):
    book = openpyxl.Workbook()
    for row in (["name", "spot", "vol"], [7, 1.085, 0.25], [7, "=1+1", None]):
        book.active.append(row)
    book.active["C2"].number_format, book.active["A3"].number_format = "0%", "000"
    book.active.merge_cells("C2:C3")
    book.save(path)
    with pytest.raises(ccr.InputError, match="row 3, column 'spot': .*B3 has no saved result"):
        ccr.read_underlyings(path)
    path.write_bytes(repacked(path.read_bytes(), rb"</f><v ?(/>|></v>)", b"</f><v>2</v>"))
    found = ccr.read_underlyings(path, vols="percent", decimal=",")
    assert {name: (one.spot, one.vol) for name, one in found.items()} == {
        "7": (1.085, 0.25),
        "007": (2, 0.25),
    }


def test_merged_cells_are_those_of_the_sheet_that_is_read(path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    book.active.merge_cells("B2:B3")
    sheet = book.create_sheet("Spots")
    for row in (["name", "spot", "vol"], ["A", 100, 0.25], ["B", 90, None]):
        sheet.append(row)
    sheet.merge_cells("C2:C3")
    book.save(path)
    found = ccr.read_underlyings(path)["B"]
    assert (found.spot, found.vol) == (90, 0.25)


def test_two_sheets_of_trades_need_a_choice(path):
    header = ["type", "strike", "maturity"]
    path.write_bytes(workbook(Old=[header, ["call", 1, 1]], New=[header, ["call", 2, 1]]))
    assert read(path, sheet="New")[0][4] == 2
    for sheet, said in ((None, "'Old', 'New'. Set sheet"), ("Neu", "Did you mean 'New'")):
        with pytest.raises(ccr.InputError, match=said):
            read(path, sheet=sheet)


def test_a_sheet_that_claims_too_few_rows_loses_none(path):
    path.write_bytes(repacked(PACKED, b"A1:F3", b"A1:F2"))
    assert len(ccr.read_trades(path, valuation_date=TODAY)["NS1"]) == 2


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (lambda: b"a\n" * (limits.ROWS + 1), "1,048,577 rows"),
        (lambda: b"a," * limits.COLUMNS, "4,097 columns"),
        (lambda: b"a" * 3_000_001, "limit of 3 MB"),
        (lambda: repacked(PACKED, b"A1:F3", b"A1:ZZ1000000"), "702,000,000 cells"),
        (lambda: repacked(PACKED, b"<sheetData>", b"<sheetData>" + b" " * 10**7), "unpacks to"),
    ],
)
def test_an_input_past_a_limit_is_refused(path, monkeypatch, content, said):
    monkeypatch.setattr(limits, "FILE_BYTES", 3_000_000)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 3_000_000)
    path.write_bytes(content())
    with pytest.raises(ccr.InputError, match=said):
        read(path)
