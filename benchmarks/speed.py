"""Speed against ObsPy's STA/LTA pipeline, how cost grows, streaming, and start-up.

SCUSUM_RECORDS=folder python benchmarks/speed.py [ratios] [growth] [streaming] [startup]
"""

import logging
import resource
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.signal.trigger import coincidence_trigger
from records import waveforms

import obspy_scusum as scusum
from obspy_scusum.jit import thread_count, threads


def seconds(*jobs: Callable[[], object], repeats: int = 3) -> np.ndarray:
    """The median time of each job after a warm-up. They take turns, so that load on the machine hits all."""
    times = np.zeros((repeats + 1, len(jobs)))
    for turn, k in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[k]()
        times[turn, k] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def peak_megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def obspy_pipeline(stream: Stream) -> object:
    # New traces on the same arrays: detrend replaces the data, so ObsPy is not charged for a copy.
    own = Stream([Trace(trace.data, trace.stats) for trace in stream])
    own.detrend("demean").filter("bandpass", freqmin=2, freqmax=15)
    return coincidence_trigger("recstalta", 3.5, 1, own, 3, sta=0.5, lta=10)


def jobs_on(stream: Stream) -> tuple[Callable[[], object], ...]:
    return (
        lambda: obspy_pipeline(stream),
        lambda: scusum.detect(stream, learn=False),
        lambda: scusum.detect(stream),
    )


def ratios() -> None:
    everything = waveforms("ridgecrest-0704")
    for stream in (everything.select(component="Z"), everything):
        for count in sorted({thread_count(), 1}, reverse=True):
            with threads(count):
                theirs, blind, default = seconds(*jobs_on(stream))
            print(
                f"{len(stream)} channels, {count} threads: "
                f"blind {theirs / blind:.1f}x, default {theirs / default:.1f}x ObsPy's speed"
            )
        print(
            "  peak MB beyond the input: ObsPy {:.0f}, blind {:.0f}, default {:.0f}".format(
                *map(peak_megabytes, jobs_on(stream))
            )
        )
    theirs, with_catalog = seconds(
        lambda: obspy_pipeline(everything), lambda: scusum.detect(everything, learn=False).catalog, repeats=3
    )
    print(f"66 channels, blind, with the ObsPy Catalog built too: {theirs / with_catalog:.1f}x")


def growth() -> None:
    short = waveforms("ridgecrest-0704").select(component="Z")
    long = Stream(
        [Trace(np.tile(trace.data, 10), {**trace.stats, "npts": 10 * len(trace)}) for trace in short]
    )
    blind, default, *longer = seconds(*jobs_on(short)[1:], *jobs_on(long)[1:], repeats=3)
    print(
        f"ten times the length: blind {longer[0] / blind:.1f}x, default {longer[1] / default:.1f}x the time"
    )
    nodes = waveforms("oklahoma-nodal-2016")
    streams = {
        count: Stream(
            [
                Trace(nodes[k % len(nodes)].data, {**nodes[k % len(nodes)].stats, "station": f"N{k}"})
                for k in range(count)
            ]
        )
        for count in (22, 358, 2000)
    }
    times = seconds(*(jobs_on(stream)[2] for stream in streams.values()), repeats=3) / list(streams)
    for (count, stream), each in zip(streams.items(), times, strict=True):
        found = [
            f"{d.time - nodes[0].stats.starttime:.1f} s with {len(d.arrivals)} picks"
            for d in scusum.detect(stream)
        ]
        print(f"{count} stations: {each / times[0]:.2f}x the time per station; events at {', '.join(found)}")


def streaming(stations: int = 1000, minutes: int = 30) -> None:
    rng, detector, start, spent = (
        np.random.default_rng(0),
        scusum.StreamingDetector(),
        UTCDateTime(2024, 1, 1),
        0.0,
    )
    with threads(1):
        for second in range(60 * minutes):
            header = {"network": "XX", "channel": "HHZ", "sampling_rate": 100.0, "starttime": start + second}
            data = (100 * rng.standard_normal((stations, 100))).astype(np.int32)
            packets = [Trace(row, header | {"station": f"S{k}"}) for k, row in enumerate(data)]
            began = time.perf_counter()
            for packet in packets:
                detector.push(packet)
            spent += time.perf_counter() - began
            if (second + 1) % (10 * minutes) == 0:
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # kB on Linux
                pace = (second + 1) / spent
                print(
                    f"{stations} stations, minute {(second + 1) // 60}: "
                    f"{pace:.1f}x real time, peak {peak:.0f} MB"
                )


def startup() -> None:
    def command(*arguments: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    bare, helped, demo = seconds(
        command("-c", "import obspy.signal"),
        command("-m", "obspy_scusum", "--help"),
        command("-m", "obspy_scusum", "demo"),
        repeats=3,
    )
    print(
        f"--help {helped:.2f} s and demo {demo:.2f} s: "
        f"{helped / bare:.2f}x and {demo / bare:.2f}x the import of obspy.signal"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (streaming, ratios, growth, startup):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
