"""A time axis in matplotlib's dates, on which long gaps between stretches of data are squeezed."""

from collections.abc import Iterator

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike
from obspy import UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.results.coverage import merged
from obspy_scusum.times import DAY, TimeLike, parse_time

SQUEEZED = 0.015  # the width of a long gap, as a share of the data's
FORMATS = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S"]


def to_date(nanoseconds: ArrayLike) -> np.ndarray:
    """Matplotlib's date numbers."""
    return np.asarray(nanoseconds) / DAY + dates.date2num(np.datetime64(0, "s"))


class TimeAxis:
    """The parts of `spans` (ns) between two times. A gap longer than all the data together is squeezed."""

    def __init__(
        self, spans: np.ndarray, starttime: TimeLike | None = None, endtime: TimeLike | None = None
    ) -> None:
        first, last = int(spans.min()), int(spans.max())
        low = first if starttime is None else parse_time(starttime).ns
        high = last if endtime is None else parse_time(endtime).ns
        spans = np.clip(spans, low, high)
        self.spans = merged(spans[spans[:, 1] > spans[:, 0]])
        if not len(self.spans):
            raise SettingsError(
                f"there is no data from {UTCDateTime(ns=low)} to {UTCDateTime(ns=high)}; "
                f"the record runs from {UTCDateTime(ns=first)} to {UTCDateTime(ns=last)}"
            )
        self.parts = merged(self.spans, np.diff(self.spans).sum())
        if np.diff(self.parts).sum() > 3 * np.diff(self.spans).sum():  # many middling gaps add up
            self.parts = self.spans
        self.length = int(np.diff(self.parts).sum())

    def holds(self, times: np.ndarray) -> np.ndarray:
        return (times >= self.parts[0, 0]) & (times <= self.parts[-1, 1])

    def bins(self, count: int) -> Iterator[np.ndarray]:
        """For each part, the edges (ns) of its share of about `count` bins."""
        for start, end in self.parts.tolist():
            size = max(round(count * (end - start) / self.length), 1)
            yield start + np.linspace(0, end - start, size + 1).round().astype(np.int64)

    def apply(self, ax: Axes, labels: bool = True) -> None:
        """Scale, limit and label the x axis of `ax`."""
        knots = to_date(self.parts.ravel())
        ticks = int(np.clip(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi, 3, 8))
        ax.xaxis_date("UTC")
        if len(self.parts) == 1:
            locator = dates.AutoDateLocator("UTC", minticks=max(ticks // 2, 2), maxticks=ticks + 2)
            formatter = dates.ConciseDateFormatter(locator, "UTC", formats=FORMATS, show_offset=False)
            if self.length < 1e10:
                formatter.formats = [*FORMATS[:-1], "%H:%M:%S.%f"]
            formatter.zero_formats = ["%Y", "%Y", "%b %d", "%b %d", "%H:%M", formatter.formats[-1]]
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(formatter)
        else:
            self._squeeze(ax, knots, ticks)
        ax.set_xlim(knots[0], knots[-1])
        if not labels:
            ax.tick_params(labelbottom=False)
        elif len(self.parts) == 1:
            ax.set_xlabel(f"Time (UTC), from {UTCDateTime(ns=int(self.parts[0, 0])).date}")
        else:
            ax.set_xlabel("Time (UTC); grey bars are long gaps")

    def _squeeze(self, ax: Axes, knots: np.ndarray, ticks: int) -> None:
        widths = np.diff(knots)
        widths[1::2] = self.length / DAY * min(SQUEEZED, 0.1 / len(self.parts))
        places = np.r_[0, np.cumsum(widths)] / widths.sum()
        # A far knot on each side keeps the scale rising outside the data, where matplotlib also probes it.
        x, y = np.r_[knots[0] - 1, knots, knots[-1] + 1], np.r_[-1, places, 2]
        ax.set_xscale("function", functions=(lambda t: np.interp(t, x, y), lambda p: np.interp(p, y, x)))
        for low, high in knots[1:-1].reshape(-1, 2):
            ax.axvspan(low, high, color="0.65", linewidth=0, zorder=4)
        shown = [0]
        for k in range(1, len(self.parts)):
            if places[2 * k] - places[2 * shown[-1]] >= 1 / ticks:
                shown.append(k)
        names = [UTCDateTime(ns=int(self.parts[k, 0])).strftime("%Y-%m-%d\n%H:%M:%S") for k in shown]
        ax.set_xticks(knots[::2][shown], names, fontsize=8)
        ax.xaxis.set_minor_locator(NullLocator())
