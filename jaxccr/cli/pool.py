"""More processes on this host, for a run of many netting sets.

Threads of one process spend much of their time waiting for Python's lock. A set gives the same
numbers wherever it is computed, so one that another process fails at is simply computed here.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO, TypeVar, cast

from jaxccr._core.errors import InputError

Result = TypeVar("Result")
_SETS_PER_PROCESS, _MOST_BY_DEFAULT = 16, 4
"""Starting a process takes about as long as ten sets do, and each holds its own memory."""
_START = "from jaxccr.cli.pool import serve; serve()"
_LOST = (OSError, ValueError, EOFError, pickle.PickleError)


def process_count(sets: int, cores: int) -> int:
    """How many should work on so many netting `sets`, this one included."""
    given = os.environ.get("JAXCCR_WORKERS", "").strip()
    if not given:
        return max(min(cores, _MOST_BY_DEFAULT, sets // _SETS_PER_PROCESS), 1)
    if not (given.isdecimal() and int(given) > 0):
        raise InputError(
            f"JAXCCR_WORKERS is {given!r}. Give a number of processes from 1 up, or unset it."
        )
    return max(min(int(given), sets), 1)


@contextlib.contextmanager
def pooled(work: Callable[[str], Result], others: int) -> Iterator[Callable[[str], Result]]:
    """`work`, done by one of so many `others` if it is idle, or else in the calling thread."""
    idle, started = queue.SimpleQueue[subprocess.Popen[bytes]](), list[subprocess.Popen[bytes]]()

    def enlist(process: subprocess.Popen[bytes]) -> None:
        with contextlib.suppress(*_LOST):
            _ask(process, work)
            idle.put(process)

    def shared(name: str) -> Result:
        with contextlib.suppress(queue.Empty, *_LOST):
            result = _ask(process := idle.get_nowait(), name)
            idle.put(process)
            return cast(Result, result)
        return work(name)

    try:
        for _ in range(others):
            with contextlib.suppress(OSError):
                started.append(_process())
                threading.Thread(target=enlist, args=started[-1:], daemon=True).start()
        yield shared
    finally:
        for process in started:
            process.kill()
            with contextlib.suppress(*_LOST), process:  # which closes its pipes and waits for it
                pass


def serve() -> None:
    """Receive the work, and do it for each name that follows. Any error ends the process."""
    from jaxccr._core import loops
    from jaxccr._core.reuse import reusing
    from jaxccr.cli.runtime import configure_jax, configure_process

    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed can spoil a reply
    configure_process()
    configure_jax()
    work = reusing()(pickle.load(sys.stdin.buffer))
    _send(replies, None)
    with loops.on_one_thread():
        while True:
            _send(replies, work(pickle.load(sys.stdin.buffer)))


def _process() -> subprocess.Popen[bytes]:
    """It imports what this one does, and ends when its input is closed."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _ask(process: subprocess.Popen[bytes], message: object) -> object:
    assert process.stdin is not None and process.stdout is not None
    _send(process.stdin, message)
    return pickle.load(process.stdout)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
