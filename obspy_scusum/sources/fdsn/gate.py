"""Limits on connections and requests to a data centre, which hold over all workers together."""

import getpass
import hashlib
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.sources.locks import lock_any

MAX_CONNECTIONS = 1000
LEAST_PER_MINUTE = 0.1  # the deadline stands still at the gate, so nothing else ends a wait there

_SLOW_FOR = 600.0  # s after the last "too many requests"
_SLOWEST = 2.5  # s between requests, which keeps under 30 a minute


class Gate:
    """Limits that one user's threads and processes on one machine share, for each host.

    The state is in lock files in the temporary folder. So copies of a gate, pickled or built apart,
    are one gate, and a killed worker frees its place.

    Parameters
    ----------
    connections : int
        Requests in progress at once.
    per_second : float
        Requests started in a second.
    """

    def __init__(self, connections: int = 2, per_second: float = 5.0) -> None:
        if not (isinstance(connections, int) and connections >= 1 and 0 < per_second < math.inf):
            raise SettingsError("a gate needs at least one connection, and a rate above 0 a second")
        if connections > MAX_CONNECTIONS or per_second < LEAST_PER_MINUTE / 60:
            raise SettingsError(
                f"the limits are {MAX_CONNECTIONS:,} connections at most, and {LEAST_PER_MINUTE:g} requests "
                f"a minute at least, not {connections:,} and {60 * per_second:g}"
            )
        self.connections = connections
        self.per_second = per_second

    def connection(self, host: str) -> AbstractContextManager[None]:
        """Wait for a free place, and hold it."""
        return lock_any([_lock_file(host, str(place)) for place in range(self.connections)])

    def pace(self, host: str) -> None:
        """Wait until the next request may start."""
        path = _lock_file(host, "pace")
        with lock_any([path]):
            interval = self._interval(host)
            # The file's time is that of the last request. The upper bound is for a clock that was set back.
            time.sleep(min(max(path.stat().st_mtime + interval - time.time(), 0), interval))
            os.utime(path, (time.time(), time.time()))

    def slow_down(self, host: str) -> None:
        """Halve the rate for ten minutes, because the host has said that it is too high."""
        path = _lock_file(host, "slow")
        with lock_any([_lock_file(host, "slowing")]), suppress(OSError):
            path.write_text(str(min(_halvings(host) + 1, 20)))

    def _interval(self, host: str) -> float:
        """The seconds between two requests now."""
        usual = 1 / self.per_second
        return min(usual * 2 ** _halvings(host), max(_SLOWEST, 2 * usual))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(connections={self.connections}, per_second={self.per_second:g})"


class ClusterGate(Gate):
    """A `Gate` whose state is on a dask scheduler, for workers on several machines.

    Use it where a ``distributed.Client`` is open or inside a task. A dead worker's place is freed when
    its lease runs out, after 30 s by dask's default.
    """

    def connection(self, host: str) -> AbstractContextManager[None]:
        """Wait for a free place, and hold it."""
        return _lease(f"scusum-{self.connections}-connections-{host}", self.connections)

    def pace(self, host: str) -> None:
        """Wait until the next request may start."""
        with _lease(f"scusum-pace-{host}", 1):
            time.sleep(self._interval(host))  # needs no agreement between the machines' clocks


def gate_for(requests_per_minute: float | None) -> Gate:
    """The default gate, or one with this rate."""
    if requests_per_minute is None:
        return Gate()
    if not 0 < requests_per_minute < math.inf:
        raise SettingsError(f"the requests per minute must be above 0, not {requests_per_minute}")
    return Gate(per_second=requests_per_minute / 60)


def _halvings(host: str) -> int:
    path = _lock_file(host, "slow")
    try:
        return int(path.read_text()) if abs(time.time() - path.stat().st_mtime) < _SLOW_FOR else 0
    except (OSError, ValueError):  # never slowed, or just being written
        return 0


@contextmanager
def _lease(name: str, places: int) -> Iterator[None]:
    try:
        from distributed import Semaphore, get_client

        semaphore = Semaphore(places, name, scheduler_rpc=get_client().scheduler)
    except (ImportError, ValueError) as error:
        raise ScusumError(
            f"a ClusterGate needs the extra [cluster] and an open dask Client: {error}"
        ) from error
    with semaphore:
        yield


def _lock_file(host: str, role: str) -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    digest = hashlib.sha256(host.encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"scusum-gate-{user}", f"{digest}-{role}.lock")
