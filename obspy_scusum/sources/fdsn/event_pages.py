"""Every event of a span, from a service that gives only so many at once."""

from collections.abc import Iterable

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.event_table import to_frame
from obspy_scusum.metadata.reference import event_rows
from obspy_scusum.metadata.table import MAX_ROWS, Row
from obspy_scusum.sources.fdsn.address import query_time
from obspy_scusum.sources.fdsn.service import Conversation
from obspy_scusum.sources.fdsn.tables import ask_table
from obspy_scusum.sources.fdsn.transport import Failure
from obspy_scusum.sources.spans import Span
from obspy_scusum.times import SECOND

_REFUSED = (400, 413, 422, 501)  # a parameter that the service does not know, or too many events

Parameters = dict[str, object]


def all_events(conversation: Conversation, choice: Parameters, span: Span, page_size: int) -> Iterable[Row]:
    """The events that `choice` selects, each once: page by page, or else span by span."""
    pages = _Pages(conversation)
    try:
        if pages.by_offset(choice, span, page_size):
            return pages.events.values()
    except Failure as failure:
        if failure.status not in _REFUSED:
            raise
    pages = _Pages(conversation)
    pages.by_time(choice, span)
    return pages.events.values()


class _Pages:
    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self.events: dict[object, Row] = {}

    def by_offset(self, choice: Parameters, span: Span, page_size: int) -> bool:
        """False if the service ignores the offset."""
        query = choice | {"orderby": "time-asc", "format": "text", "limit": page_size}
        offset = 1
        # A short page is not the last: a server may have a lower limit of its own, or cut a reply at a line.
        while page := self._ask(query | {"offset": offset}, span):
            if not self._add(page):
                return False
            offset += len(page)
        return True

    def by_time(self, choice: Parameters, span: Span) -> None:
        """Halve a span that is refused, and look beyond both ends of a reply that may have been capped."""
        query = self._plain(choice, span)
        waiting = [span]
        while waiting:
            start, end = waiting.pop()
            try:
                page = self._ask(query, (start, end))
            except Failure as failure:
                if failure.status not in _REFUSED or end - start <= SECOND:
                    raise
                waiting += [((start + end) // 2, end), (start, (start + end) // 2)]
                continue
            if self._add(page):
                times = to_frame(page)["time"]
                first, last = (times.min().value, times.max().value) if len(times) else (start, end)
                waiting += [
                    part for part in ((last, end), (start, first)) if start <= part[0] < part[1] <= end
                ]

    def _plain(self, choice: Parameters, span: Span) -> Parameters:
        """The query that the service takes. It is tried on one second, which cannot hold too many events."""
        query = choice | {"format": "text"}
        try:
            self._ask(query, (span[0], span[0] + SECOND), may_be_blank=True)
        except Failure as failure:
            if failure.status not in _REFUSED:
                raise
            self._ask(choice, (span[0], span[0] + SECOND))
            return choice  # QuakeML, which every service has
        return query

    def _ask(self, query: Parameters, span: Span, may_be_blank: bool = False) -> list[Row]:
        times = {"starttime": query_time(span[0]), "endtime": query_time(span[1])}
        blank = may_be_blank or bool(self.events)
        return ask_table(self._conversation, query | times, event_rows, may_be_blank=blank)

    def _add(self, page: list[Row]) -> bool:
        """Whether any of the events is new."""
        known = len(self.events)
        self.events.update({row.text("event_id") or tuple(row.cells.values()): row for row in page})
        if len(self.events) > MAX_ROWS:
            raise ScusumError(
                f"there are over {MAX_ROWS:,} events. Ask for a shorter span or a smaller circle."
            )
        return len(self.events) > known
