"""Valuation adjustments. Each is a positive amount, from exposures with risk-neutral drift.

For a profile without given times, each sum becomes its integral over the netting set's life.
"""

from collections.abc import Iterable

import jax

from jaxccr._core.arrays import Array, increments, is_traced, xp
from jaxccr._core.checks import nan_unless
from jaxccr._core.errors import InputError
from jaxccr.engine.profile import Profile, summed
from jaxccr.market.cds import Credit
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.curves import Knots, Quotes, as_quotes


def cva(profile: Profile, counterparty: Counterparty) -> Array:
    """The cost of their default.

    Args:
        profile, counterparty: The result of `exposure`, and their credit, with survival S. One
            that has wrong-way risk must have been given to `exposure` too.

    Returns:
        (1 - recovery) Σ DF(tₖ) ee_given_default(tₖ) (S(tₖ₋₁) - S(tₖ)), in the reporting currency.

    >>> print(f"{ccr.cva(ccr.exposure(market, call, ['6m', '1y']), credit):.4f}")
    0.1348
    """
    if as_counterparty(counterparty, "counterparty")._is_independent:
        return expected_loss(profile, counterparty)
    given, known = profile._given_default, profile._counterparty
    terms = lambda name: (name._quotes, name.credit_correlation, name.jump_at_default)
    if given is not None and known is not None:
        (leaves, shape), (others, like) = (
            jax.tree.flatten(terms(x)) for x in (counterparty, known)
        )
        # A derivative in the counterparty must also pass through the exposure.
        if shape == like and is_traced(others) >= is_traced(leaves):  # type: ignore[operator]
            gaps = (xp.max(xp.abs(x - y)) for x, y in zip(leaves, others, strict=True))
            if is_traced(same := sum(gaps) < 1e-6):
                return nan_unless(same, expected_loss(given, counterparty))  # type: ignore[arg-type]
            if same:
                return expected_loss(given, counterparty)
    raise InputError(
        "This counterparty has wrong-way risk, so its CVA needs the exposure given its default. "
        "Compute the profile with exposure(..., counterparty=counterparty), inside any function "
        "that is transformed."
    )


@summed
def expected_loss(profile: Profile, counterparty: Counterparty) -> Array:
    """CVA, where the profile's exposure is that given default."""
    weights = loss_weights(profile, *_credits(profile, counterparty=counterparty))
    return xp.sum(weights * owed(profile)[0])


@summed
def dva(profile: Profile, bank: Counterparty) -> Array:
    """The benefit of our own default.

    Args:
        profile, bank: The result of `exposure`, and our own credit.

    Returns:
        The sum of `cva` with ENE in place of EE, in the reporting currency.

    >>> print(f"{ccr.dva(ccr.exposure(market, forward, ['6m', '1y']), credit):.4f}")
    0.0828
    """
    weights = loss_weights(profile, *_credits(profile, bank=bank))
    return xp.sum(weights * owed(profile)[1])


@summed
def fca(
    profile: Profile,
    funding_spread: Quotes,
    counterparty: Counterparty | None = None,
    bank: Counterparty | None = None,
) -> Array:
    """The cost of funding what we are owed.

    Args:
        profile, funding_spread: The result of `exposure`, and a rate or `Curve` over the zero rate.
        counterparty, bank: Their credit and ours. A name left out never defaults.

    Returns:
        Σ DF(tₖ) ee(tₖ) x the spread accrued over the step x survival to its start, in money.

    >>> print(f"{ccr.fca(ccr.exposure(market, call, ['6m', '1y']), 0.01):.4f}")
    0.1135
    """
    weights = _funding(profile, funding_spread, counterparty=counterparty, bank=bank)
    return xp.sum(weights * owed(profile)[0])


@summed
def fba(
    profile: Profile,
    funding_spread: Quotes,
    counterparty: Counterparty | None = None,
    bank: Counterparty | None = None,
) -> Array:
    """The funding benefit of what we owe.

    Args:
        profile, funding_spread, counterparty, bank: As for `fca`.

    Returns:
        The sum of `fca` with ENE in place of EE, in the reporting currency.

    >>> print(f"{ccr.fba(ccr.exposure(market, forward, ['6m', '1y']), 0.01):.4f}")
    0.0698
    """
    weights = _funding(profile, funding_spread, counterparty=counterparty, bank=bank)
    return xp.sum(weights * owed(profile)[1])


def owed(profile: Profile) -> list[Array]:
    """The risk-neutral EE and ENE on each step."""
    return [profile._steps.read(each.value) for each in profile._risk_neutral]


def loss_weights(profile: Profile, credit: Credit) -> Array:
    """The discounted loss that one unit of exposure on each step is expected to bring."""
    defaults = -increments(credit.survival(profile._steps.ends), 1.0)
    return (1 - credit.recovery) * profile._step_discount() * defaults


def funding_weights(profile: Profile, spread: Knots, credits: Iterable[Credit]) -> Array:
    steps = profile._steps
    weights = profile._step_discount() * spread.accrued(steps.ends - steps.lengths(), steps.ends)
    for credit in credits:
        weights = weights * credit.survival(steps.funded_from())
    return weights


def _funding(profile: Profile, spread: Quotes, **names: Counterparty | None) -> Array:
    credits = _credits(profile, **{key: name for key, name in names.items() if name is not None})
    return funding_weights(profile, Knots.of(as_quotes(spread, "funding_spread")), credits)


def _credits(profile: Profile, **names: Counterparty) -> list[Credit]:
    rate = profile._rate
    return [as_counterparty(name, key)._checked_credit(rate) for key, name in names.items()]
