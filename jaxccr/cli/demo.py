"""`jaxccr demo`."""

from jaxccr.cli.options import Greeks, Json, Order
from jaxccr.cli.run import run


def demo(as_json: Json = False, greeks: Greeks = Order.FIRST) -> None:
    """Compute the paper's netting set. Needs no files."""
    from jaxccr.io.examples import PAPER

    run(PAPER, as_json=as_json, greeks=greeks)
    if not as_json:
        print("\nThese are the paper's ten options. For your own trades: jaxccr init DIR")
