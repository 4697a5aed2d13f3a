"""The trigger on live packets, in bounded memory."""

import logging
import math
from collections import deque

from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.drivers.sites import Sites
from obspy_scusum.errors import SettingsError, TooLittleData
from obspy_scusum.events.describe import Describer, Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.finish import Finisher, PendingEvent
from obspy_scusum.events.location.corrections import usable_delays
from obspy_scusum.events.size.sizing import SizingQueue, size_reads_before
from obspy_scusum.events.trains import TrainFilter
from obspy_scusum.features.block import merge_sites
from obspy_scusum.features.extractor import Extractor
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.network import Network
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.velocity import Velocity
from obspy_scusum.options import Overrides, Setup, Stations
from obspy_scusum.times import SECOND
from obspy_scusum.training.calibration import Calibration
from obspy_scusum.trigger.candidates import PICK_NOISE_STEPS
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.engine import Trigger, margins

log = logging.getLogger(__name__)
WRONG_CLOCK_NS = 3600 * SECOND  # a channel this far ahead of most others has a wrong clock
MOST_WRONG_CLOCK_PACKETS = 1000
CELLS_AT_ONCE = 2**22  # stations x steps


class StreamingDetector:
    """Spectral-CUSUM on packets as they come. It finds the events of ``detect(stream, learn=False)``.

    Push the packets of all stations roughly in the order of their start times; their size is free.
    An event is held back until the waveforms that its picks, origin and size need have come.

    Parameters
    ----------
    preset, settings, threshold, communities, calibration, false_alarms_per_day, stations, velocity, locate
        As for `detect`. A rate needs a `calibration`, since a stream has no record to calibrate on.
    max_wait : float
        Seconds, by the packets' own time stamps, that a late or silent channel may hold the others up.
        Samples that come later than this are dropped, with a warning.
    """

    def __init__(
        self,
        preset: str = "local",
        *,
        settings: Overrides = None,
        threshold: float | None = None,
        communities: Communities | PathLike | None = None,
        calibration: Calibration | PathLike | None = None,
        false_alarms_per_day: float | None = None,
        max_wait: float = 30.0,
        stations: Stations | None = None,
        velocity: Velocity | None = None,
        locate: bool = True,
    ) -> None:
        setup = Setup.resolve(
            preset,
            settings,
            threshold=threshold,
            communities=communities,
            calibration=calibration,
            false_alarms_per_day=false_alarms_per_day,
            stations=stations,
            velocity=velocity,
            locate=locate,
        )
        if setup.threshold is None:
            raise SettingsError("false_alarms_per_day needs a calibration here: make one with `calibrate`")
        if not 0 <= max_wait < math.inf:
            raise SettingsError(f"max_wait must be a number of seconds from 0 up, not {max_wait!r}")
        self.settings = setup.settings
        self.threshold = setup.threshold
        self._setup = setup
        self._wait = round(max_wait * SECOND)
        self._guard = guard(setup.settings)
        self._silence = round(margins(setup.settings)[0] * SECOND)
        self._reset()

    def _reset(self) -> None:
        self._network = Network(self.settings, self._setup.listed)
        self._sites = Sites(self._setup)
        self._describer = Describer(self._network, self._setup)
        self._finisher = Finisher(self._network, self._setup, {})
        self._held: deque[tuple[int, PendingEvent]] = deque()  # each with the time (ns) that it waits for
        self._trains = TrainFilter(self.settings, self._setup.is_wide)
        self._sizes = SizingQueue(self._network, self._setup)
        self._engine: tuple[Extractor, Trigger] | None = None
        self._done = -math.inf  # the step that the features have reached
        self._clock = -math.inf  # the start (ns) of the newest believable packet
        self._starts: dict[str, int] = {}
        self._heard: deque[str] = deque(maxlen=4096)
        self._told: set[tuple[str, str]] = set()
        self._placed = 0  # stations whose coordinates have been looked up
        self._shared_sites: list[list[str]] = []
        self._seen = self._ever_live = False

    def push(self, trace: Trace | Stream) -> list[Detection]:
        """Take one packet, or a Stream of them, and return the detections that have become final."""
        packets = trace if isinstance(trace, Stream) else [trace]
        newest = max(map(self._take, packets), default=-math.inf)
        if (
            newest < self._clock + min(SECOND, 10 * self.settings.step_ns)
            and self._clock - newest < WRONG_CLOCK_NS
        ):
            return []
        return self._advance(self._ready())

    def flush(self) -> list[Detection]:
        """End the stream and return the remaining detections. The detector then starts afresh.

        Raises ScusumError if packets came, but there were never enough live stations to trigger.
        """
        for channel in self._network.channels.values():
            channel.settle()
        found = self._advance(math.inf) + self._finish()
        blind = self._seen and not self._ever_live
        notes = self._network.describe_notes()
        self._reset()
        if blind:
            least, warm_up = self.settings.min_stations, self.settings.warm_up
            problem = f"never were {least} stations live past the {warm_up:g} s warm-up"
            raise TooLittleData("; ".join([f"too few stations or too little data: {problem}", *notes]))
        return found

    def _take(self, packet: Trace) -> float:
        """Queue a packet. Returns its start (ns), or minus infinity if it is left out."""
        channel = self._network.add(packet, copy=True)
        self._seen = True
        if not channel:
            return -math.inf
        self._sites.add(packet)
        name = channel.seed_id
        start = packet.stats.starttime.ns
        if self._starts.get(name, -math.inf) < start < self._done * self.settings.step_ns:
            self._network.note(f"came over max_wait ({self._wait / SECOND:g} s) late, and lost samples", name)
        self._starts[name] = max(start, self._starts.get(name, start))
        self._heard.append(name)
        return start

    def _ready(self) -> float:
        """The time (ns) up to which every channel has its data, or has been waited for long enough."""
        recent = sorted(self._starts[name] for name in set(list(self._heard)[-3 * len(self._starts) :]))
        if not recent:
            return -math.inf
        limit = recent[(len(recent) - 1) // 2] + WRONG_CLOCK_NS
        self._clock = max(start for start in recent if start <= limit)
        ends = []
        for name, channel in self._network.channels.items():
            channel.settle(self._clock - self._wait)
            if self._starts[name] > limit:
                del channel.pending[:-MOST_WRONG_CLOCK_PACKETS]
            elif self._starts[name] > self._clock - self._silence or channel.runs:
                ends.append(channel.runs[-1].end if channel.runs else -math.inf)
        # A station not yet heard from may still start at the clock, so the clock is never passed.
        return max(min([self._clock, *ends]), self._clock - self._wait) - self._guard

    def _advance(self, until: float) -> list[Detection]:
        step = self.settings.step_ns
        found = list[Detection]()
        for first, end in self._network.spans(self._silence / SECOND):
            if self._engine and first * step > self._done * step + self._silence and first * step < until:
                found += self._finish()
            # Past the data lies silence, which the trigger must see to finish its last event.
            end = end if until == math.inf else min(int(until) // step, end + self._silence // step)
            first = int(max(first, self._done))
            if end > first or (self._engine and end > self._done):
                found += self._run(first, end)
        # Before the search starts, a station's vertical may just not have come yet.
        notes = self._network.all_notes() if self._engine else self._network.notes
        for text, names in notes.items():
            for name in names:
                if (text, name) not in self._told:
                    self._told.add((text, name))
                    log.warning("%s: %s", text, name)
        return found

    def _run(self, first: int, end: int) -> list[Detection]:
        settings = self.settings
        if self._placed != len(self._network.stations):
            self._placed = len(self._network.stations)
            self._place()
        if not self._engine:
            setup = self._describer.setup
            trigger = Trigger(settings, first, self.threshold, setup.communities, setup.grid)
            self._engine = Extractor(self._network, first, setup.is_wide), trigger
        extractor, trigger = self._engine
        while extractor.position < end:
            steps = CELLS_AT_ONCE // len(self._network.stations)
            block = extractor.advance(min(end, extractor.position + steps))
            merge_sites(block, self._shared_sites)
            candidates = trigger.push(block)
            self._hold(self._describer.describe(candidates, trigger.recent, self.threshold))
            if not self._ever_live:
                self._ever_live = bool((trigger.recent.live_counts >= settings.min_stations).any())
        for time in extractor.glitches():
            log.warning(
                "a spike on several stations at %s is a glitch, and was removed", UTCDateTime(ns=time)
            )
        self._done = extractor.position
        found = self._release(self._done * settings.step_ns)
        oldest = self._held[0][1].detection.time.ns if self._held else trigger.finished * settings.step_ns
        listed_until = oldest - self._trains.reach_ns
        sized = self._sizes.push(
            self._trains.push(found, oldest), listed_until, self._done * settings.step_ns
        )
        picked_from = oldest - max(
            (trigger.reach + PICK_NOISE_STEPS) * settings.step_ns, self._finisher.reads_before()
        )
        sized_from = min(self._sizes.oldest_ns, listed_until) - round(size_reads_before(settings) * SECOND)
        needed = int(min(picked_from, sized_from))
        for channel in self._network.channels.values():
            channel.forget(needed - self._guard)
        return sized

    def _place(self) -> None:
        setup = self._describer.setup = self._sites.checked(self._network, more_to_come=True)
        self._shared_sites = setup.shared_sites(self._network.stations)
        corrections = setup.communities.corrections if setup.communities else None
        self._sizes.setup = setup
        self._sizes.terms = corrections.ml_terms if corrections else {}
        self._finisher = Finisher(
            self._network, setup, usable_delays(corrections, setup.geometry, self._network)
        )

    def _hold(self, sightings: list[Sighting]) -> None:
        plans = self._finisher.plan(sightings)
        self._held += zip(self._finisher.reads_until(plans), plans, strict=True)

    def _release(self, until: float) -> list[Detection]:
        """Finish, in order, the events that read nothing after a time (ns)."""
        ready = []
        while self._held and self._held[0][0] <= until:
            ready.append(self._held.popleft()[1])
        return self._finisher.finish(ready) if ready else []

    def _finish(self) -> list[Detection]:
        if not self._engine:
            return []
        extractor, trigger = self._engine
        self._engine = None
        last = trigger.push(extractor.advance(extractor.position), last=True)
        self._hold(self._describer.describe(last, trigger.recent, self.threshold))
        return self._sizes.push(self._trains.push(self._release(math.inf)))
