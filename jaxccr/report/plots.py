"""Pictures of results. Each draws on the matplotlib axes given, or on new ones."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxccr._core.errors import InputError, suggest
from jaxccr.engine.profile import Profile
from jaxccr.quantizers.plots import or_new
from jaxccr.report.charts import profile_lines
from jaxccr.report.contents import MOST_CONTRIBUTORS, largest_rows, own_life
from jaxccr.report.tables import TOTALS, amounts, printable
from jaxccr.risk.run import pfe_levels
from jaxccr.risk.units import UNITS, slopes_of, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_NAME = 40


def plot_profile(
    source: Profile | Mapping[str, Any],
    *,
    netting_set: str | None = None,
    pfe: float | Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """EE, Effective EE and PFE through time.

    Args:
        source, netting_set: A `Profile`, one netting set of results, or results and a set's name.
        pfe: The levels of PFE. By default those of the results, or 0.95 for a `Profile`.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes, with years against amounts in the trades' currency.

    >>> axes = ccr.plot_profile(ccr.exposure(market, call, ["6m", "1y"]))
    """
    levels = None if pfe is None else pfe_levels(pfe) if np.size(pfe) else ()
    if isinstance(source, Profile):
        name, one = "", _as_report(source, levels)
    else:
        name, one = _chosen(source, netting_set, "times")
        one = own_life(one)
        if levels is not None:
            one = {**one, "pfe": {at: _pick(one["pfe"], str(at), "PFE level") for at in levels}}
    times = np.append(0.0, one["times"])
    ax = or_new(ax)
    for line in profile_lines(one):
        style = "--" if line.dashed else "-"
        ax.plot(times, np.array(line.values), style, color=line.colour, label=line.title)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set(xlabel="Years", ylabel="Exposure")
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.legend(frameon=False)
    return _titled(ax, name)


def plot_greeks(
    source: Mapping[str, Any],
    *,
    netting_set: str | None = None,
    measure: str | None = None,
    greek: str | None = None,
    most: int = 15,
    ax: "Axes | None" = None,
) -> "Axes":
    """The largest greeks of a measure, each for its quoted move.

    Args:
        source, netting_set: As in `plot_profile`, or the `total` or a counterparty of results.
        measure: By default `cva`, or else `epe`.
        greek: One greek to show alone, with its tenors.
        most: The number of greeks to show.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes, with amounts in the trades' currency.

    >>> axes = ccr.plot_greeks(ccr.load_results("results.json"), netting_set="NS1")
    """
    name, one = _chosen(source, netting_set, "greeks")
    measure, greeks = _measure(one["greeks"], measure)
    if greek is not None:
        _pick({key: greeks[key] for key in UNITS if key in greeks}, greek, "greek")
    # Jump to default is a loss and no slope. Beside it, the other bars would vanish.
    keys = [greek] if greek else [key for key in UNITS if key != "jump_to_default"]
    labels, values = [], []
    for key in keys:
        for factors, tenor, slope in slopes_of(greeks, key):
            if greek or not tenor:
                unit = unit_of(key, ", ".join(factors))
                words = filter(None, (unit.name, ", ".join(map(_text, factors)), tenor))
                labels.append(f"{' '.join(words)} (per {unit.move})")
                values.append(float(slope) * unit.scale)
    rows = sorted(_largest(values, most))
    return _bars(ax, labels, values, rows, f"Change in {TOTALS[measure]}", name)


def plot_contributions(
    source: Mapping[str, Any],
    *,
    netting_set: str | None = None,
    measure: str | None = None,
    most: int = MOST_CONTRIBUTORS,
    ax: "Axes | None" = None,
) -> "Axes":
    """The trades that weigh most in a measure, and the sum of the rest.

    Args:
        source, netting_set: One netting set of results, or results and the name of a set.
        measure: By default `cva`, or else `epe`.
        most: The number of trades to show.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes, with amounts in the trades' currency.

    >>> axes = ccr.plot_contributions(ccr.load_results("results.json"), netting_set="NS1")
    """
    name, one = _chosen(source, netting_set, "contributions")
    measure, shares = _measure(one["contributions"], measure)
    labels, values = list(map(_text, one["contributions"]["id"])), list(map(float, shares))
    rows = _largest(values, most)
    if rest := len(values) - len(rows):
        labels.append(f"({rest:,} more)")
        values.append(float(np.delete(values, rows).sum()))
        rows.append(len(values) - 1)
    return _bars(ax, labels, values, rows, f"Contribution to {TOTALS[measure]}", name)


def _as_report(profile: Profile, levels: Sequence[float] | None) -> Mapping[str, Any]:
    if profile.ee.ndim != 1:
        raise InputError("source is a batch of profiles. Give one of them.")
    if levels is None:
        levels = () if profile._exposure is None else (0.95,)
    keys = "times", "current_exposure", "ee", "eee", "ee_given_default"
    found = {key: getattr(profile, key) for key in keys}
    return found | {"pfe": {level: profile.pfe(level) for level in levels}}


def _chosen(source: Any, name: str | None, needed: str) -> tuple[str, Mapping[str, Any]]:
    """The part of results to draw, and its name if that is known."""
    if isinstance(source, Mapping) and "format" in source:
        sets = source["netting_sets"]
        if name is None and len(sets) > 1:
            raise InputError(
                f"The results have several sets: give netting_set. {suggest('', sets)}"
            )
        name = next(iter(sets)) if name is None else name
        source = _pick(sets, name, "netting_set")
    elif name is not None:
        raise InputError("netting_set picks from whole results. Give those, or leave it out.")
    if not isinstance(source, Mapping) or needed not in source:
        also = "" if needed == "times" else ", computed with greeks"
        raise InputError(f"source has no {needed}. Give a netting set of results{also}.")
    return name or "", source


def _measure(found: Mapping[str, Any], measure: str | None) -> tuple[str, Any]:
    measure = measure or ("cva" if "cva" in found else "epe")
    return measure, _pick({key: found[key] for key in TOTALS if key in found}, measure, "measure")


def _pick(choices: Mapping[str, Any], key: str, place: str) -> Any:
    if key not in choices:
        raise InputError(f"{place} is {key!r}, which the results lack. {suggest(key, choices)}")
    return choices[key]


def _largest(values: Sequence[float], most: int) -> list[int]:
    if not isinstance(most, int | np.integer) or most < 1:
        raise InputError(f"most is {most!r}. Give a whole number of bars, at least 1.")
    return largest_rows(values, most)


def _bars(
    ax: Any, labels: list[str], values: list[float], rows: list[int], title: str, name: str
) -> "Axes":
    ax, lengths = or_new(ax), [values[row] for row in rows]
    places = -np.arange(len(rows))
    bars = ax.barh(places, lengths, color=["C1" if length < 0 else "C0" for length in lengths])
    ax.bar_label(bars, amounts(lengths), padding=3, fontsize="small")
    ax.set_yticks(places, [labels[row] for row in rows])
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.25)
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.set_xlabel(title)
    return _titled(ax, name)


def _titled(ax: "Axes", name: str) -> "Axes":
    if name:
        ax.set_title(_text(name))
    return ax


def _text(name: str) -> str:
    """A user's name as a label that matplotlib will not read as a formula."""
    shown = printable(name)
    shown = shown if len(shown) <= _LONGEST_NAME else shown[: _LONGEST_NAME - 1] + "…"
    return shown.replace("$", r"\$")
