"""Picks and origins against analysts', and the stated errors against known sources.

    python benchmarks/locating.py [ridgecrest alpine mesetas teleseism noise errors cost]

All runs are `detect` with coordinates and default settings. The made-up events are given their true speed.
"""

import sys
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import obspy
import pandas as pd
from obspy.geodetics import degrees2kilometers, locations2degrees
from obspy.signal.trigger import coincidence_trigger
from records import epoch_seconds, folder, quiet_ridgecrest, rotated, waveforms

import obspy_scusum as scusum
from obspy_scusum.compiled import jit
from obspy_scusum.drivers.record import Record
from obspy_scusum.earth.frame import Frame
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import CONFIDENCE

RIGHT_S = {"P": 0.1, "S": 0.2}
GROSS_S, SAME_ARRIVAL_S, SAME_EVENT_S = 0.5, 1.5, 2.5
FAR_OFF_KM = 10.0
ALPINE_LAG_S = 0.12  # its analysts' picks lie this long before the onsets in its files


def stations_of(name: str) -> Path:
    stations = folder(name) / "stations.xml"
    return stations if stations.exists() else stations.with_suffix(".csv")


def detect(name: str, stream: obspy.Stream | None = None, **options: object) -> list[Detection]:
    stream = stream or waveforms(name)
    return scusum.detect(stream, stations=stations_of(name), progress=False, **options).detections


def matched(events: list[Detection], truth: pd.DataFrame) -> pd.DataFrame:
    """A row for each known event that is located. It is matched to the origin that is nearest in time."""
    located = [event for event in events if event.origin]
    times, rows = np.array([event.origin.time_ns / 1e9 for event in located]), []
    for known, time in zip(truth.itertuples(), epoch_seconds(truth["time"]), strict=True):
        if abs(times - time).min(initial=np.inf) < SAME_EVENT_S:
            event = located[abs(times - time).argmin()]
            ours = event.origin
            degrees = locations2degrees(ours.latitude, ours.longitude, known.latitude, known.longitude)
            rows.append(
                {
                    "epicentre": degrees2kilometers(degrees),
                    "depth": abs(ours.depth_km - known.depth_km),
                    "epicentre_error": ours.horizontal_error_km,
                    "depth_error": ours.depth_error_km or np.nan,
                    "flagged": bool(event.flags),
                    "magnitude": known.magnitude,
                }
            )
    return pd.DataFrame(rows)


def origins_line(events: list[Detection], truth: pd.DataFrame) -> str:
    truth = truth.dropna(subset="latitude")
    rows = matched(events, truth)
    far, near = rows[rows.epicentre > FAR_OFF_KM], rows[rows.epicentre <= FAR_OFF_KM]
    held = [
        f"{name} {(rows[name] <= rows[error]).mean():.0%} of {rows[error].median():.1f} km"
        for name, error in (("epicentre", "epicentre_error"), ("depth", "depth_error"))
    ]
    return (
        f"{len(rows)} of {len(truth)} known events located; "
        f"median errors: epicentre {rows.epicentre.median():.2f} km, depth {rows.depth.median():.2f} km; "
        f"within one stated error: {', '.join(held)}; "
        f"flagged: {far.flagged.sum()} of {len(far)} far off, {near.flagged.sum()} of {len(near)} others; "
        f"the largest is {rows.depth[rows.magnitude.idxmax()]:.1f} km off in depth"
    )


def picks_line(events: list[Detection], truth: pd.DataFrame, lag: float = 0.0) -> str:
    """The share of the analysts' picks that were found, and the share of ours near one that is far off."""
    ours: dict[tuple[str, str], list[float]] = {}
    for pick in (pick for event in events for pick in event.picks):
        ours.setdefault((pick.waveform_id.station_code, pick.phase_hint), []).append(pick.time.timestamp)
    parts = []
    for phase, right in RIGHT_S.items():
        rows = truth[truth["phase"] == phase]
        off = np.array(
            [
                abs(np.array(ours.get((station, phase), [np.inf])) - time).min()
                for station, time in zip(rows["station"], epoch_seconds(rows["time"]) + lag, strict=True)
            ]
        )
        gross = np.mean(off[off < SAME_ARRIVAL_S] > GROSS_S)
        parts.append(f"{phase} {np.mean(off <= right):.1%} found, {gross:.1%} gross")
    return "; ".join(parts)


def against_analysts(title: str, name: str, events: list[Detection], lag: float = 0.0) -> None:
    print(f"{title}: {origins_line(events, pd.read_csv(folder(name) / 'located.csv'))}")
    print(f"{title}: {picks_line(events, pd.read_csv(folder(name) / 'picks.csv'), lag)}")


def ridgecrest() -> None:
    against_analysts("Ridgecrest", "ridgecrest-0704", detect("ridgecrest-0704"))


def alpine() -> None:
    name = "alpine-dfdp-2013"
    windows = [obspy.read(path) for path in sorted((folder(name) / "waveforms").glob("*.mseed"))]
    for title, velocity in (("Alpine", None), ("Alpine, its own layers", folder(name) / "velocity.csv")):
        events = [event for window in windows for event in detect(name, window, velocity=velocity)]
        against_analysts(title, name, events, ALPINE_LAG_S)


def mesetas() -> None:
    truth = pd.read_csv(folder("mesetas-2019") / "reference.csv")
    print(f"Mesetas: {origins_line(detect('mesetas-2019'), truth)}")


def count_located(title: str, events: list[Detection]) -> None:
    print(f"{title}: {sum(bool(event.origin) for event in events)} of {len(events)} listed events located")


def teleseism() -> None:
    for preset in ("local", "regional"):
        count_located(f"Yellowknife, {preset} preset", detect("yellowknife-2012", preset=preset))


def noise() -> None:
    """No real event lines up, so every origin is false. The low threshold lists many triggers."""
    stream = rotated(quiet_ridgecrest(), np.random.default_rng(0))
    count_located("Ridgecrest's noise, at threshold 3", detect("ridgecrest-0704", stream, threshold=3))


def made_up(sources: np.ndarray, places: np.ndarray, model_error: float) -> obspy.Stream:
    """Bursts in white noise, in uniform ground. Each P is off by `model_error` s, and each S by more."""
    rng, settings, rate = np.random.default_rng(1), scusum.Settings(), 100
    data = rng.standard_normal((len(places), 3, round(rate * (sources[-1, 3] + 60))))
    decay, factors = np.exp(-np.arange(4 * rate) / (0.5 * rate)), np.array([1, settings.vp_vs])
    sizes = np.array([(8, 3, 3), (8, 16, 16)])  # of P and S on Z, N and E
    for source in sources:
        for rows, place in zip(data, places, strict=True):
            travel = np.linalg.norm(source[:3] - place) / settings.vp + model_error * rng.standard_normal(2)
            for time, size in zip(source[3] + travel * factors, sizes, strict=True):
                burst = size[:, None] * decay * rng.standard_normal((3, len(decay)))
                rows[:, round(time * rate) :][:, : len(decay)] += burst
    headers = [
        {"network": "XX", "station": f"S{k}", "channel": f"HH{component}", "sampling_rate": rate}
        for k in range(len(places))
        for component in "ZNE"
    ]
    return obspy.Stream(
        [obspy.Trace(*pair) for pair in zip(data.reshape(len(headers), -1), headers, strict=True)]
    )


def errors(count: int = 300) -> None:
    rng, frame = np.random.default_rng(0), Frame(46.0, 8.0)
    places = np.column_stack([rng.uniform(-25, 25, (8, 2)), np.zeros(8)])
    stations = [
        obspy.core.inventory.Station(f"S{k}", *place, 0)
        for k, place in enumerate(zip(*frame.to_degrees(places[:, :2]), strict=True))
    ]
    inventory = obspy.Inventory([obspy.core.inventory.Network("XX", stations)])
    sources = np.column_stack(
        [rng.uniform([-20, -20, 4], [20, 20, 14], (count, 3)), 40 + 30 * np.arange(count)]
    )
    ground = {"stations": inventory, "velocity": scusum.Settings().vp}
    for model_error in (0.0, 0.05, 0.1):
        held = []
        for event in scusum.detect(made_up(sources, places, model_error), **ground, progress=False):
            if origin := event.origin:
                source = sources[abs(sources[:, 3] - origin.time_ns / 1e9).argmin()]
                miss = np.linalg.norm(frame.to_km(origin.latitude, origin.longitude)[0] - source[:2])
                held.append(miss <= origin.horizontal_error_km)
        print(
            f"Made-up events, P times off by {model_error:g} s: {len(held)} origins for {count} events; "
            f"the horizontal error holds {np.mean(held):.1%}, and claims {CONFIDENCE}%"
        )


def cpu_seconds(work: Callable[[], object]) -> float:
    """The least of three runs."""
    return min(timeit.repeat(work, timer=process_time, number=1, repeat=3))


def obspys_trigger(stream: obspy.Stream) -> None:
    filtered = stream.copy().detrend().filter("bandpass", freqmin=6, freqmax=22)
    coincidence_trigger("recstalta", 3.5, 1, filtered, 3, sta=0.5, lta=10)


def cost() -> None:
    """All that follows the trigger, on one thread, beside ObsPy's filter and trigger on the same record."""
    for name, located in (
        ("ridgecrest-0704", True),
        ("ridgecrest-0704", False),
        ("oklahoma-nodal-2016", True),
    ):
        stream = waveforms(name)
        result = scusum.detect(stream, stations=stations_of(name), locate=located, progress=False)
        record = result._record
        with jit.threads(1):
            finishing = cpu_seconds(partial(record.detections, result.threshold))
            learning = cpu_seconds(partial(learn_afresh, record))
        theirs = cpu_seconds(partial(obspys_trigger, stream))
        print(
            f"{name}, {'with' if located else 'no'} coordinates, {len(result)} events on "
            f"{len(record.network.stations)} stations: corrections {learning:.2f} s, the events "
            f"{finishing:.2f} s; together {(learning + finishing) / theirs:.2f} of ObsPy's {theirs:.1f} s"
        )


def learn_afresh(record: Record) -> None:
    record.corrections = None
    record.use_corrections(record.find_corrections(record.setup.settings.threshold))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ridgecrest, alpine, mesetas, teleseism, noise, errors, cost)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
