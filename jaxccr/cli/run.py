"""`jaxccr run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxccr.cli.cluster import cluster_settings, compute_on_cluster
from jaxccr.cli.job import Job
from jaxccr.cli.messages import progress_bar, say
from jaxccr.cli.options import Greeks, Json, Order, RunFile
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def run(
    run_file: RunFile,
    as_json: Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Also write report.html, results.json and CSV tables in DIR."
        ),
    ] = None,
    greeks: Greeks = Order.FIRST,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="X", help="Refine until EPE's estimated relative error is below X."),
    ] = None,
    coordinator: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="On several hosts: where process 0 listens."),
    ] = None,
    processes: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many processes take part.")
    ] = None,
    process_id: Annotated[
        int | None, typer.Option(metavar="I", min=0, help="This one's number. Only 0 gives output.")
    ] = None,
    detect_cluster: Annotated[
        bool, typer.Option("--detect-cluster", help="Let JAX find a Slurm or Open MPI cluster.")
    ] = False,
    timeout: Annotated[
        int,
        typer.Option(
            metavar="SECONDS", min=2, max=86_400, help="How long to wait for a missing process."
        ),
    ] = 120,
    coordinator_bind: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where process 0 listens, if not at --coordinator: behind NAT or in a container.",
        ),
    ] = None,
) -> None:
    """Compute the exposure, CVA and greeks of a run file's netting sets."""
    job = Job(run_file, greeks.value, tolerance, out)
    cluster = cluster_settings(coordinator, processes, process_id, detect_cluster, coordinator_bind)
    with progress_bar() as progress:
        if cluster is None:
            configure_jax()
            from jaxccr._core.programs import loading_ahead

            with loading_ahead():
                results: dict[str, Any] | None = job.compute(job.load(), progress)
        else:
            results = compute_on_cluster(job, cluster, timeout, progress)
    if results is not None:
        _publish(results, as_json, out)


def _publish(results: dict[str, Any], as_json: bool, out: Path | None) -> None:
    def print_results(*arguments: Any) -> None:
        from jaxccr.report import terminal  # which JSON need not wait for

        terminal.print_results(*arguments)

    if out is not None:
        from jaxccr.report.folder import PAGE, write_folder

        write_folder(results, out)
        say(f"Wrote {out / PAGE}, with results.json and the CSV tables beside it")
    show(results, as_json, print_results)
