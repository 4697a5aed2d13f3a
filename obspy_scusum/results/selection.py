"""What events are chosen by."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

from obspy.core.event.header import EventType

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import is_doubtful
from obspy_scusum.events.records import EventKind, Status
from obspy_scusum.sources.base import ALL_TIME, Span
from obspy_scusum.times import TimeLike, parse_time

STATUSES: tuple[str, ...] = get_args(Status)
EVENT_TYPES: tuple[str, ...] = tuple(EventType.keys())  # QuakeML's


def checked_word(name: str, value: Any, words: tuple[str, ...]) -> str:
    word = str(value).strip().lower().replace("_", " ")
    if word not in words:
        alike = [own for own in words if word and word in own]
        raise SettingsError(f"unknown {name} {value!r}; choose from {', '.join(alike or words)}")
    return word


@dataclass(frozen=True)
class Criteria:
    """None asks nothing, but with no `status` rejected events are left out; "all" keeps them."""

    status: str | None = None
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    kind: str | None = None
    event_type: str | None = None  # as a reviewer gave it, not as suspected
    flagged: bool | None = None
    starttime: TimeLike | None = None
    endtime: TimeLike | None = None

    def __post_init__(self) -> None:
        choices = {"status": (*STATUSES, "all"), "kind": get_args(EventKind), "event_type": EVENT_TYPES}
        for name, words in choices.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked_word(name, getattr(self, name), words))
        for name in ("min_magnitude", "max_magnitude"):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, Real) or math.isnan(value)):
                raise SettingsError(f"{name} must be a number, not {value!r}")
        for name in ("starttime", "endtime"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, parse_time(getattr(self, name)))
        if self.span[0] >= self.span[1]:
            raise SettingsError(f"the end, {self.endtime}, must be later than the start, {self.starttime}")

    @property
    def span(self) -> Span:
        return (
            ALL_TIME[0] if self.starttime is None else parse_time(self.starttime).ns,
            ALL_TIME[1] if self.endtime is None else parse_time(self.endtime).ns,
        )

    @property
    def statuses(self) -> tuple[str, ...]:
        if self.status is None:
            return "automatic", "confirmed"
        return STATUSES if self.status == "all" else (self.status,)

    def accepts(self, event: Detection) -> bool:
        size = event.magnitude.value if event.magnitude else math.nan
        known_type = event.event_type if event.event_type_certainty == "known" else None
        start, end = self.span
        return (
            event.status in self.statuses
            and (self.min_magnitude is None or size >= self.min_magnitude)
            and (self.max_magnitude is None or size <= self.max_magnitude)
            and self.kind in (None, event.kind)
            and self.event_type in (None, known_type)
            and self.flagged in (None, is_doubtful(event.flags))
            and start <= event.time.ns < end
        )
