"""A learned community: its stations' weights and delays."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from obspy_scusum.errors import SettingsError
from obspy_scusum.metadata.sites import Coordinates, Places, places_of, read_places
from obspy_scusum.plots.canvas import COLOURS, PICK, name_rows, panels, plain, rows_height
from obspy_scusum.plots.geography import as_map, unwrapped
from obspy_scusum.trigger.communities import Community

MAX_NAMED = 40


def plot_community(
    community: Community, coordinates: Coordinates | None = None, *, axes: Sequence[Axes] | None = None
) -> Figure:
    """A community's profile with each station's delay, beside the stations' weights.

    Parameters
    ----------
    community : Community
        Such as ``result.communities[0]``.
    coordinates : Inventory, station list or dict, optional
        With them, the second panel is a map: a marker's area is the weight, and its colour the delay.
    axes : two Axes, optional
    """
    if not isinstance(community, Community):
        raise SettingsError(
            f"expected one community, such as result.communities[0], got {type(community).__name__}"
        )
    everywhere = read_places(coordinates)
    places = places_of(community.stations, everywhere)
    names = sorted(community.stations, key=community.delays.__getitem__)
    height = max(rows_height(len(names)) + 1.2, 4.5 * bool(places))
    figure, (left, right) = panels(axes, (10, height), columns=2)
    profile = community.profile[[community.stations.index(name) for name in names]]
    times = (np.arange(profile.shape[1] + 1) - community.first) * community.step
    mesh = left.pcolormesh(
        times, np.arange(len(names) + 1) - 0.5, profile, cmap="Greys", vmin=0, rasterized=True
    )
    left.figure.colorbar(mesh, ax=left, label="Mean feature (noise standard deviations)", aspect=30)
    # Sized by weight, since the delay of a station that hardly sees the source means little.
    weights = np.array([community.weights[name] for name in names])
    areas = weights / weights.max() * (36 if len(names) <= MAX_NAMED else 5)
    left.scatter([community.delays[name] for name in names], range(len(names)), areas, PICK, linewidths=0)
    left.set(xlabel="Seconds after the first arrival; delays in red", ylim=(len(names) - 0.5, -0.5))
    left.set_title(f"{plain(community.name)}, learned from {community.events} events", loc="left", fontsize=9)
    name_rows(left.yaxis, names)
    if places:
        _draw_map(right, community, places, everywhere)
    else:
        right.barh(range(len(names)), weights, color=COLOURS["scusum"])
        right.set(xlabel="Weight", ylim=left.get_ylim())
        name_rows(right.yaxis, names)
    return figure


def _draw_map(ax: Axes, community: Community, places: Places, everywhere: Places) -> None:
    middle = next(iter(places.values()))

    def position(points: Places) -> tuple[np.ndarray, np.ndarray]:
        north, east = np.array(list(points.values())).T
        return unwrapped(east, middle[1]), north

    # Added as an artist, so that far stations outside the community do not widen the map.
    ax.add_artist(Line2D(*position(everywhere), linestyle="", marker="+", color="0.6", ms=4, zorder=0))
    weights = np.array([community.weights[name] for name in places])
    areas = weights / weights.max() * min(260, 9000 / len(places))
    delays = [community.delays[name] for name in places]
    marks = ax.scatter(
        *position(places), areas, delays, marker="^", cmap="plasma_r", edgecolors="k", linewidths=0.4
    )
    ax.figure.colorbar(marks, ax=ax, label="Delay (s)", aspect=30)
    if len(places) <= MAX_NAMED:
        for name, x, y in zip(places, *position(places), strict=True):
            ax.annotate(plain(name.split(".", 1)[-1]), (x, y), (5, 4), textcoords="offset points", fontsize=7)
    absent = len(community.stations) - len(places)
    ax.set_title(
        "Area shows weight" + f"; {absent} without coordinates" * bool(absent), loc="left", fontsize=9
    )
    ax.margins(0.12)
    as_map(ax, middle[0])
