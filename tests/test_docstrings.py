"""Every public name has a docstring of its own, with arguments, result and an example that runs."""

import ast
import dataclasses
import doctest
import inspect
import json
import re
import textwrap
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
from pinned import pinned
from test_api import resolve

import jaxccr as ccr

PUBLIC = {
    name: getattr(package, name)
    for package in (ccr, ccr.quantizers)
    for name in package.__all__
    if name != "quantizers"
}
RUN_FILE = """
trades = "trades.csv"
market = { rate = 0.03, underlyings = { ACME = { spot = 100, vol = 0.25 } } }
"""


def written(found):
    """The docstring in the source. A dataclass without one makes its own, and a class inherits."""
    found = inspect.unwrap(getattr(found, "fget", getattr(found, "func", found)))
    return ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(found))).body[0]) or ""


def faults(found):
    text = written(found)
    lacking = [] if ">>>" in text else ["an example"]
    if inspect.isclass(found) and issubclass(found, Exception):
        return lacking
    described, signature = text.split(">>>")[0], inspect.signature(found)
    names = [name for name in signature.parameters if not name.startswith("_")]
    lacking += [name for name in names if not re.search(rf"\b{name}[,:]", described)]
    if not inspect.isclass(found) and signature.return_annotation is not None:
        lacking += [] if "Returns:" in described else ["the result"]
    return lacking


@pytest.mark.quick
def test_public_names_describe_their_arguments_and_result_with_an_example():
    assert not {name: lacking for name, found in PUBLIC.items() if (lacking := faults(found))}


@dataclasses.dataclass
class Undocumented:
    strike: float


def test_a_docstring_that_a_dataclass_makes_does_not_count():
    assert Undocumented.__doc__
    assert faults(Undocumented) == ["an example", "strike"]


def test_public_methods_and_properties_have_docstrings():
    members = {path: resolve(path) for path in map(_path, pinned("python.txt"))}
    kinds = inspect.isfunction, inspect.ismethod, lambda found: isinstance(found, property)
    code = {path: found for path, found in members.items() if any(is_a(found) for is_a in kinds)}
    assert code
    assert not [path for path, found in code.items() if not inspect.getdoc(found)]


def _path(line):
    return re.fullmatch(r"((?:\w|\.|\(\)\.)+)(\(.*\))?", line)[1]


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """What the package's docstring gives the examples, in a folder with their files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        Path("run.toml").write_text(RUN_FILE)
        Path("trades.csv").write_text("type,strike,maturity\ncall,100,1y\n")
        given = PUBLIC | {"ccr": ccr, "jax": jax}
        exec(doctest.script_from_examples(ccr.__doc__), given)
        Path("results.json").write_text(json.dumps(ccr.evaluate(given["run"]).to_dict()))
        yield given
    plt.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_gives_what_it_shows(name, names):
    runner, report = doctest.DocTestRunner(verbose=False), []
    with warnings.catch_warnings():
        for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs=names):
            runner.run(example, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
