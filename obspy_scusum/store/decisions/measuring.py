"""The steps of a review that read waveforms: picking a missed event, and sizing one that has no readings."""

from collections.abc import Sequence
from dataclasses import replace

from obspy import Stream, UTCDateTime

from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import TooLittleData
from obspy_scusum.events.detection import MANUAL, Detection, event_id
from obspy_scusum.events.size.sizing import size_reads_after, size_reads_before, with_sizes
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import Span
from obspy_scusum.store.decisions.identity import shared_picks
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.communities import StationCorrections

LOW_THRESHOLD_SHARE = 0.5  # of the preset's. A reviewer has seen the event, so chance matters less.
NEAR_STEPS = 30  # how far the given time may lie before the origin, or after the first arrival


def span_to_search(time_ns: int, settings: Settings) -> Span:
    before = settings.noise_window + settings.warm_up
    return time_ns - round(before * SECOND), time_ns + round(size_reads_after(settings) * SECOND)


def span_to_size(time_ns: int, settings: Settings) -> Span:
    before, after = size_reads_before(settings), size_reads_after(settings)
    return time_ns - round(before * SECOND), time_ns + round(after * SECOND)


def blank_event(time_ns: int, setup: Setup) -> Detection:
    """A row that waits for picks."""
    time = UTCDateTime(ns=time_ns)
    return Detection(
        event_id=event_id(MANUAL, time),
        time=time,
        score=0.0,
        alarm_time=time,
        duration=0.0,
        method=setup.method,
        community=MANUAL,
        weights={},
        flags=("too_few_picks" if setup.geometry else "no_coordinates",),
    )


def event_near(
    time_ns: int,
    stream: Stream,
    setup: Setup,
    corrections: StationCorrections | None,
    listed: Sequence[Detection],
) -> Detection | None:
    """The event with clear picks that is nearest to a time, and is none of those `listed` already."""
    settings = setup.settings
    threshold = LOW_THRESHOLD_SHARE * settings.threshold
    if setup.method == "scusum" and setup.threshold is not None:
        threshold = min(threshold, setup.threshold)
    try:
        record = Record(
            stream, replace(setup, method="scusum", threshold=threshold), lambda _: None, corrections
        )
    except TooLittleData:
        return None
    near_ns = NEAR_STEPS * settings.step_ns
    found = record.detections(threshold, time_ns - near_ns, time_ns + settings.moveout * SECOND)

    def is_wanted(event: Detection) -> bool:
        begins_ns = event.origin.time_ns if event.origin else event.time.ns
        if setup.geometry:
            is_clear = event.origin is not None or event.back_azimuth_deg is not None
        else:
            is_clear = len(event.arrivals) >= settings.min_stations
        is_new = all(shared_picks(event, other, settings) is None for other in listed)
        return begins_ns - near_ns <= time_ns and is_clear and is_new

    own = (replace(event, method=setup.method) for event in found)
    nearest = min(filter(is_wanted, own), key=lambda event: abs(event.time.ns - time_ns), default=None)
    if not nearest:
        return None
    flags = tuple(flag for flag in nearest.flags if flag != "low_score")
    return replace(nearest, event_id=event_id(MANUAL, nearest.time), community=MANUAL, flags=flags)


def network_of(stream: Stream, settings: Settings, listed: StationList | None) -> Network:
    network = Network(settings, listed)
    network.expect(list(stream))
    for trace in stream:
        network.add(trace)
    for channel in network.channels.values():
        channel.settle()
    return network


def measured(
    event: Detection,
    neighbours: Sequence[Detection],
    stream: Stream,
    setup: Setup,
    corrections: StationCorrections | None,
) -> Detection:
    """The event with its size from the waveforms."""
    network = network_of(stream, setup.settings, setup.listed)
    return with_sizes([event, *neighbours], network, setup, corrections.ml_terms if corrections else {})[0]
