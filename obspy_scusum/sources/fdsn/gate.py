"""Limits on connections and requests to a data centre, which hold over all workers together."""

import getpass
import hashlib
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.sources.locks import lock_any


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
        self.connections = connections
        self.per_second = per_second

    def connection(self, host: str) -> AbstractContextManager[None]:
        """Wait for a free place, and hold it."""
        return lock_any([_lock_file(host, str(place)) for place in range(self.connections)])

    def pace(self, host: str) -> None:
        """Wait until the next request may start."""
        path = _lock_file(host, "pace")
        interval = 1 / self.per_second
        with lock_any([path]):
            # The file's time is that of the last request. The upper bound is for a clock that was set back.
            time.sleep(min(max(path.stat().st_mtime + interval - time.time(), 0), interval))
            os.utime(path, (time.time(), time.time()))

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
            time.sleep(1 / self.per_second)  # needs no agreement between the machines' clocks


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
