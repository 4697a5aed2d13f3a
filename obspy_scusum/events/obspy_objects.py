"""Makes ObsPy's event objects without their constructors, which spend most of their time on empty fields."""

import functools
import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from obspy.core.event import QuantityError


def finite(value: Any) -> Any:
    """None in place of NaN or an infinity, which neither ObsPy nor QuakeML takes."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def no_collections() -> Iterator[None]:
    """Events are many small objects that all stay, and looking for garbage among them doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def made(kind: type, **values: Any) -> Any:
    """What ``kind(**values)`` gives. The values that are given still pass ObsPy's own checks."""
    blank, lists, errors = _blank(kind)
    item: Any = object.__new__(kind)
    fields = vars(item)
    fields.update(blank)
    for name in lists:
        fields[name] = []
    for name in errors:
        fields[name] = made(QuantityError)
    for name, value in values.items():
        if finite(value) is not None:
            setattr(item, name, value)
    return item


@functools.cache
def _blank(kind: type) -> tuple[dict[str, Any], list[str], list[str]]:
    """The fields of an empty object, and the names of the lists and errors, which no two may share."""
    fields = vars(kind())
    return (
        dict.fromkeys(fields),
        [name for name, value in fields.items() if isinstance(value, list)],
        [name for name, value in fields.items() if isinstance(value, QuantityError)],
    )
