import io

from rich.console import Console

from jaxccr.report.decisions import print_hedge, print_stress
from jaxccr.report.terminal import print_results


def netting_set(**changes):
    return {
        "counterparty": None,
        "trades": 1200,
        "mtm": -1e-30,
        "effective_maturity": 1.0,
        "times": [0.123, 0.5],
        "ee": [1.0, 2.0],
        "eee": [1.0, 2.0],
        "ene": [0.0, 0.0],
        "pfe": {"0.975": [3.0, 4.0]},
        "epe": 1.5,
        "eepe": 1.5,
        "ead": 2.1,
        "cva": None,
        "error": {"ee": [0.0, 0.0], "epe": 1e-7, "cva": None},
        "greeks": {"epe": {"delta": {"ACME": 0.25}, "vega": {"ACME": 12.5}}},
        **changes,
    }


def printed(sets, width=80, **sums):
    results = {"method": {"name": "auto"}, "precision": "float64", "device": "cpu"}
    results |= {"devices": 1, "total": netting_set(greeks=None), "counterparties": {}, **sums}
    console = Console(file=io.StringIO(), width=width)
    print_results({**results, "netting_sets": sets}, console)
    return console.file.getvalue()


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def rows_of(print_tables, results):
    console = Console(file=io.StringIO())
    print_tables(results, console)
    return rows(console.file.getvalue())


def test_credit_greeks_are_scaled_and_follow_their_tenors():
    cva = {"theta": -730.0, "cs01": 3e4, "by_tenor": {"cs01": {"1y": 1e4, "5y": 2e4}}}
    one = netting_set(cva=5.0, dva=4.0, greeks={"cva": cva, "dva": {"own_recovery": -700.0}})
    lines = rows(printed({"NS1": one}))
    first = lines.index("theta day -2.00000 -")
    assert lines[first + 1 : first + 5] == [
        "CS01 bp 3.00000 -",
        "CS01 1y bp 1.00000 -",
        "CS01 5y bp 2.00000 -",
        "own recovery point - -7.00000",
    ]
    assert "NS1 5.00000 4.00000" in lines


def test_contributions_are_ranked_by_the_size_of_their_cva():
    shares = {"id": [f"T{n}" for n in range(12)], "epe": [1] * 12, "cva": [*range(11), -20]}
    text = printed({"NS1": netting_set(contributions=shares)})
    shown = [line.split()[0] for line in rows(text) if line[:1] == "T" and line[1].isdigit()]
    assert shown == [f"T{n}" for n in range(11, 1, -1)]
    assert "10 of 12 trades" in text


def test_a_hedge_shows_scaled_risks_and_marks_the_open_ones():
    risk = {"greek": "cs01", "to": "B", "tenor": "1y", "before": 3e4, "after": 1e4, "open": True}
    swap = {"name": "B CDS 5y", "kind": "cds", "quantity": 1234.5, "price": 0.0}
    hedge = {"cva": 1.0, "instruments": [swap], "risks": [risk], "notes": ["A note."]}
    wanted = {"B CDS 5y notional 1,234.50 0.00000", "CS01 B 1y bp 3.00000 1.00000 open", "A note."}
    assert wanted <= set(rows_of(print_hedge, hedge))


def test_a_ladder_has_spots_down_and_vols_across():
    sets = {"NS1": {"epe": [[1, 2, 3], [4, 5, 6]], "cva": None}}
    shifts = {"underlying": None, "spot": [-0.1, 0.1], "vol": [-0.05, 0, 0.05]}
    lines = rows_of(print_stress, {**shifts, "cva": None, "netting_sets": sets})
    assert {"Spot Vol -5 Vol +0 Vol +5", "+10% 4.00000 5.00000 6.00000"} <= set(lines)


def test_numbers_stand_beside_their_names_and_units():
    lines = rows(printed({"NS1": netting_set()}))
    assert "NS1 - 1,200 0.0000000000 1.50000 1.50000 2.10000 -" in lines
    assert "Time Years EE Eff. EE ENE PFE 97.5%" in lines
    assert "6m 0.5000 2.00000 2.00000 0.00000 4.00000" in lines
    assert "vega ACME vol point 0.125000" in lines
    assert "Estimated numerical error: EPE 1.0e-07." in lines


def test_names_stay_text():
    name = "[bold]:smile:[/x]\x1b[2J"
    text = printed({name: netting_set(counterparty=name, greeks={"epe": {"delta": {name: 1.0}}})})
    assert text.count(r"[bold]:smile:[/x]\x1b[2J") == 5
    assert "\x1b" not in text


def test_a_narrow_terminal_cuts_no_digits():
    assert "123,456,789,012.34" in printed({"NS1": netting_set(ead=123456789012.34)}, width=20)


def test_a_large_book_details_only_its_largest_sets():
    text = printed({f"S{size}": netting_set(epe=size) for size in range(8)})
    assert [size for size in range(8) if f"S{size}: exposure" in text] == [3, 4, 5, 6, 7]
    assert "S0 " in text
    assert "5 largest of 8" in text


def test_a_bank_book_shows_its_sums_and_only_its_largest_greeks():
    names = [f"U{n}" for n in range(50)]
    pairs = {a: dict.fromkeys(names[n + 1 :], 1.0) for n, a in enumerate(names)}
    pairs["U7"]["U30"] = -300.0
    deltas = {name: -float(n) for n, name in enumerate(names)}
    greeks = {"delta": deltas, "correlation": 50.0, "correlation_by_pair": pairs}
    one = netting_set(greeks={"epe": {**greeks, "cross_gamma": pairs}})
    party = netting_set(netting_sets=["S1", "S2"], mtm=2.0, cva=3.0)
    total = netting_set(mtm=7.0, cva=8.0, greeks=None)
    sets = {f"S{n}": one for n in range(100)}
    lines = rows(printed(sets, counterparties={"BANK": party}, total=total))
    assert {
        "BANK 2 1,200 2.00000 1.50000 1.50000 2.10000 3.00000",
        "Total 100 1,200 7.00000 1.50000 1.50000 2.10000 8.00000",
        "The 20 largest of 100 by EPE.",
        "delta U49 1 of spot -49.0000",
        "delta (45 smaller) 1 of spot -",
        "correlation point 0.500000",
        "correlation U7, U30 point -3.00000",
        "cross gamma U7, U30 spot x spot -300.000",
    } <= set(lines)
    assert len(lines) < 250
