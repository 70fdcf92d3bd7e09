"""From a product on a spot with a smile to its pricers."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.pricers.barrier import barrier_terms
from jaxccr.pricers.base import pricer_for
from jaxccr.pricers.path import common_terms
from jaxccr.pricers.smile import AbstractSmilePricer
from jaxccr.pricers.smile_asian import SmileAsianPricer
from jaxccr.pricers.smile_european import SmileEuropeanPricer
from jaxccr.pricers.smile_stopping import SmileBarrierPricer, SmileExercisePricer
from jaxccr.products.base import AbstractProduct
from jaxccr.products.custom import Custom
from jaxccr.products.european import European
from jaxccr.products.options import American, Asian, Barrier, Bermudan, PathOption
from jaxccr.products.schedule import as_dates

Pricers = Iterator[tuple[AbstractSmilePricer, np.ndarray]]
"""Each with all the product's trades, and which of those it serves."""


@functools.singledispatch
def smile_pricers(product: AbstractProduct, model: AbstractSmileModel) -> Pricers:
    raise InputError(
        f"{type(product).__name__} trades have no pricer under a smile. Write them as "
        "Custom(payoff=...), or give their underlying a plain vol."
    )


def _plain(size: int, quantity: Any, maturity: Any, strike: Any, side: Any) -> dict[str, Any]:
    """The fields of a pricer without events."""
    own = {"quantity": quantity, "maturity": maturity, "strike": strike, "side": side}
    events = {"dates": np.zeros((size, 0)), "coming": np.zeros(size)}
    unprepared: dict[str, Any] = {"induced": {}, "derivatives": None, "mesh": None, "size": None}
    return own | events | unprepared | {"factor": np.zeros(size, int)}


def _of_option(product: PathOption, dated: bool = True) -> dict[str, Any]:
    side = common_terms(product, np.zeros(0), np.zeros(0))["side"]
    fields = _plain(len(product), vars(product)["quantity"], product.maturity, product.strike, side)
    if not dated or (listed := vars(product).get("dates")) is None:
        return fields
    coming = np.array(list(map(len, listed)), float)
    return fields | {"dates": as_dates(listed, product.maturity), "coming": coming}


def _european(fields: dict[str, Any], *shares: Any, **own: Any) -> SmileEuropeanPricer:
    option, digital, forward = (each + np.zeros(len(fields["factor"])) for each in shares)
    given: dict[str, Any] = {"parameters": {}, "function": None} | own
    return SmileEuropeanPricer(**fields, option=option, digital=digital, forward=forward, **given)


def _all(product: AbstractProduct) -> np.ndarray:
    return np.ones(len(product), bool)


@smile_pricers.register
def _(product: European, model: AbstractSmileModel) -> Pricers:
    terms = vars(pricer_for(product, np.zeros(len(product), int), model))
    fields = _plain(len(product), *(terms[x] for x in ("quantity", "maturity", "strike", "side")))
    yield _european(fields, terms["option"], terms["digital"], terms["forward"]), _all(product)


@smile_pricers.register
def _(product: Custom, model: AbstractSmileModel) -> Pricers:
    if product.payoff is None:
        raise InputError(
            "A Custom price takes one variance, which a smile does not have. Give its payoff, or "
            "give its underlying a plain vol."
        )
    terms, zeros = (
        vars(pricer_for(product, np.zeros(len(product), int), model)),
        np.zeros(len(product)),
    )
    fields = _plain(
        len(product), terms["quantity"], product.maturity, zeros - 0.05 * model.spot[0], zeros + 1
    )
    own = {name: terms[name] for name in ("parameters", "function")}
    yield _european(fields, 0, 0, 0, **own), _all(product)


@smile_pricers.register
def _(product: Bermudan | American, model: AbstractSmileModel) -> Pricers:
    anytime = isinstance(product, American)
    yield SmileExercisePricer(**_of_option(product), anytime=anytime), _all(product)


@smile_pricers.register
def _(product: Barrier, model: AbstractSmileModel) -> Pricers:
    terms, watched = barrier_terms(product), ~np.array(product.breached)
    yield _european(_of_option(product, dated=False), 1, 0, 0), terms["vanilla"] > 0
    own = {name: terms[name] for name in ("option", "cash", "rebate", "beyond")}
    fields = _of_option(product) | own | {"barrier": product.barrier}
    yield (
        SmileBarrierPricer(**fields, anytime=product.dates is None),
        watched | (terms["vanilla"] == 0),
    )


@smile_pricers.register
def _(product: Asian, model: AbstractSmileModel) -> Pricers:
    fields, past = _of_option(product), product.past_fixings
    own = {"count": fields["coming"] + past, "fixed": past * product.past_average}
    yield SmileAsianPricer(**fields, **own), _all(product)
