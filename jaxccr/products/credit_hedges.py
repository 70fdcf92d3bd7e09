"""Credit default swaps that are held against CVA."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from jaxccr._core.checks import Times, in_years, number
from jaxccr._core.errors import InputError, suggest
from jaxccr.market.credit import GRADES, SECTORS, Counterparty
from jaxccr.products.periods import LONGEST

RELATIONS = ("direct", "related", "sector", "index")
_CHOICES = {"relation": RELATIONS, "sector": SECTORS, "grade": GRADES, "position": ("buy", "sell")}


@dataclass(frozen=True)
class CreditHedge:
    """A credit default swap that hedges CVA. Only `capital` reads it.

    Args:
        notional, maturity: In the reporting currency, and in years or as a tenor.
        counterparty: The one that it hedges. An index has none.
        relation: Its reference is the counterparty (`direct`), legally `related` to that, of its
            `sector` and region, or an `index`.
        reference: That name. Swaps on one name net in SA-CVA.
        sector, grade: The reference's, by default the counterparty's.
        risk_weight: In place of a sector, for an index of several: the mean of its names' weights.
        spread: The reference's par spread. By default the counterparty's, or 100 bp for an index.
        position: `buy` protection, or `sell` it, as a hedge of a curve may do at some tenors.

    >>> ccr.CreditHedge(1e6, "5y", "BANK").maturity
    5.0
    """

    notional: float
    maturity: Times
    counterparty: str | None = None
    _: KW_ONLY
    relation: str = "direct"
    reference: str | None = None
    sector: str | None = None
    grade: str | None = None
    risk_weight: float | None = None
    spread: float | None = None
    position: str = "buy"

    USUAL_SPREAD: ClassVar[float] = 0.01

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (given := vars(self)[key]) not in choices and (given or getattr(CreditHedge, key)):
                raise InputError(f"{key} is {given!r}. {suggest(str(given), choices)}")
        years = in_years(self.maturity, "maturity")
        checked = {
            "notional": number(self.notional, "notional (its sign is the position)", above=0),
            "maturity": number(years, "maturity", above=0, at_most=LONGEST),
        }
        for key, most in (("risk_weight", 0.12), ("spread", 1.0)):
            if vars(self)[key] is not None:
                checked[key] = number(vars(self)[key], f"{key} (0.01 is 1%)", above=0, at_most=most)
        vars(self).update({key: float(each) for key, each in checked.items()})
        self._check_relation()

    @property
    def name(self) -> str:
        """Of its reference."""
        if self.relation == "direct":
            return str(self.counterparty)
        return (
            self.reference or f"{self.counterparty or self.sector or self.grade} ({self.relation})"
        )

    @property
    def bought(self) -> float:
        """The notional, which is below 0 if protection is sold."""
        return self.notional if self.position == "buy" else -self.notional

    def classes(self, counterparties: Mapping[str, Counterparty]) -> tuple[str | None, str | None]:
        """Its reference's sector and grade."""
        own = counterparties[self.counterparty] if self.counterparty else self
        return self.sector or own.sector, self.grade or own.grade

    def _check_relation(self) -> None:
        if (self.relation == "index") == bool(self.counterparty):
            raise InputError(
                "A hedge has either a counterparty or the relation 'index'. Give one of the two."
            )
        if self.relation == "index":
            if not self.grade or bool(self.sector) == bool(self.risk_weight):
                raise InputError(
                    "An index needs its grade, and its sector or else its names' mean risk_weight. "
                    "Give the grade, and one of those two."
                )
        elif self.risk_weight:
            raise InputError("Only an index has a risk_weight. Give a sector and a grade instead.")
        elif self.relation == "direct" and (
            self.sector or self.grade or self.reference not in (None, self.counterparty)
        ):
            raise InputError(
                "A direct hedge is on the counterparty itself. Leave out its reference, sector and "
                "grade, or give the relation 'related' or 'sector'."
            )
