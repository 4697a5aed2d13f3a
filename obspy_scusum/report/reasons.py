"""An event's flags in words."""

from collections.abc import Iterable

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import MEANINGS

UNKNOWN_FLAG = "this release does not know the flag"


def meanings(events: Iterable[Detection]) -> dict[str, str]:
    """Of the flags that any of `events` has, in the order of the one list."""
    used = {word for event in events for word in event.flags}
    known = {word: meaning for word, meaning in MEANINGS.items() if word in used}
    return known | dict.fromkeys(sorted(used - known.keys()), UNKNOWN_FLAG)


def why_none(event: Detection, lacking: str) -> str:
    """What the flags say of why there is no "origin" or no "magnitude", or ""."""
    start = f"no {lacking}: "
    told = (MEANINGS.get(word, "") for word in event.flags)
    return "; ".join(text.removeprefix(start) for text in told if text.startswith(start))
