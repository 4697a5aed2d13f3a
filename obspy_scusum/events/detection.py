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
    def pick_count(self) -> int:
        """How many `all_phases` there are."""
        return len(self.phases or self.arrivals)

    @property
    def picks(self) -> list[Pick]:
        """The picks: P, and for a located event S too."""
        return [quakeml.to_pick(self.event_id, pick, direction_of(self)) for pick in self.all_phases]

    def to_event(self) -> Event:
        """An ObsPy Event with picks, their signal-to-noise ratios, origins, magnitudes and the verdict."""
        name = self.event_id
        event = quakeml.to_event(
            name, comments_of(self), self.all_phases, direction_of(self), discarded_picks(self)
        )
        event.event_type, event.event_type_certainty = type_of(self)
        if self.comment:
            quakeml.add_remark(event, name, self.comment, self.reviewer)
        quakeml.add_accounts(event, name, accounts_of(self), has_preferred=bool(self.origin))
        event.scope_resource_ids()  # two results of one record have the same ids
        return event


def direction_of(event: Detection) -> quakeml.Direction:
    return quakeml.Direction(event.back_azimuth_deg, event.slowness_s_per_deg)


def type_of(event: Detection) -> tuple[str | None, str | None]:
    """QuakeML's type and its certainty. Other programs know a false event by the type "not existing"."""
    if event.status == "rejected" and not event.event_type:
        return "not existing", "known"
    return event.event_type, event.event_type_certainty


def discarded_picks(event: Detection) -> list[PhasePick]:
    """The automatic picks that a reviewer has moved or deleted."""
    if not event.automatic:
        return []
    kept = {(pick.seed_id, pick.phase) for pick in event.all_phases if not pick.author}
    return [pick for pick in event.automatic.all_phases if (pick.seed_id, pick.phase) not in kept]


def accounts_of(event: Detection) -> list[quakeml.Account]:
    """The preferred origin, if there is one, and then the automatic one that it replaced."""
    first, accounts = event.automatic, []
    if event.origin:
        authors = [pick.author for pick in event.phases if pick.author]
        is_repicked = bool(authors or discarded_picks(event))
        unjudged = "reviewed" if is_repicked else None
        accounts.append(
            quakeml.Account(
                name=f"{event.event_id}_revised" if first else event.event_id,
                origin=event.origin,
                picks=event.phases,
                magnitude=event.magnitude,
                author=next(iter(authors), event.reviewer) if is_repicked else None,
                status=unjudged if event.status == "automatic" else event.status,
            )
        )
    if first and first.origin:
        size = first.magnitude
        if size:  # its amplitudes would repeat those of the preferred one
            size = size._replace(readings=(), second=size.second and size.second._replace(readings=()))
        is_refuted = event.status == "rejected" or not event.origin
        status = "rejected" if is_refuted else None
        accounts.append(quakeml.Account(event.event_id, first.origin, first.phases, size, status=status))
    return accounts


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
        "status": None
        if event.status == "automatic"
        else event.status,  # an event may have no origin to hold it
        "reviewer": event.reviewer,
        "reviewed": event.reviewed_ns and UTCDateTime(ns=event.reviewed_ns),
    }
    texts = {name: str(value) for name, value in facts.items() if value is not None}
    return {name: printable(f"{name}={text}") for name, text in texts.items() if text}
