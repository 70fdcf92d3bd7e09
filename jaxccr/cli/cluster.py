"""One run on several hosts.

JAX aborts a process that loses its peers. So the work is done in a child, and the command outlives
it to say what happened.
"""

import multiprocessing
import re
import socket
import tempfile
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import typer

from jaxccr._core.errors import InputError
from jaxccr.cli.job import Job, Progress
from jaxccr.cli.messages import say
from jaxccr.cli.worker import work

CLUSTER_FAILED = 1
_LOG_LINES_SHOWN = 3
_LOG_WIDTH_SHOWN = 300


def cluster_settings(
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    detect: bool,
    bind: str | None = None,
) -> dict[str, Any] | None:
    """The arguments of `jax.distributed.initialize`, or None for a run on one host."""
    given = [option is not None for option in (coordinator, processes, process_id)]
    flags = "--coordinator, --processes and --process-id"
    if bind is not None:
        _check_address(bind, "--coordinator-bind", "0.0.0.0:8476")
        if not any(given) and not detect:
            raise InputError(
                f"--coordinator-bind is for several hosts. Add {flags}, or --detect-cluster."
            )
    if not any(given):
        return {"coordinator_bind_address": bind} if detect else None
    if detect:
        raise InputError(f"--detect-cluster stands in for {flags}. Give it or them.")
    if coordinator is None or processes is None or process_id is None:
        raise InputError(f"{flags} go together. Give all three.")
    _check_address(coordinator, "--coordinator", "node0:8476")
    if process_id >= processes:
        raise InputError(f"--process-id is {process_id}. Count from 0 to {processes - 1}.")
    if bind is not None and process_id == 0:
        _check_listening(bind)
    return {
        "coordinator_address": coordinator,
        "coordinator_bind_address": bind or coordinator,
        "num_processes": processes,
        "process_id": process_id,
        "cluster_detection_method": "deactivate",
    }


def _check_address(address: str, flag: str, example: str) -> None:
    port = re.fullmatch(r"[^\s/]+:([0-9]{1,5})", address)
    if not port or not 0 < int(port[1]) < 2**16:
        raise InputError(f"{flag} is {address!r}. Give HOST:PORT, as in {example}.")


def _check_listening(address: str) -> None:
    """JAX crashes where it cannot listen, which would look like a peer that never joined."""
    host, _, port = address.rpartition(":")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, *_, place = min(found)  # IPv4, where a name has both kinds of address
        socket.create_server(place, family=family).close()
    except (OSError, UnicodeError) as error:
        reason = re.sub(r"^\[.*?\] | \(while .*", "", str(error))
        raise InputError(
            f"--coordinator-bind is {address!r}, where this host cannot listen: {reason}. Give "
            "one of its own addresses, and a free port."
        ) from None


def compute_on_cluster(
    job: Job, settings: dict[str, Any], timeout: int, progress: Progress
) -> dict[str, Any] | None:
    """The results on process 0, and None on the others."""
    context = multiprocessing.get_context("spawn")
    inbox, outbox = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder, inbox:
        log = Path(folder, "log")
        log.touch()
        child = context.Process(target=work, args=(job, settings, timeout, outbox, log))
        child.start()
        outbox.close()
        problem = (
            f"the processes did not all join within {timeout} s. Start each one with the same "
            "--coordinator and --processes and its own --process-id, or raise --timeout."
        )
        try:
            inbox.recv()  # JAX is imported: the wait for the others starts now
            if inbox.poll(timeout):
                inbox.recv()
                problem = (
                    f"a process died, or was silent for {timeout} s. See what the others "
                    "printed, and start them all again."
                )
                return _listen(inbox, progress)
        except (EOFError, OSError):
            pass
        finally:
            child.kill()
            child.join()
        say(f"Error: {problem} No result was written.")
        for line in _causes(log):
            say(f"  JAX said: {line[:_LOG_WIDTH_SHOWN]}")
    raise typer.Exit(CLUSTER_FAILED)


def _listen(inbox: Connection, progress: Progress) -> dict[str, Any] | None:
    while True:
        match inbox.recv():
            case "progress", done, total if progress:
                progress(done, total)
            case "warning", message:
                warnings.warn(message, stacklevel=1)
            case "refused", message:
                raise InputError(message)
            case "done", results:
                return results


def _causes(log: Path) -> list[str]:
    lines = log.read_text(errors="replace").splitlines()
    return [line for line in lines if re.match(r"[EF]\d{4} |[\w.]+Error", line)][:_LOG_LINES_SHOWN]
