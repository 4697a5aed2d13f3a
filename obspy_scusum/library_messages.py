"""What ObsPy and libmseed would print, collected, and other people's messages made fit to show."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# libmseed's message handlers and Python's warning filters are both shared by all threads.
LIBRARY_LOCK = threading.RLock()


@contextmanager
def library_messages() -> Iterator[list[str]]:
    """Collect what ObsPy would print in the block. Other threads' warnings are shown as before."""
    messages: list[str] = []
    reader = threading.get_ident()
    with LIBRARY_LOCK, warnings.catch_warnings():
        show = warnings.showwarning

        def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if threading.get_ident() != reader or done:
                show(message, category, *place)
            elif issubclass(category, UserWarning):
                messages.append(str(message))

        # Another thread's `catch_warnings` may put `collect` back after the block has ended.
        done, warnings.showwarning = False, collect  # type: ignore[assignment]
        warnings.simplefilter("always", UserWarning)
        # ObsPy's handler of libmseed's messages prints a traceback when a corrupt code is not UTF-8.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        try:
            yield messages
        finally:
            done, sys.unraisablehook = True, hook


def one_line(text: object) -> str:
    """Somebody else's message, made short and safe to print."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)[:2000]).split())[:200]
