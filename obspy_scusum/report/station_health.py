"""The report's section on station health: the faults, and each channel's figures by the day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from obspy_scusum.health.faults import Fault, station_faults
from obspy_scusum.plots.canvas import plain
from obspy_scusum.plots.time_axis import TimeAxis, to_date
from obspy_scusum.report import pictures
from obspy_scusum.results.account import station_of
from obspy_scusum.times import DAY, moment

# Okabe and Ito's, for the stations with the latest faults.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MOST_FAULTS = 200
MOST_STEPPED_DAYS = 100  # beyond, a day is too narrow to be seen as a step
LEAST_EVENTS = 5  # for a share of them to be worth drawing
# Each figure's label, the kinds of fault that are marked on it, and the least range of its axis.
PANELS = {
    "noise_db": ("Noise\n(dB)", {"noisy", "quiet"}, None),
    "availability": ("Signal\n(% of time)", {"silent"}, (0, 100)),
    "picked_share": ("Picked\n(% of events)", {"deaf"}, (0, 100)),
    "time_residual_s": ("Time\nresidual (s)", {"clock"}, (-0.3, 0.3)),
    "magnitude_residual": ("Magnitude\nresidual", {"magnitudes"}, (-0.4, 0.4)),
}


def health_section(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """`table` is a store's: a row for each day and channel, in time order."""
    if table is None or table.empty:
        return None
    faulty = table[table["faults"].map(bool)]
    faults = station_faults(zip(faulty["day_ns"], faulty["seed_id"], faulty["faults"], strict=True))
    days = table["day_ns"].unique()
    # The last day is as a rule only begun.
    shown_day = (
        days[-2]
        if len(days) > 1 and table["noise_change_db"][table["day_ns"] == days[-1]].isna().all()
        else days[-1]
    )
    return {
        "faults": [(_date(fault.day), fault) for fault in faults[:MOST_FAULTS]],
        "more": max(len(faults) - MOST_FAULTS, 0),
        "stations": list(dict.fromkeys(fault.station for fault in faults)),
        "is_compared": bool(table["noise_change_db"].notna().any()),
        "picture": _pictures(table, faults) if len(days) > 1 else None,
        "day": _date(shown_day),
        "channels": [_cells(row) for row in table[table["day_ns"] == shown_day].itertuples()],
    }


def _date(day_ns: int) -> str:
    return str(moment(day_ns).date())


def _cells(row: Any) -> list[str]:
    def number(value: float, style: str) -> str:
        return "" if np.isnan(value) else format(value, style)

    return [
        row.seed_id,
        number(row.noise_db, "z.0f"),
        number(row.noise_change_db, "+z.0f"),
        f"{row.availability:.0%}",
        f"{row.picked} of {row.events}" if row.events else "",
        number(row.time_residual_s, "+z.2f"),
        number(row.magnitude_residual, "+z.2f"),
    ]


def _pictures(table: pd.DataFrame, faults: list[Fault]) -> dict[str, str]:
    days = np.arange(table["day_ns"].min(), table["day_ns"].max() + 1, DAY)
    ever_picks = table.groupby("seed_id")["picked"].transform("sum") > 0
    shares = (100 * table["picked"] / table["events"]).where(ever_picks & (table["events"] >= LEAST_EVENTS))
    table = table.assign(availability=100 * table["availability"], picked_share=shares)
    grids = {
        name: table.pivot(index="day_ns", columns="seed_id", values=name).reindex(days)
        for name in PANELS
        if table[name].notna().any()
    }
    colours = dict(zip(dict.fromkeys(fault.station for fault in faults), COLOURS, strict=False))
    faulty = table[table["faults"].map(bool)]
    time = TimeAxis(np.array([[days[0], days[-1] + DAY]]))

    def draw(*axes: Axes) -> None:
        for ax, (name, grid) in zip(axes, grids.items(), strict=True):
            _draw_panel(ax, name, grid, faulty, colours)
            time.apply(ax, labels=ax is axes[-1])
        if colours:
            handles = [axes[0].plot([], [], color=colour)[0] for colour in colours.values()]
            columns = round(axes[0].figure.bbox.width / axes[0].figure.dpi / 1.5)
            labels = [plain(name) for name in colours]
            axes[0].figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)

    return {
        key: pictures._picture(width, [1.15] * len(grids), draw) for key, width in pictures.WIDTHS.items()
    }


def _draw_panel(
    ax: Axes, name: str, grid: pd.DataFrame, faulty: pd.DataFrame, colours: dict[str, str]
) -> None:
    """`grid` has a row for each day and a column for each channel. A day's figure spans that day."""
    label, kinds, least = PANELS[name]
    offsets = [0, DAY] if len(grid) <= MOST_STEPPED_DAYS else [DAY // 2]
    edges = to_date(np.add.outer(grid.index.to_numpy(), offsets).ravel())
    for is_coloured in (False, True):
        chosen = [seed_id for seed_id in grid if (station_of(seed_id) in colours) == is_coloured]
        lines = [
            np.column_stack([edges, np.repeat(grid[seed_id].to_numpy(), len(offsets))]) for seed_id in chosen
        ]
        shades = [colours.get(station_of(seed_id), "0.72") for seed_id in chosen]
        ax.add_collection(LineCollection(lines, colors=shades, linewidths=1.3 if is_coloured else 0.7))
    marked = faulty[[not kinds.isdisjoint(own) for own in faulty["faults"]]] if len(faulty) else faulty
    shades = [colours.get(station_of(seed_id), "0.4") for seed_id in marked["seed_id"]]
    ax.scatter(to_date(marked["day_ns"] + DAY // 2), marked[name], 16, shades, zorder=3)
    low, high = np.nanmin(grid.to_numpy()), np.nanmax(grid.to_numpy())
    low, high = (min(low, least[0]), max(high, least[1])) if least else (low - 3, high + 3)
    ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    ax.set_ylabel(label)
