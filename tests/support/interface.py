"""Describes an interface in the words of tests/released/*.toml, and finds what breaks an older one."""

import dis
import inspect
import re
from itertools import takewhile

from typer.main import get_command

from obspy_scusum.cli.app import app

OPERATORS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def parameters(function):
    """As in a ``def``, with no annotations: ``["stream", "preset='local'", "*", "seed=0"]``."""
    words = []
    for item in inspect.signature(function).parameters.values():
        if item.name == "self":
            continue
        if item.kind is item.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {item.VAR_POSITIONAL: "*", item.VAR_KEYWORD: "**"}.get(item.kind, "")
        words.append(stars + item.name + ("" if item.default is item.empty else f"={item.default!r}"))
    return words


def attributes(kind):
    """The public names that this package gives to a class and its instances."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("obspy_scusum"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for member in filter(inspect.isfunction, vars(base).values()):
                names |= _assigned(member)
    return sorted(name for name in names if name in OPERATORS or not re.match("_|model_config$", name))


def _assigned(method):
    return {step.argval for step in dis.get_instructions(method) if step.opname == "STORE_ATTR"}


def commands():
    """For each command, its arguments in order, then "*" and its flags, in the form of `parameters`."""
    group = get_command(app)
    named = {"scusum": group} | {f"scusum {name}": command for name, command in group.commands.items()}
    return {name: [*_words(item, "argument"), "*", *_words(item, "option")] for name, item in named.items()}


def _words(command, kind):
    for item in command.params:
        if item.param_type_name == kind:
            values = 0 if getattr(item, "is_flag", False) else item.nargs
            shape = (" VALUE..." if values < 0 else " VALUE" * values) + " (repeats)" * item.multiple
            for name in item.opts:
                yield name + shape + ("" if item.required else f"={item.default!r}")


def breaks(released, now):
    """Why a call that fits the `released` parameters may fail, or mean something else, with those `now`."""
    before, after = _positional(released), _positional(now)
    faults = [f"{word} is gone or changed" for word in released if word != "*" and not _kept(word, now)]
    if after[: len(before)] != before:
        faults.append(f"the positions of {before} have become {after}")
    new = [word for word in now if word not in released]
    return faults + [f"{word} is required" for word in new if "=" not in word and not word.startswith("*")]


def _kept(word, now):
    return word in now or any(other.startswith(f"{word}=") for other in now)  # it may gain a default


def _positional(words):
    return [word.partition("=")[0] for word in takewhile(lambda word: not word.startswith("*"), words)]
