"""One event's record section."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from obspy import Stream

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.plots.canvas import (
    COLOURS,
    INK,
    PHASE_COLOURS,
    checked,
    name_rows,
    panels,
    rows_height,
    say,
)
from obspy_scusum.plots.envelopes import extremes, station_of
from obspy_scusum.results.findings import METHOD_NAMES, Findings

MAX_STATIONS = 40
POINTS = 1500


def plot_event(result: Findings, event: Detection | int | str = 0, *, ax: Axes | None = None) -> Figure:
    """The record section of one event, with its P and S picks, in the order in which it reached the stations.

    Parameters
    ----------
    result : Result
    event : Detection, int or str
        The event, its position in `result`, or its id. Of a large network, 40 stations are shown, spread
        evenly over the arrivals.
    ax : Axes, optional
    """
    event = find_event(checked(result), event)
    picked = [arrival.seed_id.rsplit(".", 2)[0] for arrival in event.arrivals]
    stream = event_waveforms(result, event)
    heard = dict.fromkeys(station_of(trace) for trace in stream)
    names = [name for name in dict.fromkeys([*picked, *event.weights, *heard]) if name in heard]
    shown = [
        names[k] for k in np.linspace(0, len(names) - 1, min(len(names), MAX_STATIONS)).round().astype(int)
    ]
    figure, (ax,) = panels(ax, (8, rows_height(len(shown), 0.45) + 1.1))
    draw_section(ax, stream, event, shown)
    when, settings = event.time.strftime("%Y-%m-%d %H:%M:%S.%f")[:-4], result.settings
    title = f"{when} UTC, {METHOD_NAMES[event.method]} score {event.score:.1f}\n"
    title += f"{settings.freqmin:g}-{settings.freqmax:g} Hz, each trace scaled to its peak"
    title += f"; {len(shown)} of {len(names)} stations" * (len(shown) < len(names))
    title += "; P picks in red" * bool(picked) + "; S picks in blue" * any(
        p.phase == "S" for p in event.phases
    )
    ax.set_title(title, loc="left", fontsize=9)
    return figure


def find_event(result: Findings, event: Detection | int | str) -> Detection:
    if isinstance(event, Detection):
        return event
    if isinstance(event, int | np.integer) and -len(result) <= event < len(result):
        return result[event]
    for detection in result:
        if detection.event_id == event:
            return detection
    raise SettingsError(f"there is no event {event!r} among the {len(result)} of this result")


def event_waveforms(result: Findings, event: Detection) -> Stream:
    """From a little before the event until it has crossed the network."""
    settings = result.settings
    length = 1.25 * max(settings.moveout, min(event.duration, settings.max_duration))
    return result.waveforms(event.time - length / 4, event.time + length)


def draw_section(ax: Axes, stream: Stream, event: Detection, stations: Sequence[str]) -> None:
    """One lane for each of `stations`, against seconds after the event."""
    for row, name in enumerate(stations):
        traces = [trace for trace in stream if station_of(trace) == name and len(trace)]
        samples = [np.ma.masked_invalid(trace.data.astype(float)).filled(np.nan) for trace in traces]
        peak = max((np.fmax.reduce(np.abs(y), initial=0) for y in samples), default=0) or 1.0
        for trace, y in zip(traces, samples, strict=True):
            x = np.arange(len(y)) * trace.stats.delta
            if len(y) > 2 * POINTS:
                edges = np.linspace(0, x[-1], POINTS + 1)
                x, y = np.repeat(edges[:-1], 2), np.ravel(extremes(y, 0, trace.stats.delta, edges * 1e9), "F")
            ax.plot(x + (trace.stats.starttime - event.time), row - 0.48 * y / peak, color=INK, linewidth=0.5)
    picks = [(arrival.seed_id, "P", arrival.time_ns) for arrival in event.arrivals]
    picks += [(pick.seed_id, "S", pick.time_ns) for pick in event.phases if pick.phase == "S"]
    for seed_id, phase, time_ns in picks:
        if (name := seed_id.rsplit(".", 2)[0]) in stations:
            row, delay, colour = stations.index(name), (time_ns - event.time.ns) / 1e9, PHASE_COLOURS[phase]
            ax.plot([delay, delay], [row - 0.42, row + 0.42], color=colour, linewidth=1.2, label="_pick")
    if not stations:
        say(ax, "no waveforms")
    ax.axvline(0, color=COLOURS[event.method], linestyle=":", linewidth=1, zorder=0)
    ax.margins(x=0)
    ax.set_ylim(max(len(stations), 1) - 0.4, -0.6)
    name_rows(ax.yaxis, stations)
    ax.set_xlabel("Seconds after the event's time")
