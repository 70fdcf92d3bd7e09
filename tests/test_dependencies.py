"""Other libraries are used through their public names, which an upgrade will not take away."""

import ast
from collections import namedtuple
from pathlib import Path

import autograd
import autograd.numpy as anp
import numpy as np
import pytest

from jaxccr._core import adjoints  # noqa: F401  (it replaces autograd's rules)

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]
FOLDERS = "jaxccr", "experiments", "tests"
# The standard library documents these in spite of their underscore.
DOCUMENTED = {"_exit", *dir(namedtuple("Any", ""))}
# Internals that have no underscore to say so.
INNER_MODULES = "autograd.core", "autograd.tracer", "jaxlib.xla_client"
BY_NAME = "getattr", "hasattr", "setattr", "delattr", "attrgetter", "methodcaller"


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in DOCUMENTED


def defined(node):
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            yield name
        case ast.Name(id=name, ctx=ast.Store()):
            yield name
        case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
            yield name


def imported(node):
    """The names that an import binds to other libraries, with the path of each."""
    if not getattr(node, "level", 0):
        for alias in node.names:
            path = f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name
            if path.split(".")[0] not in FOLDERS:
                yield alias.asname or alias.name.split(".")[0], path


def dotted(node):
    if isinstance(node, ast.Attribute):
        return [*dotted(node.value), node.attr]
    return [getattr(node, "id", "")]


def is_inner(path):
    return path.startswith(INNER_MODULES) or any(map(is_private, path.split(".")))


def foreign_privates(sources):
    """Private names that are reached from another library's import, or that no source defines."""
    trees = {file: list(ast.walk(ast.parse(text))) for file, text in sources.items()}
    own = {name for nodes in trees.values() for node in nodes for name in defined(node)}
    is_foreign = lambda name: is_private(name) and name not in own
    for file, nodes in trees.items():
        imports = [x for x in nodes if isinstance(x, ast.Import | ast.ImportFrom)]
        libraries = dict(each for node in imports for each in imported(node))
        found = [node for node in imports if any(is_inner(path) for _, path in imported(node))]
        for node in nodes:
            if isinstance(node, ast.Attribute):
                first, *rest = dotted(node)
                path = ".".join([libraries[first], *rest]) if first in libraries else ""
                found += [node] * (is_foreign(node.attr) or is_inner(path))
            elif isinstance(node, ast.Call) and dotted(node.func)[-1] in BY_NAME:
                names = [str(x.value) for x in node.args if isinstance(x, ast.Constant)]
                found += [node] * any(map(is_foreign, names))
        yield from (f"{file}:{node.lineno}: {ast.unparse(node)}" for node in found)


def test_no_private_name_of_another_library_is_used():
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")]
    assert Path(__file__) in files
    assert not list(foreign_privates({file: file.read_bytes() for file in files}))


@pytest.mark.parametrize(
    ("source", "refused"),
    [
        ("import jax._src.core", True),
        ("from typer import _click", True),
        ("from autograd.core import primitive_vjps", True),
        ("import autograd; autograd.tracer.getval", True),
        ("import numpy as np; _core = 1; np._core", True),
        ("sheet._worksheet_path", True),
        ("getattr(box, '_trace', None)", True),
        ("from jaxccr._core import cache", False),
        ("def _own(): pass\nmarket._own()", False),
        ("import jax; row._replace(version=jax.__version__)", False),
    ],
)
def test_the_search_tells_private_names_from_others(source, refused):
    assert any(foreign_privates({"example": source})) is refused


def test_other_users_of_autograd_can_still_differentiate_complex_arithmetic():
    def function(x):
        z = (x * np.array([[1 + 2j], [3 - 1j]]) + x) / (2j - x)
        return anp.sum(anp.abs(x / z * z * z - x))

    x, step = np.array([0.5, 1.5, -2.0]), 1e-6
    slopes = [(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(3)]
    found = autograd.grad(function)(x)
    assert found.dtype == float
    np.testing.assert_allclose(found, slopes, rtol=1e-7)
