import numpy as np
import pytest

import jaxccr as ccr
from jaxccr.io.runfile import load_proposal

ACME = "[market.underlyings.ACME]\nspot = 100\nvol = 0.25\n"
CALL = "type,strike,maturity\ncall,100,1y\n"
TODAY = "valuation_date = 2026-12-21"


@pytest.fixture
def load(tmp_path):
    def load(top="", rate="0.03", market=ACME, tables="", trades=CALL, underlyings=None):
        if underlyings is not None:
            market = 'underlyings = "market.csv"'
            (tmp_path / "market.csv").write_text(underlyings)
        (tmp_path / "trades.csv").write_text(trades)
        text = f'trades = "trades.csv"\n{top}\n[market]\nrate = {rate}\n{market}\n{tables}'
        (tmp_path / "run.toml").write_text(text)
        return ccr.load_run(tmp_path / "run.toml")

    return load


def only_product(netting_set):
    (product,) = netting_set.trades
    return product


@pytest.mark.quick
def test_every_key_reaches_the_run(load):
    run = load(
        top=f'format = 1\n{TODAY}\ntimes = ["1w", 0.25, 2027-12-21]\npfe = [0.9]\nalpha = 1.2',
        rate='{ "5y" = 0.035, "6m" = 0.03, 2028-12-20 = 0.032 }',
        market=ACME + "dividend = 0.01\ndrift = 0.07",
        tables="[counterparties.BANK]\nhazard = 0.02\nrecovery = 0.3\n"
        '[netting_sets.MINE]\ncounterparty = "BANK"\n'
        '[method]\nname = "monte-carlo"\nsize = 64\nseed = 3\npathwise = true',
    )
    np.testing.assert_allclose(run.times, [1 / 52, 0.25, 1])
    assert (tuple(run.pfe), run.alpha) == ((0.9,), 1.2)
    np.testing.assert_allclose(run.market.rate.times, [0.5, 2, 5])
    np.testing.assert_allclose(run.market.rate.values, [0.03, 0.032, 0.035])
    acme = run.market.underlyings["ACME"]
    assert (acme.spot, acme.vol, acme.dividend, acme.drift) == (100, 0.25, 0.01, 0.07)
    assert (run.counterparties["BANK"].hazard, run.counterparties["BANK"].recovery) == (0.02, 0.3)
    assert run.netting_sets["MINE"].counterparty == "BANK"
    assert isinstance(run.method, ccr.MonteCarlo)
    assert (run.method.size, run.method.seed, run.method.pathwise) == (64, 3, True)


def test_the_bank_has_credit_or_a_funding_spread_or_both(load):
    run = load(tables="[bank]\nhazard = 0.01\nrecovery = 0.3\nfunding_spread = 0.005")
    assert (run.bank.hazard, run.bank.recovery, run.funding_spread) == (0.01, 0.3, 0.005)
    run = load(tables='[bank]\nfunding_spread = { "1y" = 0.004 }')
    assert (run.bank, list(run.funding_spread.values)) == (None, [0.004])


def test_default_buckets_reach_the_proposed_trades(load, tmp_path):
    load(top='counterparties.B.hazard = 0.02\nnetting_sets.NS1.counterparty = "B"')
    (tmp_path / "new.csv").write_text(CALL.replace("1y", "3.1"))
    proposal = load_proposal(tmp_path / "run.toml", tmp_path / "new.csv")
    assert (proposal.run.times[-1], proposal.times[-1]) == (1, 3.1)


def test_rows_become_signed_trades_in_their_netting_sets(load):
    run = load(
        top=TODAY,
        underlyings="name,spot,vol,dividend,drift\nNA,50,0.2,0.01,\n007,2,0.1,,0.05\n",
        trades="id,netting_set,underlying,type,position,quantity,strike,maturity,style,barrier\n"
        "007,B,NA,call,sell,2,50,6m,european,\n"
        "x,A,007,Digital Put,,-3,2,2027-03-04,,\n"
        ",B,NA,forward,BUY,,55,1.5,,\n",
    )
    assert list(run.netting_sets) == ["B", "A"]
    b, a = map(only_product, run.netting_sets.values())
    assert (list(b.id), list(b.quantity), list(b.strike)) == (["007", "row 4"], [-2, 1], [50, 55])
    assert (list(b.maturity), list(a.maturity), list(a.quantity)) == ([0.5, 1.5], [0.2], [-3])
    na, bond = (run.market.underlyings[name] for name in ("NA", "007"))
    assert (na.dividend, na.drift, bond.dividend, bond.drift) == (0.01, None, 0, 0.05)


def test_all_problems_of_a_table_come_at_once_in_order(load):
    trades = "type,strike,maturity\ncall,abc,1y\ncal,100,1y\nput,100,soon\n"
    with pytest.raises(ccr.InputError) as raised:
        load(trades=trades)
    head, *lines = str(raised.value).splitlines()
    assert head.endswith("trades.csv has 3 problems:")
    places = ["row 2, column 'strike'", "row 3, column 'type'", "row 4, column 'maturity'"]
    assert [line.strip().split(":")[0] for line in lines] == places


def test_an_unrelated_column_is_named_as_ignored(load):
    with pytest.warns(UserWarning, match="ignored: 'desk'"):
        run = load(trades="type,strike,maturity,desk\ncall,100,1y,rates\n")
    assert list(run.netting_sets) == ["NS1"]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("Quantiy", "5", "column 'Quantiy'.*Did you mean 'quantity'"),
        ("Open Qty", "5", "Did you mean 'quantity'"),
        ("Notional (000s)", "5", "Did you mean 'quantity'"),
        ("Buy/Sel", "sell", "Did you mean 'position'"),
        ("Qty,Notional", "1,2", "names 'quantity' twice, as 'Qty' and 'Notional'"),
        ("position", "sel", "row 2, column 'position'.*Did you mean 'sell'"),
        ("position,quantity", "buy,-5", "row 2, column 'quantity'.*negative"),
        ("underlying", "ACNE", "row 2, column 'underlying'.*Did you mean 'ACME'"),
        ("style", "asian", "row 2, column 'style': a call cannot be 'asian'"),
        ("frequency", "6m", "row 2, column 'frequency': a call cannot be priced"),
    ],
)
def test_a_column_is_never_silently_lost(load, column, cell, message):
    with pytest.raises(ccr.InputError, match=message):
        load(trades=f"type,strike,maturity,{column}\ncall,100,1y,{cell}\n")


BAD = {
    "B.spreads: .*For 120 bp, write 0.012": {"tables": "[counterparties.B]\nspreads = 120"},
    "counterparties.B: .*either hazard or spreads": {"tables": "[counterparties.B]"},
    "bank: .*either hazard or spreads": {"tables": "[bank]\nrecovery = 0.4"},
    "bank.spread: unknown key. Did you mean 'spreads'": {"tables": "[bank]\nspread = 0.01"},
    "format 1, not 2. Upgrade": {"top": "format = 2\nfuture = 1"},
    "not valid TOML.*line 2": {"top": "times = [6m]"},
    "tims: unknown key. Did you mean 'times'": {"top": "tims = [1]"},
    "ACME.divdend: unknown key. Did you mean 'dividend'": {"tables": "divdend = 0"},
    "ACME.times: .*top of the file": {"tables": "times = [1]"},
    "ACME.vol: this key is missing": {"market": "underlyings.ACME.spot = 1"},
    "ACME.*spot is -100": {"market": ACME.replace("100", "-100")},
    "ACME.spot: nan .*finite": {"market": ACME.replace("100", "nan")},
    "ACME.vol: -0.25 is negative": {"market": ACME.replace("0.25", "-0.25")},
    "ACME.vol: .*For 25%, write 0.25": {"market": ACME.replace("0.25", "25")},
    "market.underlyings: none is defined": {"market": "underlyings = {}"},
    "market.rate: True is not a number": {"rate": "true"},
    "market.rate: a key with a dot needs quotes": {"rate": "{ 0.5 = 0.03 }"},
    "market.rate: .*repeats": {"rate": '{ "12m" = 0.03, "1y" = 0.04 }'},
    "run.toml.*times must increase": {"top": "times = [1, 0.5]"},
    r"times\[1\]: a date needs `valuation_date`": {"top": "times = [0.5, 2027-12-21]"},
    "valuation_date: '21/12/2026' is not a date": {"top": 'valuation_date = "21/12/2026"'},
    "run.toml.*pfe": {"top": "pfe = [95]"},
    "method.name: .*Did you mean 'sobol'": {"tables": '[method]\nname = "sobel"'},
    "method.pathwise: .*set name to 'monte-carlo'": {"tables": "[method]\npathwise = true"},
    "method.sise: .*Did you mean 'size'": {"tables": '[method]\nname = "sobol"\nsise = 8'},
    "method: .*size": {"tables": '[method]\nname = "sobol"\nsize = "many"'},
    "NS1.counterparty: 'BANC'.*Did you mean 'BANK'": {
        "top": 'counterparties.BANK.hazard = 0.02\nnetting_sets.NS1.counterparty = "BANC"'
    },
    "netting_sets.NS_1: no trade.*Did you mean 'NS1'": {
        "tables": "[netting_sets.NS_1]",
        "trades": "netting_set,type,strike,maturity\nNS1,call,100,1y\n",
    },
    "column 'netting_set': there is no such": {"tables": "[netting_sets.A]\n[netting_sets.B]"},
    "column 'underlying': there is no such": {"tables": ACME.replace("ACME", "OTHER")},
    "rows 2, 3, column 'id': 'a' is repeated": {
        "trades": "id,type,strike,maturity\na,call,1,1\na,put,1,1\n"
    },
    "row 2, column 'maturity': 46377 may be .* 2026-12-21.*date_serials": {
        "trades": CALL.replace("1y", "46377")
    },
    "every trade has matured": {"top": TODAY, "trades": CALL.replace("1y", "2020-01-01")},
    "market.csv, row 2, column 'spot'": {"underlyings": "name,spot,vol\nA,0,0.2\n"},
    "rows 2, 3, column 'name'": {"underlyings": "name,spot,vol\nA,1,0.2\nA,2,0.2\n"},
    "none.csv: there is no such file": {"market": 'underlyings = "none.csv"'},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused_with_its_place_and_remedy(load, message):
    with pytest.raises(ccr.InputError, match=message):
        load(**BAD[message])


@pytest.fixture
def load_pair(load, tmp_path):
    def load_pair(correlation='"rho.csv"', matrix="", terms=""):
        (tmp_path / "rho.csv").write_text(matrix)
        other = ACME.replace("ACME", '"b-1"')
        return load(
            market=f"correlation = {correlation}\n{ACME}{other}",
            tables=f"[netting_sets.NS1]\n{terms}",
            trades="underlying,type,strike,maturity\nACME,call,100,1y\nb-1,put,100,1y",
        )

    return load_pair


def test_a_correlation_matrix_is_read_by_name(load_pair):
    matrix = ",ACME,b-1,name\nname,0.2,0.3,1\nACME,1,0.1,0.2\nb-1,0.1,1,0.3"
    found = load_pair(matrix=matrix).market.correlation
    assert found.names == ("ACME", "b-1", "name")
    assert found.matrix.tolist() == [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]


@pytest.mark.parametrize(
    ("matrix", "said"),
    [
        (",ACME,b-1\nACME,1,0.1\nb-1,0.2,1", "rho.csv: .*symmetric"),
        (",ACME,b-1\nACME,1,40\nb-1,40,1", "rho.csv: .*outside"),
        (",ACME,b-1\nACME,1,nan\nb-1,0,1", "row 2, column 'b-1': 'nan' is not a number"),
        (",ACME,b-1\nACME,1,\nb-1,,1", "row 2, column 'b-1': the cell is empty"),
        (",ACME,b-1\nACME,1,0", "column 'b-1': no row starts"),
        (",ACME,b-1\nACME,1,0\nACME,1,0\nb-1,0,1", "'ACME' is repeated"),
        (",ACME\nACME,1\nb-1,0", "row 3.*'b-1' is not known"),
        (",ACME\nACME,1", "lacks 'b-1'"),
        (",A,B,C\nA,1,.9,.9\nB,.9,1,-.9\nC,.9,-.9,1", "not positive semi-definite"),
    ],
)
def test_a_bad_matrix_names_the_cause(load_pair, matrix, said):
    with pytest.raises(ccr.InputError, match=said):
        load_pair(matrix=matrix)


def test_collateral_and_netting_reach_the_run(load_pair):
    terms = 'held = -1, threshold = 5, own_threshold = 0, minimum_transfer = 2, mpor = "14d"'
    terms += ', balance = 3, call_frequency = "1w"'
    run = load_pair("0.4", terms=f"collateral = {{ {terms} }}")
    assert run.market.correlation == 0.4
    assert list(vars(run.netting_sets["NS1"].collateral).values()) == [
        -1,
        5,
        0,
        2,
        14 / 365,
        3,
        7 * (1 / 365),
    ]
    assert not load_pair("0", terms="netted = false").netting_sets["NS1"].netted


@pytest.mark.parametrize(
    ("correlation", "terms", "said"),
    [
        ("40", "", "market: correlation"),
        ("0", "collateral.treshold = 1", "collateral.treshold: unknown key.*'threshold'"),
        ("0", "collateral.threshold = -1", "NS1.collateral: threshold"),
        ("0", "collateral.mpor = 14", 'collateral.mpor: .*"14d"'),
        ("0", 'netted = "no"', "netted: .*true or false"),
        ("0", "netted = false\ncollateral.held = 1", "NS1: Collateral is called on a netted"),
    ],
)
def test_bad_terms_name_their_key(load_pair, correlation, terms, said):
    with pytest.raises(ccr.InputError, match=said):
        load_pair(correlation, terms=terms)
