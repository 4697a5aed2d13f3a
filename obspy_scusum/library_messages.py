"""What ObsPy and libmseed would print, collected, and other people's messages made fit to show."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# libmseed's message handlers and Python's warning filters are both shared by all threads.
LIBRARY_LOCK = threading.RLock()


@contextmanager
def library_messages() -> Iterator[list[str]]:
    """Collect what ObsPy would print in the block. The list is whole once the block ends."""
    messages: list[str] = []
    with LIBRARY_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # ObsPy's handler of libmseed's messages prints a traceback when a corrupt code is not UTF-8.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: messages.append("invalid record header")
        try:
            yield messages
        finally:
            sys.unraisablehook = hook
    messages += [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]


def one_line(text: object) -> str:
    """Somebody else's message, made short and safe to print."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)[:2000]).split())[:200]
