"""A whole record in memory: its features are made once, and then triggered, learned from and calibrated."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from obspy import Trace, UTCDateTime

from obspy_scusum.drivers.false_alarms import Decoy, Noise, Tick
from obspy_scusum.drivers.sites import Sites
from obspy_scusum.errors import ScusumError, SettingsError, TooLittleData, abridge
from obspy_scusum.events.describe import Describer, Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.finish import Finisher, RepeatFilter
from obspy_scusum.events.location.corrections import MOST_EVENTS, learn_corrections, usable_delays
from obspy_scusum.events.location.trials import trials_of
from obspy_scusum.features.block import Features
from obspy_scusum.features.extractor import Extractor
from obspy_scusum.features.network import Network
from obspy_scusum.features.spectrum import frequencies
from obspy_scusum.options import Setup
from obspy_scusum.training.calibration import joined
from obspy_scusum.training.grouping import learn_communities
from obspy_scusum.trigger import stalta
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.communities import StationCorrections
from obspy_scusum.trigger.engine import Stretch, margins

MAX_FEATURE_BYTES = 2 * 2**30


class Record:
    """Holds one block of features for each stretch of data, so that years between two cost nothing."""

    def __init__(self, traces: Iterable[Trace], setup: Setup, tick: Tick) -> None:
        self.setup, settings = setup, setup.settings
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
        heard: set[str] = set()
        total = sum(end - first for first, end in spans)
        self.blocks = [self._extract(*span, heard, (span[1] - span[0]) / total, tick) for span in spans]
        for seed_id in self.network.channels.keys() - heard:
            self.network.note("left out, dead or too short", seed_id)
        self._check_live()
        self.setup = sites.checked(self.network)
        self.corrections = setup.communities.corrections if setup.communities else None
        self.decoy = Decoy(self.blocks, self.setup)
        self._floor = math.inf  # the lowest score that the search has been run for
        self._found: list[list[Candidate]] = []
        self._statistics: list[np.ndarray] = []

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
        size = 12 if settings.feature == "energy" else 8 * len(frequencies(settings))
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
        extractor = Extractor(self.network, first)
        block = extractor.advance(end, lambda done: tick(done * share))
        heard |= extractor.heard
        self.glitches += [UTCDateTime(ns=time) for time in extractor.glitches()]
        return block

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
        return (
            self.blocks if self.setup.method == "stalta" else [own.nodes.activity for own in self._stretches]
        )

    @property
    def statistics(self) -> list[np.ndarray]:
        """For each block, the best score at each step. Only plots need it, so it is made when asked for."""
        setup = self.setup
        if setup.method == "stalta":
            self._statistics = self._statistics or [
                stalta.statistic(block, setup.settings) for block in self.blocks
            ]
        elif not self._statistics:
            self._statistics = [own.statistic(self._floor, setup.communities) for own in self._stretches]
        return self._statistics

    def candidates(self, threshold: float) -> list[list[Candidate]]:
        """Each block's candidates that reach `threshold`."""
        setup = self.setup
        if setup.method == "stalta":
            return [stalta.coincidences(block, setup.settings, threshold) for block in self.blocks]
        if threshold < self._floor:
            self._floor, self._statistics = threshold, []
            self._found = [own.search(threshold, setup.communities) for own in self._stretches]
        return [[item for item in found if item.score >= threshold] for found in self._found]

    def detections(self, threshold: float, first: float = -np.inf, end: float = np.inf) -> list[Detection]:
        """The events that reach `threshold`, with onsets from `first` up to `end` (ns)."""
        finisher, repeats = self._finisher(), RepeatFilter(self.setup.settings)
        step, reach = self.setup.settings.step_ns, repeats.reach_ns
        sightings = self._sightings(threshold, lambda item: first - reach <= item.onset * step < end + reach)
        found = repeats.push(finisher.finish(finisher.plan(sightings)))
        return [item for item in found if first <= item.time.ns < end]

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
            for found, activity in zip(chosen, self.activity, strict=True)
            for sighting in describer.describe(found, activity, threshold)
        ]

    def _finisher(self) -> Finisher:
        delays = usable_delays(self.corrections, self.setup.geometry, self.network)
        return Finisher(self.network, self.setup, delays)

    def learn_corrections(self, threshold: float) -> None:
        """Learn station corrections from the best events, to locate with from now on and to save."""
        if not (locator := self._finisher().locator):
            return
        scores = sorted(item.score for found in self.candidates(threshold) for item in found)
        least = min(scores[-MOST_EVENTS:], default=threshold)
        best = self._sightings(threshold, lambda item: item.score >= least, picks_all=False)
        best.sort(key=lambda item: -item.detection.score)
        learned = learn_corrections(locator, [trials[0] for trials in trials_of(locator, best) if trials])
        if learned.corrections:
            self.corrections = StationCorrections(locator.model, *learned)
            usable_delays(self.corrections, self.setup.geometry, self.network)  # for its notes
        if communities := self.setup.communities:
            self.setup = replace(self.setup, communities=communities.with_corrections(self.corrections))

    def learn(self) -> str | None:
        """Learn communities, to search with from now on. Returns the reason if there are none."""
        setup = self.setup
        if self._graph:
            return "communities are learned on the energy feature, not on correlation"
        spacer = setup.settings.steps(margins(setup.settings)[1])
        one = len(self.blocks) == 1
        whole = (
            self._stretches[0] if one else Stretch(joined(self.blocks, spacer), setup.settings, setup.grid)
        )
        learned = learn_communities(whole, self.decoy.search)
        if isinstance(learned, str):
            return learned
        self.setup, self._floor = replace(setup, communities=learned), math.inf
        return None

    @property
    def noise(self) -> Noise:
        return Noise(self.blocks, self.setup, self.candidates, self.decoy)
