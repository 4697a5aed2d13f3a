"""An event's picks, origin and magnitude as ObsPy objects, with ids that every run repeats."""

import math
from collections.abc import Sequence

from obspy import UTCDateTime
from obspy.core.event import (
    Amplitude,
    Arrival,
    Comment,
    Event,
    Magnitude,
    Origin,
    OriginQuality,
    OriginUncertainty,
    Pick,
    QuantityError,
    ResourceIdentifier,
    StationMagnitude,
    StationMagnitudeContribution,
    TimeWindow,
    WaveformStreamID,
)
from obspy.geodetics import kilometers2degrees

from obspy_scusum.events.magnitude import LocalMagnitude
from obspy_scusum.events.solution import CONFIDENCE, Hypocentre, PhasePick

AUTHORITY = "smi:local/obspy_scusum"
OUTSIDE = "outside the network: the stations with picks all lie to one side"
_CIRCLE_SIGMAS = math.sqrt(-2 * math.log(1 - CONFIDENCE / 100))  # its radius, in one coordinate's errors


def printable(text: str) -> str:
    """`text` with "?" for the control characters that a damaged header may hold and XML may not."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def resource_id(kind: str, event_id: str, *parts: str) -> ResourceIdentifier:
    return ResourceIdentifier("/".join((AUTHORITY, kind, event_id, *map(_safe, parts))))


def to_pick(event_id: str, pick: PhasePick) -> Pick:
    return Pick(
        resource_id=_id_of("pick", event_id, pick),
        time=UTCDateTime(ns=pick.time_ns),
        time_errors=QuantityError(uncertainty=pick.uncertainty_s),
        waveform_id=_stream_id(pick.seed_id),
        method_id=ResourceIdentifier(f"{AUTHORITY}/method/aic"),
        phase_hint=pick.phase,
        evaluation_mode="automatic",
    )


def to_snr(event_id: str, pick: PhasePick) -> Amplitude:
    return Amplitude(
        resource_id=_id_of("snr", event_id, pick),
        generic_amplitude=pick.snr,
        snr=pick.snr,
        type="snr",
        unit="dimensionless",
        pick_id=_id_of("pick", event_id, pick),
        waveform_id=_stream_id(pick.seed_id),
        evaluation_mode="automatic",
    )


def add_origin(event: Event, event_id: str, found: Hypocentre, picks: Sequence[PhasePick]) -> None:
    """A pick at a station with no coordinates has no residual, and gets no arrival."""
    used = [pick for pick in picks if pick.residual_s is not None]
    arrivals = [_arrival(event_id, pick) for pick in used]
    distances = [arrival.distance for arrival in arrivals if arrival.distance is not None]
    degrees = kilometers2degrees(found.horizontal_error_km / _CIRCLE_SIGMAS)
    origin = Origin(
        resource_id=resource_id("origin", event_id),
        time=UTCDateTime(ns=found.time_ns),
        time_errors=_error(found.time_error_s),
        latitude=found.latitude,
        latitude_errors=_error(degrees),
        longitude=found.longitude,
        longitude_errors=_error(degrees / math.cos(math.radians(found.latitude))),
        depth=1000 * found.depth_km,
        depth_type="operator assigned" if found.depth_fixed else "from location",
        origin_type="hypocenter",
        origin_uncertainty=OriginUncertainty(
            horizontal_uncertainty=1000 * found.horizontal_error_km,
            preferred_description="horizontal uncertainty",
            confidence_level=CONFIDENCE,
        ),
        quality=OriginQuality(
            associated_phase_count=len(arrivals),
            used_phase_count=found.p_count + found.s_count,
            associated_station_count=len({pick.station for pick in used}),
            used_station_count=found.station_count,
            standard_error=found.rms_s,
            azimuthal_gap=found.gap_deg,
            minimum_distance=min(distances, default=None),
            maximum_distance=max(distances, default=None),
        ),
        arrivals=arrivals,
        evaluation_mode="automatic",
    )
    if found.depth_error_km is None:
        origin.comments.append(Comment(resource_id=resource_id("fixed", event_id), text="the depth is fixed"))
    else:
        origin.depth_errors = _error(1000 * found.depth_error_km)
    if found.outside_network:
        origin.comments.append(Comment(resource_id=resource_id("outside", event_id), text=OUTSIDE))
    event.origins.append(origin)
    event.preferred_origin_id = origin.resource_id


def add_magnitude(event: Event, event_id: str, found: LocalMagnitude) -> None:
    """With an Amplitude and a StationMagnitude for each channel that was read."""
    magnitude = Magnitude(
        resource_id=resource_id("magnitude", event_id),
        mag=round(found.value, 2),
        mag_errors=QuantityError(uncertainty=found.uncertainty),
        magnitude_type="ML",
        origin_id=resource_id("origin", event_id),
        station_count=found.station_count,
        evaluation_mode="automatic",
    )
    for reading in found.readings:
        amplitude = Amplitude(
            resource_id=resource_id("amplitude", event_id, reading.seed_id),
            generic_amplitude=reading.amplitude_nm / 1e9,
            unit="m",
            type="AML",
            category="point",
            period=reading.period_s,
            time_window=TimeWindow(begin=0, end=0, reference=UTCDateTime(ns=reading.time_ns)),
            waveform_id=_stream_id(reading.seed_id),
            magnitude_hint="ML",
            evaluation_mode="automatic",
        )
        station = StationMagnitude(
            resource_id=resource_id("station_magnitude", event_id, reading.seed_id),
            origin_id=magnitude.origin_id,
            mag=round(reading.magnitude, 2),
            station_magnitude_type="ML",
            amplitude_id=amplitude.resource_id,
            waveform_id=_stream_id(reading.seed_id),
        )
        event.amplitudes.append(amplitude)
        event.station_magnitudes.append(station)
        magnitude.station_magnitude_contributions.append(
            StationMagnitudeContribution(
                station_magnitude_id=station.resource_id, residual=round(reading.magnitude - found.value, 2)
            )
        )
    event.magnitudes.append(magnitude)
    event.preferred_magnitude_id = magnitude.resource_id


def _arrival(event_id: str, pick: PhasePick) -> Arrival:
    return Arrival(
        resource_id=_id_of("arrival", event_id, pick),
        pick_id=_id_of("pick", event_id, pick),
        phase=pick.phase,
        time_residual=pick.residual_s,
        time_correction=pick.correction_s,
        distance=None if pick.distance_km is None else kilometers2degrees(pick.distance_km),
        azimuth=pick.azimuth_deg,
    )


def _error(size: float) -> QuantityError:
    return QuantityError(uncertainty=size, confidence_level=CONFIDENCE)


def _id_of(kind: str, event_id: str, pick: PhasePick) -> ResourceIdentifier:
    """A P pick keeps the id that it had before there were S picks."""
    return resource_id(kind, event_id, pick.seed_id, *([] if pick.phase == "P" else [pick.phase]))


def _safe(code: str) -> str:
    """`code` in the characters that a QuakeML id may hold, with no two codes alike."""
    return "".join(c if c.isascii() and (c.isalnum() or c in "._-") else f"~{ord(c):x}~" for c in code)


def _stream_id(seed_id: str) -> WaveformStreamID:
    network, rest = printable(seed_id).split(".", 1)
    return WaveformStreamID(network, *rest.rsplit(".", 2))
