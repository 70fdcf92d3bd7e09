"""The package's layers, its cost of import and its list of public names."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import jaxccr

pytestmark = pytest.mark.quick

PACKAGE = Path(jaxccr.__file__).parent
FOLDERS = ["quantizers", "market", "products", "engine", "risk", "io", "report", "cli"]


def layer(module):
    """The place of a module's folder in FOLDERS. Top-level helpers come before them all."""
    name = module.split(".")[1]
    return -1 if name.startswith("_") else FOLDERS.index(name)


def imported_modules(path, package):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            if source == "jaxccr":
                yield from (f"jaxccr.{jaxccr._HOMES.get(a.name, a.name)}" for a in node.names)
            else:
                yield source


def test_folders_import_only_from_those_before_them():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if parts[1] != "__main__":
            upward += [
                f"{'.'.join(parts)} imports {module}"
                for module in imported_modules(path, ".".join(parts[:-1]))
                if module.startswith("jaxccr.") and layer(module) > layer(".".join(parts))
            ]
    assert not upward


def test_numerical_api_changes_no_setting_and_loads_no_front_end():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxccr
for name, home in jaxccr._HOMES.items():
    if not home.startswith(("io.", "report.")):
        getattr(jaxccr, name)
jaxccr.quantizers.gaussian(8)
print([name for name, value in before.items() if jax.config.values[name] != value])
print([name for name in ("typer", "rich", "pydantic", "matplotlib") if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[]", "[]"], done.stderr


@pytest.mark.parametrize("package", [jaxccr, jaxccr.quantizers], ids=lambda each: each.__name__)
def test_stub_lists_the_public_names_from_their_homes(package):
    stub = ast.parse(Path(package.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    listed = {
        alias.asname: node.module
        for node in stub.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    listed.pop("quantizers", None)
    assert listed == {name: f"{package.__name__}.{home}" for name, home in package._HOMES.items()}
    assert all(getattr(package, name).__doc__ for name in package.__all__)
