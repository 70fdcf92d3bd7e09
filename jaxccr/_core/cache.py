"""Files kept between commands. A missing, damaged or read-only cache only costs time."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import secrets
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import jaxlib
import numpy as np

MOST_BYTES = 256_000_000
folder: Path | None = None
"""Set by `use`. The library alone keeps nothing."""

_DIGEST_SIZE = hashlib.sha256().digest_size
_OURS = re.compile(r"(\w+-)?[0-9a-f]{64}-cache(\.\w+)?")


def use(root: Path | None, with_jax: bool = False) -> None:
    """Keep files under `root` if it is private, and otherwise none.

    JAX's own cache is for work without stages: a program read from it cannot be stored again.
    """
    global folder
    folder = None
    if root is not None:
        with contextlib.suppress(OSError):
            own = root.absolute() / f"cpu-{_processor()}"
            if is_private(root):
                own.mkdir(mode=0o700, exist_ok=True)
                folder = own if is_private(own) else None
    jax.config.update("jax_compilation_cache_dir", str(folder) if folder and with_jax else None)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def prune() -> None:
    """Delete the files that were used longest ago, until the rest fit."""
    if folder is not None:
        with contextlib.suppress(OSError):
            paths = [*folder.parent.glob("*"), *folder.parent.glob("cpu-*/*")]
            files = {path: path.stat() for path in paths if _OURS.fullmatch(path.name)}
            room = MOST_BYTES
            for path in sorted(files, key=lambda x: -max(files[x].st_atime, files[x].st_mtime)):
                if (room := room - files[path].st_size) < 0:
                    path.unlink(missing_ok=True)


def forget_programs() -> None:
    """JAX never replaces a program that it cannot read, so one such ends them all."""
    for path in folder.glob("*-*-cache") if folder else ():
        with contextlib.suppress(OSError):
            path.unlink()


def kept(key: str, make: Callable[[], bytes]) -> bytes:
    """What is stored under `key`. If nothing whole is, it is made and stored."""
    if (content := read(key)) is None:
        write(key, content := make())
    return content


def read(key: str) -> bytes | None:
    if folder is not None:
        with contextlib.suppress(OSError):
            stored = (folder / _name(key)).read_bytes()
            if hashlib.sha256(content := stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return content
    return None


def write(key: str, content: bytes | bytearray) -> None:
    if folder is not None:
        with contextlib.suppress(OSError):
            draft = folder / f"{_name(key)}.{secrets.token_hex(8)}"
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / _name(key))


def is_private(path: Path) -> bool:
    """Compiled programs are run as code, so nobody else may be able to write them."""
    if not hasattr(os, "geteuid"):
        return True
    found = path.stat()
    return found.st_uid == os.geteuid() and not found.st_mode & 0o022


def _processor() -> str:
    """Hosts may share a folder, and code for one processor's features can crash another."""
    features = repr(np.show_config(mode="dicts").get("SIMD Extensions"))
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        features += next((line for line in file if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:12]


def _name(key: str) -> str:
    return f"{hashlib.sha256(_software() + key.encode()).hexdigest()}-cache"


@functools.cache
def _software() -> bytes:
    """Nothing is read that other code wrote, be it only one edited line."""
    versions = sys.version, *(each.__version__ for each in (jax, jaxlib, np))
    digest = hashlib.sha256(repr((versions, os.environ.get("XLA_FLAGS"))).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()
