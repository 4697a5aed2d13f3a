"""Whether picks support an origin, or might be chance."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.events.guided_picker import Onsets

FEWEST_PICKS, FEWEST_STATIONS = 5, 3  # one pick more than a source has unknowns
FAINT, SURE = 2.0, 5.0  # a pick's worth grows from 0 to 1 between these clarities
FITS = 2.0  # and falls as a Gaussian of its residual, this many errors wide
CHANCE = 0.3  # about what a window of noise or coda is worth
ENOUGH = 2.25


class Support(NamedTuple):
    """The worth of an event's picks above chance, and the travel time of P out to which they show it."""

    strength: float
    reach_s: float


def worth_of(onsets: Onsets, misfits: np.ndarray) -> np.ndarray:
    """From 0 to 1: how clear each pick is, and how well it fits. `misfits` are residuals over errors."""
    clear = np.clip((onsets.clarities - FAINT) / (SURE - FAINT), 0, 1)
    return clear * np.exp(-0.5 * (misfits / FITS) ** 2)


def support_of(onsets: Onsets, worth: np.ndarray, has_data: np.ndarray, p_travel: np.ndarray) -> Support:
    """The largest sum of worth less `CHANCE` over the windows of the nearest stations.

    An earthquake shows at its nearest stations first, while chance picks fall anywhere. So silence nearby
    counts against it, and any number of silent stations farther out does not.
    """
    gains = np.bincount(onsets.stations, worth, len(p_travel)) - CHANCE * has_data.sum(axis=1)
    order = np.argsort(p_travel, kind="stable")
    totals = gains[order].cumsum()
    return Support(float(totals.max()), float(p_travel[order[totals.argmax()]]))


def are_enough(onsets: Onsets) -> bool:
    return len(onsets.times) >= FEWEST_PICKS and len(set(onsets.stations.tolist())) >= FEWEST_STATIONS
