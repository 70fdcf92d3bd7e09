"""Results as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import pydantic_core


def to_json(results: Mapping[str, Any]) -> str:
    """Strict JSON: a NaN or an infinity raises, since other programs could not read it."""
    text = pydantic_core.to_json(results).decode()
    if not text.isascii() or "NaN" in text or "Infinity" in text:
        # Slower, but it escapes names, and tells a name from a number.
        text = json.dumps(results, allow_nan=False, separators=(",", ":"))
    return text + "\n"
