"""Lets several commands share a group of options, which is a dataclass with one field for each."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def with_groups(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Show typer each dataclass parameter of a command as its fields, and hand the command the dataclass.

    A field named in `without` gets no flag, and keeps its default. A command that needs other help or
    another default for a field declares a parameter of that name, whose value reaches the group too.
    """

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        groups = {name: item.annotation for name, item in own.items() if _is_group(item)}
        fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
        flat = {
            name: own.get(name, item).replace(kind=item.KEYWORD_ONLY)
            for outer in own
            for name, item in fields.get(outer, {outer: own[outer]}).items()
            if name not in without
        }

        @functools.wraps(command)
        def run(**values: Any) -> None:
            for name, group in groups.items():
                values[name] = group(**{field: values[field] for field in fields[name] if field in flat})
            command(**{name: values[name] for name in own})

        run.__signature__ = inspect.Signature(list(flat.values()))  # type: ignore[attr-defined]
        run.__annotations__ = {name: item.annotation for name, item in flat.items()}
        return run

    return decorate


def _is_group(parameter: inspect.Parameter) -> bool:
    return dataclasses.is_dataclass(parameter.annotation)
