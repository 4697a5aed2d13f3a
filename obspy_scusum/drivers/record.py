"""A whole record in memory, and the chain of stages from its waveforms to its events.

1. `Record(...)` makes the features, once.
2. `Record.prepare` fits the trigger to them: communities, then the threshold, then station corrections.
3. `Record.detections` searches, describes, picks and locates the candidates, drops late waves, and sizes.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from obspy import Trace, UTCDateTime

from obspy_scusum.drivers.false_alarms import Decoy, Noise, Tick
from obspy_scusum.drivers.sites import Sites
from obspy_scusum.errors import ScusumError, SettingsError, TooLittleData, abridge
from obspy_scusum.events.describe import Describer, Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.finish import Finisher
from obspy_scusum.events.location.corrections import MOST_EVENTS, learn_corrections, usable_delays
from obspy_scusum.events.location.trials import trials_of
from obspy_scusum.events.size.sizing import learn_terms, sizing_neighbours_s, with_sizes
from obspy_scusum.events.trains import TrainFilter
from obspy_scusum.features.block import Features, merge_sites
from obspy_scusum.features.energy import STATION
from obspy_scusum.features.extractor import Extractor
from obspy_scusum.features.network import Network
from obspy_scusum.features.spectrum import frequencies
from obspy_scusum.messages import progress_bar
from obspy_scusum.options import Setup
from obspy_scusum.times import SECOND
from obspy_scusum.training.calibration import Calibration, joined
from obspy_scusum.training.grouping import learn_communities
from obspy_scusum.trigger import stalta
from obspy_scusum.trigger.candidates import WIDE, Candidate
from obspy_scusum.trigger.communities import Communities, StationCorrections
from obspy_scusum.trigger.engine import Stretch, margins

MAX_FEATURE_BYTES = 2 * 2**30


class Threshold(NamedTuple):
    """The lowest `score` that is listed, the `calibration` that was made for it, or a `note` on why not."""

    score: float
    calibration: Calibration | None = None
    note: str = ""


class Record:
    """Holds one block of features for each stretch of data, so that years between two cost nothing.

    Events are located with `corrections` where they are given, and else with those of the communities.
    """

    def __init__(
        self, traces: Iterable[Trace], setup: Setup, tick: Tick, corrections: StationCorrections | None = None
    ) -> None:
        self.setup = setup
        settings = setup.settings
        self.network = Network(settings, setup.listed)
        self.glitches: list[UTCDateTime] = []
        if not isinstance(traces, Iterable) or isinstance(traces, str):
            raise SettingsError(
                f"expected an ObsPy Stream, got {type(traces).__name__}; obspy.read reads files"
            )
        sites = Sites(setup)
        traces = [traces] if isinstance(traces, Trace) else list(traces)
        self.network.expect(traces)
        for trace in traces:
            self.network.add(trace)
            sites.add(trace)
        for channel in self.network.channels.values():
            channel.settle()
        spans = self._checked_spans()
        self.setup = sites.checked(self.network)
        heard: set[str] = set()
        total = sum(end - first for first, end in spans)
        self.blocks = [self._extract(first, end, heard, (end - first) / total, tick) for first, end in spans]
        for seed_id in self.network.channels.keys() - heard:
            self.network.note("left out, dead or too short", seed_id)
        self._station_activity = self._merge_sites()
        self._check_live()
        self.corrections = corrections or (setup.communities.corrections if setup.communities else None)
        self.decoy = Decoy(self.blocks, self.setup)
        self._floor = math.inf  # the lowest score that the search has been run for
        self._found: list[list[Candidate]] = []
        self._prepared_floor = math.inf  # and what that was when `prepare` had finished
        self._statistics: dict[float, list[np.ndarray]] = {}  # the last ones, by their floor

    def prepare(self, learns: bool, progress: bool) -> tuple[float, list[str]]:
        """Find and use the communities, calibration and corrections that the setup lacks.

        Returns the threshold, and notes on what is usual, and so no warning.
        """
        given = self.setup
        notes = []
        if learns and not given.communities:
            learned = "the calibration was made without any" if given.calibration else self.find_communities()
            if isinstance(learned, str):
                notes.append(f"no source area was learned: {learned}")
            else:
                self.use_communities(learned)

        threshold = self.find_threshold(learns, progress)
        if threshold.calibration:
            self.use_calibration(threshold.calibration)
        if threshold.note:
            notes.append(threshold.note)
        self.decoy.renew(self.blocks)  # a result keeps its record, but has no use for the copy

        if learns and not given.calibration:
            least = threshold.score if given.threshold is None else given.threshold
            self.use_corrections(self.find_corrections(least))
        self._prepared_floor = self._floor
        return threshold.score, notes

    def detections(self, threshold: float, first: float = -np.inf, end: float = np.inf) -> list[Detection]:
        """The events that reach `threshold`, with onsets from `first` up to `end` (ns)."""
        finisher = self._finisher()
        trains = TrainFilter(self.setup.settings, self.setup.is_wide)
        neighbours_ns = round(sizing_neighbours_s(self.setup) * SECOND)
        earliest, latest = first - trains.lead_ns - neighbours_ns, end + trains.reach_ns + neighbours_ns

        def is_near(item: Candidate) -> bool:
            return earliest <= item.onset * self.setup.settings.step_ns < latest

        sightings = self._sightings(threshold, is_near)
        plans = finisher.plan(sightings)
        finished = finisher.finish(plans)
        distinct = trains.push(finished)
        terms = self.corrections.ml_terms if self.corrections else {}
        sized = with_sizes(distinct, self.network, self.setup, terms)
        return [item for item in sized if first <= item.time.ns < end]

    def find_communities(self) -> Communities | str:
        """The communities of the clearest events, or the reason why there are none."""
        setup = self.setup
        if self._graph:
            return "communities are learned on the energy feature, not on correlation"
        if len(self.blocks) == 1:
            whole = self._stretches[0]
        else:
            spacer = setup.settings.steps(margins(setup.settings)[1])
            whole = Stretch(joined(self.blocks, spacer), setup.settings, setup.grid)
        return learn_communities(whole, self.decoy.search)

    def find_threshold(self, learns: bool, progress: bool) -> Threshold:
        """That of the rate asked for; else the setup's, raised to this noise if it `learns` and may."""
        fixed = self.setup.threshold
        if fixed is None:
            with progress_bar("Calibration", progress) as tick:
                calibration = self.noise.calibrate(0, tick)
            return Threshold(calibration.threshold(), calibration)
        if not learns or self.setup.stated:
            return Threshold(fixed)
        with progress_bar("Threshold", progress) as tick:
            self.candidates(fixed)  # one search then serves every score from here up
            estimate = self.noise.estimate(tick)
        if isinstance(estimate, str):
            score = self.noise.usual_best(fixed)
            how = f"the fixed {fixed:g}" if score == fixed else f"{score:.2f}, just over this record's noise"
            return Threshold(
                score, note=f"the threshold is {how}, at an unknown false-alarm rate: {estimate}"
            )
        return Threshold(max(estimate.threshold(), fixed), estimate)

    def find_corrections(self, threshold: float) -> StationCorrections | None:
        """The station corrections that the best events from `threshold` up give, if any."""
        locator = self._finisher().locator
        if not locator:
            return None
        scores = sorted(item.score for found in self.candidates(threshold) for item in found)
        least = min(scores[-MOST_EVENTS:], default=threshold)
        best = self._sightings(threshold, lambda item: item.score >= least, picks_all=False)
        best = [item for item in best if item.detection.community != WIDE]  # the local grid misplaces those
        best.sort(key=lambda item: -item.detection.score)
        trials = trials_of(locator, best)
        learned = learn_corrections(locator, [own[0] for own in trials if own])
        if not learned.corrections:
            return None
        located = [
            replace(item.detection, origin=solution.origin, phases=solution.picks)
            for item, solution in zip(compress(best, trials), learned.solutions, strict=False)
        ]
        terms = learn_terms(located, self.network, self.setup)
        return StationCorrections(locator.model, learned.corrections, learned.clock_errors, terms)

    def use_communities(self, communities: Communities) -> None:
        """Search with these from now on."""
        self.setup = replace(self.setup, communities=communities)
        self._floor = math.inf
        self._statistics = {}

    def use_calibration(self, calibration: Calibration) -> None:
        """Give events their false-alarm rates from this."""
        self.setup = replace(self.setup, calibration=calibration)

    def use_corrections(self, corrections: StationCorrections | None) -> None:
        """Locate with these from now on, and keep them with the communities. None changes nothing."""
        if not corrections:
            return
        self.corrections = corrections
        usable_delays(corrections, self.setup.geometry, self.network)  # for its notes
        if self.setup.communities:
            self.setup = replace(self.setup, communities=self.setup.communities.with_corrections(corrections))

    def _checked_spans(self) -> list[tuple[int, int]]:
        settings, stations = self.setup.settings, self.network.stations
        if not stations:
            raise TooLittleData(self._explain("no usable waveforms"))
        if len(stations) < settings.min_stations:
            raise TooLittleData(
                self._explain(
                    f"too few stations: {len(stations)} ({abridge(stations, 12)}), "
                    f"and min_stations is {settings.min_stations}"
                )
            )
        spans = self.network.spans(margins(settings)[0])
        steps = sum(end - first for first, end in spans)
        size = 20 if settings.feature == "energy" else 8 * len(frequencies(settings))
        if steps * len(stations) * size > MAX_FEATURE_BYTES:
            hours = MAX_FEATURE_BYTES / size / len(stations) * settings.step / 3600
            raise ScusumError(
                f"{steps * settings.step / 3600:,.0f} hours of {len(stations)} stations are too much to hold "
                f"at once; the limit is {hours:,.0f} hours. Use a shorter span, or `scusum scan`."
            )
        return spans

    def _extract(self, first: int, end: int, heard: set[str], share: float, tick: Tick) -> Features:
        if self.setup.method == "stalta":
            return stalta.ratios(self.network, first, end, heard, lambda done: tick(done * share))
        extractor = Extractor(self.network, first, self.setup.is_wide)
        block = extractor.advance(end, lambda done: tick(done * share))
        heard |= extractor.heard
        self.glitches += [UTCDateTime(ns=time) for time in extractor.glitches()]
        return block

    def _merge_sites(self) -> list[Features] | None:
        """Make one node of the stations at each site. Returns their own activity, if any share a site."""
        groups = self.setup.shared_sites(self.network.stations)
        if not groups:
            return None
        own = [replace(block, values=block.values[:, :, STATION].copy()) for block in self.blocks]
        for block in self.blocks:
            merge_sites(block, groups)
        return own

    def _check_live(self) -> None:
        """No data must never read as no events."""
        settings = self.setup.settings
        counts = [block.live_counts for block in self.blocks]
        needed = settings.steps(settings.warm_up + settings.smoothing) if self._graph else 0
        if any((count >= settings.min_stations).sum() > needed for count in counts):
            return
        longest = max(block.end - block.first for block in self.blocks) * settings.step
        warm_up = settings.lta if self.setup.method == "stalta" else settings.warm_up
        most = max(int(count.max(initial=0)) for count in counts)
        if most >= settings.min_stations or longest < 1.25 * warm_up:
            problem = f"too little data: {longest:g} s, and the warm-up alone takes over {warm_up:g} s"
        else:
            problem = (
                f"too few live stations: at most {most} at a time have signal past the {warm_up:g} s "
                f"warm-up, and min_stations is {settings.min_stations}"
            )
        raise TooLittleData(self._explain(problem))

    @property
    def _graph(self) -> bool:
        return self.setup.method == "scusum" and self.setup.settings.feature == "correlation"

    def _explain(self, problem: str) -> str:
        return "; ".join([problem, *self.network.describe_notes()])

    @functools.cached_property
    def _stretches(self) -> list[Stretch]:
        setup = self.setup
        lowest = math.inf if setup.threshold is None else setup.threshold
        return [Stretch(block, setup.settings, setup.grid, lowest) for block in self.blocks]

    @property
    def activity(self) -> list[Features]:
        """For each block, one value for each station and step."""
        return self._station_activity or self._node_activity

    @property
    def _node_activity(self) -> list[Features]:
        """The same as the trigger has it, with one value for each site."""
        return (
            self.blocks if self.setup.method == "stalta" else [own.nodes.activity for own in self._stretches]
        )

    def statistics(self, threshold: float) -> list[np.ndarray]:
        """For each block, the best score at each step. Only plots need it, so it is made when asked for.

        Scores far under `threshold` are not worked out. What was searched for since `prepare` plays no part.
        """
        setup = self.setup
        floor = min(threshold, self._prepared_floor)
        if floor not in self._statistics:
            if setup.method == "stalta":
                curves = [stalta.statistic(block, setup.settings) for block in self.blocks]
            else:
                found = self.candidates(threshold) if setup.is_wide else [[] for _ in self.blocks]
                pairs = zip(self._stretches, found, strict=True)
                curves = [stretch.statistic(floor, setup.communities, own) for stretch, own in pairs]
            self._statistics = {floor: curves}
        return self._statistics[floor]

    def candidates(self, threshold: float) -> list[list[Candidate]]:
        """Each block's candidates that reach `threshold`."""
        setup = self.setup
        if setup.method == "stalta":
            return [stalta.coincidences(block, setup.settings, threshold) for block in self.blocks]
        if threshold < self._floor:
            self._floor = threshold
            self._found = [own.search(threshold, setup.communities) for own in self._stretches]
        return [[item for item in found if item.score >= threshold] for found in self._found]

    def _sightings(
        self, threshold: float, wanted: Callable[[Candidate], bool], picks_all: bool = True
    ) -> list[Sighting]:
        describer = Describer(self.network, self.setup, picks_all)
        chosen = [list(filter(wanted, found)) for found in self.candidates(threshold)]
        if self.setup.method != "stalta":
            for stretch, found in zip(self._stretches, chosen, strict=True):
                stretch.place(found)
        return [
            sighting
            for found, activity in zip(chosen, self._node_activity, strict=True)
            for sighting in describer.describe(found, activity, threshold)
        ]

    def _finisher(self) -> Finisher:
        delays = usable_delays(self.corrections, self.setup.geometry, self.network)
        return Finisher(self.network, self.setup, delays)

    @property
    def noise(self) -> Noise:
        return Noise(self.blocks, self.setup, self.candidates, self.decoy)
