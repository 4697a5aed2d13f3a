"""The tables that station and event services answer with."""

from collections.abc import Callable, Iterable, Mapping

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.table import Row
from obspy_scusum.sources.fdsn.service import Conversation
from obspy_scusum.sources.fdsn.transport import Failure, Reply
from obspy_scusum.textfile import decode


def ask_table(
    conversation: Conversation,
    query: Mapping[str, object],
    read: Callable[[str, str], Iterable[Row] | None],
    *,
    may_be_blank: bool = False,
) -> list[Row]:
    """The rows that `read` finds in the reply. A blank reply is a fault, unless it is past the last page."""
    name = f"the reply from {conversation.url}"

    def parse(reply: Reply) -> list[Row]:
        try:
            text = decode(bytes(reply.body), name)
            if not text.strip() and reply.framed and may_be_blank:
                return []
            if not reply.framed and not text.endswith(("\n", ">")):
                raise ScusumError(f"{name} was cut short")
            rows = read(text, name)
            if rows is None:
                raise ScusumError(f"{name} is not an FDSN table")
            return list(rows)
        except ScusumError as error:
            raise Failure(str(error)) from None

    return conversation.ask(query, parse) or []
