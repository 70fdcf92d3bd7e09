"""What a run gives back."""

import functools
import importlib.metadata
import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

import jaxccr
from jaxccr.risk.columns import columns

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Results(Mapping[str, Any]):
    """The results of `evaluate`: a mapping like the command's JSON, with NumPy arrays as profiles.

    Amounts are in the reporting currency, and times in years.
    `evaluate` and `load_results` make it.

    >>> print(f"{ccr.evaluate(run)['netting_sets']['NS1']['epe']:.3f}")
    11.607
    """

    _content: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and self.to_dict() == plain(other)

    def columns(self, table: str) -> dict[str, list[Any]]:
        """`profiles`, `totals`, `greeks` or `contributions`, ready for `pandas.DataFrame`."""
        return columns(self, table)

    def to_dict(self) -> dict[str, Any]:
        """A copy made of plain Python values: exactly what `jaxccr run --json` prints."""
        return plain(self._content)

    def __repr__(self) -> str:
        sets, total = self["netting_sets"], self["total"]["cva"] or 0.0
        return f"Results({len(sets)} netting sets, cva={total:.6g})"


def plain(content: Any) -> Any:
    if hasattr(content, "tolist"):
        # Adding 0 turns -0.0, which reads as a sign, into 0.0.
        return (content + 0).tolist()
    if isinstance(content, Mapping):
        return {key: plain(item) for key, item in content.items()}
    return [plain(item) for item in content] if isinstance(content, list | tuple) else content


_version = functools.cache(importlib.metadata.version)


def provenance(devices: Sequence[Any]) -> dict[str, Any]:
    """What computed the results."""
    packages = {name: _version(name) for name in ("jax", "jaxlib", "optax")}
    return {
        "precision": str(jnp.result_type(float)),
        "device": devices[0].device_kind,
        "devices": len(devices),
        "versions": {"jaxccr": jaxccr.__version__, **packages, "python": platform.python_version()},
    }
