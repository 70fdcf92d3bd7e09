"""What people call the columns and keywords of a trade table."""

import re

from jaxccr._core.errors import InputError
from jaxccr.io.cells import NOT_APPLICABLE, keyword, squashed
from jaxccr.io.exports import arranged, changes_price
from jaxccr.io.headers import Layout
from jaxccr.io.table import Table
from jaxccr.market.market import Market

_COLUMNS = {
    "id": "trade_id deal_id trade_ref trade_reference deal_ref trade_no trade_number deal_no "
    "deal_number trade deal ref reference",
    "netting_set": "netting netting_set_id netting_set_name netting_id netting_group "
    "netting_agreement ns",
    "type": "call_put put_call c_p p_c call_or_put option_type trade_type product product_type "
    "instrument_type deal_type payoff kind",
    "style": "exercise exercise_style exercise_type option_style",
    "position": "side direction buy_sell b_s long_short l_s buy_or_sell bought_sold way",
    "pay_receive": "pay_rec payer_receiver pay_or_receive pay_receive_fixed",
    "quantity": "qty size amount notional notional_amount nominal units contracts volume shares "
    "principal face_value no_of_options no_of_contracts no_of_shares number_of_options "
    "number_of_contracts number_of_shares stück stückzahl",
    "underlying": "ticker symbol asset underlier underlyer underlying_name underlying_asset "
    "underlying_ticker underlying_symbol",
    "strike": "k strike_price exercise_price strike_rate fixed_rate coupon",
    "maturity": "expiry expiration expiry_date expiration_date exp_date maturity_date end end_date "
    "termination_date tenor swap_tenor option_expiry t time_to_maturity time_to_expiry "
    "maturity_years",
    "dates": "exercise_dates fixing_dates monitoring_dates observation_dates averaging_dates",
    "barrier": "barrier_level barrier_price",
    "barrier_type": "barrier_kind barrier_style knock_type barrier_direction",
    "rebate": "rebate_per_unit",
    "breached": "knocked knocked_in knocked_out barrier_hit barrier_breached",
    "past_fixings": "fixings_so_far",
    "past_average": "average_so_far running_average",
    "start": "start_date effective effective_date",
    "frequency": "freq fixed_frequency fixed_freq payment_frequency pay_frequency pay_freq",
    "day_count": "fixed_day_count day_count_convention dcc fixed_dcc basis",
    "float_frequency": "float_freq floating_frequency floating_freq reset_frequency",
    "float_day_count": "floating_day_count float_dcc",
    "spread": "float_spread floating_spread",
    "fixing": "current_fixing last_fixing fixing_rate",
    "stub": "stub_type",
}
_OF_RATES = {
    "index": "float_index floating_index rate_index floating_rate_index",
    "calendar": "calendars holiday_calendar business_centres business_centers",
    "roll": "business_day_convention bdc",
    "end_of_month": "eom",
    "payment_lag": "payment_delay pay_lag",
    "fixing_days": "fixing_lag",
    "gearing": "",
    "cap": "cap_rate cap_strike",
    "floor": "floor_rate floor_strike",
    "notionals": "notional_schedule",
    "amortisation": "amortization amortisation_amount amortization_amount",
    "principal_exchange": "notional_exchange",
    "reset_currency": "",
    "reset_notional": "",
    "near_strike": "near_rate",
}
_OF_ANY = {
    "currency": "ccy trade_currency",
    "settlement": "settlement_type settlement_method",
    "multiplier": "contract_multiplier mult option_entitlement shares_per_contract point_value",
    "payout": "payout_amount payoff_amount cash_amount digital_payout",
    "premium": "premium_amount",
    "premium_date": "premium_pay_date premium_payment_date",
    "premium_currency": "premium_ccy",
    "rebate_amount": "",
}
AMOUNTS = {
    "bought_currency": "bought_ccy buy_currency buy_ccy",
    "bought_amount": "buy_amount",
    "sold_currency": "sold_ccy sell_currency sell_ccy",
    "sold_amount": "sell_amount",
}
LEGS = ("fixed_leg", "floating_leg", "payment")
# A term is listed even if no family honours it: ignoring it would price a different trade.
TERMS = (*list(_COLUMNS)[7:], *_OF_RATES)
_NUMBERS = (
    "quantity strike barrier rebate past_fixings past_average spread fixing gearing cap floor "
    "reset_notional near_strike multiplier payout premium payment_lag fixing_days "
    "rebate_amount bought_amount sold_amount amortisation"
)


def is_on_rates(kind: str) -> bool:
    """Whether a type, in its own spelling, is made of legs."""
    return "swap" in kind or kind.endswith("fra") or kind in ("cap", "floor", "collar", *LEGS)


def _prune(table: Table) -> None:
    """Exports use these headings for other things too, such as an equity's index."""
    if table.columns.keys().isdisjoint(_OF_RATES | _OF_ANY):
        return
    own = {text: keyword(style_and_type(text)[1]) for text in set(table.cells("type"))}
    kinds = [own[text] for text in table.cells("type")]
    where = lambda holds, cells=kinds: {at for at, cell in enumerate(cells) if holds(cell)}
    for column in _OF_RATES:
        table.keep_only(column, where(is_on_rates))
    dated = where(
        lambda text: text and text.lower() not in NOT_APPLICABLE, table.cells("premium_date")
    )
    table.keep_only("premium_date", dated if "premium" in table.columns else ())
    table.keep_only("premium", dated)
    table.keep_only("premium_currency", dated)
    # An option on a spot ends at expiry however it is settled. A date under the heading is no term.
    settled = where(lambda text: not re.search(r"\d", text), table.cells("settlement"))
    table.keep_only("settlement", settled)


TRADES = Layout(
    "trade table",
    _COLUMNS | _OF_RATES | _OF_ANY | AMOUNTS,
    key="id",
    required=("type", "strike", "maturity"),
    notations=dict.fromkeys(_NUMBERS.split(), "number")
    | dict.fromkeys(("maturity", "start", "frequency", "float_frequency", "premium_date"), "time")
    | dict.fromkeys(("expiry", "tenor"), "time")
    | {"dates": "times", "notionals": "numbers"},
    telling=dict.fromkeys(("quantity", "qty", "notional", "nominal", "units", "lots"), "quantity")
    | dict.fromkeys(("contracts", "shares", "size", "principal", "face"), "quantity")
    | dict.fromkeys(("position", "buy", "sell", "side", "direction", "pos"), "position")
    | dict.fromkeys(("barrier", "knock", "knockout", "knockin"), "barrier")
    | {"netting": "netting_set", "exercise": "style", "freq": "frequency"}
    | {term: term for term in ("strike", "maturity", "rebate", "frequency", "spread", "start")},
    sparse=("style", "position", "pay_receive", *TERMS[3:], *_OF_ANY, *AMOUNTS, "expiry", "tenor"),
    stand_ins=dict.fromkeys(("stock", "ccypair", "currencypair"), "underlying")
    | {"valuedate": "maturity"},
    scaling=("contractsize", "lotsize", "sign"),
    exact=(*_OF_RATES, *_OF_ANY, *AMOUNTS),
    prune=_prune,
    arrange=arranged,
    suspect=changes_price,
)


def trade_layout(market: Market | None) -> Layout:
    """Currencies and indices are read where the market has any to tell apart."""
    if market is not None and market.currency:
        return TRADES
    return TRADES.without(
        "currency", "premium_currency", *["index"] * (market is None or not market.indices)
    )


def _meanings(**others: str) -> dict[str, str]:
    return {squashed(word): name for name, each in others.items() for word in (name, *each.split())}


_TYPES = _meanings(
    call="c call_option vanilla_call",
    put="p put_option vanilla_put",
    forward="f fwd fx_fwd fx_forward equity_forward outright forward_contract",
    digital_call="binary_call call_digital cash_or_nothing_call",
    digital_put="binary_put put_digital cash_or_nothing_put",
    asian_call="call_asian average_price_call",
    asian_put="put_asian average_price_put",
    payer_swap="payer pay_fixed pay_fixed_swap payer_irs irs_payer swap_payer",
    receiver_swap="receiver receive_fixed receive_fixed_swap receiver_irs irs_receiver "
    "swap_receiver",
    payer_swaption="swaption_payer",
    receiver_swaption="swaption_receiver",
    swap="irs interest_rate_swap ois",
    swaption="",
    cap="interest_rate_cap ir_cap",
    floor="interest_rate_floor ir_floor",
    fra="forward_rate_agreement",
    fx_swap="",
    fixed_leg="",
    floating_leg="float_leg",
)
_STYLES = _meanings(european="e eu eur euro", american="a am amer", bermudan="b berm bermuda")
_POSITIONS = _meanings(
    buy="b bought long l purchase buy_to_open bto",
    sell="s sold short sale written sell_to_open sto",
    payer="pay pay_fixed",
    receiver="receive rec receive_fixed",
)


def position(text: str) -> str:
    return _POSITIONS.get(squashed(text), text)


def fixed_leg(text: str) -> str:
    side = {"p": "payer", "r": "receiver"}.get(squashed(text)) or position(text)
    if side not in ("payer", "receiver"):
        raise InputError(f"{text!r} is no side of the fixed leg. Write pay or receive.")
    return side


def style(text: str) -> str:
    return _STYLES.get(squashed(text), text)


def style_and_type(text: str) -> tuple[str, str]:
    """`American Put` as both, and `FWD` as no style and `forward`."""
    name = squashed(text)
    for prefix in ("european", "american", "bermudan"):
        if name.startswith(prefix) and (kind := _TYPES.get(name.removeprefix(prefix))):
            return prefix, kind
    return "", _TYPES.get(name, text)
