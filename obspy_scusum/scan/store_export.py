"""A store's events and picks as files, in little memory however many there are."""

import logging

from obspy_scusum.errors import SettingsError
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.results import export
from obspy_scusum.scan.contents import chunk_table, open_span, snapshot
from obspy_scusum.scan.event_copy import copy_events
from obspy_scusum.scan.store_report import check_not_store
from obspy_scusum.times import TimeLike

log = logging.getLogger(__name__)


def export_store(
    store: PathLike,
    out: PathLike | None,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    picks: PathLike | None = None,
    method: str | None = None,
    format: str | None = None,
) -> int:
    """Write the events with ``starttime <= time < endtime``, and give their number.

    A scan may be running. The files then show one state of the store, and the scan hardly waits.

    Parameters
    ----------
    store : path
    out : path or None
        The events' file, whose ending chooses the format as for `Result.write`. None prints them.
    starttime, endtime : time, optional
    picks : path, optional
        A CSV file for the picks.
    method : {"scusum", "stalta"}, optional
        By default the scan's main method.
    format : str, optional
        As for `Result.write`.
    """
    for path in (out, picks):
        check_not_store(path, store)
    if out and picks and absolute(out).resolve() == absolute(picks).resolve():
        raise SettingsError("the events and the picks need different files")
    format, span = export.events_format(out, format), open_span(starttime, endtime)
    with snapshot(store) as (db, meta):
        # Read before the events, so that a chunk that lands between the two can only cause a spare warning.
        statuses, methods = set(chunk_table(db, span)["status"]), list(meta["trigger"]["thresholds"])
    method = methods[0] if method is None else method
    if method not in methods:
        raise SettingsError(f"{store} holds the events of {' and '.join(methods)}, not of {method!r}")
    with copy_events(absolute(store), span, method) as events:
        versions = events.versioned and method == methods[0]  # STA/LTA alongside is never prepared
        export.write_text(export.events_text(events, format, versions), out)
        if picks:
            export.write_text(export.picks_text(events), picks)
        count = len(events)
    if not statuses:
        log.warning("nothing in this span has been scanned")
    elif statuses != {"done"}:
        log.warning("the span has gaps, in which events may be missing: see `scusum status %s`", store)
    return count
