"""A Griffe extension that prepares jaxccr's docstrings and signatures for mkdocstrings.

The docstrings are close to Google's style, but describe several arguments on one line and end in
a bare doctest. The classes are made into dataclasses at run time, where Griffe cannot see it.
"""

import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import griffe

PINS = Path(__file__).resolve().parents[2] / "tests/fixtures/python.txt"
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:    .*(?:\n|$))+)", re.MULTILINE)
ITEM = re.compile(r"^(\S[^:]*):\s(.*(?:\n .*)*)", re.MULTILINE)  # the names may span lines
COLUMNS = {"Args": "Argument", "Attributes": "Attribute"}


def section(found):
    title, body = found[1], textwrap.dedent(found[2])
    if title not in COLUMNS:
        return f"\n**{title}:** {' '.join(body.split())}\n"
    rows = [f"\n| {COLUMNS[title]} | Description |", "|---|---|"]
    for names, text in ITEM.findall(body):
        names = ", ".join(f"`{name.strip()}`" for name in names.split(","))
        text = " ".join(text.split()).replace("|", "&#124;")
        rows.append(f"| {names} | {text} |")
    return "\n".join(rows) + "\n"


def markdown(docstring):
    text, prompt, example = docstring.partition(">>> ")
    # Brackets in formulas, such as E[X](1 - p), are not links.
    escape = lambda found: found[1] or "\\" + found[0]
    text = re.sub(r"(`[^`]*`)|[\[\]]", escape, text)
    return SECTION.sub(section, text) + (f"\n```pycon\n{prompt}{example}\n```" if prompt else "")


def parameters(found):
    """Those of a class or a function at run time, where defaults are values and not names."""
    for each in inspect.signature(found).parameters.values():
        default = None if each.default is each.empty else repr(each.default)
        if default == "<factory>":
            default = f"{found.__dataclass_fields__[each.name].default_factory.__name__}()"
        kind = griffe.ParameterKind[each.kind.name.lower()]
        if not each.name.startswith("_"):
            yield griffe.Parameter(each.name, kind=kind, default=default)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = markdown(obj.docstring.value)

    def on_package(self, *, pkg, **_):
        pins = PINS.read_text(encoding="utf-8")
        for path, arguments in re.findall(r"^jaxccr\.([\w.]+)(\(.*\))?$", pins, re.MULTILINE):
            if "." in path.removeprefix("quantizers.").removeprefix("extend."):
                continue  # a member of a class
            found, shown = pkgutil.resolve_name(f"jaxccr.{path}"), pkg[path].final_target
            if arguments and shown.is_function:
                shown.parameters = griffe.Parameters(*parameters(found))
            elif arguments:
                given = griffe.Parameters(griffe.Parameter("self"), *parameters(found))
                shown.set_member("__init__", griffe.Function("__init__", parameters=given))
            elif "__init__" in shown.members:  # pinned without arguments: not for users to build
                shown.del_member("__init__")
