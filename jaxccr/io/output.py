"""Writing files so that each appears whole or not at all."""

import contextlib
import json
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pydantic_core

from jaxccr._errors import InputError


def to_json(results: Mapping[str, Any]) -> str:
    """Strict JSON: a NaN or an infinity raises, since other programs could not read it."""
    text = pydantic_core.to_json(results).decode()
    if not text.isascii() or "NaN" in text or "Infinity" in text:
        # Slower, but it escapes names, and tells a name from a number.
        text = json.dumps(results, allow_nan=False, separators=(",", ":"))
    return text + "\n"


def check_writable(folder: Path) -> None:
    """Raise now if `folder` could not be written later. Leaves nothing behind."""
    with _writing_to(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def write_files(folder: Path, contents: Mapping[str, str]) -> None:
    """Write every file under a hidden name, and only then put them in place."""
    drafts = {name: folder / f".{name}.{secrets.token_hex(4)}.part" for name in contents}
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, draft in drafts.items():
                with draft.open("x", encoding="utf-8", newline="") as file:
                    file.write(contents[name])
                    file.flush()
                    os.fsync(file.fileno())
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another folder."
        ) from None
