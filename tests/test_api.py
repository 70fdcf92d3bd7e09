"""The public names, flags and JSON keys in tests/fixtures. They may grow, and never change.

The keys of hedge, incremental, stress and quantize are checked in tests/cli, which compiles them.
"""

import ast
import dataclasses
import enum
import inspect
import json
import re
import typing

import optax
import pytest
import typer
from pinned import FIXTURES, lost_keys, pinned
from typer.testing import CliRunner

import jaxccr
import jaxccr.extend
from jaxccr.cli import app


def resolve(path):
    """What a dotted path names. In `f().x`, x belongs to the class that f returns."""
    found = jaxccr
    for part in path.split(".")[1:]:
        fields = getattr(found, "__dataclass_fields__", {})
        found = fields[part] if part in fields else getattr(found, part.removesuffix("()"))
        if part.endswith("()"):
            found = typing.get_type_hints(found, localns={"optax": optax})["return"]
    return found


def signature(function):
    parts = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    text = str(inspect.Signature(parts))
    for field in getattr(function, "__dataclass_fields__", {}).values():
        if field.default_factory is not dataclasses.MISSING:
            text = text.replace("<factory>", f"{field.default_factory.__name__}()", 1)
    return text


def parameters(text):
    """Each parameter's place, or its kind if it has none, and its default."""
    found = ast.parse(f"def f{text}: pass").body[0].args
    shown = lambda default: default and ast.unparse(default)
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults
    places = [*range(len(found.args)), *["keyword"] * len(found.kwonlyargs)]
    every = zip(found.args + found.kwonlyargs, places, defaults + found.kw_defaults, strict=True)
    rest = {found.vararg.arg: ("any number", "()")} if found.vararg else {}
    return {each.arg: (place, shown(default)) for each, place, default in every} | rest


def serves_old_calls(old, new):
    old, new = parameters(old), parameters(new)
    return old.items() <= new.items() and all(new[name][1] for name in new.keys() - old.keys())


def command_lines():
    """A line for each command, argument, flag and choice."""
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        start = f"jaxccr {name}".strip()
        yield start
        for place, each in enumerate(command.params, 1):
            need = "required" if each.required else f"default {each.default}"
            if each.param_type_name == "argument":
                yield f"{start} ARGUMENT-{place}: {need}"
                continue
            hint = typing.get_type_hints(command.callback)[each.name]
            kinds = typing.get_args(hint) or [hint]
            choices = [one for kind in kinds if isinstance(kind, enum.EnumType) for one in kind]
            for flag in each.opts:
                yield f"{start} {flag}" if each.is_flag else f"{start} {flag} VALUE: {need}"
                yield from (f"{start} {flag} {choice.value}" for choice in choices)


@pytest.mark.quick
def test_python_names_keep_their_signatures():
    changed = []
    for line in pinned("python.txt"):
        path, old = re.fullmatch(r"((?:\w|\.|\(\)\.)+)(\(.*\))?", line).groups()
        package, _, name = path.rpartition(".")
        found = resolve(path)
        assert name in getattr(resolve(package), "__all__", [name]), path
        if old and not serves_old_calls(old, signature(found)):
            changed.append(f"{line} is now {signature(found)}")
    assert not changed


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("(a, b=1, d=0, *, e=None, c=2)", True),
        ("(a, b=1)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=3, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, allowed):
    assert serves_old_calls("(a, b=1, *, c=2)", new) is allowed


@pytest.mark.quick
def test_commands_keep_their_arguments_and_flags():
    old, new = set(pinned("commands.txt")), set(command_lines())
    assert not old - new
    demands = [line for line in new - old if line.endswith("required")]
    assert not [line for line in demands if " ".join(line.split()[:2]) in old]


@pytest.mark.parametrize(
    "line",
    [
        "run run_1/small.toml --greeks second",
        "check run_1/tables.toml",
        "bench --compare bench_1.json bench_1.json",
    ],
)
def test_json_keeps_its_keys(line, monkeypatch, command_settings):
    monkeypatch.chdir(FIXTURES)
    command = line.split()[0]
    found = json.loads(CliRunner().invoke(app, f"{line} --json", catch_exceptions=False).stdout)
    assert not lost_keys(command, found)
    del found["format"]
    assert lost_keys(command, found) == [f"{command}.format"]
