"""The map of events and stations, and the depth section."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from obspy_scusum.earth.frame import Frame
from obspy_scusum.errors import SettingsError
from obspy_scusum.metadata.sites import Site
from obspy_scusum.plots.canvas import INK, checked, panels, plain, say
from obspy_scusum.plots.geography import label_longitudes, squeeze, unwrapped
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.sizes import Sizes, sizes_of

MAX_NAMED = 40
KM_PER_DEGREE = 111.2
STRAYS = 0.05  # the share of the events, on each side, that a close-up may leave out
STATION: dict[str, Any] = {"marker": "^", "linestyle": "", "mfc": "white", "mec": INK, "mew": 0.9}


def plot_map(
    result: Findings, extent: str = "network", *, axes: Axes | Sequence[Axes] | None = None
) -> Figure:
    """The epicentres and the stations, above a depth section from west to east.

    A circle's size shows the magnitude, or else the amplitude, and its colour the depth.

    Parameters
    ----------
    result : Result
        Of a `detect` that had the stations' coordinates.
    extent : {"network", "events"}
        Show all stations and events, or a close-up of where most events are.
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
    frame = Frame.around(stations[:, 0], stations[:, 1])
    stations[:, 1] = unwrapped(stations[:, 1], frame.longitude)
    located = [(k, event.origin) for k, event in enumerate(result) if event.origin]
    sizes = sizes_of(result.detections)
    shares = sizes.shares
    located.sort(key=lambda item: -shares[item[0]])  # small circles lie on top of large ones
    events = np.array([(o.latitude, o.longitude, o.depth_km) for _, o in located]).reshape(-1, 3)
    events[:, 1] = unwrapped(events[:, 1], frame.longitude)
    areas = _areas(shares[[k for k, _ in located]])

    _set_extent(top, events if extent == "events" and located else np.r_[stations, events], extent)
    marks = _draw_events(top, events[:, 1], events[:, 0], areas, events[:, 2])
    _draw_stations(top, sites, stations)
    _draw_key(top, sizes)
    title = f"{len(located):,} of {len(result):,} events located" if len(result) else "No events"
    if beyond := int((~_in_view(top, events)).sum()):
        title += f"; {beyond:,} of them beyond the edge"
    top.set_title(title, loc="left", fontsize=9)
    if located:
        deep = np.quantile(events[:, 2], 0.98, method="nearest")  # one stray would leave the rest one colour
        marks.set_clim(events[:, 2].min(), max(deep, events[:, 2].min() + 0.1))
        extend = "max" if events[:, 2].max() > deep else "neither"
        bar = figure.colorbar(marks, top.inset_axes((1.02, 0, 0.025, 1)), label="Depth (km)", extend=extend)
        bar.ax.invert_yaxis()
    for ax in below:
        _draw_section(ax, top, events, areas, stations)
    return figure


def _in_view(ax: Axes, places: np.ndarray) -> np.ndarray:
    (south, north), (west, east), (y, x, _) = ax.get_ylim(), ax.get_xlim(), places.T
    return (south <= y) & (y <= north) & (west <= x) & (x <= east)


def _areas(shares: np.ndarray) -> np.ndarray:
    return (3 + 15 * shares**1.5) ** 2


def _set_extent(ax: Axes, places: np.ndarray, extent: str) -> None:
    """Limits with true proportions that fill the panel, so that the section below lines up with the map."""
    share = STRAYS if extent == "events" else 0
    low = np.quantile(places[:, :2], share, axis=0, method="lower")
    high = np.quantile(places[:, :2], 1 - share, axis=0, method="higher")
    (north, east), (tall, wide) = (low + high) / 2, high - low
    box = ax.get_position().transformed(ax.figure.transSubfigure)
    shape = box.height / box.width
    half = (0.75 if share else 0.58) * (max(tall, wide * squeeze(north) * shape) or 0.05)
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


def _draw_stations(ax: Axes, sites: Mapping[str, Site], places: np.ndarray) -> None:
    few = len(sites) <= MAX_NAMED
    ax.plot(places[:, 1], places[:, 0], ms=7 if few else 3, zorder=0.9, **STATION)
    for name, (north, east, _) in zip(sites if few else (), places, strict=False):
        label = plain(name.split(".", 1)[-1])
        text = ax.annotate(label, (east, north), (5, 3), textcoords="offset points", fontsize=7, color="0.3")
        text.set_in_layout(False)


def _draw_key(ax: Axes, sizes: Sizes) -> None:
    handles = [Line2D([], [], label="station", **STATION)]
    if sizes.kind == "magnitude":
        low, high = np.nanmin(sizes.values), np.nanmax(sizes.values)
        shown = [m for m in MaxNLocator(4, integer=True).tick_values(low, high) if low <= m <= high] or [high]
        areas = _areas(Sizes(sizes.kind, np.array([low, high, *shown])).shares[2:])
        for magnitude, area in zip(shown, areas, strict=True):
            style: dict[str, Any] = {"marker": "o", "linestyle": "", "mfc": "0.85", "mec": INK, "mew": 0.3}
            handles.append(Line2D([], [], ms=area**0.5, label=f"ML {magnitude:.2g}", **style))
    title = None if sizes.kind == "magnitude" or not len(sizes.values) else f"circles by {sizes.kind}"
    ax.legend(handles=handles, fontsize=8, title=title, title_fontsize=8, labelspacing=1, loc="best")


def _draw_section(ax: Axes, top: Axes, events: np.ndarray, areas: np.ndarray, stations: np.ndarray) -> None:
    """The events and stations that are on the map."""
    shown, near = events[_in_view(top, events)], stations[_in_view(top, stations)]
    marks = _draw_events(ax, shown[:, 1], shown[:, 2], areas[_in_view(top, events)], shown[:, 2])
    marks.set_norm(top.collections[0].norm)
    ax.plot(near[:, 1], near[:, 2], ms=5, zorder=0.9, **STATION)
    if not len(events):
        say(ax, "no located events")
    ax.margins(y=0.12)
    ax.invert_yaxis()
    ax.set(xlim=top.get_xlim(), ylabel="Depth (km)")
    label_longitudes(ax.xaxis)
    top.set_xlabel("")
