"""The package's layers, its cost of import and its list of public names."""

import ast
import graphlib
import importlib.util
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import jaxccr
from jaxccr.models.base import AbstractModel
from jaxccr.pricers.base import AbstractFormula, AbstractPricer
from jaxccr.products.base import AbstractProduct

pytestmark = pytest.mark.quick

PACKAGE = Path(jaxccr.__file__).parent
FOLDERS = ["_core", "quantizers", "market", "models", "products", "pricers", "engine", "risk"]
FOLDERS += ["io", "report", "cli"]
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def nodes(module):
    return ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8")))


def imports(module):
    """The package's modules that this one imports, at its top or in a function."""
    found = set()
    for node in nodes(module):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("jaxccr"):
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                if name not in SOURCES and node.module in ("jaxccr", "jaxccr.quantizers"):
                    public = getattr(importlib.import_module(node.module), alias.name)
                    name = getattr(public, "__module__", None)
                found.add(name if name in SOURCES else node.module)
    return found & SOURCES.keys() - {"jaxccr"}


_ABOVE_ALL = {"jaxccr", "jaxccr.__main__", "jaxccr.extend"}
GRAPH = {module: imports(module) for module in SOURCES.keys() - _ABOVE_ALL}


def test_folders_import_only_from_those_before_them():
    layer = lambda module: FOLDERS.index(module.split(".")[1])
    assert not [(a, b) for a, used in GRAPH.items() for b in used if layer(b) > layer(a)]


def test_the_engine_imports_no_concrete_product_pricer_or_model():
    concrete = {
        kind.__module__
        for base in (AbstractProduct, AbstractPricer, AbstractFormula, AbstractModel)
        for kind in descendants(base)
        if not inspect.isabstract(kind) and not kind.__module__.endswith(".base")
    }
    assert {"jaxccr.products.swap", "jaxccr.pricers.asian", "jaxccr.models.hull_white"} <= concrete
    engine = [module for module in GRAPH if module.startswith("jaxccr.engine")]
    assert not [(module, used) for module in engine for used in GRAPH[module] & concrete]


def descendants(base):
    own = [kind for kind in base.__subclasses__() if kind.__module__ in SOURCES]
    return own + [kind for child in own for kind in descendants(child)]


def test_classes_named_abstract_cannot_be_made():
    classes = [
        getattr(importlib.import_module(module), node.name)
        for module in GRAPH
        for node in nodes(module)
        if isinstance(node, ast.ClassDef) and node.name.startswith("Abstract")
    ]
    assert AbstractModel in classes
    assert all(map(inspect.isabstract, classes))
    assert not [path for path in SOURCES.values() if b"NotImplementedError" in path.read_bytes()]


def test_there_is_no_import_cycle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == GRAPH.keys()


def test_numerical_api_changes_no_setting_and_loads_no_front_end():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxccr
for name in jaxccr.__all__:
    if not name.startswith(("load_", "read_", "plot_")):
        getattr(jaxccr, name)
jaxccr.quantizers.gaussian(8)
print([name for name, value in before.items() if jax.config.values[name] != value])
print([name for name in ("typer", "rich", "pydantic", "matplotlib") if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[]", "[]"], done.stderr
