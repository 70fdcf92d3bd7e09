import io

from rich.console import Console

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


def printed(sets, width=80):
    results = {"method": {"name": "auto"}, "precision": "float64", "device": "cpu"}
    console = Console(file=io.StringIO(), width=width)
    print_results({**results, "netting_sets": sets}, console)
    return console.file.getvalue()


def test_numbers_stand_beside_their_names_and_units():
    lines = [" ".join(line.split()) for line in printed({"NS1": netting_set()}).splitlines()]
    assert "NS1 - 1,200 0.0000000000 1.50000 1.50000 2.10000 -" in lines
    assert "Time Years EE Eff. EE ENE PFE 97.5%" in lines
    assert "6m 0.5000 2.00000 2.00000 0.00000 4.00000" in lines
    assert "vega ACME per 1.00 of vol (100 points) 12.5000" in lines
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
