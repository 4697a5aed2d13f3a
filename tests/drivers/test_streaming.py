import pickle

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
    assert released == pytest.approx([86, 146], abs=2)


def test_a_silent_station_holds_the_rest_up_for_max_wait_only():
    stream = record(times=(60,))
    stream[5].trim(None, T0 + 40)
    assert feed(packets(stream, 1), max_wait=10)[1] == pytest.approx([96], abs=2)
    assert feed(packets(stream, 1), max_wait=50)[1] == pytest.approx([136], abs=2)


def delayed(stream, seconds):
    return sorted(packets(stream, 1), key=lambda p: p.stats.starttime + seconds * (p.stats.station == "S0"))


def test_a_late_station_is_waited_for_and_a_later_one_is_named(caplog):
    stream, detector = record(), scusum.StreamingDetector(max_wait=20)
    found = [d for piece in delayed(stream, 15) for d in detector.push(piece)] + detector.flush()
    assert found == scusum.detect(stream).detections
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
