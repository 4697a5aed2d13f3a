"""One event's record section."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from obspy import Trace

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.plots.canvas import INK, PHASE_COLOURS, checked, name_rows, panels, plain, rows_height, say
from obspy_scusum.plots.envelopes import extremes
from obspy_scusum.results.event_waveforms import (
    Lane,
    band_of,
    distance_label,
    is_crowded,
    lanes_of,
    station_of,
    usual_window,
)
from obspy_scusum.results.findings import METHOD_NAMES, Findings

MAX_STATIONS = 40
POINTS = 1500


def plot_event(
    result: Findings,
    event: Detection | int | str = 0,
    window: tuple[float, float] | None = None,
    distance: bool | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """The record section of one event, with its P and S picks and the times that its origin predicts.

    Parameters
    ----------
    result : Result
    event : Detection, int or str
        The event, its position in `result`, or its id. Of a large network, 40 stations are shown, spread
        evenly from the nearest to the farthest.
    window : (float, float), optional
        Seconds before and after the event's time, which is its first arrival. By default all arrivals show.
    distance : bool, optional
        Whether each trace is drawn at its distance from the epicentre, or all are spaced evenly. By default
        by distance, if the event has an origin, or along the wave's path if it has only a direction. Stations
        with no coordinates show only when spaced evenly.
    ax : Axes, optional
    """
    event = find_event(checked(result), event)
    lanes = lanes_of(event, result.stations, result.sites, result.velocity)
    distances = [lane.distance_km for lane in lanes if lane.distance_km is not None]
    if distance and not distances:
        raise SettingsError(f"{event.event_id} has no origin, so its stations have no distances")
    by_distance = bool(distances) and not is_crowded(event, distances) if distance is None else distance
    band = band_of(event, result.settings)
    before, after = usual_window(event, lanes, result.settings) if window is None else _checked(window)
    stream = result.waveforms(event.time - before, event.time + after, band=band)
    heard = {station_of(trace) for trace in stream}
    lanes = [n for n in lanes if n.station in heard and not (by_distance and n.distance_km is None)]
    lanes = [lanes[round(k)] for k in np.linspace(0, len(lanes) - 1, min(len(lanes), MAX_STATIONS))]

    figure, (ax,) = panels(ax, (8, max(rows_height(len(lanes), 0.45), 3.5 * by_distance) + 1.3))
    places, swing = (
        _distance_axis(ax, lanes, distance_label(event))
        if by_distance and lanes
        else _station_axis(ax, lanes)
    )
    for lane, place in zip(lanes, places, strict=True):
        _draw_traces(ax, [t for t in stream if station_of(t) == lane.station], event, place, swing)
    _draw_phases(ax, lanes, places, swing)
    if not lanes:
        say(ax, "no waveforms")
    label = f"Seconds after {event.time.strftime('%H:%M:%S.%f')[:-4]}, the first arrival"
    ax.set(xlim=(-before, after), xlabel=label)
    title = f"{_heading(event)}\n{band[0]:g}-{band[1]:g} Hz, "
    title += "each trace scaled to its peak" + f"; {len(lanes)} of {len(heard)} stations" * (
        len(lanes) < len(heard)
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


def _checked(window: tuple[float, float]) -> tuple[float, float]:
    try:
        before, after = map(float, window)
    except (TypeError, ValueError):
        before = after = math.nan
    if not (before + after > 0 and max(abs(before), abs(after)) < 1e7):
        raise SettingsError(
            f"window must be the seconds before and after the event's time, such as (2, 15), not {window!r}"
        )
    if before < 0:  # (-2, 15) is how many would write it, and would hide the first arrival in silence
        raise SettingsError(
            f"window counts seconds before the event's time upward: use ({-before:g}, {after:g})"
        )
    return before, after


def _heading(event: Detection) -> str:
    parts = [f"{event.time.strftime('%Y-%m-%d %H:%M:%S')} UTC"]
    if event.kind in ("regional", "teleseism"):
        parts.append(event.kind)
    if event.magnitude:
        parts.append(event.magnitude.label)
    if origin := event.origin:
        parts.append(f"{origin.latitude:.3f}°, {origin.longitude:.3f}°, depth {origin.depth_km:.1f} km")
    elif event.back_azimuth_deg is not None:
        slowness = "" if event.slowness_s_per_deg is None else f" at {event.slowness_s_per_deg:.1f} s/°"
        parts.append(f"back-azimuth {event.back_azimuth_deg:.0f}°{slowness}")
    return ", ".join([*parts, f"{METHOD_NAMES[event.method]} score {event.score:.1f}"])


def _station_axis(ax: Axes, lanes: Sequence[Lane]) -> tuple[np.ndarray, float]:
    """Where each lane lies on the y axis, and how far a trace's peak reaches from there."""
    ax.set_ylim(max(len(lanes), 1) - 0.4, -0.6)
    name_rows(ax.yaxis, [lane.station for lane in lanes])
    return np.arange(len(lanes)), 0.48


def _distance_axis(ax: Axes, lanes: Sequence[Lane], label: str) -> tuple[np.ndarray, float]:
    """As `_station_axis`. The names stand on the right, moved apart where they would overlap."""
    places = np.array([lane.distance_km for lane in lanes], float)
    extent = max(np.ptp(places), 0.2 * places.max()) or 1.0
    swing = 0.55 * extent / max(len(lanes), 6)
    top, bottom = places[0] - 1.3 * swing, places[-1] + 1.3 * swing
    ax.set(ylim=(bottom, top), ylabel=label)
    steps = np.arange(len(lanes)) * (bottom - top) / max(len(lanes), 48)
    pushed_down = np.maximum.accumulate(places - steps)
    pushed_up = np.minimum.accumulate((places - steps)[::-1])[::-1]
    spread = np.clip((pushed_down + pushed_up) / 2, top, bottom - steps[-1]) + steps
    line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5), "shrinkB": 0}
    for lane, place, y in zip(lanes, places, spread, strict=True):
        at = ax.get_yaxis_transform()
        ax.annotate(plain(lane.station), (1, place), (1.025, y), at, at, line, va="center", fontsize=7)
    return places, swing


def _draw_traces(ax: Axes, traces: Sequence[Trace], event: Detection, place: float, swing: float) -> None:
    samples = [np.ma.masked_invalid(trace.data.astype(float)).filled(np.nan) for trace in traces]
    peak = max((np.fmax.reduce(np.abs(y), initial=0) for y in samples), default=0) or 1.0
    for trace, y in zip(traces, samples, strict=True):
        x = np.arange(len(y)) * trace.stats.delta
        if len(y) > 2 * POINTS:
            edges = np.linspace(0, x[-1], POINTS + 1)
            x, y = np.repeat(edges[:-1], 2), np.ravel(extremes(y, 0, trace.stats.delta, edges * 1e9), "F")
        ax.plot(x + (trace.stats.starttime - event.time), place - swing * y / peak, color=INK, linewidth=0.4)


def _draw_phases(ax: Axes, lanes: Sequence[Lane], places: np.ndarray, swing: float) -> None:
    key = []
    for phase, colour in PHASE_COLOURS.items():
        picked = [(n.picks[phase], y) for n, y in zip(lanes, places, strict=True) if phase in n.picks]
        for time, y in picked:
            ax.plot([time, time], [y - 0.9 * swing, y + 0.9 * swing], color=colour, lw=1.4, label="_pick")
        if picked:
            key.append(Line2D([], [], color=colour, marker="|", ms=9, mew=1.4, ls="", label=f"{phase} pick"))
        predicted = [lane.predicted.get(phase, np.nan) for lane in lanes]
        if not np.isnan(predicted).all():
            key += ax.plot(predicted, places, "--", color=colour, lw=0.8, label=f"{phase} predicted")
    if key:
        ax.legend(
            handles=key,
            loc="upper center",
            ncols=4,
            fontsize=8,
            frameon=False,
            borderpad=0,
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.6,
        )
