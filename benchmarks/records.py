"""The real records that the benchmarks use, records made from them, and how detections are scored.

SCUSUM_RECORDS names the folder that holds them; docs/benchmarks.md says what is in it.
"""

import functools
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
import obspy.signal.filter
import pandas as pd

from obspy_scusum import Detection, Settings
from obspy_scusum.scoring.known_events import Tolerance
from obspy_scusum.scoring.matching import Windows
from obspy_scusum.scoring.verdicts import Timing, chance_seen, judge

SEQUENCES = ("ridgecrest-0704", "ridgecrest-0707", "mesetas-2019", "andorra-2022", "rutford-2009")
QUIET_MINUTES = 70  # at the start of ridgecrest-0704
FORESHOCKS = ("2019-07-04T17:02:57.6", "2019-07-04T17:09:22.4", "2019-07-04T17:12:17.2")
EVENT_SECONDS, ALLOWED_FALSE_ALARMS = 30, 3


def folder(name: str) -> Path:
    path = Path(os.environ.get("SCUSUM_RECORDS", "")) / name
    if not path.is_dir():
        sys.exit(f"set SCUSUM_RECORDS to the folder that holds {name}: see docs/benchmarks.md")
    return path


@functools.cache
def waveforms(name: str) -> obspy.Stream:
    several = folder(name) / "waveforms"
    return obspy.read(str(several / "*" if several.is_dir() else folder(name) / "waveforms.mseed"))


def epoch_seconds(column: pd.Series) -> np.ndarray:
    return np.array([obspy.UTCDateTime(text).timestamp for text in column])


@dataclass
class Case:
    """A record with known events. `scale` stretches the matching window, which is -1.5 to 3.5 s at 1."""

    stream: obspy.Stream
    known: np.ndarray
    preset: str = "local"
    scale: float = 1.0
    exact: bool = False  # whether the known events are all that there are
    stations: Path | None = None
    windows: tuple[obspy.Stream, ...] = ()  # in place of `stream`, for a record of separate events

    @property
    def streams(self) -> tuple[obspy.Stream, ...]:
        return self.windows or (self.stream,)

    def f1(self, times: np.ndarray) -> float:
        """Each known event takes the earliest free detection in its window."""
        times, hits, free = np.sort(times), 0, 0
        for first, arrival in zip(
            np.searchsorted(times, self.known - 1.5 * self.scale).tolist(), self.known, strict=True
        ):
            free = max(free, first)
            if free < len(times) and times[free] <= arrival + 3.5 * self.scale:
                hits, free = hits + 1, free + 1
        return 2 * hits / (len(times) + len(self.known))

    @functools.cached_property
    def _rule(self) -> tuple[Windows, Tolerance]:
        tolerance = Tolerance.resolve(Settings.from_preset(self.preset), (1.5 * self.scale, 3.5 * self.scale))
        known = 1000 * np.round(self.known * 1e6).astype(np.int64)
        before, after = round(tolerance.before * 1e9), round(tolerance.after * 1e9)
        return Windows(known, known - before, known + after), tolerance

    def seen(self, timing: Timing) -> int:
        """How many known events were seen, whether dated correctly or not, as `compare` counts them."""
        return int(judge(timing, *self._rule).seen.sum())

    def both_figures(self, detections: list[Detection]) -> dict[str, float]:
        timing, total = Timing.of(detections), len(detections) + len(self.known)
        seen, dated, chance = self.seen(timing), self.f1(timing.start / 1e9), np.nan
        if not self.windows:  # separate windows hold their events at like times, so shifts tell nothing
            span = (
                min(t.stats.starttime.ns for t in self.stream),
                max(t.stats.endtime.ns for t in self.stream),
            )
            chance = chance_seen(timing, *self._rule, np.array([span]))
        return {
            "known": len(self.known),
            "listed": len(detections),
            "seen": seen,
            "seen by chance": chance,
            "dated": round(dated * total / 2),
            "F1 seen": 2 * seen / total,
            "F1 dated": dated,
        }

    def found(self, times: np.ndarray, scores: np.ndarray) -> tuple[int, int]:
        """Events found within 12 s, and repeats, above the score that lets three false alarms through."""
        event = np.searchsorted(self.known, times + 2) - 1
        delay = np.where(event >= 0, times - self.known[event], np.inf)
        stray = delay > EVENT_SECONDS - 2
        worst = np.sort(np.append(scores[stray], np.zeros(ALLOWED_FALSE_ALARMS + 1)))[
            -ALLOWED_FALSE_ALARMS - 1
        ]
        kept = ~stray & (scores > worst)
        return len(set(event[kept & (delay <= 12)])), int(kept.sum()) - len(set(event[kept]))

    def best(self, times: np.ndarray, scores: np.ndarray) -> float:
        """The figure of merit at the best cut on the scores."""
        if self.exact:
            return self.found(times, scores)[0]
        return self.f1(times[scores >= self.best_cut(times, scores)])

    def best_cut(self, times: np.ndarray, scores: np.ndarray) -> float:
        cuts = np.unique(scores)[-3 * len(self.known) :].tolist()
        return max(cuts, key=lambda cut: self.f1(times[scores >= cut]), default=np.inf)


def catalogued(name: str) -> Case:
    place, stations = folder(name), folder(name) / "stations.csv"
    events = pd.read_csv(
        next(file for stem in ("reference", "located") if (file := place / f"{stem}.csv").exists())
    )
    known = np.sort(epoch_seconds(events.get("first_arrival", events.get("time"))))
    if (place / "waveforms").is_dir():
        windows = tuple(obspy.read(str(file)) for file in sorted((place / "waveforms").iterdir()))
        return Case(obspy.Stream(), known, stations=stations, windows=windows)
    preset, scale = ("icequake", 0.2) if name.startswith("rutford") else ("local", 1.0)
    return Case(waveforms(name), known, preset, scale, stations=stations)


def with_reference() -> list[str]:
    root = folder("ridgecrest-0704").parent
    return sorted(
        {file.parent.name for stem in ("reference", "located") for file in root.glob(f"*/{stem}.csv")}
    )


def rotated(stream: obspy.Stream, rng: np.random.Generator) -> obspy.Stream:
    """Each station turned round in time by its own offset, so that no real event lines up."""
    out, shares = stream.copy().detrend("linear").filter("highpass", freq=0.7), {}
    for trace in out:
        share = shares.setdefault(trace.stats.station, rng.random())
        trace.data = np.roll(trace.data.astype(np.float32), int(share * len(trace.data)))
    return out


def quiet_ridgecrest() -> obspy.Stream:
    stream = waveforms("ridgecrest-0704")
    return stream.slice(None, stream[0].stats.starttime + 60 * QUIET_MINUTES)


def _in_band(rows: np.ndarray) -> np.ndarray:
    return np.array([obspy.signal.filter.bandpass(row, 2, 15, 100) for row in rows])


def _foreshock(time: obspy.UTCDateTime, components: int) -> np.ndarray:
    """As (station, component, sample), the vertical last."""
    part = waveforms("ridgecrest-0704").slice(time - 30, time + 40).copy().sort().detrend("linear")
    part.filter("highpass", freq=0.7).trim(time - 2, time - 2 + EVENT_SECONDS).taper(None, max_length=1)
    rows = np.array([trace.data[: 100 * EVENT_SECONDS] for trace in part])
    return rows.reshape(-1, 3, rows.shape[1])[:, -components:]


def injected(seed: int, areas: int = 1, quiet: obspy.Stream | None = None) -> Case:
    """Ridgecrest foreshocks at random sizes, one a minute, in 140 minutes of real noise.

    The noise is Ridgecrest's own unless `quiet` is given. Each further source area is the same foreshocks
    with the stations shuffled.
    """
    rng, quiet = np.random.default_rng(seed), (quiet or quiet_ridgecrest()).sort()
    stream, second = rotated(quiet, rng), rotated(quiet, rng)
    noise = np.array(
        [np.append(a.data[:420_000], b.data[:420_000]) for a, b in zip(stream, second, strict=True)]
    )
    stations = len(stream.select(component="Z"))
    by_station = noise.reshape(stations, -1, noise.shape[1])
    level = np.median(_in_band(by_station[:, -1]).reshape(stations, -1, 100).std(axis=2), axis=1)
    shapes = []
    for area in range(areas):
        order = rng.permutation(stations) if area else np.arange(stations)
        for time in FORESHOCKS:
            rows = _foreshock(obspy.UTCDateTime(time), by_station.shape[1])[order]
            shapes.append(rows / np.sort(abs(_in_band(rows[:, -1])).max(axis=1) / level)[-3])
    starts = 100 * np.arange(120, 8340, 60) + rng.integers(2000, size=137)
    sizes = rng.permutation(
        np.geomspace(0.75, 30, len(starts))
    )  # peak over noise, on the third-best vertical
    for k, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        by_station[:, :, start : start + 100 * EVENT_SECONDS] += size * shapes[k % len(shapes)]
    for trace, row in zip(stream, noise, strict=True):
        trace.data = row
    known, true_places = stream[0].stats.starttime.timestamp + starts / 100 + 2, stations == 22 and areas == 1
    return Case(
        stream,
        known,
        exact=True,
        stations=folder("ridgecrest-0704") / "stations.csv" if true_places else None,
    )
