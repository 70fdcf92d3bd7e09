"""Brokers' exports, desks' terms, columns that may change a price, and doubtful units."""

import random
import warnings

import pytest

import jaxccr as ccr

MARKET = ccr.Market(
    0.001,
    {"ACME": ccr.Underlying(100, 0.25), "USDJPY": ccr.Underlying(150, 0.1)},
    hull_white=ccr.HullWhite(0.005),
)
SWAP = "type,notional,strike,maturity"
ALIKE = [
    (
        "Symbol,Underlying Symbol,Type,Call/Put,Side,Qty,Mult,Strike,Exp Date\n"
        "ACME 7 P90,ACME,OPTION,PUT,SELL,-3,50,90,2027-06-18",
        "underlying,type,quantity,strike,maturity\nACME,put,-150,90,2027-06-18",
    ),
    (
        "Type,Notional,Strike,Expiry,Tenor,Frequency\nPayer Swaption,1e6,0.2%,1Y,10Y,P6M",
        f"{SWAP},start,frequency\npayer_swaption,1e6,0.002,11,1,0.5",
    ),
    (
        "Ticker,Type,Qty,Strike,Expiry,Barrier Type,Knock Type,Barrier,Rebate Amount\n"
        "ACME,Call,200,100,1y,Up,KnockOut,120,500",
        "underlying,type,quantity,strike,maturity,barrier_type,barrier,rebate\n"
        "ACME,call,200,100,1,up-out,120,2.5",
    ),
    (
        "Type,Maturity,Bought Ccy,Bought Amount,Sold Ccy,Sold Amount\nFxForward,2y,JPY,1400,USD,10",
        "underlying,type,quantity,strike,maturity\nUSDJPY,forward,-10,140,2",
    ),
    (
        f"{SWAP},amortisation\npayer_swap,1e6,0.004,3y,25%",
        f"{SWAP},notionals\npayer_swap,1e6,0.004,3y,1e6 7.5e5 5e5",
    ),
]


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (path := tmp_path / "trades.csv").write_text(text, "utf-8")
        return ccr.read_trades(path, valuation_date="2026-12-21", market=MARKET, **settings)

    return read


@pytest.fixture
def worth(read):
    return lambda text, **settings: float(ccr.value(MARKET, read(text, **settings)["NS1"]))


@pytest.mark.filterwarnings("ignore:.*these columns are ignored")
@pytest.mark.parametrize(("given", "plain"), ALIKE, ids=range(len(ALIKE)))
def test_terms_as_they_are_exported(worth, given, plain):
    assert worth(given) == pytest.approx(worth(plain), rel=1e-12)


def test_a_listed_option_is_on_100_shares(worth):
    head = "Underlying,Type,Qty,Strike,Expiry"
    with pytest.warns(UserWarning, match="100 shares"):
        found = worth(f"Symbol,{head}\nACME  271221C00100000,ACME,C,2,100,1y")
    assert found == pytest.approx(worth(f"{head}\nACME,C,200,100,1y"))


def test_rates_in_percent(worth):
    found = worth(f"{SWAP}\npayer_swap,1e6,0.2,5y", rates="percent")
    assert found == worth(f"{SWAP}\npayer_swap,1e6,0.002,5y")


@pytest.mark.parametrize(("name", "cell"), [("Quanto Ccy", "EUR"), ("Feature", "Knock-out")])
def test_a_column_that_may_change_the_price_has_its_own_warning(read, name, cell):
    text = f"Ticker,Type,Strike,Expiry,Trader,{name}\nACME,C,100,1y,desk 4,{cell}"
    with pytest.warns(UserWarning, match="Trader|price") as caught:
        read(text)
    own = [str(each.message) for each in caught if "changes the price" in str(each.message)]
    assert len(own) == 1
    assert name in own[0]
    assert "Trader" not in own[0]
    with warnings.catch_warnings(action="error"):
        read(text, ignore=[name, "Trader"])


SPOT = "underlying,type,quantity,strike,maturity"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{SWAP}\npayer_swap,1e6,0.2,5y", 'write "0.2%"'),
        (f"{SWAP},start,fixing\npayer_swap,1e6,0.002,5y,1y,0.001", "fixing is not used"),
        (f"{SPOT}\nACME,call,1,10500,1y", "cents or pence. If so, write 105"),
        (f"{SPOT}\nACME,call,1,1.05,1y", "write 105"),
        (f"{SPOT}\nUSDJPY,call,1,0.00625,1y", "inverse pair. If so, write 160"),
        (f"{SPOT},barrier,barrier_type,rebate\nACME,call,99,100,1y,120,up-out,5000", "the whole"),
        (f"{SPOT},premium,premium_date\nACME,call,1e4,100,1y,9.5,1m", "write 95,000"),
        (f"{SPOT}\nUSDJPY,call,¥100000000,150,1y", "in USD, not JPY"),
        (f"{SPOT}\nACME,call,$50000,100,1y", "a number of units"),
        (f"{SPOT.replace('quantity', 'Contracts')}\nACME,call,5,100,1y", "its 'multiplier'"),
    ],
    ids=range(10),
)
def test_a_doubtful_unit_names_its_row_and_its_likely_reading(read, text, words):
    with pytest.warns(UserWarning, match=f"row 2.*{words}"):
        read(text)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("ACME,call,5,100,1y\nTotal,,5,,", "row 3.*row of totals"),
        (",,shares,USD,years\nACME,call,5,100,1", "row 2.*row of units"),
    ],
)
def test_rows_that_are_no_trades_are_named(read, rows, words):
    with pytest.raises(ccr.InputError, match=words):
        read(f"{SPOT}\n{rows}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{SWAP},cap,floor\npayer_swap,1e6,0.002,5y,1%,3%", "cap is below its floor"),
        (f"{SWAP},notionals\npayer_swap,1e6,0.002,5y,5 000 000", "spaces part the notionals"),
        (f"{SWAP},side\npayer_swap,-1e6,0.002,5y,buy", "negative"),
    ],
    ids=range(3),
)
def test_terms_that_contradict_are_refused(read, text, words):
    with pytest.raises(ccr.InputError, match=words):
        read(text)


def test_an_exercise_date_rolls_with_the_start(worth):
    head, row = f"{SWAP},start,calendar", "payer_swaption,1e6,0.002,2032-07-31,2027-07-31,TARGET"
    assert worth(f"{head},dates\n{row},2027-07-31") == worth(f"{head}\n{row}")


JUNK = ["", "-1", "0", "1e400", "nan", "1e300", "x", "1900-01-01", "2199-12-31", "2026-12-21"]
JUNK += ["999y", "0d", "yes", "USD", '"', "99999999999999999999", "bermudan", "5%", "swap", "P0D"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_table_gives_a_result_or_an_input_error(read, rounds=400):
    rng, tables, outcomes = random.Random(0), [text for pair in ALIKE for text in pair], set()
    words = [cell for text in tables for line in text.split("\n") for cell in line.split(",")]
    for _ in range(rounds):
        rows = [line.split(",") for line in rng.choice(tables).split("\n")]
        for row in rng.choices(rows, (1, 4), k=rng.randint(1, 3)):
            row[rng.randrange(len(row))] = rng.choice(rng.choice([JUNK, words]))
        try:
            read("\n".join(map(",".join, rows)), rates=rng.choice([None, "percent"]))
            outcomes.add("read")
        except ccr.InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
