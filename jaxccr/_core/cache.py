"""Bytes kept on disk between commands. A missing, damaged or read-only cache only costs time."""

import contextlib
import functools
import hashlib
import importlib.metadata
import sys
from pathlib import Path

from jaxccr._core.errors import InputError
from jaxccr._core.files import write_files

folder: Path | None = None
"""Set by the command. The library alone keeps nothing."""

_DIGEST_SIZE = hashlib.sha256().digest_size


def read(key: str) -> bytes | None:
    if folder is not None:
        with contextlib.suppress(OSError):
            kept = (folder / _name(key)).read_bytes()
            if hashlib.sha256(content := kept[_DIGEST_SIZE:]).digest() == kept[:_DIGEST_SIZE]:
                return content
    return None


def write(key: str, content: bytes) -> None:
    if folder is not None:
        with contextlib.suppress(InputError):
            write_files(folder, {_name(key): hashlib.sha256(content).digest() + content})


def _name(key: str) -> str:
    return f"{hashlib.sha256(_software() + key.encode()).hexdigest()}-cache"


@functools.cache
def _software() -> bytes:
    """Nothing is read that other code wrote, be it only one edited line."""
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "optax", "numpy")]
    digest = hashlib.sha256(repr((sys.version, versions)).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()
