"""Whether picks support an origin, or might be chance. Arrays are (event, station, phase)."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.events.onsets import Onsets

FEWEST_PICKS, FEWEST_STATIONS = 5, 3  # one pick more than a source has unknowns
FAINT, SURE = 2.0, 5.0  # a pick's worth grows from 0 to 1 between these clarities
FITS = 2.0  # and falls as a Gaussian of its residual, this many errors wide
CHANCE = 0.3  # about what a window of noise or coda is worth
ENOUGH = 2.25


class Support(NamedTuple):
    """The worth of each event's picks above chance, and the travel time of P out to which they show it."""

    strength: np.ndarray
    reach_s: np.ndarray


def worth_of(onsets: Onsets, misfits: np.ndarray) -> np.ndarray:
    """From 0 to 1: how clear each pick is, and how well it fits. `misfits` are residuals over errors."""
    clear = np.clip((onsets.clarities - FAINT) / (SURE - FAINT), 0, 1)
    return np.nan_to_num(clear * np.exp(-0.5 * (misfits / FITS) ** 2))


def support_of(worth: np.ndarray, has_data: np.ndarray, p_travel: np.ndarray) -> Support:
    """The largest sum of worth less `CHANCE` over the windows of the nearest stations.

    An earthquake shows at its nearest stations first, while chance picks fall anywhere. So silence nearby
    counts against it, and any number of silent stations farther out does not.
    """
    gains = worth.sum(axis=2) - CHANCE * has_data.sum(axis=2)
    events, order = np.arange(len(gains)), np.argsort(p_travel, axis=1, kind="stable")
    totals = gains[events[:, None], order].cumsum(axis=1)
    return Support(totals.max(axis=1), p_travel[events, order[events, totals.argmax(axis=1)]])


def are_enough(onsets: Onsets) -> np.ndarray:
    picked = onsets.picked
    return (picked.sum(axis=(1, 2)) >= FEWEST_PICKS) & (picked.any(axis=2).sum(axis=1) >= FEWEST_STATIONS)
