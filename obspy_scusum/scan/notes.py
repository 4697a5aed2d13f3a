"""What a worker has to say, kept for the coordinator, which says each thing once."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from obspy_scusum.events.detection import printable
from obspy_scusum.sources.fdsn.login import without_secrets

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_TALKERS = ("obspy_scusum.detecting", "obspy_scusum.sources")


def safe(reason: str) -> str:
    """A reason that may be stored and printed: a user's own client may put its login into an error."""
    return printable(re.sub(r"://[^/\s]*@", "://***@", without_secrets(reason))[:600])


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Divert what this thread would log for every chunk."""
    for name in list(
        logging.root.manager.loggerDict
    ):  # a logger's filter does not see its children's records
        if name.startswith(_TALKERS):
            logging.getLogger(name).addFilter(_divert)
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def add_notes(texts: list[str]) -> None:
    """Pass on what another thread collected."""
    if (notes := _notes.get()) is not None:
        notes += texts


def _divert(record: logging.LogRecord) -> bool:
    if (notes := _notes.get()) is not None:
        notes.append(safe(record.getMessage()))
    return notes is None
