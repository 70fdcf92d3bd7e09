"""Quantizers in files: a versioned .npz, and the text format of the public grid database."""

import contextlib
import io
import json
import math
import os
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxccr import __version__
from jaxccr._core.errors import InputError
from jaxccr._core.files import write_files
from jaxccr.quantizers.quantizer import Quantizer

if TYPE_CHECKING:
    from jaxccr.quantizers.training import Training

FORMAT = 1
MOST_NUMBERS = 2**24
_MOST_BYTES = 8 * MOST_NUMBERS
_KINDS = {"points": "fiu", "weights": "fiu", "format": "iu", "origin": "U"}
_GRID_NAME = re.compile(r"([0-9]{1,9})_([0-9]{1,9})_nopti(\.txt)?")
# What zipfile and NumPy's header parser raise on bytes that they cannot follow.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def save(path: str | os.PathLike[str], quantizer: "Quantizer | Training") -> None:
    """Write a quantizer to an .npz file: whole or not at all.

    The file holds `points` (N, D), `weights` (N,), `format`, and `origin`: JSON text with the
    library `versions` and, from a training, its `settings`, `distortion` and `standard_error`.

    Args:
        path: The file to write.
        quantizer: A `Quantizer`, or the result of `train`.

    >>> save("trained.npz", train(Gaussian(), 2))
    """
    from jaxccr.quantizers.training import Training

    if isinstance(quantizer, Training):
        grid, origin = quantizer.quantizer, json.dumps(describe(quantizer), allow_nan=False)
    elif isinstance(quantizer, Quantizer):
        grid, origin = quantizer, quantizer.origin or json.dumps({"versions": _versions()})
    else:
        raise InputError(f"quantizer is a {type(quantizer).__name__}. Give a Quantizer.")
    # One that JAX rebuilt, after a gradient step say, has passed no check.
    grid = Quantizer(grid.points, grid.weights)
    check_storable(grid.size, grid.dim)
    archive = io.BytesIO()
    np.savez(
        archive, points=grid.points, weights=grid.weights, format=FORMAT, origin=_checked(origin)
    )
    file = Path(path)
    write_files(file.parent, {file.name: archive.getvalue()})


def load(path: str | os.PathLike[str]) -> Quantizer:
    """Read a stored quantizer. Nothing in the file is unpickled.

    Args:
        path: A file of `save`, any .npz of `points` and `weights`, or an `N_d_nopti` text grid.

    Returns:
        The `Quantizer`. `json.loads(quantizer.origin)` tells how it was made.

    >>> save("grid.npz", gaussian(8))
    >>> load("grid.npz").points.shape
    (8, 1)
    """
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError("it is a folder or a device. Give a quantizer's file.")
        with file.open("rb") as stream:
            zipped = stream.read(2) == b"PK" or file.suffix.lower() == ".npz"
        return _read_archive(file) if zipped else _read_text(file)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def describe(training: "Training") -> dict[str, Any]:
    """How a quantizer was made and how good it is, ready for JSON."""
    return {
        "settings": dict(training.settings),
        "distortion": float(training.distortion),
        "standard_error": float(training.standard_error),
        "stationarity": float(training.stationarity),
        "converged": bool(training.converged),
        "versions": _versions(),
    }


def check_storable(size: int, dim: int) -> None:
    if size * dim > MOST_NUMBERS:
        raise InputError(
            f"{size:,} points of dimension {dim:,} are too many: the limit is "
            f"{MOST_NUMBERS:,} coordinates. Use fewer points."
        )


def _versions() -> dict[str, str]:
    return {"jaxccr": __version__} | {name: metadata.version(name) for name in ("jax", "optax")}


def _checked(origin: str) -> str:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(json.loads(origin), dict):
            return origin
    raise InputError("origin is not a JSON object. Give one, or leave it out.")


@contextlib.contextmanager
def _expecting_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            "it is damaged, cut short or not an .npz. Copy or make it again."
        ) from None


def _read_archive(file: Path) -> Quantizer:
    with _expecting_damage(), zipfile.ZipFile(file) as archive:
        held = {name.removesuffix(".npy") for name in archive.namelist()}
        if "format" in held and (found := _array(archive, "format").item()) != FORMAT:
            raise InputError(
                f"it has format {found}, and jaxccr {__version__} reads format {FORMAT}. "
                "Upgrade jaxccr, or make the file again."
            )
        for name in ("points", "weights"):
            if name not in held:
                raise InputError(f"it has no array {name!r}. Give points (N, D) and weights (N,).")
        origin = _checked(_array(archive, "origin").item()) if "origin" in held else "{}"
        points, weights = _array(archive, "points"), _array(archive, "weights")
    return Quantizer(points, weights, origin)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """One array, unpacked only once its header has passed."""
    member = archive.getinfo(f"{name}.npy" if f"{name}.npy" in archive.namelist() else name)
    # zipfile puts no bound on what the other compressions unpack at once.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} has an unusual compression. Write it with numpy.savez.")
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) != (1, 0):
            raise InputError(f"{name} has an unusual header. Write it with numpy.savez.")
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in _KINDS[name]:
            wanted = {"origin": "text", "format": "a whole number"}.get(name, "real numbers")
            raise InputError(f"{name} has the type {dtype}. Store {wanted}.")
        length = math.prod(shape)
        if length > MOST_NUMBERS or length * dtype.itemsize > _MOST_BYTES:
            raise InputError(
                f"{name} has shape {shape}, over the limit of {MOST_NUMBERS:,} numbers. "
                "Use fewer points."
            )
        if stream.tell() + length * dtype.itemsize != member.file_size:
            raise EOFError
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def _read_text(file: Path) -> Quantizer:
    """A row for each point: weight, d coordinates, errors. Then d + 1 zeros and total errors."""
    rows = _rows(file)
    size, width = len(rows) - 1, rows.shape[1]
    zeros = int(np.argmax(rows[-1] != 0)) if rows[-1].any() else width
    named = _GRID_NAME.fullmatch(file.name)
    dim = int(named[2]) if named and zeros == width else zeros - 1
    if size < 1 or dim < 1 or width - dim not in (2, 3):
        raise InputError(
            "its last row is not d + 1 zeros and one or two totals, as in an N_d_nopti grid. "
            "It may be cut short: copy it again."
        )
    if named and (int(named[1]), int(named[2])) != (size, dim):
        raise InputError(
            f"it holds {size} points of dimension {dim}, unlike its name. Copy it again."
        )
    origin = {"file": file.name} | ({"distortion": rows[-1, dim + 1]} if zeros < width else {})
    return Quantizer(rows[:-1, 1 : dim + 1], rows[:-1, 0], json.dumps(origin))


def _rows(file: Path) -> np.ndarray:
    remedy = "Give an .npz file or a whole N_d_nopti grid."
    if file.stat().st_size > _MOST_BYTES:
        raise InputError(f"it is too large for a text grid. {remedy}")
    data = file.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    rows: list[np.ndarray] = []
    for place, line in enumerate(data.decode(encoding, errors="replace").splitlines(), 1):
        if not line.strip():
            continue
        try:
            row = np.array(line.split(), dtype=np.float64)
        except ValueError:
            raise InputError(f"line {place} is not numbers between spaces. {remedy}") from None
        if not np.isfinite(row).all():
            raise InputError(f"line {place} has a number that is not finite. {remedy}")
        if rows and len(row) != len(rows[0]):
            raise InputError(f"line {place} has {len(row)} numbers, not {len(rows[0])}. {remedy}")
        rows.append(row)
    if not rows:
        raise InputError(f"it is empty. {remedy}")
    return np.array(rows)
