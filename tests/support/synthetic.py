"""Made-up networks: Gaussian noise with events whose onsets are known exactly."""

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from scipy.signal import butter, sosfilt

T0 = UTCDateTime("2024-03-01T10:00:00")
DELAYS = (0.0, 0.4, 0.8, 1.1, 1.5, 1.9, 2.2, 2.6)  # s, of the P wave at S0, S1, ...


def noise(stations=6, seconds=180, rate=100.0, components="Z", seed=0, start=T0):
    """White noise of 100 counts RMS on XX.S0, XX.S1, ..."""
    rng = np.random.default_rng(seed)
    rates = np.broadcast_to(rate, stations)
    return Stream(
        [
            Trace(
                100 * rng.standard_normal(round(seconds * rates[k])),
                {
                    "network": "XX",
                    "station": f"S{k}",
                    "channel": f"HH{c}",
                    "sampling_rate": rates[k],
                    "starttime": start,
                },
            )
            for k in range(stations)
            for c in components
        ]
    )


def add_burst(trace, time, amplitude, rng, decay=0.7):
    """Add a 5-15 Hz burst that starts at full size, `amplitude` times the noise, and decays."""
    rate = trace.stats.sampling_rate
    first, size = int(np.ceil((time - trace.stats.starttime) * rate - 1e-6)), round(8 * decay * rate)
    wave = sosfilt(
        butter(2, (5, min(15, 0.4 * rate)), "bandpass", fs=rate, output="sos"), rng.standard_normal(2 * size)
    )[size:]
    wave *= 100 * amplitude * np.exp(-np.arange(size) / rate / decay) / wave.std()
    part = trace.data[max(first, 0) : max(first + size, 0)]
    part += wave[max(-first, 0) :][: len(part)].astype(part.dtype)


def add_event(stream, time, amplitude=10.0, delays=DELAYS, seed=0):
    """Add P and S waves, in place. `time` is the first arrival, or seconds after T0."""
    rng = np.random.default_rng([seed, abs(round(1000 * float(time)))])
    time = time if isinstance(time, UTCDateTime) else T0 + time
    for trace in stream:
        delay = delays[int(trace.stats.station[1:]) % len(delays)]
        vertical = trace.stats.channel[-1] in "ZU3"
        add_burst(trace, time + delay, amplitude * (1 if vertical else 0.5), rng)
        add_burst(trace, time + 1.5 + 1.73 * delay, amplitude * (1 if vertical else 2), rng)
    return stream


def record(times=(60, 120), amplitude=10.0, **options):
    """`noise` with an event at each of `times`."""
    stream = noise(**options)
    for time in times:
        add_event(stream, time, amplitude)
    return stream


def packets(stream, seconds):
    """The stream cut into packets, in the order of their start times."""
    pieces = []
    for trace in stream:
        size = max(round(seconds * trace.stats.sampling_rate), 1)
        header = {
            key: trace.stats[key] for key in ("network", "station", "location", "channel", "sampling_rate")
        }
        for first in range(0, len(trace.data), size):
            start = trace.stats.starttime + first / trace.stats.sampling_rate
            pieces.append(Trace(trace.data[first : first + size], header | {"starttime": start}))
    return sorted(pieces, key=lambda piece: piece.stats.starttime.ns)


def streamed(stream, seconds=1.0, **options):
    """The detections of a StreamingDetector that is fed `packets`."""
    from obspy_scusum import StreamingDetector

    detector = StreamingDetector(**options)
    return [found for piece in packets(stream, seconds) for found in detector.push(piece)] + detector.flush()


def onsets(detections):
    """Seconds after T0."""
    return [round(detection.time - T0, 6) for detection in detections]
