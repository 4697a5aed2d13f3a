"""Which preset suits volcanic earthquakes, tremor and a geyser. Draws the picture in docs/method.md.

SCUSUM_RECORDS=folder python benchmarks/slow_signals.py [PICTURE]
"""

import sys

import numpy as np
import obspy
from matplotlib.figure import Figure
from records import folder, waveforms
from scipy.signal import find_peaks

import obspy_scusum as scusum
from obspy_scusum.settings import Settings

PRESETS = {"msh-2004": "volcano", "gareloi-2022": "volcano", "strokkur-geyser-2018": "geyser"}
GRAPHS = {
    "correlation alone": {"shared_power": False},
    "switching": {"change": "switching"},
}
LARGEST = 20
TREMOR_SECONDS, TREMOR_EVERY = 240, 1200


def bursts(stream: obspy.Stream, settings: Settings) -> np.ndarray:
    """The (onset, peak) times of the bursts in the network's amplitude, the largest first.

    The amplitude is the median over the stations, each in units of its own median. A burst is a peak twice
    as high as the troughs beside it, and it begins where it last passed a third of the way up from its foot.
    """
    stream = stream.copy().merge(fill_value="interpolate").detrend("demean")
    stream.filter("bandpass", freqmin=settings.freqmin, freqmax=settings.freqmax)
    start, frame = min(trace.stats.starttime for trace in stream), settings.step / 2
    stream.trim(start, max(trace.stats.endtime for trace in stream), pad=True, fill_value=0)
    count = int(min(trace.stats.npts * trace.stats.delta for trace in stream) / frame)
    rows = [t.data[: count * round(frame / t.stats.delta)].reshape(count, -1).std(axis=1) for t in stream]
    level = np.log(np.median([row / np.median(row) for row in rows], axis=0))
    peaks, found = find_peaks(
        level, prominence=np.log(2), wlen=30, distance=2 * settings.steps(settings.window)
    )
    times = []
    for peak, foot in zip(peaks, found["left_bases"], strict=True):
        low = level[foot:peak] < level[foot] + (level[peak] - level[foot]) / 3
        times.append((foot + np.flatnonzero(low)[-1] + 1, peak + 1))
    times = frame * np.array(times)[np.argsort(-level[peaks])]
    return start.timestamp + times[times[:, 0] > settings.warm_up + settings.smoothing]


def listed(result: scusum.Result, known: np.ndarray, lead: float) -> np.ndarray:
    """For each burst, the detections dated from `lead` seconds before its onset up to its peak."""
    times = np.array([item.time.timestamp for item in result])
    return ((times >= known[:, :1] - lead) & (times <= known[:, 1:])).sum(axis=1)


def runs(name: str, stream: obspy.Stream) -> dict[str, scusum.Result]:
    preset, stations = PRESETS[name], folder(name) / "stations.csv"
    results = {preset: scusum.detect(stream, preset)}
    results |= {label: scusum.detect(stream, preset, settings=given) for label, given in GRAPHS.items()}
    results["STA/LTA"] = scusum.detect(stream, preset, method="stalta")
    if preset == "volcano":
        results["local"] = scusum.detect(stream, "local", stations=stations if stations.exists() else None)
    return results


def with_tremor(coherent: bool, seed: int) -> tuple[obspy.Stream, np.ndarray]:
    """Six stations of noise, and the starts of episodes of tremor that swell to the noise's own amplitude."""
    rng, rate, seconds = np.random.default_rng(seed), 50, 6 * TREMOR_EVERY
    time, starts = np.arange(rate * seconds) / rate, np.arange(TREMOR_EVERY, seconds, TREMOR_EVERY)
    ramps = [np.minimum(time - start, start + TREMOR_SECONDS - time) / 30 for start in starts]
    swell, common = np.max(ramps, axis=0).clip(0, 1), rng.standard_normal(len(time))
    stream = obspy.Stream()
    for k in range(6):
        tremor = np.roll(common, 10 * k) if coherent else rng.standard_normal(len(time))
        header = {"network": "XX", "station": f"S{k}", "channel": "HHZ", "sampling_rate": rate}
        stream += obspy.Trace(100 * (rng.standard_normal(len(time)) + swell * tremor), header)
    return stream, starts


def tremor_table(coherent: bool) -> None:
    records = [with_tremor(coherent, seed) for seed in range(2)]
    for preset, method in (("volcano", "scusum"), ("volcano", "stalta"), ("local", "scusum")):
        episodes, rows, seconds = [], 0, 0.0
        for stream, starts in records:
            result = scusum.detect(stream, preset, method=method)
            episodes += listed(result, np.column_stack([starts, starts + TREMOR_SECONDS]), 0).tolist()
            rows, seconds = rows + len(result), seconds + sum(item.duration for item in result)
        print(
            f"{'coherent' if coherent else 'scattered'} tremor, {preset}, {method}: {rows} rows; "
            f"{np.count_nonzero(episodes)} of {len(episodes)} episodes, "
            f"{seconds / len(episodes) / TREMOR_SECONDS:.0%} of their length"
        )


def draw(axes, name: str, results: dict[str, scusum.Result], minutes: tuple[int, int]) -> None:
    trace = next(iter(results.values())).waveforms()[1]
    start = trace.stats.starttime
    trace.trim(start + 60 * minutes[0], start + 60 * minutes[1])
    data = np.ma.filled(trace.data, np.nan)
    axes.plot(minutes[0] + trace.times() / 60, 1.5 + 2 * data / np.nanmax(abs(data)), "k", lw=0.3)
    least = (minutes[1] - minutes[0]) / 500
    for k, result in enumerate(results.values()):
        spans = [((item.time - start) / 60, max(item.duration / 60, least)) for item in result]
        axes.broken_barh(spans, (-1.2 - 0.7 * k, 0.4), color=f"C{k}")
    axes.set_yticks([1.5, *(-1 - 0.7 * np.arange(len(results)))], [trace.id, *results])
    axes.set(xlim=minutes, title=name, xlabel="minutes")


if __name__ == "__main__":
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    shown = (75, 100), (0, 45), (0, 15)
    for axes, (name, preset), minutes in zip(figure.subplots(3), PRESETS.items(), shown, strict=True):
        settings = Settings.from_preset(preset)
        known, results = bursts(waveforms(name), settings), runs(name, waveforms(name))
        for label, result in results.items():
            own = listed(result, known, 2 * settings.step) > 0
            located = result.to_dataframe()["latitude"].notna().sum()
            print(
                f"{name}, {label}: {len(result)} rows, {located} located; {own.sum()} of {len(own)} bursts, "
                f"{own[:LARGEST].sum()} of the {LARGEST} largest"
            )
        draw(axes, name, results, minutes)
    tremor_table(coherent=True)
    tremor_table(coherent=False)
    if sys.argv[1:]:
        figure.savefig(sys.argv[1], dpi=100)
