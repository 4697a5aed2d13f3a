"""A progress bar on standard error, shown only once the work has taken a while."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

DELAY = 1.0  # s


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
