"""The manual's examples run, and its reference has every public name."""

import dataclasses
import inspect
import os
import pkgutil
import re
import shlex
import subprocess
import sys
import textwrap
import types
from pathlib import Path

import jax
import pytest
from pinned import pinned
from test_api import resolve

import jaxccr
import jaxccr.extend

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
FILE = re.compile(r'^```\w+ title="(.+?)"\n(.*?)^```', re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:(\w+)=(\S+) )?jaxccr (.*)$", re.MULTILINE)
CONSOLE = re.compile(r"^```console\n(.*?)^```", re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"^```text\n(.*?)^```", re.MULTILINE | re.DOTALL)
TUTORIALS = ROOT / "docs/tutorials"
PAGES = [
    page
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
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
    """Pages that train, calibrate, benchmark or compile a smile take longer."""
    name = page.relative_to(ROOT).as_posix().removeprefix("docs/")
    slow = name in ("smiles.md", "extending.md", "tree.md", "quantizers.md", "rates.md")
    slow |= name == "tutorials/benchmark.md"
    return pytest.param(page, id=name, marks=[pytest.mark.slow] * slow)


def save_files(text):
    """Write each block that has a title to the file of that name, as the reader is told to."""
    for name, content in FILE.findall(text):
        Path(name).write_text(content, encoding="utf-8")


def run_commands(text):
    """Run the page's commands, each in its own process, and return what they print."""
    printed = ""
    for variable, value, arguments in COMMAND.findall("".join(CONSOLE.findall(text))):
        settings = {"JAXCCR_CACHE_DIR": str(Path("cache").resolve()), "PYTHONUTF8": "1"}
        settings |= {variable: value} if variable else {}
        command = [sys.executable, "-m", "jaxccr", *shlex.split(arguments)]
        done = subprocess.run(
            command, env=os.environ | settings, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    return printed


@pytest.mark.parametrize("page", [case(page) for page in PAGES])
def test_examples_run(page, tmp_path, monkeypatch, default_precision):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("documented_example")
    monkeypatch.setitem(sys.modules, module.__name__, module)  # dataclasses look their module up
    text = page.read_text(encoding="utf-8")
    save_files(text)
    if page == TUTORIALS / "benchmark.md":  # its example reads what the commands write
        run_commands(text)
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # tracebacks point into the page
        exec(compile(lines_above + textwrap.dedent(block[1]), page, "exec"), vars(module))


@pytest.mark.slow
def test_the_hedging_tutorial_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (TUTORIALS / "hedging.md").read_text(encoding="utf-8")
    save_files(text)
    printed = run_commands(text)
    numbers = lambda text: [
        float(found.replace(",", "")) for found in re.findall(r"-?\d[\d,]*\.\d+", text)
    ]
    shown = numbers("".join(OUTPUT.findall(text)))
    assert shown
    assert not [x for x in shown if pytest.approx(x, rel=1e-4) not in numbers(printed)]


def referenced():
    pages = [page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.md")]
    return re.findall(r"^::: (\S+)$", "\n".join(pages), re.MULTILINE)


def test_the_reference_has_every_public_name():
    packages = jaxccr, jaxccr.quantizers, jaxccr.extend
    public = {f"{package.__name__}.{name}" for package in packages for name in package.__all__}
    assert not public - {"jaxccr.quantizers", *referenced()}


def test_the_reference_has_every_pinned_name():
    """The site gives each pinned method an entry. A field must be in its class's docstring."""
    names, missing = referenced(), []
    entries = [pkgutil.resolve_name(name) for name in names]
    for line in pinned("python.txt"):
        path = re.match(r"(?:\w|\.|\(\)\.)+", line)[0]
        parent, member = path.rsplit(".", 1)
        owner = resolve(parent)
        if inspect.ismodule(owner):
            found = path in names
        else:
            fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
            is_field = member in [field.name for field in fields]
            found = any(owner is entry for entry in entries)
            found &= not is_field or bool(re.search(rf"\b{member}\b", owner.__doc__))
        missing += [] if found else [path]
    assert not missing
