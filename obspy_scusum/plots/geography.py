"""Longitudes and latitudes as a map's axes, in one piece across the date line."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from obspy_scusum.events.records import Hypocentre


def unwrapped(longitudes: ArrayLike, middle: float) -> np.ndarray:
    """The same meridians, within 180° of `middle`."""
    return (np.asarray(longitudes, float) - middle + 180) % 360 - 180 + middle


def error_ellipse(origin: Hypocentre) -> tuple[float, float, float]:
    """The half axes (km) and the longer one's azimuth. An origin that was stored with none has a circle."""
    if origin.major_error_km is None or origin.minor_error_km is None or origin.major_azimuth_deg is None:
        return origin.horizontal_error_km, origin.horizontal_error_km, 0.0
    return origin.major_error_km, origin.minor_error_km, origin.major_azimuth_deg


def squeeze(latitude: float) -> float:
    """The length of a degree of longitude over that of a degree of latitude."""
    return max(float(np.cos(np.radians(latitude))), 0.01)


def label_longitudes(axis: Axis) -> None:
    axis.set_label_text("Longitude (°)")
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{round((x + 180) % 360 - 180, 6):.9g}"))


def as_map(ax: Axes, latitude: float) -> None:
    """Give `ax` true proportions at `latitude`, and its labels."""
    ax.set_aspect(1 / squeeze(latitude), adjustable="datalim")
    ax.set_ylabel("Latitude (°)")
    ax.ticklabel_format(axis="y", useOffset=False)
    label_longitudes(ax.xaxis)
