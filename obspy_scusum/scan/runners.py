"""Runs tasks here, in worker processes, or on a dask cluster. Outcomes come back in any order."""

import functools
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.messages import one_line
from obspy_scusum.scan.chunk import Outcome, Task, failure
from obspy_scusum.scan.worker import ReadAhead, Work
from obspy_scusum.sources import FDSNSource, FileSource, SDSSource
from obspy_scusum.sources.base import Span

log = logging.getLogger(__name__)

Outcomes = Generator[Outcome, None, None]
Runner = Callable[[Iterator[Task]], Outcomes]

CONNECT_SECONDS = 30.0
WORKER_SECONDS = 600.0  # a batch queue may take this long to start a cluster's first worker
_DIED = "its worker died more than once; if memory ran out, use a shorter chunk or fewer workers"
_work: Work  # in a worker process


@contextmanager
def runner(work: Work, workers: int, scheduler: str | None) -> Iterator[Runner]:
    """Yield a function from tasks to outcomes. It takes tasks only as workers become free."""
    if scheduler:
        with _connect(scheduler) as client:
            from distributed.protocol.pickle import dumps

            yield functools.partial(_on_cluster, client, _packed(work, dumps))
    elif workers > 1:
        yield functools.partial(_in_processes, _packed(work, pickle.dumps), workers)
    else:
        yield functools.partial(_here, work)


def in_order(outcomes: Iterator[Outcome], spans: list[Span]) -> Iterator[Outcome]:
    """`outcomes`, each held back until those of the earlier `spans` have come."""
    early: dict[Span, Outcome] = {}
    done = 0
    for outcome in outcomes:
        early[outcome.chunk.span] = outcome
        while done < len(spans) and spans[done] in early:
            yield early.pop(spans[done])
            done += 1


def _here(work: Work, tasks: Iterator[Task]) -> Outcomes:
    """Only this package's sources are known to bear a second thread, and files need a core for it."""
    kind, ahead = type(work.source), ReadAhead(work.source)
    if kind is FDSNSource or (kind in (SDSSource, FileSource) and work.threads > 1):
        work = replace(work, source=ahead)
    for task in tasks:
        ahead.expected = task.then and work.widened(task.then, task.version)
        yield work(task)


def _packed(work: Work, dumps: Callable[[Work], bytes]) -> bytes:
    try:
        return dumps(work)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise SettingsError(f"this source cannot be sent to workers ({error}). Use one worker.") from None


def _in_processes(packed: bytes, workers: int, tasks: Iterator[Task]) -> Outcomes:
    """A death breaks the whole pool. Its tasks are then done one by one, to find the one at fault."""
    while lost := (yield from _until_broken(packed, workers, tasks)):
        log.warning("a worker died; its work is done again")
        suspects = iter(lost)
        while guilty := (yield from _until_broken(packed, 1, suspects)):
            yield failure(guilty[0], _DIED)


def _until_broken(packed: bytes, workers: int, tasks: Iterator[Task]) -> Generator[Outcome, None, list[Task]]:
    """Yield outcomes, and return the tasks that were under way if a worker died."""
    context = multiprocessing.get_context("spawn")  # a fork would share the open store and its locks
    lifeline, held = context.Pipe(duplex=False)
    running: dict[Future[Outcome], Task] = {}
    pool = ProcessPoolExecutor(workers, context, _start_worker, (packed, lifeline))
    with closing(lifeline), pool, closing(held):
        while True:
            for task in islice(tasks, workers - len(running)):
                try:
                    running[pool.submit(_do_task, task)] = task
                except BrokenProcessPool:
                    return [*running.values(), task]
            if not running:
                pool.shutdown()
                return []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenProcessPool):
                    return list(running.values())
                del running[future]
                yield future.result()


def _start_worker(packed: bytes, lifeline: Any) -> None:
    def leave_with_coordinator() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent: it ends when the coordinator closes it, or is killed
        os._exit(1)

    global _work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_coordinator, daemon=True).start()
    _work = pickle.loads(packed)


def _do_task(task: Task) -> Outcome:
    return _work(task)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScusumError("a scheduler needs dask: pip install 'obspy_scusum[cluster]'") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise ScusumError(f"cannot reach the dask scheduler {address}: {one_line(error)}") from None


def _on_cluster(client: Any, packed: bytes, tasks: Iterator[Task]) -> Outcomes:
    """Dask itself hands a dead worker's task to another, a few times."""
    from distributed import KilledWorker
    from distributed import wait as wait_on_cluster

    running: dict[Any, Task] = {}
    try:
        while True:
            places = 2 * sum(client.nthreads().values())
            for task in islice(tasks, max(max(places, 1) - len(running), 0)):
                # As bytes, since dask would look into a tuple for tasks of its own.
                running[client.submit(scan_chunk, packed, pickle.dumps(task), pure=False)] = task
            if not running:
                return
            if not places:
                log.warning("waiting for the cluster to have a worker")
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            with suppress(TimeoutError):  # to see now and then whether any worker is left
                wait_on_cluster(list(running), CONNECT_SECONDS, "FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                task = running.pop(future)
                try:
                    yield future.result()
                except KilledWorker:
                    yield failure(task, _DIED)
    except ScusumError:
        raise
    except Exception as error:  # a lost scheduler, no worker, or workers with other packages
        raise ScusumError(
            f"the cluster failed ({type(error).__name__}: {one_line(error)}). Check that it has workers with "
            "this release of obspy_scusum, and run the scan again; the finished chunks are kept."
        ) from error


def scan_chunk(packed: bytes, task: bytes) -> Outcome:
    """What a dask worker runs; the dashboard shows this name."""
    work: Work = pickle.loads(packed)
    return work(pickle.loads(task))
