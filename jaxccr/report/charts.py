"""The lines of an exposure profile, and their places in the page's drawings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxccr.report.contents import GIVEN_DEFAULT, PROFILES, is_wrong_way, pfe_title

_BLUE, _GREY, _TEAL = "#1f5fa8", "#7b8794", "#0f9d94"
_PFE_COLOURS = ("#d98a1f", "#b3401f", "#7d3c8c", "#3d7d54")
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 544, 10, 226
_MOST_STEPS = 6
_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


class Line(NamedTuple):
    title: str
    values: Sequence[float]
    colour: str
    dashed: bool = False


def profile_lines(one: Mapping[str, Any]) -> list[Line]:
    """PFE from the highest level down, Effective EE and EE, each from today's exposure on."""
    levels = sorted(one.get("pfe", ()), key=float)
    lines = [
        Line(pfe_title(level), one["pfe"][level], _PFE_COLOURS[at % len(_PFE_COLOURS)])
        for at, level in enumerate(levels)
    ][::-1]
    if "eee" in one:
        lines.append(Line(PROFILES["eee"], one["eee"], _GREY, dashed=True))
    lines.append(Line(PROFILES["ee"], one["ee"], _BLUE))
    lines = [line._replace(values=[one["current_exposure"], *line.values]) for line in lines]
    if is_wrong_way(one):  # a jump takes it away from today's exposure at once
        given = one["ee_given_default"]
        lines.insert(-1, Line(GIVEN_DEFAULT, [given[0], *given], _TEAL))
    return lines


def profile_chart(one: Mapping[str, Any], times: Sequence[float]) -> dict[str, Any]:
    lines = profile_lines(one)
    levels = _ticks(max(max(line.values) for line in lines))
    last = times[-1] or 1.0
    across = lambda time: f"{_LEFT + (_RIGHT - _LEFT) * time / last:.1f}"
    up = lambda value: f"{_BOTTOM - (_BOTTOM - _TOP) * value / levels[-1]:.1f}"
    unit, per_year = ("d", 365) if last < 0.25 else ("y", 1)
    ticks = [tick for tick in _ticks(last * per_year) if tick <= last * per_year * 1.000001]
    places = [across(time) for time in (0, *times)]
    return {
        "left": _LEFT,
        "right": _RIGHT,
        "bottom": _BOTTOM,
        "times": [(across(tick / per_year), f"{tick:g}{unit}") for tick in ticks],
        "levels": [(up(level), _short(level)) for level in levels],
        "lines": [
            (line, " ".join(f"{x},{up(y)}" for x, y in zip(places, line.values, strict=True)))
            for line in lines
        ],
    }


def _ticks(highest: float) -> list[float]:
    """Round steps from 0 to `highest` or just beyond."""
    highest = highest if highest > 1e-12 else 1.0
    power = 10.0 ** math.floor(math.log10(highest / _MOST_STEPS))
    step = next(power * by for by in (1, 2, 2.5, 5, 10, 20) if power * by * _MOST_STEPS >= highest)
    return [step * at for at in range(math.ceil(highest / step) + 1)]


def _short(amount: float) -> str:
    size, suffix = next((each for each in _SUFFIXES if amount >= each[0]), (1, ""))
    return f"{amount / size:g}{suffix}"
