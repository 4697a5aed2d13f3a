"""How alike the stations are before and after a change."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from obspy import Stream, UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.plots.canvas import FAINT, checked, name_rows, panels
from obspy_scusum.plots.envelopes import station_of
from obspy_scusum.results.findings import Findings
from obspy_scusum.times import TimeLike, parse_time

MAX_VALUES = 10**8


def plot_correlation(
    result: Findings,
    time: Detection | TimeLike,
    seconds: float | None = None,
    *,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """The matrices of correlation between stations, before and after a change.

    With the energy feature these are of the features, at the best lag within the setting `hold`. With the
    correlation feature they are of the filtered waveforms, at the best lag within `max_lag`.

    Parameters
    ----------
    result : Result
    time : Detection or time
        The change.
    seconds : float, optional
        The length of each of the two windows. By default twice the setting `moveout`.
    axes : two Axes, optional
    """
    settings, stations = checked(result).settings, result.availability["station"].tolist()
    change = time.time if isinstance(time, Detection) else parse_time(time)
    energy = settings.feature == "energy"
    delta, lag = (settings.step, settings.hold) if energy else (0.25 / settings.freqmax, settings.max_lag)
    seconds = 2 * settings.moveout if seconds is None else seconds
    least, most = 8 * delta, MAX_VALUES * delta / len(stations)
    if not (isinstance(seconds, int | float | np.number) and least <= seconds <= most):
        raise SettingsError(f"seconds must be a number from {least:.2g} to {most:.0f}, not {seconds!r}")
    stream = result.features if energy else result.waveforms(change - seconds, change + seconds)
    windows = [_sampled(stream, stations, start, seconds, delta) for start in (change - seconds, change)]
    if np.isnan(windows).all():
        raise SettingsError(f"no station is live within {seconds:g} s of {change}")
    figure, pair = panels(axes, (10, 4.9), columns=2)
    for ax, values, word in zip(pair, windows, ("before", "after"), strict=True):
        matrix = peak_correlation(values, round(lag / delta))
        np.fill_diagonal(matrix, np.nan)
        colours = colormaps["viridis"].with_extremes(bad=FAINT)
        image = ax.imshow(matrix, cmap=colours, vmin=0, vmax=1, interpolation="nearest")
        mean = "too little data" if np.isnan(matrix).all() else f"mean {np.nanmean(matrix):.2f}"
        ax.set_title(f"{seconds:g} s {word} {str(change)[:21].replace('T', ' ')}: {mean}", fontsize=9)
        for axis in (ax.xaxis, ax.yaxis):
            name_rows(axis, stations, 24)
        ax.tick_params(axis="x", labelrotation=90)
    label = f"Peak correlation of the {'features' if energy else 'waveforms'}, lags to {lag:g} s"
    pair[1].figure.colorbar(image, ax=pair, label=label, shrink=0.85)
    return figure


def _sampled(
    stream: Stream, stations: list[str], start: UTCDateTime, seconds: float, delta: float
) -> np.ndarray:
    """The stations on one grid, (station, time), with NaN where they have no data."""
    grid, rows = np.arange(round(seconds / delta)) * delta, {name: k for k, name in enumerate(stations)}
    values = np.full((len(stations), len(grid)), np.nan)
    for trace in stream:
        places = (grid + (start - trace.stats.starttime)) / trace.stats.delta
        low, high = max(math.floor(places[0]), 0), min(math.ceil(places[-1]) + 1, len(trace))
        if low < high:
            part = np.interp(places, np.arange(low, high), trace.data[low:high], left=np.nan, right=np.nan)
            np.copyto(values[rows[station_of(trace)]], part, where=~np.isnan(part))
    return values


def peak_correlation(values: np.ndarray, lags: int) -> np.ndarray:
    """The greatest correlation of each two rows within `lags`. NaN for a flat or mostly absent row."""
    live = ~np.isnan(values)
    values = np.nan_to_num(values)
    values = (
        values - values.sum(axis=1, keepdims=True) / np.maximum(live.sum(axis=1, keepdims=True), 1)
    ) * live
    norms = np.linalg.norm(values, axis=1)
    values /= np.where((norms > 0) & (live.mean(axis=1) >= 0.25), norms, np.nan)[:, None]
    best = values @ values.T
    for lag in range(1, min(lags, values.shape[1] // 2) + 1):
        best = np.maximum(best, values[:, lag:] @ values[:, :-lag].T)
    return np.maximum(best, best.T)
