"""Speed against ObsPy's STA/LTA pipeline, how cost grows, streaming, and start-up.

SCUSUM_RECORDS=folder python benchmarks/speed.py [ratios] [growth] [nodes] [streaming] [startup]
"""

import functools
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
from records import folder, waveforms

import obspy_scusum as scusum
from obspy_scusum.compiled.jit import thread_count, threads
from obspy_scusum.trigger.stacking import grid, wide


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


def peak_resident_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def obspy_pipeline(stream: Stream) -> object:
    # New traces on the same arrays: detrend replaces the data, so ObsPy is not charged for a copy.
    own = Stream([Trace(trace.data, trace.stats) for trace in stream])
    own.detrend("demean").filter("bandpass", freqmin=2, freqmax=15)
    return coincidence_trigger("recstalta", 3.5, 1, own, 3, sta=0.5, lta=10)


def unremembered(job: Callable[[], object]) -> Callable[[], object]:
    """`job` on a network that is new to the process, so that it pays for making its grid."""
    return lambda: (grid._bank.cache_clear(), wide._bank.cache_clear(), job())


def ratios() -> None:
    everything, stations = waveforms("ridgecrest-0704"), folder("ridgecrest-0704") / "stations.csv"
    verticals = everything.select(component="Z")
    races = {
        "22 verticals": (verticals, {"learn=False": lambda: scusum.detect(verticals, learn=False)}),
        "66 channels": (
            everything,
            {
                "learn=False": lambda: scusum.detect(everything, learn=False),
                "default": lambda: scusum.detect(everything),
                "located": lambda: scusum.detect(everything, stations=stations),
                "located, grid made anew": unremembered(lambda: scusum.detect(everything, stations=stations)),
                "located, learn=False": lambda: scusum.detect(everything, stations=stations, learn=False),
            },
        ),
    }
    for name, (stream, jobs) in races.items():
        theirs = functools.partial(obspy_pipeline, stream)
        for count in sorted({thread_count(), 1}, reverse=True):
            with threads(count):
                baseline, *times = seconds(theirs, *jobs.values())
            print(f"{name}, {count} threads: ObsPy takes {baseline:.2f} s")
            for label, time_taken in zip(jobs, times, strict=True):
                print(f"  {label}: {baseline / time_taken:.1f}x its speed", flush=True)
        peaks = (f"{label} {peak_megabytes(job):.0f}" for label, job in ({"ObsPy": theirs} | jobs).items())
        print(f"  peak MB beyond the input: {'; '.join(peaks)}")


def growth() -> None:
    short, stations = waveforms("ridgecrest-0704"), folder("ridgecrest-0704") / "stations.csv"
    long = Stream([Trace(np.tile(t.data, 10), {**t.stats, "npts": 10 * len(t)}) for t in short])
    for label, options in {
        "learn=False": {"learn": False},
        "default": {},
        "located": {"stations": stations},
    }.items():
        jobs = (functools.partial(scusum.detect, stream, **options) for stream in (short, long))
        once, tenfold = seconds(*jobs, repeats=1)
        print(f"ten times the length, {label}: {tenfold / once:.1f}x the time", flush=True)


def nodes() -> None:
    """It runs first, since it gives the peak memory of the whole process."""
    stream, stations = waveforms("oklahoma-nodal-2016"), folder("oklahoma-nodal-2016") / "stations.csv"
    few = Stream(stream.traces[:: len(stream) // 22][:22])
    jobs = [functools.partial(scusum.detect, part, stations=stations) for part in (few, stream)]
    for label, pair in {"grid made anew": map(unremembered, jobs), "grid remembered": jobs}.items():
        each = seconds(*pair) / [len(few), len(stream)]
        print(f"{len(stream)} nodes, located, {label}: {each[1] / each[0]:.2f}x the time per station of 22")
    print(f"{jobs[1]()}; peak {peak_resident_megabytes():.0f} MB")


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
                pace = (second + 1) / spent
                print(
                    f"{stations} stations, minute {(second + 1) // 60}: "
                    f"{pace:.1f}x real time, peak {peak_resident_megabytes():.0f} MB"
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
    for part in (nodes, streaming, ratios, growth, startup):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
