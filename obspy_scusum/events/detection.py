"""One detected event."""

from dataclasses import dataclass, field

from obspy import UTCDateTime
from obspy.core.event import (
    Amplitude,
    Comment,
    Event,
    Pick,
    QuantityError,
    ResourceIdentifier,
    WaveformStreamID,
)

from obspy_scusum.events.magnitude import LocalMagnitude
from obspy_scusum.events.picker import Arrival
from obspy_scusum.events.solution import Hypocentre, PhasePick

AUTHORITY = "smi:local/obspy_scusum"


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
        Higher is surer.
    alarm_time : UTCDateTime
        The end of the data that the statistic needed to pass the threshold.
    duration : float
        Seconds.
    method : {"scusum", "stalta"}
    community : str
        The name of the learned community that explains the event, "blind" if none does, or "" for STA/LTA.
    weights : dict
        The stations (``NET.STA``) that saw it, heaviest first. The squares sum to one.
    arrivals : tuple of Arrival
        The P picks as plain numbers, earliest first; `picks` gives them as ObsPy objects.
    false_alarms_per_day : float or None
        How often noise alone reaches this score, when the trigger was calibrated.
    phases : tuple of PhasePick
        The P and S picks of a located event, earliest first. Empty if there is no origin.
    origin : Hypocentre or None
    amplitude : float or None
        A typical station's peak in the trigger's band, in the data's units. It ranks events by size.
    magnitude : LocalMagnitude or None
        It needs an origin and responses.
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

    @property
    def all_phases(self) -> tuple[PhasePick, ...]:
        """`phases`, or for an event with no origin its `arrivals` in the same form."""
        return self.phases or tuple(PhasePick(item.seed_id, "P", *item[1:]) for item in self.arrivals)

    @property
    def picks(self) -> list[Pick]:
        """The automatic P picks."""
        return [
            Pick(
                resource_id=self._id("pick", _safe(arrival.seed_id)),
                time=UTCDateTime(ns=arrival.time_ns),
                time_errors=QuantityError(uncertainty=arrival.uncertainty),
                waveform_id=_stream_id(arrival.seed_id),
                method_id=ResourceIdentifier(f"{AUTHORITY}/method/aic"),
                phase_hint="P",
                evaluation_mode="automatic",
            )
            for arrival in self.arrivals
        ]

    def to_event(self) -> Event:
        """An ObsPy Event with the picks, their signal-to-noise ratios as amplitudes, and no origin."""
        picks = self.picks
        amplitudes = [
            Amplitude(
                resource_id=self._id("snr", _safe(arrival.seed_id)),
                generic_amplitude=arrival.snr,
                snr=arrival.snr,
                type="snr",
                unit="dimensionless",
                pick_id=pick.resource_id,
                waveform_id=_stream_id(arrival.seed_id),
                evaluation_mode="automatic",
            )
            for arrival, pick in zip(self.arrivals, picks, strict=True)
        ]
        facts = {
            "time": self.time,
            "score": f"{self.score:.3f}",
            "alarm_time": self.alarm_time,
            "duration": f"{self.duration:g}",
            "method": self.method,
            "community": printable(self.community),
            "false_alarms_per_day": self.false_alarms_per_day and f"{self.false_alarms_per_day:.3g}",
            "weights": " ".join(f"{printable(name)}:{weight:.3f}" for name, weight in self.weights.items()),
        }
        comments = [
            Comment(resource_id=self._id("comment", name), text=f"{name}={value}")
            for name, value in facts.items()
            if value not in (None, "")
        ]
        return Event(resource_id=self._id("event"), picks=picks, amplitudes=amplitudes, comments=comments)

    def _id(self, kind: str, *parts: str) -> ResourceIdentifier:
        return ResourceIdentifier("/".join((AUTHORITY, kind, self.event_id, *parts)))


def printable(text: str) -> str:
    """`text` with "?" for the control characters that a damaged header may hold and XML may not."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def _safe(code: str) -> str:
    """`code` in the characters that a QuakeML id may hold, with no two codes alike."""
    return "".join(c if c.isascii() and (c.isalnum() or c in "._-") else f"~{ord(c):x}~" for c in code)


def _stream_id(seed_id: str) -> WaveformStreamID:
    network, rest = printable(seed_id).split(".", 1)
    return WaveformStreamID(network, *rest.rsplit(".", 2))
