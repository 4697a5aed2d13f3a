"""Writes docs/api.md from the docstrings of the public names. Run it with `make api`."""

import dataclasses
import functools
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

PAGE = Path(__file__).with_name("api.md")
PACKAGE = "obspy_scusum"
MODULES = [PACKAGE, *(f"{PACKAGE}.{name}" for name in ("plots", "scan", "sources", "report", "changepoint"))]
# Users meet these as attributes of a result, and never import them.
RETURNED = [
    "events.records.Hypocentre",
    "events.records.PhasePick",
    "events.records.LocalMagnitude",
    "trigger.communities.Community",
    "store.opened.Store",
    "store.decisions.log.Decision",
]
HEAD = """\
# API reference

This page lists the public functions and classes. `help(scusum.detect)` gives the same text in Python, and
`scusum COMMAND --help` lists a command's flags. If you are new here, begin with [the tutorial](tutorial.md).

A **community** is a learned source area, stored as the pattern in which its waves reach the stations. **F1**
is agreement with a catalogue, from 0 to 1. [The index](README.md#words) explains the other terms.

<!-- Made from the docstrings by `make api`. Edit those, and not this page. -->
"""
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
LISTS = ("Parameters", "Attributes", "Returns", "Raises", "Yields")
WIDTH = 100


def page() -> str:
    modules = [importlib.import_module(name) for name in MODULES]
    parts = [HEAD, _table(["module", "names"], [_contents(module) for module in modules])]
    for module in modules:
        parts += [f"## {module.__name__}", _prose(inspect.getdoc(module))]
        for name in _public(module):
            parts += _entry(name, getattr(module, name))
    parts.append("## Parts of a result")
    for path in RETURNED:
        module, _, name = path.rpartition(".")
        parts += _entry(name, getattr(importlib.import_module(f"{PACKAGE}.{module}"), name))
    return "\n\n".join(part.strip("\n") for part in parts if part) + "\n"


def _public(module: Any) -> list[str]:
    """Its functions, and then its classes."""
    return sorted(module.__all__, key=lambda name: (name[0].isupper(), name))


def _all_public() -> set[str]:
    return {name for module in MODULES for name in importlib.import_module(module).__all__}


def _contents(module: Any) -> list[str]:
    return [f"`{module.__name__}`", ", ".join(f"[{name}](#{name.lower()})" for name in _public(module))]


def _entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    if inspect.isfunction(item) or _is_made_by_users(item):
        yield f"```text\n{_signature(name, item)}\n```"
    yield from _docstring(item)
    if inspect.ismodule(item):
        for member, function in inspect.getmembers(item, inspect.isfunction):
            if function.__module__ == item.__name__ and not member.startswith("_"):
                yield f"#### `{name}.{_signature(member, function, wrap=False)}`"
                yield from _docstring(function)
    elif inspect.isclass(item):
        yield from _fields(item)
        yield from _members(name, item)


def _is_made_by_users(item: Any) -> bool:
    """Results, records and errors come from the functions, so their constructors are not shown."""
    if not inspect.isclass(item) or dataclasses.is_dataclass(item) or inspect.isabstract(item):
        return False
    made_for_users = issubclass(item, BaseModel | Exception | tuple) or getattr(item, "_is_protocol", False)
    return not made_for_users and item.__name__ not in ("Result", "Comparison", "Communities")


def _fields(kind: type) -> Iterator[str]:
    fields = kind.model_fields if issubclass(kind, BaseModel) else {}
    if rows := [
        [f"`{name}`", f"`{f.default!r}`", f.description] for name, f in fields.items() if f.description
    ]:
        yield _table(["field", "default", "meaning"], rows)
    elif "\nAttributes\n" not in inspect.getdoc(kind):
        names = getattr(kind, "_fields", None) or getattr(kind, "__dataclass_fields__", ())
        if names := [f"`{name}`" for name in names if not name.startswith("_")]:
            yield f"Its fields are {', '.join(names)}."


def _members(name: str, kind: type) -> Iterator[str]:
    """The methods and properties that have a docstring, with those of its bases that have no entry."""
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith(PACKAGE)]
    listed = [base for base in bases if base.__name__ in _all_public()]
    if listed:
        yield f"It is a kind of [{listed[0].__name__}](#{listed[0].__name__.lower()})."
    own = [base for base in reversed([kind, *bases]) if base not in listed]
    for member, value in sorted({key: value for base in own for key, value in vars(base).items()}.items()):
        if member.startswith("_"):
            continue
        if isinstance(value, property | functools.cached_property) and inspect.getdoc(value):
            yield f"#### `{name}.{member}`"
            yield from _docstring(value)
        elif (inspect.isfunction(value) or isinstance(value, classmethod)) and value.__doc__:
            yield f"#### `{name}.{_signature(member, getattr(kind, member), wrap=False)}`"
            yield from _docstring(value)


def _signature(name: str, item: Any, wrap: bool = True) -> str:
    """Without the annotations, since the docstrings give the types in words."""
    signature = inspect.signature(item)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    text = name + str(signature.replace(parameters=plain, return_annotation=signature.empty))
    text = re.sub(r"<function (\S+) at \w+>", r"\1", text)
    return textwrap.fill(text, WIDTH, subsequent_indent="    ") if wrap else text


def _docstring(item: Any) -> Iterator[str]:
    """A NumPy docstring as Markdown."""
    summary, *sections = SECTION.split(inspect.getdoc(item) or "")
    yield _prose(summary)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in LISTS:
            yield _table([title.lower(), "type", "meaning"], list(_rows(body)))
        else:
            yield f"**{title}**\n\n{_prose(body)}"


def _rows(body: str) -> Iterator[list[str]]:
    for head, text in re.findall(r"^(\S.*)\n?((?:(?: +.*)?\n|(?: +.*)$)*)", body, re.MULTILINE):
        names, _, kind = head.partition(" : ")
        yield [", ".join(f"`{name}`" for name in names.split(", ")), kind, _prose(" ".join(text.split()))]


def _prose(text: str | None) -> str:
    return (text or "").replace("``", "`").strip()


def _table(header: list[str], rows: list[list[str]]) -> str:
    """Columns that are empty throughout are left out."""
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line[k].replace("|", r"\|") for k in used) + " |" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
