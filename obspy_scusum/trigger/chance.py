"""What the trigger finds by chance: its events on copies of the record with the stations shifted in time."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.trigger.candidates import Candidate

ODDS = 3  # events are real from a score at which they outnumber chance by this much
ENOUGH = 200  # false alarms that measure the rate at one score
TAIL = 30  # false alarms from which the rates at higher scores are estimated
Searcher = Callable[[Features, float], list[Candidate]]


def surely_real(found: list[Candidate], by_chance: list[Candidate], least: int) -> float:
    """The lowest score from which `found` outnumbers `by_chance` by `ODDS` times and `least` more."""
    scores = np.sort([item.score for item in found])[::-1]
    rivals = np.searchsorted(np.sort([-item.score for item in by_chance]), -scores, side="right")
    return float(scores[np.arange(1, len(scores) + 1) >= ODDS * rivals + least].min(initial=np.inf))


def counted_rates(
    copies: Iterable[Features], each: float, search: Searcher, floor: float, wanted: float = 0
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rising scores, the events per day that reach each in `copies` of `each` days, and the days searched.

    Low scores are slow to search for, so the floor rises once they are counted often enough, and often
    enough for the `wanted` rate.
    """
    found: list[np.ndarray] = []
    floors = []
    for copy in copies:
        floors.append(floor)
        found.append(np.array([item.score for item in search(copy, floor)]))
        ranked, enough = (
            np.sort(np.concatenate(found)),
            max(ENOUGH, math.ceil(3 * wanted * each * len(found))),
        )
        floor = max(floor, ranked[-enough]) if len(ranked) >= enough else floor
    ranked = np.sort(np.concatenate([floors[:1], *found]))[::-1]
    scores = np.unique(ranked[np.geomspace(1, len(ranked), 120).round().astype(int) - 1])
    searched = scores >= np.array(floors)[:, None]
    counts = np.array([(own[:, None] >= scores).sum(axis=0) for own in found])
    rates = np.maximum((counts * searched).sum(axis=0), 1) / (each * searched.sum(axis=0))
    return scores, np.maximum.accumulate(rates[::-1])[::-1], each * len(found)


def with_tail(
    scores: np.ndarray, rates: np.ndarray, days: float, lowest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The table with its rarest scores replaced by an exponential tail, down to the rate `lowest`."""
    knee = min(int(np.searchsorted(-rates, -TAIL / days)), max(len(scores) - 2, 0))
    # The mean excess over the knee, from the table's steps. One more event, 0.3 above it, steadies a few.
    count, excess = rates[knee] * days, float(np.diff(scores[knee:]) @ rates[knee + 1 :]) * days
    scale = (excess + 0.3) / (count + 1)
    last = scores[knee] + scale * max(math.log(rates[knee] / lowest), 1e-3)
    return np.append(scores[: knee + 1], last), np.append(rates[: knee + 1], min(lowest, rates[knee]))
