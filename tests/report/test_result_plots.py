import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxccr as ccr


@pytest.fixture
def ax():
    return Figure().subplots()


def bars(ax):
    labels = [label.get_text() for label in ax.get_yticklabels()]
    return dict(zip(labels, (bar.get_width() for bar in ax.patches), strict=True))


def test_a_profile_starts_from_todays_exposure(results, ax):
    one = results["netting_sets"]["PAIR"]
    assert ccr.plot_profile(results, ax=ax, netting_set="PAIR") is ax
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    for title, values in (
        ("EE", one["ee"]),
        ("Eff. EE", one["eee"]),
        ("PFE 95%", one["pfe"]["0.95"]),
    ):
        np.testing.assert_array_equal(
            drawn[title].T, [[0, 0.5, 1], [one["current_exposure"], *values]]
        )


def test_greeks_are_drawn_for_their_quoted_moves(results, ax):
    drawn = bars(ccr.plot_greeks(results["total"], ax=ax, greek="cs01"))
    assert list(drawn) == ["CS01 (per bp)", "CS01 1y (per bp)", "CS01 3y (per bp)"]
    assert drawn["CS01 (per bp)"] == pytest.approx(results["total"]["greeks"]["cva"]["cs01"] / 1e4)


def test_contributions_add_up_with_the_rest_in_one_bar(results, ax):
    one = results["netting_sets"]["PAIR"]
    drawn = bars(ccr.plot_contributions(one, ax=ax, most=1))
    largest = one["contributions"]["id"][np.abs(one["contributions"]["cva"]).argmax()]
    assert list(drawn) == [largest, "(2 more)"]
    assert sum(drawn.values()) == pytest.approx(one["cva"])


def test_names_are_drawn_as_they_are_spelt(results, ax):
    names = ["$x$", "_hidden", r"$\nosuch$"]
    results["netting_sets"]["PAIR"]["contributions"]["id"] = names
    ccr.plot_contributions(results, ax=ax, netting_set="PAIR")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture := io.StringIO(), format="svg")
    assert all(f">{name}</text>" in picture.getvalue() for name in names)


@pytest.mark.parametrize(
    ("plot", "options", "said"),
    [
        ("plot_profile", {}, "give netting_set"),
        ("plot_profile", {"netting_set": "PAIRS"}, "Did you mean 'PAIR'?"),
        ("plot_profile", {"netting_set": "PAIR", "pfe": 0.5}, "PFE level is '0.5'"),
        ("plot_greeks", {"netting_set": "LOOSE", "measure": "cva"}, "measure is 'cva'"),
        ("plot_contributions", {"netting_set": "PAIR", "most": 0}, "most is 0"),
    ],
)
def test_what_the_results_lack_is_named(results, ax, plot, options, said):
    with pytest.raises(ccr.InputError, match=said):
        getattr(ccr, plot)(results, ax=ax, **options)
