"""How often a record's own noise reaches each score."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obspy_scusum.features.block import Features, for_rows
from obspy_scusum.features.energy import WIDE_P_NODE
from obspy_scusum.features.wide import wide_memory
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.training import calibration
from obspy_scusum.training.calibration import (
    Calibration,
    joined,
    quiet_part,
    shifted,
    shifted_copies,
    tabulate,
)
from obspy_scusum.trigger import stalta
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.engine import Stretch
from obspy_scusum.trigger.kernels import flatten_between

CONFIDENT_SCORE = 6.5  # events from this score up may be taken out of the noise
REMOVAL_ROUNDS = 4  # of taking them out
ENOUGH_REMOVED_SHARE = 0.9  # of those events, after which no more rounds are needed
SHORT_RECORD_COPIES = 12
SHORT_RECORD_CHANCE = 0.25  # that a short record lists noise
FEW_EVENTS = 5  # with fewer real ones, the threshold may rest on the clearest alone
TRAIN_DURATIONS = 2.5  # times `max_duration`, for which a great earthquake shakes a network
DEFAULT_ALARMS_PER_DAY = 0.5
NOISE_SAMPLE_STEPS = 150_000  # of shifted noise behind the default threshold
# Lowest scores, tried in turn until they give enough events, since each costs more than the last.
FLOOR_SCORES = (4.5, 4.0, 3.5, 3.0)
Tick = Callable[[float], None]


class Decoy:
    """The `blocks` of a record with their stations shifted in time, so that all it holds is there by chance.

    Learning and the false-alarm rate both search it. It is made when it is first searched, and scored once.
    """

    def __init__(self, blocks: list[Features], setup: Setup) -> None:
        self._blocks = blocks
        self._setup = setup
        self._rng = np.random.default_rng(0)
        self._stretch: Stretch | None = None

    def search(self, floor: float, communities: Communities | None = None) -> list[Candidate]:
        if not self._stretch:
            copy = shifted(_live(self._blocks, self._setup), self._rng)
            self._stretch = Stretch(copy, self._setup.settings, self._setup.grid, CONFIDENT_SCORE)
        return self._stretch.search(floor, communities)

    def renew(self, blocks: list[Features]) -> None:
        """Let the copy go. The next is of these `blocks`, with other shifts."""
        self._blocks = blocks
        self._stretch = None


@dataclass(frozen=True)
class Noise:
    """The `blocks` of a record, the `candidates` of each that reach a score, and their `decoy`."""

    blocks: list[Features]
    setup: Setup
    candidates: Callable[[float], list[list[Candidate]]]
    decoy: Decoy

    def calibrate(self, seed: int, tick: Tick) -> Calibration:
        """Count what the trigger finds in time-shifted copies, often enough to measure the rate asked."""
        setup = self.setup
        settings = self.setup.settings
        copies, each, rate = shifted_copies(self._quiet(cuts_train=False), settings, setup.rate, seed, tick)
        if setup.method == "stalta":
            return self._table(*stalta.false_alarms(copies, each, settings, rate), rate)
        return self._table(*calibration.counted_rates(copies, each, self._search, 0.0, rate), rate)

    def estimate(self, tick: Tick) -> Calibration | str:
        """A quick calibration from a few copies and their tail; or why there is none."""
        settings = self.setup.settings
        rate = self.setup.rate or DEFAULT_ALARMS_PER_DAY
        steps = sum(np.count_nonzero(block.live_counts >= settings.min_stations) for block in self.blocks)
        seconds, least = steps * settings.step, 2 * settings.noise_window
        if seconds < least:
            return f"measuring the noise takes {least:g} s of data, and there are {seconds:.0f} s"
        quiet = self._quiet()
        count = math.ceil(NOISE_SAMPLE_STEPS * settings.step / seconds)

        def search(copy: Features, floor: float) -> list[Candidate]:
            tick(1 / count if floor == FLOOR_SCORES[0] else 0)
            return self._search(copy, floor)

        for floor in FLOOR_SCORES:
            rng = np.random.default_rng(1)
            copies = (shifted(quiet, rng) for _ in range(count))
            scores, rates, days = calibration.counted_rates(copies, seconds / 86400, search, floor)
            if rates[0] * days >= calibration.TAIL_ALARMS:
                break
        return self._table(*calibration.with_tail(scores, rates, days, rate), days, rate)

    def usual_best(self, floor: float) -> float:
        """For a record too short to calibrate: the score from `floor` up that its noise seldom reaches.

        So little noise is a poor guide, so no confident event is ever under it.
        """
        found = [item for own in self.candidates(floor) for item in own]
        if all(item.score >= CONFIDENT_SCORE for item in found):
            return floor
        quiet = self._quiet()
        rng = np.random.default_rng(1)
        copies = (self._search(shifted(quiet, rng), floor) for _ in range(SHORT_RECORD_COPIES))
        bests = [max((item.score for item in own), default=floor) for own in copies]
        return min(float(np.quantile(bests, 1 - SHORT_RECORD_CHANCE)), CONFIDENT_SCORE)

    def _quiet(self, cuts_train: bool = True) -> Features:
        """The record without its events, which would inflate the count.

        A stated rate needs every minute that there is, so only the default threshold `cuts_train`.
        """
        setup = self.setup
        settings = self.setup.settings
        if setup.method == "stalta" or settings.feature != "energy":
            sure = self.candidates(CONFIDENT_SCORE if setup.method == "scusum" else 1.5 * settings.stalta_on)
            return joined([quiet_part(*pair, settings) for pair in zip(self.blocks, sure, strict=True)], 0)
        # Only events that outnumber chance may go, or the noise would look quieter than it is. But chance
        # is overrated while they are still in, so in a dense sequence this takes a few rounds.
        found = self.candidates(CONFIDENT_SCORE)
        everything = [item for own in found for item in own]
        blocks = self.blocks
        removed = 0
        for _ in range(REMOVAL_ROUNDS if everything else 0):
            real = calibration.surely_real(
                everything, self.decoy.search(CONFIDENT_SCORE, setup.communities), 1
            )
            before = removed
            removed = sum(item.score >= real for item in everything)
            if removed <= before:
                break
            blocks = [
                _without(block, own, real, settings) for block, own in zip(self.blocks, found, strict=True)
            ]
            self.decoy.renew(blocks)
            if removed > ENOUGH_REMOVED_SHARE * len(everything):
                break
        self.decoy.renew(self.blocks)
        if cuts_train and removed < FEW_EVENTS:
            blocks = _without_clearest(blocks, found, settings)
        return _live(blocks, setup)

    def _search(self, block: Features, floor: float) -> list[Candidate]:
        setup = self.setup
        return Stretch(block, setup.settings, setup.grid).search(floor, setup.communities)

    def _table(self, scores: np.ndarray, rates: np.ndarray, days: float, rate: float) -> Calibration:
        setup = self.setup
        return tabulate(
            scores,
            rates,
            days,
            rate,
            method=setup.method,
            settings=setup.settings,
            communities=setup.communities,
            velocity=setup.grid.model if setup.grid else None,
        )


def _live(blocks: list[Features], setup: Setup) -> Features:
    return joined([quiet_part(block, [], setup.settings) for block in blocks], 0)


def _without_clearest(
    blocks: list[Features], found: list[list[Candidate]], settings: Settings
) -> list[Features]:
    """With a gap for the whole wave train of the best event, unless that is a large part of its block.

    The search explains little of a great earthquake, and the rest would outscore it in a shifted copy.
    """
    scores = [max((item.score for item in own), default=0) for own in found]
    k = int(np.argmax(scores))
    block, length = blocks[k], settings.steps(TRAIN_DURATIONS * settings.max_duration)
    if not found[k] or block.end - block.first < 2 * length:
        return blocks
    first = max(found[k], key=lambda item: item.score).onset - settings.steps(settings.moveout) - block.first
    values = block.values.copy(order="K")
    values[:, max(first, 0) : first + length] = np.nan
    return [*blocks[:k], Features(block.stations, block.first, values), *blocks[k + 1 :]]


def _without(block: Features, found: list[Candidate], least: float, settings: Settings) -> Features:
    """`block` less the arrivals of the events that score `least` or more."""
    planes = np.empty((block.values.shape[2], *block.values.shape[:2]), np.float32)
    rest = Features(block.stations, block.first, planes.transpose(1, 2, 0))  # as the search reads it
    for_rows(lambda rows: np.copyto(rest.values[rows], block.values[rows]), rest.values)
    for item in found:
        if (spans := item.explained) and item.score >= least:
            starts, ends = spans.starts - block.first, spans.ends - block.first
            flatten_between(planes[:WIDE_P_NODE], spans.rows, starts, ends)
            flatten_between(planes[WIDE_P_NODE:], spans.rows, starts, ends + wide_memory(settings))
    return rest
