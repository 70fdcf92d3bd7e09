"""`jaxccr check`."""

from jaxccr.cli.messages import say
from jaxccr.cli.options import Json, RunFile
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def check(run_file: RunFile, as_json: Json = False) -> None:
    """Validate a run without computing it, and print what was understood."""
    configure_jax()

    from jaxccr import load_run
    from jaxccr.engine.times import left_out
    from jaxccr.report.understood import print_understood
    from jaxccr.risk.understanding import understand

    run = load_run(run_file)
    understood = understand(run)
    for name, held in run.netting_sets.items():
        for caution in left_out(run.times, held.products):
            say(f"Warning: Netting set {name!r}: {caution}")
    show(understood, as_json, print_understood)
