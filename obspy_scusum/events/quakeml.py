"""An event's picks, origin and magnitude as ObsPy objects, with ids that every run repeats.

`results/formats/quakeml_text.py` writes the same content as text, and a test holds the two together.
"""

import functools
import gc
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from obspy import UTCDateTime
from obspy.core.event import (
    Amplitude,
    Arrival,
    Comment,
    CreationInfo,
    Event,
    Magnitude,
    Origin,
    OriginQuality,
    OriginUncertainty,
    Pick,
    QuantityError,
    StationMagnitude,
    StationMagnitudeContribution,
    TimeWindow,
    WaveformStreamID,
)
from obspy.geodetics import kilometers2degrees

from obspy_scusum.events.records import CIRCLE_CHI_SQUARE, CONFIDENCE, Hypocentre, LocalMagnitude, PhasePick
from obspy_scusum.messages import printable as printable

AUTHORITY = "smi:obspy_scusum"
PICK_METHOD = f"{AUTHORITY}/method_aic"
LOWER_BOUND = "a lower bound"
AGENCY, AUTHOR = "SCUSUM", "obspy_scusum"  # with no time of creation, so that every run writes the same file
TIME_WEIGHT = 1.0  # SeisComP counts an arrival as used only if it has one
FIXED_DEPTH_COMMENT = "the depth is fixed"
OUTSIDE_NETWORK_COMMENT = "outside the network: the stations with picks all lie to one side"
_CIRCLE_SIGMAS = math.sqrt(CIRCLE_CHI_SQUARE)  # its radius, in one coordinate's errors


class Direction(NamedTuple):
    """How a P wave crossed the network. QuakeML keeps this with each pick."""

    back_azimuth_deg: float | None = None
    slowness_s_per_deg: float | None = None

    def of(self, pick: PhasePick) -> "Direction":
        return self if pick.phase == "P" else Direction()


class Account(NamedTuple):
    """One origin of an event, with what belongs to it. `name` stands for the event's id in their ids."""

    name: str
    origin: Hypocentre
    picks: Sequence[PhasePick]
    magnitude: LocalMagnitude | None = None
    author: str | None = None  # who changed its picks; None for an automatic origin
    status: str | None = None  # QuakeML's evaluationStatus

    @property
    def mode(self) -> str:
        return "manual" if self.author else "automatic"


class Ellipse(NamedTuple):
    """The half axes of an epicentre's error, and the longer one's angle east of north."""

    major_m: float
    minor_m: float
    azimuth_deg: float


def finite(value: Any) -> Any:
    """None in place of NaN or an infinity, which neither ObsPy nor QuakeML takes."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def no_collections() -> Iterator[None]:
    """Events are many small objects that all stay, and looking for garbage among them doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def uri(kind: str, event_id: str, *parts: str) -> str:
    """It has only the slash that QuakeML demands, since SeisComP warns against more.

    An event's own ends in its bare id, which is what other programs then call it.
    """
    names = (event_id,) if kind == "event" else (kind, event_id, *parts)
    return f"{AUTHORITY}/{'_'.join(map(_safe, names))}"


def pick_path(pick: PhasePick) -> str:
    """What follows the event's id in the ids of a pick."""
    return f"_{_safe(pick.phase)}_{_safe(pick.seed_id)}" + ("_manual" if pick.author else "")


@functools.lru_cache(maxsize=16_384)
def codes(seed_id: str) -> tuple[str, ...]:
    """The network, station, location and channel."""
    network, rest = printable(seed_id).split(".", 1)
    return network, *rest.rsplit(".", 2)


def ellipse_of(found: Hypocentre) -> Ellipse | None:
    major, minor, azimuth = map(finite, (found.major_error_km, found.minor_error_km, found.major_azimuth_deg))
    if major is None or minor is None or azimuth is None:
        return None
    return Ellipse(1000 * major, 1000 * minor, azimuth)


def uncertainty_description(found: Hypocentre) -> str:
    return "uncertainty ellipse" if ellipse_of(found) else "horizontal uncertainty"


def degree_errors(found: Hypocentre) -> tuple[float | None, float | None]:
    """The errors of the latitude and of the longitude."""
    north_km = east_km = found.horizontal_error_km
    if ellipse := ellipse_of(found):
        angle = math.radians(ellipse.azimuth_deg)
        north_km = math.hypot(ellipse.major_m * math.cos(angle), ellipse.minor_m * math.sin(angle)) / 1000
        east_km = math.hypot(ellipse.major_m * math.sin(angle), ellipse.minor_m * math.cos(angle)) / 1000
    if finite(north_km) is None:
        return None, None
    north, east = (kilometers2degrees(km / _CIRCLE_SIGMAS) for km in (north_km, east_km))
    return north, east / math.cos(math.radians(found.latitude))


def metres(km: float | None) -> float | None:
    return None if km is None else 1000 * km


def distance_deg(pick: PhasePick) -> float | None:
    return None if pick.distance_km is None else kilometers2degrees(pick.distance_km)


def origin_comments(found: Hypocentre) -> dict[str, str]:
    """By the kind of their ids."""
    comments = {}
    if found.depth_fixed:
        comments["fixed"] = FIXED_DEPTH_COMMENT
    if found.outside_network:
        comments["outside"] = OUTSIDE_NETWORK_COMMENT
    return comments


def to_event(
    event_id: str,
    comments: Mapping[str, str],
    picks: Sequence[PhasePick],
    direction: Direction,
    discarded: Sequence[PhasePick] = (),
) -> Event:
    """`discarded` are the automatic picks that a reviewer has moved or deleted."""
    return Event(
        resource_id=uri("event", event_id),
        creation_info=_creator(),
        picks=[
            *(to_pick(event_id, pick, direction) for pick in picks),
            *(to_pick(event_id, pick, direction, "rejected") for pick in discarded),
        ],
        amplitudes=[_snr(event_id, pick) for pick in picks if finite(pick.snr) is not None],
        comments=[
            Comment(resource_id=uri("comment", event_id, name), text=text) for name, text in comments.items()
        ],
    )


def add_remark(event: Event, event_id: str, text: str, author: str | None) -> None:
    """A reviewer's comment."""
    remark = Comment(resource_id=uri("remark", event_id), text=text, creation_info=_creator(author))
    event.comments.append(remark)


def to_pick(event_id: str, pick: PhasePick, direction: Direction, status: str | None = None) -> Pick:
    own = direction.of(pick)
    return Pick(
        resource_id=uri("pick", event_id) + pick_path(pick),
        time=UTCDateTime(ns=pick.time_ns),
        time_errors=QuantityError(uncertainty=finite(pick.uncertainty_s)),
        waveform_id=_stream_id(pick.seed_id),
        method_id=None if pick.author else PICK_METHOD,
        horizontal_slowness=finite(own.slowness_s_per_deg),
        backazimuth=finite(own.back_azimuth_deg),
        phase_hint=pick.phase,
        creation_info=_creator(pick.author),
        evaluation_mode="manual" if pick.author else "automatic",
        evaluation_status=status,
    )


def _snr(event_id: str, pick: PhasePick) -> Amplitude:
    return Amplitude(
        resource_id=uri("snr", event_id) + pick_path(pick),
        generic_amplitude=pick.snr,
        snr=pick.snr,
        type="snr",
        unit="dimensionless",
        pick_id=uri("pick", event_id) + pick_path(pick),
        waveform_id=_stream_id(pick.seed_id),
        evaluation_mode="automatic",
    )


def to_origin(account: Account, pick_ids: Mapping[PhasePick, str]) -> Origin:
    """A pick at a station with no coordinates has no residual, and gets no arrival."""
    name, found = account.name, account.origin
    used = [pick for pick in account.picks if pick.residual_s is not None]
    arrivals = [_arrival(name, pick, pick_ids[pick]) for pick in used]
    distances = [arrival.distance for arrival in arrivals if arrival.distance is not None]
    north_error, east_error = degree_errors(found)
    return Origin(
        resource_id=uri("origin", name),
        time=UTCDateTime(ns=found.time_ns),
        time_errors=_error(found.time_error_s),
        latitude=found.latitude,
        latitude_errors=_error(north_error),
        longitude=found.longitude,
        longitude_errors=_error(east_error),
        depth=metres(found.depth_km),
        depth_errors=_error(metres(found.depth_error_km)),
        depth_type="operator assigned" if found.depth_fixed else "from location",
        origin_type="hypocenter",
        origin_uncertainty=_uncertainty(found),
        creation_info=_creator(account.author),
        quality=OriginQuality(
            associated_phase_count=len(arrivals),
            used_phase_count=found.p_count + found.s_count,
            associated_station_count=len({pick.station for pick in used}),
            used_station_count=found.station_count,
            standard_error=finite(found.rms_s),
            azimuthal_gap=finite(found.gap_deg),
            minimum_distance=min(distances, default=None),
            maximum_distance=max(distances, default=None),
        ),
        arrivals=arrivals,
        evaluation_mode=account.mode,
        evaluation_status=account.status,
        comments=[
            Comment(resource_id=uri(kind, name), text=text) for kind, text in origin_comments(found).items()
        ],
    )


def _uncertainty(found: Hypocentre) -> OriginUncertainty:
    ellipse = ellipse_of(found)
    return OriginUncertainty(
        horizontal_uncertainty=finite(metres(found.horizontal_error_km)),
        min_horizontal_uncertainty=ellipse and ellipse.minor_m,
        max_horizontal_uncertainty=ellipse and ellipse.major_m,
        azimuth_max_horizontal_uncertainty=ellipse and ellipse.azimuth_deg,
        preferred_description=uncertainty_description(found),
        confidence_level=CONFIDENCE,
    )


def magnitudes_of(found: LocalMagnitude | None) -> dict[str, LocalMagnitude]:
    """The preferred magnitude and any second one, by the kind of their ids. Only ML keeps the readings."""
    both = {"magnitude": found, "second_magnitude": found and found.second}
    return {kind: own if own.type == "ML" else own._replace(readings=()) for kind, own in both.items() if own}


def add_accounts(event: Event, event_id: str, accounts: Sequence[Account], has_preferred: bool) -> None:
    """The origins and their magnitudes. If the event `has_preferred` ones, they are the first."""
    for account in accounts:
        pick_ids = {pick: uri("pick", event_id) + pick_path(pick) for pick in account.picks}
        event.origins.append(to_origin(account, pick_ids))
        for kind, own in magnitudes_of(account.magnitude).items():
            _add_one_magnitude(event, account.name, kind, own)
    if has_preferred:
        event.preferred_origin_id = uri("origin", accounts[0].name)
        event.preferred_magnitude_id = uri("magnitude", accounts[0].name) if accounts[0].magnitude else None


def _add_one_magnitude(event: Event, event_id: str, kind: str, found: LocalMagnitude) -> None:
    """With an Amplitude and a StationMagnitude for each channel that was read."""
    bound = (
        [Comment(resource_id=uri(f"{kind}_bound", event_id), text=LOWER_BOUND)] if found.lower_bound else []
    )
    magnitude = Magnitude(
        resource_id=uri(kind, event_id),
        mag=round(found.value, 2),
        mag_errors=QuantityError(uncertainty=finite(found.uncertainty)),
        magnitude_type=found.type,
        origin_id=uri("origin", event_id),
        station_count=found.station_count,
        evaluation_mode="automatic",
        comments=bound,
        creation_info=_creator(),
    )
    for reading in found.readings:
        amplitude = Amplitude(
            resource_id=uri("amplitude", event_id, reading.seed_id),
            generic_amplitude=reading.amplitude_nm / 1e9,
            unit="m",
            type="AML",
            category="point",
            period=finite(reading.period_s),
            time_window=TimeWindow(begin=0, end=0, reference=UTCDateTime(ns=reading.time_ns)),
            waveform_id=_stream_id(reading.seed_id),
            magnitude_hint="ML",
            evaluation_mode="automatic",
        )
        station = StationMagnitude(
            resource_id=uri("station_magnitude", event_id, reading.seed_id),
            origin_id=magnitude.origin_id.id,
            mag=round(reading.magnitude, 2),
            station_magnitude_type="ML",
            amplitude_id=amplitude.resource_id.id,
            waveform_id=_stream_id(reading.seed_id),
        )
        share = StationMagnitudeContribution(
            station_magnitude_id=station.resource_id.id,
            residual=round(reading.magnitude - found.value, 2),
        )
        event.amplitudes.append(amplitude)
        event.station_magnitudes.append(station)
        magnitude.station_magnitude_contributions.append(share)
    event.magnitudes.append(magnitude)


def _arrival(name: str, pick: PhasePick, pick_id: str) -> Arrival:
    return Arrival(
        resource_id=uri("arrival", name) + pick_path(pick),
        pick_id=pick_id,
        phase=pick.phase,
        time_residual=finite(pick.residual_s),
        time_weight=TIME_WEIGHT,
        time_correction=finite(pick.correction_s),
        distance=finite(distance_deg(pick)),
        azimuth=finite(pick.azimuth_deg),
    )


def _creator(author: str | None = None) -> CreationInfo:
    return CreationInfo(agency_id=AGENCY, author=author or AUTHOR)


def _error(size: float | None) -> QuantityError:
    if finite(size) is None:
        return QuantityError()
    return QuantityError(uncertainty=size, confidence_level=CONFIDENCE)


@functools.lru_cache(maxsize=16_384)
def _safe(code: str) -> str:
    """`code` in the characters that a QuakeML id may hold, with no two codes alike."""
    return "".join(c if c.isascii() and (c.isalnum() or c in "._-") else f"~{ord(c):x}~" for c in code)


def _stream_id(seed_id: str) -> WaveformStreamID:
    return WaveformStreamID(*codes(seed_id))
