"""What the user sees on standard error: other libraries' messages made fit to show, and a progress bar."""

import logging
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# libmseed's message handlers and Python's warning filters are both shared by all threads.
LIBRARY_LOCK = threading.RLock()

DELAY = 1.0  # s

# What a terminal obeys, apart from tabs and the ends of lines.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]|\r(?!\n)")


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


def printable(text: str) -> str:
    """`text` with "?" for the control characters that a damaged header may hold and XML may not."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def for_terminal(text: str) -> str:
    """Text of any number of lines, with "?" for what would move the cursor or start an escape sequence."""
    return _CONTROLS.sub("?", text)


class TerminalFormatter(logging.Formatter):
    """A warning is one line, so that a name in it cannot pass for another message."""

    def format(self, record: logging.LogRecord) -> str:
        text = for_terminal(super().format(record))
        return text.replace("\n", "?") if record.levelno >= logging.WARNING else text


def one_line(text: object) -> str:
    """Somebody else's message, made short and safe to print."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)[:2000]).split())[:200]


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes each finished share of the work. Logs and pipes get no bar."""
    started, done, lock = time.monotonic(), 0.0, threading.Lock()
    show: Callable[[float], None] | None = None

    def tick(share: float) -> None:
        nonlocal done, show
        with lock:
            done += share
            if wanted and show is None and time.monotonic() - started > DELAY:
                show = _open(label, stack)
            if show:
                show(done)

    with ExitStack() as stack:
        yield tick


def _open(label: str, stack: ExitStack) -> Callable[[float], None]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal or console.is_jupyter:
        return lambda done: None
    bar = stack.enter_context(Progress(console=console, transient=True, redirect_stdout=False))
    task = bar.add_task(label, total=1.0)
    return lambda done: bar.update(task, completed=done)
