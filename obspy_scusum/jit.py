"""Compiling the hot loops, and running them on several threads."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Output = TypeVar("Output")

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` with numba, releasing the GIL, and cache it on disk where that is possible.

    Multiply-adds may fuse, but sums are never reordered, so a result does not depend on the block size.
    numba renews its cache only when a kernel's own file changes, so a kernel calls none from another file.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install, and no writable home folder either
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel that is too short to be worth a call, which counts references to each array."""
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "_nrt": False}
    return numba.njit(**options)(function)


def thread_count() -> int:
    """The threads in use: all the cores of this process, unless NUMBA_NUM_THREADS or `threads` says fewer."""
    return _threads.get() or int(getattr(numba.config, "NUMBA_NUM_THREADS", os.cpu_count() or 1))


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use `count` threads inside the block."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def thread_map(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """``map`` over threads, of which this is one. The others live for one call, so forking stays safe."""
    count = min(thread_count(), len(items))
    if count < 2:
        return [function(item) for item in items]
    waiting, outputs = deque(enumerate(items)), dict[int, Output]()

    def work() -> None:
        try:
            while task := _next_of(waiting):
                outputs[task[0]] = function(task[1])
        finally:
            waiting.clear()  # after an error, or Ctrl-C, the others stop too

    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(work) for _ in range(count - 1)]
        work()
        for other in others:
            other.result()
    return [outputs[k] for k in range(len(items))]


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
