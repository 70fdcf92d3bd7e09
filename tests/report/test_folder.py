import json
import re
from html.parser import HTMLParser

import pandas as pd
import pytest

import jaxccr as ccr
from jaxccr.report.folder import write_folder
from jaxccr.report.page import to_html
from jaxccr.risk.inputs import inputs_of

TABLES = ("profiles", "totals", "greeks", "contributions")


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(to_html(content))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)

    def values(self, attribute):
        return [found[attribute] for _, found in self.tags if attribute in found]


def test_results_are_a_read_only_mapping_of_what_was_stored(results, content):
    assert list(results) == list(content)
    assert results.to_dict() == content
    assert results == content
    assert results["netting_sets"]["PAIR"]["ee"].shape == (2,)
    with pytest.raises(TypeError):
        results["format"] = 2
    with pytest.raises(ccr.InputError, match="Did you mean 'greeks'?"):
        results.columns("greek")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"format":1', '"format":2', "Upgrade jaxccr"),
        ('"format":1,', "", "does not hold the results"),
        ('"method":', "", "is not JSON"),
        ('"times":[0.5', '"times":[NaN', "NaN"),
        ('"times":[0.5,', '"times":[', "do not fit together"),
        ('"eee":', '"e":', "damaged at 'netting_sets.PAIR.eee'"),
        ('"delta":{', '"delta":{"X":"much",', "do not fit together"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(content, tmp_path, old, new, said):
    text = json.dumps(content, separators=(",", ":"))
    (tmp_path / "results.json").write_text(text.replace(old, new))
    with pytest.raises(ccr.InputError, match=said):
        ccr.load_results(tmp_path)


def test_pandas_reads_from_the_files_what_columns_gives(results, content, tmp_path):
    write_folder(content, tmp_path)
    for table in TABLES:
        read = pd.read_csv(tmp_path / f"{table}.csv")
        cells = read.astype(object).where(read.notna(), None).to_dict("list")
        wanted = results.columns(table)
        assert cells == {key: pytest.approx(wanted[key], abs=1e-12) for key in wanted}


def test_the_tables_agree_with_each_other(results):
    profiles, totals, _, shares = (pd.DataFrame(results.columns(table)) for table in TABLES)
    epe = pytest.approx(
        totals.query("scope == 'netting_set'").set_index("netting_set").epe.to_dict()
    )
    assert shares.groupby("netting_set").epe.sum().to_dict() == epe
    # The two buckets are equally long.
    assert profiles.query("measure == 'ee'").groupby("netting_set").value.mean().to_dict() == epe
    assert totals.query("scope == 'book'").cva.item() == pytest.approx(shares.cva.sum())


def test_greeks_are_named_and_scaled(results):
    table, given = results.columns("greeks"), results["netting_sets"]["PAIR"]["greeks"]["cva"]
    found = {row[3:7]: row[7:] for row in zip(*table.values(), strict=True) if row[2] == "cva"}
    for place, scale, per, slope in (
        (("vega", "ACME", None, "6m"), 0.01, "vol point", given["by_tenor"]["vega"]["ACME"]["6m"]),
        (("cs01", None, None, None), 1e-4, "bp", given["cs01"]),
        (
            ("cross_gamma", "ACME", "BETA", None),
            1,
            "spot x spot",
            given["cross_gamma"]["ACME"]["BETA"],
        ),
    ):
        assert found[place] == (scale * slope, per, slope)


def test_the_page_gives_measures_greeks_and_inputs(content):
    text, one = Page(content).text, content["netting_sets"]["PAIR"]
    assert f"CVA {content['total']['cva']:#.6g}" in text
    shown = float(re.findall(r"CS01 bp (\S+)", text)[-1])
    assert shown == pytest.approx(one["greeks"]["cva"]["cs01"] / 1e4, rel=1e-5)
    for words in ("ACME 100 6m: 25%, 1y: 24%", "1y: 80 bp", "their threshold 20", "Not netted"):
        assert words in text


def test_the_chart_puts_exposure_where_its_axes_say(content):
    one = content["netting_sets"]["PAIR"]
    one |= {"current_exposure": 0.0, "ee": [3e6, 6e6], "eee": [3e6, 6e6], "pfe": {}}
    chart = to_html(content | {"netting_sets": {"PAIR": one}})
    heights = {text: y for y, text in re.findall(r'y="([\d.]+)" dy[^>]*>(\w+)<', chart)}
    years = {text: x for x, text in re.findall(r'x="([\d.]+)"[^>]*middle">(\w+)<', chart)}
    first, middle, last = re.findall(r'<polyline.* points="(.*)"', chart)[-1].split()
    assert (first, last) == (f"{years['0y']},{heights['0']}", f"{years['1y']},{heights['6m']}")
    assert middle.endswith(f",{heights['3m']}")


def test_names_stay_text_on_a_page_that_needs_nothing_else(content):
    name = json.dumps('"><script src=x>{{7*7}}\x1b\u202eé')
    page = Page(
        json.loads(re.sub('"(PAIR|BANK|ACME|A|run.toml)"', lambda _: name, json.dumps(content)))
    )
    assert r'"><script src=x>{{7*7}}\x1b\u202eé' in page.text
    assert not {"\x1b", "\u202e"} & set(page.text)
    assert not {"script", "link", "img"} & {tag for tag, _ in page.tags}
    assert set(page.values("href")) <= {f"#{anchor}" for anchor in page.values("id")}


def test_many_sets_are_ranked_linked_and_folded(content):
    names = [f"S{rank}" for rank in range(30)]
    one, terms = (each["netting_sets"]["PAIR"] for each in (content, content["inputs"]))
    content["netting_sets"] = {name: one | {"epe": float(at)} for at, name in enumerate(names)}
    content["inputs"]["netting_sets"] = dict.fromkeys(names, terms)
    page = Page(content)
    assert [word for word in page.words if word in names] == names[::-1] * 2
    unfolded = ["open" in found for _, found in page.tags if found.get("class") == "set"]
    assert unfolded == [True] * 5 + [False] * 25


def test_a_correlation_matrix_is_summed_up(content):
    matrix = ccr.Correlation("XYZ", [[1, 0.1, -0.2], [0.1, 1, 0.7], [-0.2, 0.7, 1]])
    market = ccr.Market(0.03, {"X": ccr.Underlying(100, 0.2)}, matrix)
    sets = dict.fromkeys(content["netting_sets"], ccr.NettingSet(ccr.European("call", 100, 1)))
    content["inputs"] = inputs_of(ccr.Run(market, sets))
    assert "3 factors: from -0.2 to 0.7, with a mean of 0.2" in Page(content).text
