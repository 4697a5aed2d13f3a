"""Inventories and catalogues, through ObsPy, with errors that name the line."""

import logging
import re
from collections.abc import Callable, Collection
from typing import TypeVar
from xml.parsers import expat

from obspy_scusum.errors import ScusumError, raise_machine_fault
from obspy_scusum.messages import library_messages, one_line

log = logging.getLogger(__name__)

T = TypeVar("T")


def is_xml(text: str) -> bool:
    return text[:10_000].lstrip().startswith("<")


def checked_xml(text: str, name: str, tops: Collection[str], kind: str) -> tuple[bytes, str]:
    """The text as UTF-8, and its top element, if it is well formed and that is one of `tops`."""
    # The text is decoded already, so the encoding that it declares no longer holds.
    data = re.sub(r"\A\s*<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text).encode()
    parser = expat.ParserCreate()
    found = []

    def check_root(tag: str, attributes: object) -> None:
        found.append(tag.rpartition(":")[2])
        if found[0] not in tops:
            raise ScusumError(f"{name} is not {kind}: its top element is <{tag[:40]}>")
        parser.StartElementHandler = None

    def refuse_entities(*declaration: object) -> None:
        raise ScusumError(f"{name} declares XML entities, which {kind} never does")

    parser.StartElementHandler = check_root
    parser.EntityDeclHandler = refuse_entities
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise ScusumError(f"{name}, line {error.lineno}: the XML is broken or cut short ({cause})") from None
    return data.lstrip(), found[0]


def through_obspy(read: Callable[[], T], name: str, kind: str) -> T:
    """Call one of ObsPy's readers, and put the file's name to its errors and warnings."""
    with library_messages() as messages:
        try:
            result = read()
        except Exception as error:  # ObsPy raises whatever a missing element leads to
            raise_machine_fault(error)
            raise ScusumError(f"{name} is not valid {kind}: {one_line(error)}") from error
    # ObsPy drops what it cannot convert with no more than a warning.
    for message in list(dict.fromkeys(map(one_line, messages)))[:5]:
        log.warning("%s: %s", name, message)
    return result
