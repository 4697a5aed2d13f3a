"""Which column a title stands for, however it is spelt."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

log = logging.getLogger(__name__)

Aliases = Mapping[str, Sequence[str]]

# Endings that say nothing new. Those that change the meaning, such as W, ft or JST, must stay.
_IDLE_ENDING = re.compile(
    r"(?<=..)(utc|gmt|(decimal)?(deg|degrees?|dd)|wgs84|nad83|asl|amsl|abovesealevel)+$"
)
_POSITIVE = re.compile(
    r"(lat|latitude)(?:deg|degrees)?(?:n|north)|(lon|long|longitude)(?:deg|degrees)?(?:e|east)"
)
_UNITS = {r"(meters?|metres?)$": "m", r"km(per)?(s|sec|second)$": "kms"}


class Lookalike(NamedTuple):
    """Titles that a user may have meant for one of `columns`, and what to do about them."""

    title: str  # a regular expression for the start of the key
    columns: tuple[str, ...]
    advice: str


COORDINATE_LOOKALIKES = (
    Lookalike("lat(?!e|.*(err|unc))", ("latitude",), "Call it latitude, and make south negative."),
    Lookalike("lon(?!.*(err|unc))", ("longitude",), "Call it longitude, and make west negative."),
)


def key_of(title: str) -> str:
    """The title without its case, spaces, punctuation and idle remarks, as in ``Latitude (°N, WGS84)``."""
    key = _IDLE_ENDING.sub("", re.sub("[^a-z0-9]", "", title.lower()))
    for spelling, unit in _UNITS.items():
        key = re.sub(spelling, unit, key)
    positive = _POSITIVE.fullmatch(key)
    return (positive[1] or positive[2]) if positive else key


def find_columns(titles: Sequence[str], aliases: Aliases) -> dict[str, int]:
    """Column name to index. The first alias found wins."""
    keys = [key_of(title) for title in titles]
    found = {name: next((alias for alias in known if alias in keys), None) for name, known in aliases.items()}
    return {name: keys.index(alias) for name, alias in found.items() if alias}


def name_unread(
    titles: Sequence[str], columns: Mapping[str, int], lookalikes: Sequence[Lookalike], name: str
) -> None:
    """Warn of each title that resembles a column which was not found, so that no value is lost in silence."""
    unread = [title.strip() for k, title in enumerate(titles) if k not in columns.values()]
    for lookalike in lookalikes:
        alike = [title for title in unread if re.match(lookalike.title, key_of(title))]
        if alike and not any(column in columns for column in lookalike.columns):
            log.warning("%s: the column %r is not read. %s", name, alike[0][:60], lookalike.advice)
