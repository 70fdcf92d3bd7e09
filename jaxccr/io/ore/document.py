"""Reading XML safely, one trade at a time, and noting which elements have been read."""

import codecs
import datetime
import functools
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, TypeVar
from xml.parsers import expat

from jaxccr._core import limits
from jaxccr._core.errors import InputError
from jaxccr.io import cells
from jaxccr.io.table import REQUIRED
from jaxccr.io.text import encodings_of, normalized, read_bytes

Value = TypeVar("Value")
_CHUNK = 2**16
_GAP = "\x1f"
"""White space to Python, which XML cannot hold."""
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.:]?(\d\d)[-/.:]?(\d\d)")
_DAY_FIRST = re.compile(r"(\d\d)[-/.:](\d\d)[-/.:](\d{4}|\d\d)")


class UnsupportedError(Exception):
    """A term that changes a trade's value, and is not priced."""


class _DoctypeError(Exception):
    pass


class Node:
    """An element, without its namespace. Those that hold nothing have been left out."""

    __slots__ = ("attributes", "by_tag", "children", "is_read", "tag", "text")

    def __init__(self, tag: str, attributes: dict[str, str] | None = None) -> None:
        self.tag, self.attributes, self.text = tag, attributes or {}, ""
        self.children: list[Node] = []
        self.by_tag: dict[str, list[Node]] = {}
        self.is_read = False

    def __bool__(self) -> bool:
        return bool(self.text or self.children)

    def all(self, path: str) -> list["Node"]:
        if "/" not in path:
            return self.by_tag.get(path) or []
        tag, _, rest = path.partition("/")
        return [node for child in self.by_tag.get(tag, ()) for node in child.all(rest)]

    def one(self, path: str) -> "Node":
        """An empty node if there is none."""
        found = self.all(path)
        if len(found) > 1:
            raise InputError(f"{self.tag} has {path} {len(found)} times. Keep one.")
        return found[0] if found else Node(path)

    def value(self, parse: Callable[[str], Value]) -> Value:
        self.is_read = True
        try:
            return parse(self.text)
        except InputError as error:
            raise InputError(f"{self.tag}: {error}") from None

    def get(self, path: str, parse: Callable[[str], Any] = str, default: Any = REQUIRED) -> Any:
        if (found := self.all(path)) and (node := self.one(path) if found[1:] else found[0]).text:
            return node.value(parse)
        if default is REQUIRED:
            raise InputError(f"{self.tag} has no {path}. Add it.")
        return default

    def each(self, path: str, parse: Callable[[str], Value]) -> list[Value]:
        return [node.value(parse) for node in self.all(path)]

    def only(self, path: str, *allowed: str) -> str:
        """The value, or by default the first that is `allowed`. Any other is not priced."""
        given = self.get(path, str, allowed[0])
        for each in allowed:
            if _plain(given) == _plain(each):
                return each
        raise UnsupportedError(f"{path} is {given[:40]!r}")

    def skip(self, *paths: str) -> list[str]:
        """Pass over elements that change no value, and give the paths of those that were there."""
        found = [path for path in paths if self.all(path)]
        nodes = [node for path in found for node in self.all(path)]
        while nodes:
            nodes[-1].is_read, nodes[-1].attributes = True, {}
            nodes[-1:] = nodes[-1].children
        return found

    def unread(self) -> Iterator[str]:
        """The outermost elements and the attributes that nothing has read."""
        for child in self.children:
            if not (child.is_read or child.has_read()):
                yield from [child.tag] * bool(child)
            elif child.attributes or child.children:
                yield from (f"{name} of {child.tag}" for name in child.attributes)
                yield from child.unread()

    def has_read(self) -> bool:
        return self.is_read or any(map(Node.has_read, self.children))


@functools.lru_cache(maxsize=2**10)
def _plain(text: str) -> object:
    if re.fullmatch(r"[-+]?0*\.?0+[DWMY]?|false|no?", text, re.IGNORECASE):
        return False
    return bool(re.fullmatch(r"1(\.0*)?|true|y(es)?", text, re.IGNORECASE)) or cells.squashed(text)


@functools.lru_cache(maxsize=2**15)
def date(text: str) -> datetime.date:
    """The year or the day comes first, or it is Excel's number for the date."""
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            day = datetime.date(*map(int, found.groups()))
        elif found := _DAY_FIRST.fullmatch(text):
            year = int(found[3])
            year += (1900 if year > 80 else 2000) * (year < 100)
            day = datetime.date(year, int(found[2]), int(found[1]))
        else:
            day = datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
        if 1971 < day.year < 2170:
            return day
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text[:40]!r} is no date from 1972 to 2169. Write it like 2027-12-21.")


def records(path: Path, roots: Collection[str], record: str) -> Iterator[Node]:
    """The children of the root, which are all of one kind. Only one is in memory at a time."""
    builder, head = _Builder(roots, record), read_bytes(path, head=_CHUNK)
    parser = builder.parser()
    try:
        if path.stat().st_size > limits.XML_BYTES:
            raise InputError(f"it is over the limit of {limits.XML_BYTES / 1e6:,.0f} MB. Split it.")
        with path.open(encoding=_encoding(head), newline="") as file:
            parser.Parse(file.read(_CHUNK).lstrip("\ufeff \t\r\n"))
            while chunk := file.read(_CHUNK):
                yield from builder.finished()
                parser.Parse(chunk)
        parser.Parse("", True)
        yield from builder.finished()
    except _DoctypeError:
        raise InputError(
            f"{path} has a DOCTYPE, which may hold entities or external references. Remove it."
        ) from None
    except (UnicodeError, LookupError):
        raise InputError(
            f"{path} is not in the encoding that it names. Save it as UTF-8."
        ) from None
    except (expat.ExpatError, OSError) as error:
        raise InputError(f"{path} is not valid XML: {error}. Correct it there.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _encoding(head: bytes) -> str:
    """What the bytes show goes before what the file says, which editors do not update."""
    shown, declared = encodings_of(head)[0], _DECLARED.match(head)
    if shown != "utf-8" or not declared:
        return shown
    name = codecs.lookup(declared[1].decode()).name
    return shown if name.startswith(("utf-16", "utf-32")) else name


class _Builder:
    def __init__(self, roots: Collection[str], record: str) -> None:
        self.roots, self.record, self.count = roots, record, 0
        self.open, self.done, self.texts = list[Node](), list[Node](), list[str]()
        self.starts = list[int]()

    def parser(self) -> expat.XMLParserType:
        """Entities and external references all need a DOCTYPE, which it refuses."""

        def refuse(*_: object) -> None:
            raise _DoctypeError

        parser = expat.ParserCreate(namespace_separator="}")
        parser.buffer_text, parser.StartDoctypeDeclHandler = True, refuse
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.texts.append
        return parser

    def finished(self) -> list[Node]:
        found, self.done = self.done, []
        return found

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self.count = tag.rpartition("}")[2], self.count + 1
        if not self.open and tag not in self.roots:
            raise InputError(
                f"this XML is a <{tag[:40]}>, not ORE's <{next(iter(self.roots))}>. Name that "
                "file, or save a table as CSV or .xlsx."
            )
        if len(self.open) >= limits.XML_DEPTH or self.count > limits.XML_ELEMENTS:
            self._check_size()
        if attributes:
            given = ((key, to.strip()) for key, to in attributes.items() if "}" not in key)
            attributes = {key: to for key, to in given if to}
        self.open.append(Node(tag, attributes))
        self.starts.append(len(self.texts))

    def _check_size(self) -> None:
        limits.within(len(self.open) + 1, limits.XML_DEPTH, "levels of elements", "Check the file.")
        limits.within(self.count, limits.XML_ELEMENTS, f"elements in a {self.record}", "Split it.")

    def end(self, _: str) -> None:
        node, start = self.open.pop(), self.starts.pop()
        # Text on both sides of an element stays apart, or 5<b/>00 would be read as 500.
        node.text = normalized("".join(self.texts[start:]).strip().replace(_GAP, "<>"))
        self.texts[start:] = _GAP
        # In ORE, an empty Exchanges has defaults.
        if len(self.open) > 1 and (node.text or node.children or node.tag == "Exchanges"):
            self.open[-1].children.append(node)
            self.open[-1].by_tag.setdefault(node.tag, []).append(node)
        elif len(self.open) == 1 and (node or node.attributes):
            if node.tag != self.record:
                raise InputError(f"<{node.tag[:40]}> is no <{self.record}>. Remove it.")
            self.done.append(node)
            self.count = 0
            self.texts.clear()
