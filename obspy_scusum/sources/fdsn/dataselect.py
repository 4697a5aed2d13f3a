"""Waveforms from an FDSN dataselect service."""

import functools
import logging
from dataclasses import replace

from obspy_scusum.errors import SettingsError
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.base import Fetched, account, span_of
from obspy_scusum.sources.fdsn.address import service_url
from obspy_scusum.sources.fdsn.cache import Answer, Cache
from obspy_scusum.sources.fdsn.download import Download
from obspy_scusum.sources.fdsn.gate import Gate, gate_for
from obspy_scusum.sources.fdsn.login import Login, current_login
from obspy_scusum.sources.fdsn.queries import stations_under
from obspy_scusum.sources.fdsn.service import Conversation, Patience
from obspy_scusum.sources.fdsn.waveform_request import Habits, Request
from obspy_scusum.times import TimeLike

log = logging.getLogger(__name__)


class FDSNSource:
    """A `Source` on an FDSN dataselect service. Building it makes no connection.

    For restricted data set the environment variables SCUSUM_FDSN_USER and SCUSUM_FDSN_PASSWORD, or
    SCUSUM_FDSN_TOKEN to the file of an EIDA token. They are read for each fetch, and a pickled source
    holds none of them.

    Parameters
    ----------
    service : str
        A name that ObsPy knows, such as "EARTHSCOPE" or "IRIS", or a URL.
    cache : path, optional
        An SDS archive that keeps what is downloaded. Several processes may share it.
    late_days : float
        How late data may reach the data centre, in days. The cache asks again for what is absent,
        until it has been absent at this age and the centre has delivered later data.
    gate : Gate, optional
        The limits on connections: by default 2 at once and 5 a second from this machine.
    timeout : float
        The longest silence of the server, in seconds.
    deadline : float
        The most seconds for one `fetch`, with its retries but without its waits at the gate.
    retries : int
        Further attempts after a passing fault.
    backoff : float
        Seconds before the first retry. It doubles each time, and a longer Retry-After is obeyed. After
        "too many requests" with no Retry-After, the waits are five times as long.
    requests_per_minute : float, optional
        The highest rate of requests, in place of a `gate`.
    """

    def __init__(
        self,
        service: str,
        *,
        cache: PathLike | None = None,
        late_days: float = 30.0,
        gate: Gate | None = None,
        timeout: float = Patience.timeout,
        deadline: float = Patience.deadline,
        retries: int = Patience.retries,
        backoff: float = Patience.backoff,
        requests_per_minute: float | None = None,
    ) -> None:
        if not late_days >= 0:
            raise SettingsError(f"late_days must be 0 or more, not {late_days}")
        if gate and requests_per_minute is not None:
            raise SettingsError("give a gate or requests_per_minute, not both")
        self.url = service_url(service, "dataselect")
        self.gate = gate or gate_for(requests_per_minute)
        self.cache = None if cache is None else absolute(cache)
        self._cache = Cache(self.cache, self.url, late_days) if self.cache else None
        self._patience = Patience(timeout, deadline, retries, backoff)
        self._habits = Habits()

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        """Get one span, in as few bulk requests as the server allows."""
        span = span_of(starttime, endtime)
        login = current_login()
        download = functools.partial(self._download, login=login)
        if self._cache is None:
            traces, failed, _ = download(dict.fromkeys(stations, span))
        else:
            traces, failed = self._cache.fetch(stations, span, login.name if login else "", download)
        return account(traces, stations, span, failed)

    def _download(self, request: Request, login: Login | None) -> Answer:
        conversation = Conversation(self.url, self.gate, self._patience, login)
        brief = replace(self._patience, retries=min(self._patience.retries, 1))  # the centre may be down
        station_service = Conversation(service_url(self.url, "station"), self.gate, brief)
        download = Download(conversation, self._habits, functools.partial(stations_under, station_service))
        traces, failed = download.run(request)
        if not conversation.login_dropped:
            return Answer(traces, failed, login.name if login else "")
        # Servers leave restricted stations out in silence, so an absence proves nothing here.
        stations = StationList(request)
        came = {pattern for trace in traces for pattern in stations.matching(trace.id)}
        if came:
            log.warning("only open data came: %s", conversation.login_dropped)
        absent = [pattern for pattern in request if pattern not in came]
        return Answer(traces, dict.fromkeys(absent, conversation.login_dropped) | failed, "")

    def __repr__(self) -> str:
        cache = f", cache={str(self.cache)!r}" if self.cache else ""
        return f"FDSNSource({self.url!r}{cache})"
