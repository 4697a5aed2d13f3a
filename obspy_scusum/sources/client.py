"""Sources made from objects that users already have, and loading a whole span from any source."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from obspy import Stream, Trace, UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException

from obspy_scusum.errors import ScusumError, SettingsError, raise_machine_fault
from obspy_scusum.files import absolute
from obspy_scusum.messages import one_line
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.base import Fetched, Source, Span, account, pieces, select, span_of
from obspy_scusum.sources.fdsn.address import PASSWORD_VARIABLE, USER_VARIABLE, is_service
from obspy_scusum.sources.fdsn.dataselect import FDSNSource
from obspy_scusum.sources.fdsn.login import without_secrets
from obspy_scusum.sources.files import FileSource, check_samples, check_size
from obspy_scusum.sources.sds import SDSSource, day_files
from obspy_scusum.times import DAY, SECOND, TimeLike

_LOGIN_NAMES = ("password", "_password", "credentials", "token", "user")

_MAX_DOWNLOAD_DAYS = 31
_PIECE = 3600 * SECOND


class ClientSource:
    """A `Source` on any object with ``get_waveforms(network, station, location, channel, start, end)``.

    The client is called once for each pattern. An empty Stream or ObsPy's no-data exception is no
    data; any other exception is a failure. A client that has logged in refuses to be pickled.
    """

    def __init__(self, client: Any) -> None:
        if not callable(getattr(client, "get_waveforms", None)):
            raise SettingsError(f"a {type(client).__name__} has no get_waveforms method")
        self.client = client

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        """Get one span."""
        span = span_of(starttime, endtime)
        start, end = (UTCDateTime(ns=edge) for edge in span)
        traces: list[Trace] = []
        failed = {}
        for pattern in stations:
            try:
                stream = self.client.get_waveforms(*pattern.split("."), start, end)
            except FDSNNoDataException:
                continue
            except Exception as error:  # clients fail in ways of their own
                raise_machine_fault(error)
                failed[pattern] = f"{type(error).__name__}: {one_line(self._without_login(str(error)))}"
                continue
            had = {trace.id for trace in traces}  # patterns may overlap
            traces += [trace for trace in select(stream or [], stations, span) if trace.id not in had]
        return account(traces, stations, span, failed)

    def _without_login(self, text: str) -> str:
        for name in _LOGIN_NAMES:
            if isinstance(secret := getattr(self.client, name, None), str) and secret:
                text = text.replace(secret, "***")
        return without_secrets(text)

    def __getstate__(self) -> dict[str, Any]:
        if _has_login(self.client):
            raise SettingsError(
                "this client holds a login, which must not be sent to workers. "
                f"Use FDSNSource, with {USER_VARIABLE} and {PASSWORD_VARIABLE} in the environment."
            )
        return self.__dict__

    def __repr__(self) -> str:
        return f"ClientSource({type(self.client).__name__})"


class _StreamSource:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        return account(self._stream, stations, span_of(starttime, endtime), {})

    def __repr__(self) -> str:
        return f"Stream of {len(self._stream)} traces"


def _has_login(client: Any) -> bool:
    return any(getattr(client, name, None) for name in _LOGIN_NAMES)


def as_source(origin: object) -> Source:
    """Make a `Source` of whatever holds the waveforms.

    Parameters
    ----------
    origin
        A Source; a data centre's name or URL; the folder of an SDS archive; files, folders and globs;
        a Stream; or an object with ``get_waveforms``.
    """
    if isinstance(origin, Source):
        return origin
    if isinstance(origin, Stream):
        return _StreamSource(origin)
    if isinstance(origin, Client) and type(origin) is Client and not _has_login(origin):
        # The same service, with retries, limits and checks on replies. A subclass keeps its own ways.
        return FDSNSource(origin._build_url("dataselect", "query"))
    if hasattr(origin, "get_waveforms"):
        return ClientSource(origin)
    if isinstance(origin, str) and is_service(origin):
        return FDSNSource(origin)
    if isinstance(origin, str | os.PathLike):
        is_archive = any(absolute(origin).glob("[12][0-9][0-9][0-9]/*/*/*.D"))
        return SDSSource(origin) if is_archive else FileSource(origin)
    if isinstance(origin, Iterable):
        paths = list(origin)
        if all(isinstance(path, str | os.PathLike) for path in paths):
            return FileSource(paths)
    raise SettingsError(
        f"cannot get waveforms from a {type(origin).__name__}. "
        "Give a data centre's name or URL, paths, a Stream, or an object with get_waveforms."
    )


def fetch_pieces(source: Source, stations: StationList, span: Span) -> Iterator[tuple[Span, Fetched]]:
    """Fetch hour by hour. Stops after three hours in a row that gave nothing but failure."""
    in_vain = 0
    for piece in pieces(span, _PIECE) if span[1] - span[0] > _PIECE else [span]:
        fetched = source.fetch(stations, UTCDateTime(ns=piece[0]), UTCDateTime(ns=piece[1]))
        in_vain = in_vain + 1 if len(fetched.failed) >= len(stations) and not fetched.stream else 0
        if in_vain == 3 and piece[1] < span[1]:
            stopped = f", so nothing after {UTCDateTime(ns=piece[1])} was tried"
            yield (
                piece,
                replace(fetched, failed={name: why + stopped for name, why in fetched.failed.items()}),
            )
            return
        yield piece, fetched


def load(source: Source, stations: StationList, span: Span, max_samples: int) -> Fetched:
    """Fetch `span`, but refuse more than `max_samples` before most of them are read."""
    if isinstance(source, SDSSource):
        check_size([path for _, path in day_files(source.root, stations, span)], stations, span, max_samples)
        return source.fetch(stations, UTCDateTime(ns=span[0]), UTCDateTime(ns=span[1]))
    if span[1] - span[0] > _MAX_DOWNLOAD_DAYS * DAY:
        raise ScusumError(
            f"at most {_MAX_DOWNLOAD_DAYS} days are downloaded into memory at once. "
            "Use `scusum scan`, which works chunk by chunk."
        )
    last = min(span[1], UTCDateTime().ns)
    traces: list[Trace] = []
    failed: dict[str, str] = {}
    samples = 0
    for (start, end), fetched in fetch_pieces(source, stations, span):
        traces += fetched.stream
        failed |= fetched.failed
        new = sum(map(len, fetched.stream))
        samples += new
        check_samples(samples + new * max(last - end, 0) / (end - start), max_samples)  # at the present rate
    return account(traces, stations, span, failed)
