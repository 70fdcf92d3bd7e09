"""Writing files so that they appear together and whole, or not at all."""

import contextlib
import errno
import os
import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from jaxccr._core.errors import InputError

_STOPS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def check_writable(folder: Path, *names: str) -> None:
    """Raise now if `folder`, or these files in it, could not be written. Leaves nothing behind."""
    with _writing_to(folder):
        missing = _missing(folder)
        nearest = missing[-1].parent if missing else folder
        tempfile.TemporaryFile(dir=nearest).close()
        _check_replaceable(folder, *names)


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write all the files, or after a failure or a signal leave things as they were.

    Text is UTF-8. The first file is there only when all are, even after a kill.
    """
    with _writing_to(folder), _signals_held() as stop_if_asked, contextlib.ExitStack() as undo:
        _check_replaceable(folder, *contents)
        for made in reversed(_missing(folder)):
            made.mkdir(exist_ok=True)
            undo.callback(_quietly, made.rmdir)
        drafts = {folder / name: _hidden(folder) for name in contents}
        for draft, content in zip(drafts.values(), contents.values(), strict=True):
            undo.callback(_quietly, draft.unlink)
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        # All the earlier files leave before a new one comes, so not even a kill can mix them.
        earlier = []
        for path in filter(os.path.lexists, drafts if len(drafts) > 1 else ()):
            stop_if_asked()
            earlier.append(path.replace(_hidden(folder, f"{path.name}.old")))
            undo.callback(earlier[-1].replace, path)
        for path, draft in reversed(drafts.items()):
            stop_if_asked()
            draft.replace(path)
            undo.callback(_quietly, path.unlink)
        undo.pop_all()
        for path in earlier:
            _quietly(path.unlink)


def _hidden(folder: Path, ending: str = "part") -> Path:
    return folder / f".{secrets.token_hex(8)}.{ending}"


def _missing(folder: Path) -> list[Path]:
    """The folders to make, from the innermost out."""
    outwards = (folder, *folder.absolute().parents)
    return [path for path in outwards if not (path.exists() or path.is_symlink())]


def _quietly(remove: Callable[[], None]) -> None:
    with contextlib.suppress(OSError):
        remove()


@contextlib.contextmanager
def _signals_held() -> Iterator[Callable[[], None]]:
    """Put off signals to stop until the block ends. Yields a check that raises if one came."""
    heard: list[int] = []

    def stop_if_asked() -> None:
        if heard:
            raise InterruptedError(errno.EINTR, "a signal came")

    handlers = {
        each: signal.signal(each, lambda number, _: heard.append(number))
        for each in _STOPS
        if threading.current_thread() is threading.main_thread()
        and signal.getsignal(each) not in (None, signal.SIG_IGN)
    }
    try:
        yield stop_if_asked
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
        for number in heard:
            signal.raise_signal(number)


def _check_replaceable(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Move it, or write elsewhere.")


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another folder."
        ) from None
