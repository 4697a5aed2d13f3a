"""The map of events and stations, and the depth section."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from obspy_scusum.earth.frame import Frame
from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre
from obspy_scusum.metadata.sites import Site
from obspy_scusum.plots.canvas import INK, PICK, checked, panels, plain, say
from obspy_scusum.plots.geography import error_ellipse, label_longitudes, squeeze, unwrapped
from obspy_scusum.results.bearings import Bearing, centre_of, distant_kinds, far_bearings
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.sizes import Sizes, sizes_of

MAX_NAMED = 40
MAX_ELLIPSES = 60  # more would hide the events
EDGE_SHARE = 0.1  # of the map; a name this near to the right or the top goes on its station's other side
KM_PER_DEGREE = 111.2
STRAYS = 0.05  # the share of the events, on each side, that a close-up may leave out
MAX_LABELLED_ARROWS = 8
ARROW_SHARE = 0.07  # of the map's height
CRUST_KM = 70.0  # with a deeper event, depths are compressed so that the crust still shows
LINEAR_DEPTH_KM = 30.0
DEPTH_TICKS_KM = (0, 20, 50, 100, 200, 400, 700)
STATION: dict[str, Any] = {"marker": "^", "linestyle": "", "mfc": "white", "mec": INK, "mew": 0.9}


def plot_map(
    result: Findings, extent: str = "network", *, axes: Axes | Sequence[Axes] | None = None
) -> Figure:
    """The epicentres and the stations, above a depth section from west to east.

    A circle's size shows the magnitude, or else the amplitude, and its colour the depth. An arrow on the rim
    points towards each event that has only a direction, or that lies too far off for the network's map.
    Up to 60 events get the ellipse that holds the epicentre with 68% confidence.

    Parameters
    ----------
    result : Result
        Of a `detect` that had the stations' coordinates.
    extent : {"network", "events"}
        Show all stations and the events near them, or a close-up of where most events are.
    axes : Axes or two Axes, optional
        One for the map, and perhaps one for the section. Both have longitude in degrees along x.
    """
    if extent not in ("network", "events"):
        raise SettingsError(f'extent must be "network" or "events", not {extent!r}')
    if not (sites := checked(result).sites):
        raise SettingsError(
            "a map needs the stations' coordinates: give `detect` stations=, and let it locate"
        )
    figure, (top, *below) = panels(axes, (7, 8), (1,) if isinstance(axes, Axes) else (3, 1))
    stations = np.array(list(sites.values()))
    frame = centre_of(sites)
    stations[:, 1] = unwrapped(stations[:, 1], frame.longitude)
    located = [(k, event.origin) for k, event in enumerate(result) if event.origin]
    sizes = sizes_of(result.detections)
    shares = sizes.shares
    located.sort(key=lambda item: -shares[item[0]])  # small circles lie on top of large ones
    events = np.array([(o.latitude, o.longitude, o.depth_km) for _, o in located]).reshape(-1, 3)
    events[:, 1] = unwrapped(events[:, 1], frame.longitude)
    areas = _areas(shares[[k for k, _ in located]])

    bearings = far_bearings(result.detections, sites)
    near = events[np.array([k not in bearings for k, _ in located], bool)]
    if extent == "events" and located:
        _set_extent(top, near if len(near) else events, STRAYS, margin=1.5)
    else:
        _set_extent(top, np.r_[stations, near], 0, margin=1.4 if bearings else 1.16)
        drawn = {k for (k, _), is_in in zip(located, _in_view(top, events), strict=True) if is_in}
        _draw_arrows(top, frame, [(result[k], bearing) for k, bearing in bearings.items() if k not in drawn])
    marks = _draw_events(top, events[:, 1], events[:, 0], areas, events[:, 2])
    shown = np.flatnonzero(_in_view(top, events))
    if len(shown) <= MAX_ELLIPSES:
        _draw_ellipses(top, [located[k][1] for k in shown], events[shown])
    _draw_stations(top, sites, stations)
    _draw_key(top, sizes, has_circles=bool(_in_view(top, events).any()))
    title = f"{len(located):,} of {len(result):,} events located" if len(result) else "No events"
    if beyond := int((~_in_view(top, events)).sum()):
        title += f"; {beyond:,} of them beyond the edge"
    if distant := distant_kinds(result.detections):
        title += f"; {distant}"
    top.set_title(title, loc="left", fontsize=9)
    if len(depths := events[_in_view(top, events), 2]):
        _draw_depth_key(top, marks, depths)
    for ax in below:
        _draw_section(ax, top, events, areas, stations)
    return figure


def _draw_depth_key(ax: Axes, marks: PathCollection, depths: np.ndarray) -> None:
    deep = float(np.quantile(depths, 0.98, method="nearest"))  # one stray would leave the rest one colour
    low, high = depths.min(), max(deep, depths.min() + 0.1)
    is_deep = deep > CRUST_KM
    marks.set_norm(AsinhNorm(LINEAR_DEPTH_KM, min(low, 0), high) if is_deep else Normalize(low, high))
    extend = "max" if depths.max() > deep else "neither"
    bar = ax.figure.colorbar(marks, ax.inset_axes((1.02, 0, 0.025, 1)), label="Depth (km)", extend=extend)
    if is_deep:
        _tick_depths(bar.ax.yaxis, deep)
    bar.ax.invert_yaxis()


def _tick_depths(axis: Axis, deepest_km: float) -> None:
    ticks = [km for km in DEPTH_TICKS_KM if km <= deepest_km]
    axis.set_ticks(ticks, [str(km) for km in ticks])
    axis.set_minor_locator(NullLocator())


def _draw_arrows(ax: Axes, centre: Frame, far: Sequence[tuple[Detection, Bearing]]) -> None:
    """Each ends where the line from the network's `centre` towards the event leaves the map."""
    start = np.array([centre.longitude, centre.latitude])
    low, high = np.array([ax.get_xlim(), ax.get_ylim()]).T
    for event, bearing in far:
        azimuth = np.radians(bearing.azimuth_deg)
        step = np.array([np.sin(azimuth) / squeeze((low[1] + high[1]) / 2), np.cos(azimuth)])
        with np.errstate(divide="ignore"):
            reach = np.min(np.where(step > 0, high - start, start - low) / np.abs(step))
        tip = start + reach * step
        tail = tip - ARROW_SHARE * (high[1] - low[1]) * step
        style = {"arrowstyle": "-|>", "color": PICK if event.origin else INK, "shrinkA": 0, "shrinkB": 1}
        ax.annotate("", tuple(tip), tuple(tail), arrowprops=style, annotation_clip=False, gid="arrow")
        if len(far) <= MAX_LABELLED_ARROWS:
            sides = {"ha": "right" if step[0] > 0 else "left", "va": "top" if step[1] > 0 else "bottom"}
            ax.text(
                tail[0], tail[1], _arrow_label(event, bearing), fontdict=sides, fontsize=7, in_layout=False
            )


def _arrow_label(event: Detection, bearing: Bearing) -> str:
    if not event.origin:
        return f"{event.kind or 'far event'}, {bearing.azimuth_deg:.0f}°"
    return f"{bearing.distance_km:,.0f} km away, {event.origin.depth_km:z.0f} km deep"


def _in_view(ax: Axes, places: np.ndarray) -> np.ndarray:
    (south, north), (west, east), (y, x, _) = ax.get_ylim(), ax.get_xlim(), places.T
    return (south <= y) & (y <= north) & (west <= x) & (x <= east)


def _areas(shares: np.ndarray) -> np.ndarray:
    return (3 + 15 * shares**1.5) ** 2


def _set_extent(ax: Axes, places: np.ndarray, share: float, margin: float) -> None:
    """Limits with true proportions that fill the panel, so that the section below lines up with the map.

    They leave out a `share` of the places on each side, and are `margin` times as wide as the rest.
    """
    low = np.quantile(places[:, :2], share, axis=0, method="lower")
    high = np.quantile(places[:, :2], 1 - share, axis=0, method="higher")
    (north, east), (tall, wide) = (low + high) / 2, high - low
    box = ax.get_position().transformed(ax.figure.transSubfigure)
    shape = box.height / box.width
    half = margin / 2 * (max(tall, wide * squeeze(north) * shape) or 0.05)
    across = half / shape / squeeze(north)
    ax.set(xlim=(east - across, east + across), ylim=(north - half, north + half), ylabel="Latitude (°)")
    ax.set_box_aspect(shape)
    ax.ticklabel_format(axis="y", useOffset=False)
    label_longitudes(ax.xaxis)
    km = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, 2 * half * KM_PER_DEGREE)[1]
    degrees = km / KM_PER_DEGREE / squeeze(north)
    ax.add_artist(AnchoredSizeBar(ax.transData, degrees, f"{km:g} km", "lower left", 0.6, frameon=False))


def _draw_events(
    ax: Axes, x: np.ndarray, y: np.ndarray, areas: np.ndarray, depths: np.ndarray
) -> PathCollection:
    return ax.scatter(x, y, areas, depths, cmap="viridis_r", edgecolors=INK, linewidths=0.3, alpha=0.85)


def _draw_ellipses(ax: Axes, origins: Sequence[Hypocentre], places: np.ndarray) -> None:
    turn = np.linspace(0, 2 * np.pi, 61)
    outlines = []
    for origin, (north, east, _) in zip(origins, places, strict=True):
        major_km, minor_km, azimuth_deg = error_ellipse(origin)
        # The real part points north, and the imaginary part east.
        offsets_km = (major_km * np.cos(turn) + 1j * minor_km * np.sin(turn)) * np.exp(
            1j * np.radians(azimuth_deg)
        )
        offsets = offsets_km / KM_PER_DEGREE
        outlines.append(np.column_stack([east + offsets.imag / squeeze(north), north + offsets.real]))
    lines = LineCollection(outlines, colors="0.55", linewidths=0.5, zorder=0.95, gid="ellipses")
    ax.add_collection(lines, autolim=False)


def _draw_stations(ax: Axes, sites: Mapping[str, Site], places: np.ndarray) -> None:
    few = len(sites) <= MAX_NAMED
    ax.plot(places[:, 1], places[:, 0], ms=7 if few else 3, zorder=0.9, **STATION)
    for name, (north, east, _) in zip(sites if few else (), places, strict=False):
        label = plain(name.split(".", 1)[-1])
        x, y = ax.transLimits.transform((east, north))
        is_right, is_top = x > 1 - EDGE_SHARE, y > 1 - EDGE_SHARE / 2
        offset = (-5 if is_right else 5, -10 if is_top else 3)
        style: dict[str, Any] = {"ha": "right" if is_right else "left", "fontsize": 7, "color": "0.3"}
        text = ax.annotate(label, (east, north), offset, textcoords="offset points", **style)
        text.set_in_layout(False)


def _draw_key(ax: Axes, sizes: Sizes, has_circles: bool) -> None:
    handles = [Line2D([], [], label="station", **STATION)]
    if sizes.kind == "magnitude" and has_circles:
        low, high = np.nanmin(sizes.values), np.nanmax(sizes.values)
        shown = [m for m in MaxNLocator(4, integer=True).tick_values(low, high) if low <= m <= high] or [high]
        areas = _areas(Sizes(sizes.kind, np.array([low, high, *shown])).shares[2:])
        for magnitude, area in zip(shown, areas, strict=True):
            style: dict[str, Any] = {"marker": "o", "linestyle": "", "mfc": "0.85", "mec": INK, "mew": 0.3}
            handles.append(Line2D([], [], ms=area**0.5, label=f"{sizes.symbol} {magnitude:.2g}", **style))
    title = None if sizes.kind == "magnitude" or not has_circles else f"circles by {sizes.kind}"
    ax.legend(handles=handles, fontsize=8, title=title, title_fontsize=8, labelspacing=1, loc="best")


def _draw_section(ax: Axes, top: Axes, events: np.ndarray, areas: np.ndarray, stations: np.ndarray) -> None:
    """The events and stations that are on the map."""
    shown, near = events[_in_view(top, events)], stations[_in_view(top, stations)]
    marks = _draw_events(ax, shown[:, 1], shown[:, 2], areas[_in_view(top, events)], shown[:, 2])
    marks.set_norm(top.collections[0].norm)
    ax.plot(near[:, 1], near[:, 2], ms=5, zorder=0.9, **STATION)
    if not len(events):
        say(ax, "no located events")
    elif not len(shown):
        say(ax, "no located events on the map")
    if shown[:, 2].max(initial=0) > CRUST_KM:
        ax.set_yscale("asinh", linear_width=LINEAR_DEPTH_KM)
        _tick_depths(ax.yaxis, shown[:, 2].max())
    ax.margins(y=0.12)
    ax.invert_yaxis()
    ax.set(xlim=top.get_xlim(), ylabel="Depth (km)")
    label_longitudes(ax.xaxis)
    top.set_xlabel("")
