"""Every Python example in the manual runs."""

import re
import sys
import textwrap
import types
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.fixture
def default_precision():
    """Start in float32 as a reader does, and undo whatever the page sets."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)


def case(page):
    """Pages that train, calibrate or compile a smile take half a minute or more."""
    slow = page.name in ("smiles.md", "extending.md", "tree.md", "quantizers.md", "rates.md")
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize("page", map(case, PAGES))
def test_examples_run(page, tmp_path, monkeypatch, default_precision):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("documented_example")
    monkeypatch.setitem(sys.modules, module.__name__, module)  # dataclasses look their module up
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # tracebacks point into the page
        exec(compile(lines_above + textwrap.dedent(block[1]), page, "exec"), vars(module))
