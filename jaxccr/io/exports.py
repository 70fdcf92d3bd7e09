"""The columns of a trade export: those that share a term, and unknown ones that may matter."""

import re
import warnings

from jaxccr.io.cells import NOT_APPLICABLE, squashed
from jaxccr.io.grid import Rows

_GENERIC = re.compile(r"((equity|stock|index|fx|vanilla|listed|otc)?(option|opt)s?|vanilla)")
_QUALIFIED = re.compile(
    r"(?:equity|fx)?(digital|binary|asian|american|european|bermudan)(?:option)?"
)
_LISTED_OPTION = re.compile(
    r"[-.]?[A-Z][A-Z0-9./]{0,5}( *\d{6}[CP][\d.]{1,8}| \d\d/\d\d/\d{4} [\d.]+ [CP])"
)
_CONTRACT, _UNITS = re.compile("symbol|ticker|contract"), re.compile("shares|units|notional")
_SIDE = re.compile("call|put|c|p")
_WORDS = re.compile(
    r"pay-?out|pay-?off|gear|leverage|caps?$|capped|floor|collar|knock|k[io]$|quanto|compo$|settle|"
    r"deliver|barrier|trigger|touch|rebate|premium|fees?$|upfront|multipl|factor|ratio$|amorti[sz]|"
    r"accret|lookback|lockout|cutoff|arrears|compound|averag|callable|cancell?able|extend[ia]ble|"
    r"autocall|break|reset|participat|stub|lag$|step|principal|spread|margin$|notional|strike|"
    r"entitle|coupon|convention|calendar|exercise|fixing|terminat|pay(ment)?date"
)
_VALUES = re.compile(
    r"knock|(up|down)(and)?(in|out)$|quanto|physical|arrears|compound|amorti[sz]|callable$|"
    r"cancell?able$|autocall|american$|bermudan$|asian$|onetouch|notouch|cancell?ed$|terminated$"
)
_PROSE = (
    "comment",
    "note",
    "description",
    "remark",
    "name",
    "counterparty",
    "region",
    "desk",
    "book",
)
_HARMLESS = re.compile(
    r"marketcap|settle(ment)?(date|price)|average(price|cost)|"
    r".*(id|ref|.status|system|source|account)$"
)
_IDLE = {"", "0", "0.0", "0.00", "0%", "no", "n", "false", *NOT_APPLICABLE}


def arranged(header: list[str], terms: list[str | None], body: Rows) -> list[str | None]:
    """Each column's term, or "" to ignore it. Cells that give one term together are joined."""
    found, names = list(terms), list(map(squashed, header))
    if any(
        re.search("contract|lots", x)
        for x, term in zip(names, terms, strict=True)
        if term == "quantity"
    ):
        sizes = ("contractsize", "lotsize")
        found = ["multiplier" if x in sizes else term for x, term in zip(names, found, strict=True)]
    for term in ("underlying", "maturity", "type", "barrier_type"):
        places = [at for at, each in enumerate(terms) if each == term]
        if len({names[at] for at in places}) < max(len(places), 2):
            continue
        clashes = [row for row in body if len({row[at] for at in places} - _IDLE) > 1]
        if term == "underlying" and clashes and any("underl" in names[at] for at in places):
            # The other one names the contract.
            found = [
                "" if at in places and "underl" not in names[at] else x
                for at, x in enumerate(found)
            ]
        elif term == "maturity" and clashes:
            for at in places:
                found[at] = (
                    "expiry" if "exp" in names[at] else "tenor" if "tenor" in names[at] else term
                )
        elif len(places) == 2:
            for row in clashes:
                if joined := _joined(term, *(row[at] for at in places)):
                    row[places[0]], row[places[1]] = joined, ""
    in_units = any(_UNITS.search(x) for x, y in zip(names, found, strict=True) if y == "quantity")
    for at, name in enumerate(names) if not in_units and "multiplier" not in found else ():
        if not found[at] and _CONTRACT.search(name) and _as_multipliers(at, body):
            return [*found[:at], "multiplier", *found[at + 1 :]]
    return found


def _as_multipliers(place: int, body: Rows) -> bool:
    """The symbols of options that are listed in the US give way to their usual contract size."""
    if not (symbols := [row[place] for row in body if _LISTED_OPTION.fullmatch(row[place])]):
        return False
    warnings.warn(
        f"{symbols[0]!r} is the symbol of a listed option, so such quantities count contracts of "
        "100 shares. For another size, add a column 'multiplier'.",
        stacklevel=2,
    )
    for row in body:
        row[place] = "100" if _LISTED_OPTION.fullmatch(row[place]) else ""
    return True


def _joined(term: str, *texts: str) -> str | None:
    """Such as `OPTION` beside `CALL`, or `Up` beside `KnockOut`."""
    for one, other in (texts, texts[::-1]):
        if term == "barrier_type" and squashed(one) in ("up", "down"):
            return f"{one} {other}"
        if term == "type" and _SIDE.fullmatch(squashed(other)):
            side = "call" if squashed(other)[0] == "c" else "put"
            if _GENERIC.fullmatch(squashed(one)):
                return side
            if kind := _QUALIFIED.fullmatch(squashed(one)):
                return f"{kind[1]} {side}"
    return None


def changes_price(heading: str, cells: list[str]) -> str | None:
    """Why a column that is not read may change the price, if it may."""
    filled = sorted({cell for cell in cells if cell.lower() not in _IDLE})
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading[:200])]
    if not filled or _HARMLESS.fullmatch(squashed(heading)):
        return None
    if any(map(_WORDS.match, [*words, squashed(heading)])):
        return "its name"
    if not any(word.startswith(_PROSE) for word in words):
        return next((f"its value {x[:40]!r}" for x in filled if _VALUES.match(squashed(x))), None)
    return None
