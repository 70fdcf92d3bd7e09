"""Writing files so that each appears whole or not at all."""

import contextlib
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from jaxccr._errors import InputError


def check_writable(folder: Path, *names: str) -> None:
    """Raise now if `folder`, or these files in it, could not be written. Leaves nothing behind."""
    with _writing_to(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
        _check_replaceable(folder, *names)


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write every file under a hidden name, and only then put them in place. Text is UTF-8."""
    drafts = {name: folder / f".{secrets.token_hex(8)}.part" for name in contents}
    with _writing_to(folder):
        _check_replaceable(folder, *contents)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in contents.items():
                with drafts[name].open("xb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)


def _check_replaceable(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another folder."
        ) from None
