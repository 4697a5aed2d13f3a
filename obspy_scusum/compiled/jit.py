"""Compiling the hot loops, and sharing work among threads, item by item or in batches."""

import functools
import logging
import math
import os
import sys
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Output = TypeVar("Output")

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_threads: ContextVar[int | None] = ContextVar("threads", default=None)

FEWEST_IN_BATCH = 16  # in a smaller batch most of the time is Python's, which threads cannot share


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` with numba, releasing the GIL, and cache it on disk where that is possible.

    Multiply-adds may fuse, but sums are never reordered, so a result does not depend on the block size.
    """
    return _compiled(function, _OPTIONS)


def brief(function: Callable[..., Any]) -> Any:
    """A `kernel` of a few microseconds. It keeps the GIL, since winning that back would take longer."""
    return _compiled(function, {**_OPTIONS, "nogil": False})


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        # numba renews its cache only when a kernel's own file changes. The name makes it follow others too.
        function.__qualname__ += f"_{_fingerprint(function.__module__):x}"
        compiled: Any = numba.njit(**options)(function)
        compiled._cache = _SparingCache(function)
        return compiled
    except (RuntimeError, OSError):  # no source files, or no folder that can be written
        return numba.njit(**options)(function)


class _SparingCache(FunctionCache):
    """A kernel that cannot be kept, as on a full disk, still runs."""

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn_not_kept(error.strerror)


@functools.cache
def _warn_not_kept(reason: str) -> None:
    log.warning(
        "compiled code cannot be kept (%s), so the next run compiles it again. "
        "Free some space, or set NUMBA_CACHE_DIR to another folder.",
        reason,
    )


@functools.cache
def _fingerprint(module: str) -> int:
    """Changes with the code and the numbers that the kernels of `module` take from other files."""
    parts = []
    for name, value in vars(sys.modules[module]).items():
        home = getattr(value, "__module__", module)
        if isinstance(value, int | float):
            parts.append(f"{name}={value}")
        elif type(value).__module__.startswith("numba.") and home != module:
            parts.append(f"{_fingerprint(home)} {_checksum(home)}")
    return zlib.crc32(" ".join(parts).encode())


@functools.cache
def _checksum(module: str) -> int:
    return zlib.crc32(Path(str(sys.modules[module].__file__)).read_bytes())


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
    return list(thread_stream(function, items))


@contextmanager
def meanwhile(job: Callable[[], Output]) -> Iterator[Callable[[], Output]]:
    """Run `job` on a thread of its own beside the block, which gets a function that waits for its output.

    It fills the time that the block spends in Python. With one thread, it runs only if it is waited for.
    """
    if thread_count() < 2:
        yield functools.cache(job)
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(threads(thread_count() - 1)(job)).result


def thread_stream(function: Callable[[Item], Output], items: Sequence[Item]) -> Generator[Output, None, None]:
    """`thread_map`, output by output. The other threads work ahead while this one uses them."""
    count = min(thread_count(), len(items))
    if count < 2:
        yield from map(function, items)
        return
    each = thread_count() // count  # for work that is shared out again
    outputs = deque(Future[Output]() for _ in items)
    waiting = deque(zip(items, outputs, strict=True))

    def work(enough: Callable[[], bool]) -> None:
        while not enough() and (task := _next_of(waiting)):
            try:
                with threads(each):
                    task[1].set_result(function(task[0]))
            except BaseException as error:
                waiting.clear()
                task[1].set_exception(error)

    with ThreadPoolExecutor(count - 1) as pool:
        try:
            for _ in range(count - 1):
                pool.submit(copy_context().run, work, lambda: False)
            while output := _next_of(outputs):
                work(output.done)
                yield output.result()
        finally:
            waiting.clear()  # after an error, or Ctrl-C, the others stop too


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def in_batches(
    function: Callable[[Sequence[Item]], list[Output]], items: Sequence[Item], most: int
) -> list[Output]:
    """``function(items)``, worked on at `most` items at a time. It must treat each item on its own."""
    if len(items) < 2 * FEWEST_IN_BATCH and len(items) <= most:
        return function(items)
    threads = max(min(thread_count(), len(items) // FEWEST_IN_BATCH), 1)
    count = min(threads * math.ceil(len(items) / most / threads), len(items))
    edges = [len(items) * k // count for k in range(count + 1)]
    batches = [items[first:end] for first, end in pairwise(edges)]
    return [output for outputs in thread_map(function, batches) for output in outputs]
