"""MkDocs hooks that build the site from pages that are written to be read in the repository."""

import dataclasses
import inspect
import logging
import os
import pkgutil
import re
import typing
from pathlib import Path

import optax
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
OUTER_PAGES = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
DIRECTIVE = re.compile(r"^::: (\S+)$", re.MULTILINE)
log = logging.getLogger("mkdocs.hooks")


def source_of(uri):
    return OUTER_PAGES.get(uri, DOCS / uri)


def uri_of(path):
    """Where a file of the repository is on the site. Source files are served as plain text."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    pages = {source: uri for uri, source in OUTER_PAGES.items()}
    return pages.get(path, f"source/{path.relative_to(ROOT).as_posix().removesuffix('.txt')}.txt")


def on_files(files, config):
    """Add the README, CONTRIBUTING.md, and each other file outside docs/ that a page links to."""
    for uri, path in OUTER_PAGES.items():
        files.append(File.generated(config, uri, abs_src_path=str(path)))
    for page in files.documentation_pages():
        for link in LINK.findall(page.content_string):
            path = (source_of(page.src_uri).parent / link).resolve()
            is_outside = path.is_file() and not path.is_relative_to(DOCS)
            if is_outside and not files.get_file_from_path(uri_of(path)):
                files.append(File.generated(config, uri_of(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """Point links at the site's copies, and limit each class to its public members."""
    uri = page.file.src_uri

    def moved(link):
        path = (source_of(uri).parent / link[0]).resolve()
        if not path.is_file():
            return link[0]  # MkDocs reports it
        return Path(os.path.relpath(uri_of(path), Path(uri).parent)).as_posix()

    def with_members(found):
        names = members(found[1]) or False
        return f"{found[0]}\n    options: {{members: {names}, inherited_members: {names}}}"

    return DIRECTIVE.sub(with_members, LINK.sub(moved, markdown))


def on_page_content(html, page, **_):
    """Fail a strict build if mkdocstrings drops a public member, which it does silently."""
    for name in DIRECTIVE.findall(page.markdown):
        for path in [name, *(f"{name}.{member}" for member in members(name))]:
            if f'id="{path}"' not in html:
                log.warning("%s does not show %s", page.file.src_uri, path)


def members(name):
    """The pinned methods and properties of a class. Its own docstring describes its fields."""
    owner = pkgutil.resolve_name(name)
    if not inspect.isclass(owner):
        return []
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    names = {member for parent, member in PINNED if parent is owner}
    names -= {field.name for field in fields}
    in_source_order = (name for base in inspect.getmro(owner) for name in vars(base))
    return [name for name in dict.fromkeys(in_source_order) if name in names]


def pinned():
    """Each pinned name with what holds it. In `f().x`, that is the class that f returns."""
    text = (ROOT / "tests/fixtures/python.txt").read_text(encoding="utf-8")
    for path in re.findall(r"^(?:\w|\.|\(\)\.)+", text, re.MULTILINE):
        parent, member = path.rsplit(".", 1)
        found = pkgutil.resolve_name(parent.removesuffix("()"))
        if parent.endswith("()"):
            found = typing.get_type_hints(found, localns={"optax": optax})["return"]
        yield found, member


PINNED = list(pinned())
