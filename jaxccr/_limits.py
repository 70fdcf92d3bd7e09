"""The sizes past which a run is refused, before anything of that size is allocated."""

from jaxccr._errors import InputError

TIMES = 10_000
TENORS = 500
CREDIT_TENORS = 100
UNDERLYINGS = 100_000
CORRELATED = 5_000
NETTED_FACTORS = 1_024
PFE_LEVELS = 20
NUMBERS = 2**28
"""In the scenarios of one netting set, or the results by bucket of one run."""


def within(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(f"There are {size:,} {what}, and the limit is {limit:,}. {remedy}")
