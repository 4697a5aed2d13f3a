import pickle

import numpy as np
import pytest
from obspy import Stream
from support.synthetic import T0, noise, onsets, packets, record

import obspy_scusum as scusum


def feed(pieces, **options):
    """The onsets, and the time of the packet that released each."""
    detector, times, released = scusum.StreamingDetector(**options), [], []
    for piece in pieces:
        for found in detector.push(piece):
            times += onsets([found])
            released.append(piece.stats.starttime - T0)
    return times + onsets(detector.flush()), released


def test_events_come_out_while_the_stream_runs():
    times, released = feed(packets(record(), 1))
    assert times == pytest.approx([60, 120], abs=0.3)
    assert np.subtract(released, times) == pytest.approx([35, 35], abs=15)


def test_a_silent_station_holds_the_rest_up_for_max_wait_only():
    stream = record(times=(60,))
    stream[5].trim(None, T0 + 40)
    (prompt,) = feed(packets(stream, 1), max_wait=0)[1]
    assert feed(packets(stream, 1), max_wait=10)[1] == pytest.approx([prompt + 10], abs=1)
    assert feed(packets(stream, 1), max_wait=50)[1] == pytest.approx([prompt + 50], abs=1)


def delayed(stream, seconds):
    return sorted(packets(stream, 1), key=lambda p: p.stats.starttime + seconds * (p.stats.station == "S0"))


def test_a_late_station_is_waited_for_and_a_later_one_is_named(caplog):
    stream, detector = record(), scusum.StreamingDetector(max_wait=20)
    found = [d for piece in delayed(stream, 15) for d in detector.push(piece)] + detector.flush()
    assert found == scusum.detect(stream, learn=False).detections
    assert "late" not in caplog.text
    found = [d for piece in delayed(stream, 40) for d in detector.push(piece)] + detector.flush()
    assert onsets(found) == pytest.approx([60.4, 120.4], abs=0.3)
    assert caplog.text.count("late, and lost samples: XX.S0..HHZ") == 1


@pytest.mark.parametrize("years", [-20, 20])
@pytest.mark.parametrize("wrong", [0, 5])
def test_one_wrong_clock_does_not_derail_the_rest(years, wrong):
    pieces = packets(record(), 1)
    for piece in pieces[wrong::6]:
        piece.stats.starttime += years * 365 * 86400
    times, released = feed(pieces)
    assert times == pytest.approx([60, 120], abs=0.6)
    assert len(released) == 2


def found_in(pieces, **options):
    detector = scusum.StreamingDetector(**options)
    return [event for piece in pieces for event in detector.push(piece)] + detector.flush()


def test_a_clock_that_jumps_ahead_is_named_and_blinds_nobody(caplog):
    pieces = packets(record(), 5)
    for piece in pieces:
        piece.stats.starttime += 40 * (piece.stats.station == "S3" and piece.stats.starttime >= T0 + 30)
    assert onsets(found_in(pieces)) == pytest.approx([60, 120], abs=0.3)
    (named,) = (text for text in caplog.messages if "XX." in text)
    assert named.endswith("its clock may be wrong: XX.S3..HHZ")


@pytest.mark.parametrize("ahead_s", [77, 600, 1e8])
def test_a_stray_packet_is_left_out_and_named(caplog, ahead_s):
    stream = record()
    pieces = packets(stream, 2)
    stray = pieces[6 * 21].copy()
    stray.stats.starttime += ahead_s
    stray.data *= 1000
    pieces.insert(6 * 21 + 3, stray)
    found = found_in(pieces)
    assert [entry.getMessage().rpartition("those that ")[2] for entry in caplog.records] == [
        "followed: XX.S0..HHZ"
    ]
    assert found == scusum.detect(stream, learn=False).detections


def test_the_wait_follows_the_length_of_the_records(caplog):
    """A record is sent when it is full, and each station fills its own at another pace."""
    stream = record(times=(60, 120, 250, 330), seconds=420)
    lengths = (20, 23, 31, 47, 58, 65)
    pieces = [piece for trace, s in zip(stream, lengths, strict=True) for piece in packets([trace], s)]
    found = found_in(sorted(pieces, key=lambda piece: piece.stats.endtime))
    assert not caplog.text
    assert found == scusum.detect(stream, learn=False).detections


@pytest.mark.parametrize("sent_twice_s", [0, 100])
def test_a_backlog_may_come_station_by_station(caplog, sent_twice_s):
    stream = record(times=(60, 200, 500, 760), seconds=840)
    pieces = packets(stream, 5)

    def within(first, end):
        return [piece for piece in pieces if first <= piece.stats.starttime - T0 < end]

    backlog = sorted(within(120 - sent_twice_s, 720), key=lambda piece: piece.stats.station)
    found = found_in(within(0, 120) + backlog + within(720, 840))
    assert not caplog.text
    assert found == scusum.detect(stream, learn=False).detections


def test_the_search_goes_on_when_most_stations_fall_silent():
    stream = record(stations=8)
    for trace in stream[3:]:
        trace.trim(None, T0 + 40)
    assert len(feed(packets(stream, 1), max_wait=5)[1]) == 2


def test_too_few_live_stations_is_said_once(caplog):
    stream = record(seconds=300)
    for trace in stream[2:]:
        trace.trim(None, T0 + 140)
    feed(packets(stream, 1))
    (warning,) = caplog.messages
    assert warning.startswith("no search since 2024-03-01T10:02:") and "fewer than 3 stations" in warning


def test_time_can_advance_with_no_packets(caplog):
    detector = scusum.StreamingDetector()
    assert not [d for piece in packets(record(times=(60,), seconds=70), 1) for d in detector.push(piece)]
    assert detector.advance(T0 + 80) == []
    assert onsets(detector.advance(T0 + 200)) == pytest.approx([60], abs=0.3)
    assert "fewer than 3 stations" in caplog.text


def test_state_is_bounded():
    detector, sizes = scusum.StreamingDetector(), []
    for minute in range(0, 120, 5):
        for piece in packets(noise(4, 300, start=T0 + 60 * minute, seed=minute), 20):
            detector.push(piece)
        sizes.append(len(pickle.dumps(detector)))
    assert max(sizes[12:]) < 1.15 * max(sizes[:6])


def test_packets_may_be_streams_and_their_buffers_may_be_reused():
    stream, detector, found = record(), scusum.StreamingDetector(), []
    for at in range(0, 180, 10):
        part = Stream(stream.slice(T0 + at, T0 + at + 9.99).copy())
        found += detector.push(part)
        for trace in part:
            trace.data[:] = 0
    assert found + detector.flush() == scusum.detect(stream).detections
    assert detector.flush() == []


@pytest.mark.parametrize(
    ("options", "message"), [({"max_wait": -1}, "max_wait"), ({"false_alarms_per_day": 1}, "calibration")]
)
def test_bad_options(options, message):
    with pytest.raises(scusum.SettingsError, match=message):
        scusum.StreamingDetector(**options)
