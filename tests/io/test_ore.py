"""Portfolios and netting sets in the XML of the Open Source Risk Engine."""

import random
import re
import warnings

import pytest
from typer.testing import CliRunner

import jaxccr as ccr
from jaxccr.cli import app
from tests.ore_files import (
    PAIR,
    RUN,
    SHARES,
    TODAY,
    TRADES,
    fixed,
    floating,
    option,
    portfolio,
    swap,
    xml,
)

# What ORE 1.8.17 gave on the same curves, with exchange rates that settle today.
NPV = {
    "annuity": 10_362_777.68,
    "averaged": 1_590_393.91,
    "averaged earlier": 1_590_914.63,
    "collar": 5_643_276.09,
    "compounded": 1_601_033.70,
    "delivered late": 45_215.52,
    "digital": -49_973.17,
    "equity forward": 1_378.31,
    "equity option": 8_644.63,
    "exercised": -119_504.81,
    "fra": -110_709.68,
    "fx barrier": -4_728.64,
    "fx forward": 22_821.77,
    "fx option": -29_355.59,
    "fx swap": 6_832.23,
    "in advance": 1_552_136.24,
    "linear": 10_356_902.62,
    "listed dates": 116_978.45,
    "month ends": 1_815_592.33,
    "one exchange named": 22_389.18,
    "plain": -88_273.93,
    "reset": 8_480_484.38,
    "steps": -761_344.41,
    "stubs": 1_813_183.76,
    "swaption": -151_404.99,
    "yearly": 10_392_592.05,
}
FEW = {name: TRADES[name] for name in ("plain", "fx forward", "equity option")}
UNSUPPORTED = {
    "arrears": swap(floating({"IsInArrears": "true"})),
    "novel": swap(fixed(Ratchet={"Step": 0.01})),
    "credit": ("CreditDefaultSwap", {"IssuerId": "X"}),
    "quanto": ("EquityOption", option() | SHARES | {"Currency": "EUR"}),
}


@pytest.fixture
def load(tmp_path):
    def load(text, top="", encoding="utf-8"):
        (tmp_path / "portfolio.xml").write_text(text, encoding)
        (tmp_path / "run.toml").write_text(top + RUN)
        return ccr.load_run(tmp_path / "run.toml")

    return load


def worth(run):
    return float(ccr.value(run.market, run.netting_sets["NS1"]))


@pytest.mark.filterwarnings("ignore:.*as in ORE")
@pytest.mark.parametrize("name", TRADES)
def test_a_trade_is_worth_what_ore_says(load, name):
    error = {"swaption": 5, "collar": 1, "averaged": 0.2, "averaged earlier": 0.2}.get(name, 0.02)
    assert worth(load(portfolio({name: TRADES[name]}))) == pytest.approx(NPV[name], abs=error)


@pytest.mark.parametrize(
    ("encoding", "changes"),
    [
        ("utf-16", []),
        ("utf-8-sig", [("><", ">\r\n  <"), ("<Strike>", "<Strike> <!-- a remark -->")]),
        ("latin-1", [('"1.0"', '"1.0" encoding="ISO-8859-1"'), ("plain", "déjà")]),
        ("utf-8", [("<Portfolio", '<Portfolio xmlns="urn:ore"')]),
        ("utf-8", [(r"<(/?)(?=\w)", r"<\1o:"), ("<o:Portfolio", '<o:Portfolio xmlns:o="urn:o"')]),
        ("utf-8", [("</Rules>", "<FirstDate/></Rules>"), ("</Envelope>", "<X> </X></Envelope>")]),
    ],
)
def test_other_spellings_of_the_xml_give_the_same(load, encoding, changes):
    text = portfolio(FEW)
    for old, new in changes:
        text = re.sub(old, new, text)
    assert worth(load(text, encoding=encoding)) == pytest.approx(sum(map(NPV.get, FEW)), abs=0.03)


def test_a_table_of_the_same_book_gives_the_same_results(load, tmp_path):
    run, dated = load(portfolio(FEW)), ["2015-08-31", "Euribor6M", "6m", "30U/360", "TARGET"]
    columns = ["type", "underlying", "quantity", "strike", "maturity", "start", "index"]
    columns += ["frequency", "day_count", "calendar", "stub", "end_of_month"]
    rows = [
        ["payer_swap", "", 1e7, 0.03, "2022-02-28", *dated, "back", "no"],
        ["forward", "USDEUR", 1.15e6, 1 / 1.15, "2017-03-01", *[""] * 7],
        ["call", "ACME", 1000, 105, "2017-03-01", *[""] * 7],
    ]
    table = dict(zip(columns, zip(*rows, strict=True), strict=True))
    other = ccr.load_run(tmp_path / "run.toml", trades=table)
    found, wanted = (
        ccr.exposure(run.market, each.netting_sets["NS1"], [0.5, 2, 7]).ee.tolist()
        for each in (run, other)
    )
    assert found == pytest.approx(wanted, rel=1e-9)


def test_unsupported_trades_are_all_listed_with_their_reasons(load):
    with pytest.raises(ccr.InputError) as error:
        load(portfolio(FEW | UNSUPPORTED))
    for word in (*UNSUPPORTED, "IsInArrears", "Ratchet", "skip_unsupported"):
        assert word in str(error.value)


def test_what_is_skipped_shows_in_the_terminal_the_json_and_the_page(
    load, tmp_path, command_settings
):
    trades = {"equity forward": TRADES["equity forward"]} | UNSUPPORTED
    with pytest.warns(UserWarning, match="4 trades are unsupported"):
        load(portfolio(trades), "input.skip_unsupported = true\ntimes = [1]")
    out = tmp_path / "out"
    command = ["run", str(tmp_path / "run.toml"), "--greeks", "none", "--out", str(out)]
    done = CliRunner().invoke(app, command)
    assert "4 unsupported trades are left out" in done.stdout
    assert "leaves out 4 unsupported trades" in (out / "report.html").read_text("utf-8")
    assert [each["id"] for each in ccr.load_results(out)["left_out"]] == list(UNSUPPORTED)


def test_what_ore_ignores_too_is_named_in_one_warning(load):
    with pytest.warns(UserWarning, match="ignored.*TradeActions") as caught:
        load(portfolio(FEW, TradeActions={"TradeAction": {"Type": "Break"}}))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<?xml version="1.0"?><!DOCTYPE Portfolio [<!ENTITY a "b">]><Portfolio/>', "DOCTYPE"),
        (f"<Portfolio><Trade>{'<a>' * 40}", "levels of elements"),
        ("<Portfolio><Trade></Portfolio>", "line 1"),
        ('<?xml version="1.0"?><ORE/>', "not ORE's <Portfolio>"),
        (portfolio({"A": ("FxForward", PAIR)}), "trade 'A'.*no ValueDate"),
        (portfolio({"A": swap(floating(index="EUR-EURIBOR-3M"))}), "EUR-EURIBOR-3M"),
    ],
    ids=range(6),
)
def test_bad_xml_is_refused_with_its_place(load, text, words):
    with pytest.raises(ccr.InputError, match=words):
        load(text)


def test_text_on_both_sides_of_an_element_is_not_joined(load):
    whole = portfolio(FEW)
    found = re.search(r"<(Notional|Quantity|BoughtAmount)>-?\d", whole)
    with pytest.raises(ccr.InputError, match=f"{found[1]}.*<>"):
        load(f"{whole[: found.end()]}<b/>0{whole[found.end() :]}")


def test_netting_sets_give_their_collateral(load, tmp_path):
    terms = {"CSACurrency": "USD", "ThresholdReceive": 1100, "ThresholdPay": 2200}
    terms |= {"MinimumTransferAmountReceive": 110, "MarginPeriodOfRisk": "1W"}
    terms |= {"IndependentAmount": {"IndependentAmountHeld": -55}}
    defined = {"NettingSetId": "NS1", "ActiveCSAFlag": "true", "CSADetails": terms}
    (tmp_path / "netting.xml").write_text(xml("NettingSetDefinitions", {"NettingSet": defined}))
    found = load(portfolio(FEW), 'netting = "netting.xml"').netting_sets["NS1"]
    names = "held", "threshold", "own_threshold", "minimum_transfer", "mpor"
    amounts = [float(getattr(found.collateral, name)) for name in names]
    assert amounts == pytest.approx([-50, 1000, 2000, 100, 7 / 365])
    assert found.counterparty == "BANK"


def test_init_leaves_a_blank_for_all_that_the_trades_need(tmp_path, command_settings):
    (source := tmp_path / "mine.xml").write_text(portfolio(TRADES, party="A &amp; B"))
    invoke, run = lambda *words: CliRunner().invoke(app, list(map(str, words))), tmp_path / "x"
    assert invoke("init", run, "--from", source, "--date", TODAY).exit_code == 0
    text = (run := run / "run.toml").read_text()
    with pytest.raises(ccr.InputError) as error, warnings.catch_warnings(action="ignore"):
        ccr.load_run(run)
    for word in ("ACME", "currencies.USD", "EUR-EONIA", "A & B", "2015-08-27", "EURUSD"):
        assert word in str(error.value)
    run.write_text(re.sub(r'(spot = )"\?"', r"\g<1>1.1", text).replace('"?"', "0.02"))
    with warnings.catch_warnings(action="ignore"):
        assert len(ccr.load_run(run).netting_sets["NS1"]) == len(TRADES)
    assert invoke("init", run.parent, "--from", source).exit_code == 2


JUNK = ["", "-1", "0", "1e400", "nan", "1e300", "x", "1900-01-01", "2169-12-31", "2016-02-05"]
JUNK += ["999Y", "0D", "1D", "true", "USD", "<a>1</a>", "99999999999999999999", "Bermudan", "%"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_xml_gives_a_result_or_an_input_error(load, tmp_path, rounds=400):
    market, rng, path = load(portfolio(FEW)).market, random.Random(0), tmp_path / "portfolio.xml"
    outcomes = set()
    for _ in range(rounds):
        text = portfolio(dict([rng.choice(list(TRADES.items()))]))
        for _ in range(rng.randint(1, 2)):
            found = rng.choice(list(re.finditer(r"<(\w+)>([^<]*)</\1>", text)))
            junk = xml(found[1], rng.choice(JUNK))
            new = rng.choice([junk] * 6 + ["", found[0] * 2, found[0][:-3]])
            text = text[: found.start()] + new + text[found.end() :]
        path.write_text(text)
        try:
            ccr.read_trades(path, valuation_date=TODAY, market=rng.choice([market, None]))
            outcomes.add("read")
        except ccr.InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
