"""One detected event."""

from dataclasses import dataclass, field
from typing import Literal

from obspy import UTCDateTime
from obspy.core.event import Event, Pick

from obspy_scusum.events import quakeml
from obspy_scusum.events.quakeml import printable as printable
from obspy_scusum.events.records import Arrival, EventKind, Hypocentre, LocalMagnitude, PhasePick, Status

MANUAL = "manual"  # the `community` of an event that a reviewer added, and the start of its id


def event_id(method: str, time: UTCDateTime) -> str:
    """An id that depends on the onset alone, so that every run gives the same one."""
    return f"{method}-{time.strftime('%Y%m%dT%H%M%S.%f')[:-3]}"


@dataclass(frozen=True)
class Detection:
    """An event on the network.

    Attributes
    ----------
    event_id : str
    time : UTCDateTime
        The estimated first arrival at any station.
    score : float
        How far it stands out from the noise. This is not a measure of its size.
    alarm_time : UTCDateTime
        The end of the data that the statistic needed to pass the threshold.
    duration : float
        Seconds.
    method : {"scusum", "stalta"}
    community : str
        What found it: the name of a learned source area, "grid" for the grid of trial sources, "wide" for the
        wide scale, or "blind" for the search that assumes no source. It is empty for STA/LTA, and
        "manual" for an event that a reviewer added.
    weights : dict
        The stations (``NET.STA``) that saw it, heaviest first. The squares sum to one.
    arrivals : tuple of Arrival
        The P picks as plain numbers, earliest first; `picks` gives them as ObsPy objects.
    false_alarms_per_day : float or None
        How often noise alone reaches this score, when the trigger was calibrated.
    phases : tuple of PhasePick
        The P and S picks of a located event, earliest first. Empty with no origin, unless it was repicked.
    origin : Hypocentre or None
    amplitude : float or None
        The largest swing at the two loudest stations, in the data's units. It ranks events by size.
    magnitude : LocalMagnitude or None
        The preferred one of ML, Mw and Md. It needs an origin, and as a rule responses.
    version : int or None
        In a scan's store that prepares itself, the number of the version of the trigger that found it.
    kind : {"local", "regional", "teleseism"} or None
        A local event lies within 100 km of a station that picked it. None where it cannot be told.
    back_azimuth_deg, slowness_s_per_deg : float or None
        For an event far outside the network: the direction to it from the network's centre, and the slowness
        with which its P wave crossed. A teleseism has these, and no origin.
    flags : tuple of str
        Words that say why to doubt it, or why it has no origin or no magnitude.
    status : {"automatic", "confirmed", "rejected"}
    event_type : str or None
        One of QuakeML's event types.
    event_type_certainty : {"known", "suspected"} or None
        A reviewer's type is known. A suspected one is that of the last typed events in the same source area.
    comment : str
    reviewer, reviewed_ns : str and int, or None
        Who made the last decision on it, and when (ns since 1970).
    revision : int
        In a store, it grows with every change to the event.
    automatic : Detection or None
        The automatic solution, where a manual pick or a relocation has replaced it.
    """

    event_id: str
    time: UTCDateTime
    score: float
    alarm_time: UTCDateTime
    duration: float
    method: str
    community: str
    weights: dict[str, float] = field(repr=False)
    arrivals: tuple[Arrival, ...] = field(default=(), repr=False)
    false_alarms_per_day: float | None = None
    phases: tuple[PhasePick, ...] = field(default=(), repr=False)
    origin: Hypocentre | None = field(default=None, repr=False)
    amplitude: float | None = field(default=None, repr=False)
    magnitude: LocalMagnitude | None = field(default=None, repr=False)
    version: int | None = field(default=None, repr=False)
    kind: EventKind | None = None
    back_azimuth_deg: float | None = field(default=None, repr=False)
    slowness_s_per_deg: float | None = field(default=None, repr=False)
    flags: tuple[str, ...] = field(default=(), repr=False)
    status: Status = field(default="automatic", repr=False)
    event_type: str | None = field(default=None, repr=False)
    event_type_certainty: Literal["known", "suspected"] | None = field(default=None, repr=False)
    comment: str = field(default="", repr=False)
    reviewer: str | None = field(default=None, repr=False)
    reviewed_ns: int | None = field(default=None, repr=False)
    revision: int = field(default=0, repr=False, compare=False)
    automatic: "Detection | None" = field(default=None, repr=False)

    @property
    def all_phases(self) -> tuple[PhasePick, ...]:
        """`phases`, or for an event with no origin its `arrivals` in the same form."""
        return self.phases or tuple(
            PhasePick(item.seed_id, "P", item.time_ns, item.uncertainty, item.snr) for item in self.arrivals
        )

    @property
    def picks(self) -> list[Pick]:
        """The automatic picks: P, and for a located event S too."""
        return [quakeml.to_pick(self.event_id, pick, direction_of(self)) for pick in self.all_phases]

    def to_event(self) -> Event:
        """An ObsPy Event with the picks, their signal-to-noise ratios, and any origin and magnitude."""
        event = quakeml.to_event(self.event_id, comments_of(self), self.all_phases, direction_of(self))
        if self.origin:
            quakeml.add_origin(event, self.event_id, self.origin, self.phases)
        if self.origin and self.magnitude:
            quakeml.add_magnitude(event, self.event_id, self.magnitude)
        event.scope_resource_ids()  # two results of one record have the same ids
        return event


def direction_of(event: Detection) -> quakeml.Direction:
    return quakeml.Direction(event.back_azimuth_deg, event.slowness_s_per_deg)


def comments_of(event: Detection) -> dict[str, str]:
    """What QuakeML has no element for, by name, each as the text of a comment."""
    facts = {
        "time": event.time,
        "score": f"{event.score:.3f}",
        "alarm_time": event.alarm_time,
        "duration": f"{event.duration:g}",
        "method": event.method,
        "community": event.community,
        "false_alarms_per_day": event.false_alarms_per_day and f"{event.false_alarms_per_day:.3g}",
        "version": event.version,
        "amplitude": event.amplitude and f"{event.amplitude:.6g}",
        "weights": " ".join(f"{name}:{weight:.3f}" for name, weight in event.weights.items()),
        "kind": event.kind,
        "flags": " ".join(event.flags),
    }
    texts = {name: str(value) for name, value in facts.items() if value is not None}
    return {name: printable(f"{name}={text}") for name, text in texts.items() if text}
