"""The child that joins a cluster and computes. It speaks to the command through a pipe."""

import hashlib
import multiprocessing
import os
import threading
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from jaxccr import __version__
from jaxccr._core.errors import InputError
from jaxccr.cli.job import Job
from jaxccr.cli.runtime import configure_jax

_UNREADABLE = bytes(hashlib.sha256().digest_size)


def work(job: Job, settings: dict[str, Any], timeout: int, outbox: Connection, log: Path) -> None:
    with log.open("ab") as file:  # native code writes to both streams, and would spoil the JSON
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        _take_part(job, settings, timeout, outbox)
    except Exception as error:
        os.write(2, f"\nRuntimeError: {type(error).__name__}: {error}\n".encode(errors="replace"))
    finally:
        os._exit(1)  # an orderly exit would wait for peers that may be gone


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _take_part(job: Job, settings: dict[str, Any], timeout: int, outbox: Connection) -> None:
    import jax

    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    outbox.send("started")
    jax.distributed.initialize(
        **settings,
        initialization_timeout=timeout,
        heartbeat_timeout_seconds=timeout,
        shutdown_timeout_seconds=timeout,
    )
    configure_jax()
    first = jax.process_index() == 0
    outbox.send("joined")

    def tell(*message: Any) -> None:
        if first:
            outbox.send(message)

    warnings.filterwarnings("ignore", message=".*compilation cache")
    warnings.showwarning = lambda message, *_, **__: tell("warning", str(message))
    outcome: tuple[str, Any]
    try:
        results = job.compute(_agreed_run(job, first), lambda *count: tell("progress", *count))
        outcome = "done", results if first else None
    except InputError as error:
        outcome = "refused", str(error)
    jax.distributed.shutdown()
    outbox.send(outcome)


def _agreed_run(job: Job, writes: bool) -> Any:
    """The run, once every process is known to have the same. Otherwise they could hang."""
    try:
        run = job.load(writes)
    except InputError:
        _gathered(_UNREADABLE)
        raise
    prints = _gathered(_fingerprint(run, job.greeks))
    for process, found in enumerate(prints):
        if found == _UNREADABLE:
            raise InputError(f"process {process} refused its input. See what it printed.")
    for process, found in enumerate(prints):
        if found != prints[0]:
            raise InputError(
                f"processes 0 and {process} have different inputs. Give each the same files, "
                "--greeks and --tolerance, and the same versions of jaxccr, JAX and SciPy."
            )
    return run


def _gathered(digest: bytes) -> list[bytes]:
    import numpy as np
    from jax.experimental.multihost_utils import process_allgather

    rows = process_allgather(np.frombuffer(digest, np.uint8)).reshape(-1, len(digest))
    return [row.tobytes() for row in rows]


def _fingerprint(run: Any, greeks: str) -> bytes:
    import jax
    import numpy as np
    import scipy

    leaves, structure = jax.tree.flatten(vars(run))
    versions = __version__, jax.__version__, scipy.__version__
    digest = hashlib.sha256(repr((versions, greeks, list(run.netting_sets), structure)).encode())
    for leaf in map(np.asarray, leaves):
        digest.update(repr(leaf.shape).encode() + leaf.tobytes())
    return digest.digest()
