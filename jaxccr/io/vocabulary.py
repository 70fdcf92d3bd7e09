"""What people call the columns and keywords of a trade table."""

from jaxccr._core.errors import InputError
from jaxccr.io.cells import squashed
from jaxccr.io.headers import Layout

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
    "underlying_ticker",
    "strike": "k strike_price exercise_price strike_rate fixed_rate coupon",
    "maturity": "expiry expiration expiry_date expiration_date maturity_date end end_date "
    "termination_date tenor t time_to_maturity time_to_expiry maturity_years",
    "dates": "exercise_dates fixing_dates monitoring_dates observation_dates averaging_dates",
    "barrier": "barrier_level barrier_price",
    "barrier_type": "barrier_kind barrier_style knock_type",
    "rebate": "rebate_amount",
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
# A term is listed even if no family honours it: ignoring it would price a different trade.
TERMS = tuple(_COLUMNS)[7:]
_NUMBERS = "quantity strike barrier rebate past_fixings past_average spread fixing"

TRADES = Layout(
    "trade table",
    _COLUMNS,
    key="id",
    required=("type", "strike", "maturity"),
    notations=dict.fromkeys(_NUMBERS.split(), "number")
    | dict.fromkeys(("maturity", "start", "frequency", "float_frequency"), "time")
    | {"dates": "times"},
    telling=dict.fromkeys(("quantity", "qty", "notional", "nominal", "units", "lots"), "quantity")
    | dict.fromkeys(("contracts", "shares", "size", "principal", "face"), "quantity")
    | dict.fromkeys(("position", "buy", "sell", "side", "direction", "pos"), "position")
    | dict.fromkeys(("barrier", "knock", "knockout", "knockin"), "barrier")
    | {"netting": "netting_set", "exercise": "style", "freq": "frequency"}
    | {term: term for term in ("strike", "maturity", "rebate", "frequency", "spread", "start")},
    sparse=("style", "position", "pay_receive", *TERMS[3:]),
    stand_ins=dict.fromkeys(("stock", "ccypair", "currencypair"), "underlying"),
    scaling=("multiplier", "contractmultiplier", "contractsize", "lotsize", "payout", "sign"),
)


def _meanings(**others: str) -> dict[str, str]:
    return {squashed(word): name for name, each in others.items() for word in (name, *each.split())}


_TYPES = _meanings(
    call="c call_option vanilla_call",
    put="p put_option vanilla_put",
    forward="f fwd fx_forward equity_forward outright forward_contract",
    digital_call="binary_call call_digital cash_or_nothing_call",
    digital_put="binary_put put_digital cash_or_nothing_put",
    asian_call="call_asian average_price_call",
    asian_put="put_asian average_price_put",
    payer_swap="payer pay_fixed pay_fixed_swap payer_irs irs_payer swap_payer",
    receiver_swap="receiver receive_fixed receive_fixed_swap receiver_irs irs_receiver "
    "swap_receiver",
    payer_swaption="swaption_payer",
    receiver_swaption="swaption_receiver",
    swap="irs interest_rate_swap",
)
_STYLES = _meanings(european="e eu eur euro", american="a am amer", bermudan="b berm bermuda")
_POSITIONS = _meanings(
    buy="b bought long l purchase",
    sell="s sold short sale written",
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
