"""The trigger on live packets, in bounded memory."""

import logging
import math
from collections import deque

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.drivers.network_clock import LONGEST_BACKLOG_NS, NetworkClock
from obspy_scusum.drivers.sites import Sites
from obspy_scusum.errors import SettingsError, TooLittleData
from obspy_scusum.events.describe import Describer, Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.finish import Finisher, PendingEvent
from obspy_scusum.events.location.corrections import usable_delays
from obspy_scusum.events.size.sizing import SizingQueue, size_reads_before
from obspy_scusum.events.trains import TrainFilter
from obspy_scusum.features.block import Features, merge_sites
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.extractor import Extractor
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.network import Network
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.velocity import Velocity
from obspy_scusum.options import Overrides, Setup, Stations
from obspy_scusum.times import SECOND, TimeLike, parse_time
from obspy_scusum.training.calibration import Calibration
from obspy_scusum.trigger.candidates import PICK_NOISE_STEPS
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.engine import Trigger, margins

log = logging.getLogger(__name__)
MOST_WRONG_CLOCK_PACKETS = 1000
CELLS_AT_ONCE = 2**22  # stations x steps
BLIND_WARM_UPS = 2  # too few live stations for longer than this is no warm-up
FAST_CLOCK = "stamped well ahead of most stations, so its clock may be wrong"
STRAY = "left out packets that were stamped well ahead of those that followed"


class StreamingDetector:
    """Spectral-CUSUM on packets as they come. It finds the events of ``detect(stream, learn=False)``.

    Push the packets as they arrive. Their size is free, and a backlog of up to half an hour may come station
    by station. The time is that of most stations, so one wrong clock costs that station alone.
    An event is held back until the waveforms that its picks, origin and size need have come.

    Parameters
    ----------
    preset, settings, threshold, communities, calibration, false_alarms_per_day, stations, velocity, locate
        As for `detect`. A rate needs a `calibration`, since a stream has no record to calibrate on.
    max_wait : float
        Seconds, by the packets' own time stamps, that a late or silent channel may hold the others up,
        beyond the length of its longest packet. Later samples are dropped, with a warning.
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
        self._clock = NetworkClock()
        self._looked = -math.inf  # the clock's time when the trigger last went on
        self._starts: dict[str, int] = {}  # of each channel's newest packet
        self._blind_steps = 0  # in a row, with too few live stations
        self._told: set[tuple[str, str]] = set()
        self._placed = 0  # stations whose coordinates have been looked up
        self._shared_sites: list[list[str]] = []
        self._seen = self._ever_live = False

    def push(self, trace: Trace | Stream) -> list[Detection]:
        """Take one packet, or a Stream of them, and return the detections that have become final."""
        packets = trace if isinstance(trace, Stream) else [trace]
        for packet in packets:
            self._take(packet)
        return self._go_on()

    def advance(self, time: TimeLike) -> list[Detection]:
        """Say that it is now `time`, and return the detections that have become final.

        Call it every few seconds, so that the last events come out even if all stations fall silent.
        """
        self._clock.tell(parse_time(time).ns)
        return self._go_on()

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

    def _take(self, packet: Trace) -> None:
        channel = self._network.add(packet, copy=True)
        self._seen = True
        if not channel:
            return
        self._sites.add(packet)
        name, stats, clock = channel.seed_id, packet.stats, self._clock
        start = stats.starttime.ns
        clock.hear(name, start, round(stats.npts * stats.delta * SECOND))
        newest = self._starts.get(name, start)
        if newest < start < self._done * self.settings.step_ns:
            self._network.note(f"came over max_wait ({self._wait / SECOND:g} s) late, and lost samples", name)
        if clock.is_fast(name):
            self._network.note(FAST_CLOCK, name)
            del channel.pending[:-MOST_WRONG_CLOCK_PACKETS]
        is_back = clock.is_ahead(newest, max(start, clock.time)) and self._drop_strays(channel, start)
        self._starts[name] = start if is_back else max(start, newest)

    def _drop_strays(self, channel: Channel, start: int) -> bool:
        """They would be taken for the channel's samples once their time came. Returns whether it had any."""
        present = max(start, self._clock.time)
        kept = [piece for piece in channel.pending if not self._clock.is_ahead(piece.start, present)]
        # A backlog that is sent again goes back too, but only over samples that the channel has already.
        is_repeat = any(piece.start == start for piece in channel.pending[:-1]) or (
            bool(channel.runs) and start < channel.runs[-1].end - self._clock.packet_ns[channel.seed_id] / 2
        )
        if is_repeat or len(kept) == len(channel.pending):
            return False
        channel.pending = kept
        self._network.note(STRAY, channel.seed_id)
        return True

    def _go_on(self) -> list[Detection]:
        time = self._clock.time
        if not self._has_heard_all() or abs(time - self._looked) < min(SECOND, 10 * self.settings.step_ns):
            return []
        self._looked = time
        return self._advance(self._ready())

    def _has_heard_all(self) -> bool:
        """Whether the slowest station's first packet should have come by now."""
        clock = self._clock
        is_enough = len(self._network.stations) >= self.settings.min_stations
        return clock.heard_ns > (self._wait + clock.longest_packet_ns if is_enough else LONGEST_BACKLOG_NS)

    def _ready(self) -> float:
        """The time (ns) up to which every channel has its data, or has been waited for long enough."""
        ready = time = self._clock.time  # a station not yet heard from may still start then
        for name, channel in self._network.channels.items():
            given_up = time - self._wait - self._clock.packet_ns[name]
            channel.settle(given_up)
            end = channel.runs[-1].end if channel.runs else -math.inf
            if min(abs(self._starts[name] - given_up), given_up - end) < self._silence:
                ready = min(ready, max(end, given_up))
        return ready - self._guard

    def _advance(self, until: float) -> list[Detection]:
        step = self.settings.step_ns
        found = list[Detection]()
        spans = self._network.spans(self._silence / SECOND)
        for first, end in spans:
            is_apart = first * step > self._done * step + self._silence
            if is_apart and first * step >= until:
                break
            if is_apart and end < spans[-1][1] and not self._has_enough_stations(first * step, end * step):
                continue  # such as the one whose clock is years behind
            if is_apart:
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

    def _has_enough_stations(self, start: int, end: int) -> bool:
        channels = self._network.channels
        stations = {name.rsplit(".", 2)[0] for name in channels if channels[name].between(start, end)}
        return len(stations) >= self.settings.min_stations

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
            self._count_live(block)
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

    def _count_live(self, block: Features) -> None:
        """No data must never read as no events, so say when the search stops, and when it goes on."""
        settings = self.settings
        searched = np.flatnonzero(block.live_counts >= settings.min_stations)
        longest = settings.steps(BLIND_WARM_UPS * settings.warm_up)
        was_blind = self._blind_steps > longest
        if len(searched):
            self._ever_live = True
            self._blind_steps = block.end - block.first - 1 - int(searched[-1])
            if was_blind:
                log.info("enough stations are live again at %s", self._time_of(block.first + searched[0]))
        else:
            self._blind_steps += block.end - block.first
        if self._blind_steps > longest and (len(searched) or not was_blind):
            since = self._time_of(block.end - self._blind_steps)
            log.warning("no search since %s: fewer than %d stations are live", since, settings.min_stations)

    def _time_of(self, step: int) -> UTCDateTime:
        return UTCDateTime(ns=int(step) * self.settings.step_ns)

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
