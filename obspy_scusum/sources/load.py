"""A whole span from a source: into memory within a limit, or into the source's cache."""

from collections.abc import Iterator
from dataclasses import replace

from obspy import Trace, UTCDateTime

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.base import Fetched, Source, account
from obspy_scusum.sources.files import check_samples, check_size
from obspy_scusum.sources.sds import SDSSource
from obspy_scusum.sources.sds_layout import day_files
from obspy_scusum.sources.spans import Span, pieces
from obspy_scusum.times import DAY, SECOND

_MAX_DOWNLOAD_DAYS = 31
_PIECE = 3600 * SECOND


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
