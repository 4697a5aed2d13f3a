"""Gives events their sizes, once the events around them are known, and chooses among the magnitudes."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from obspy_scusum.compiled.jit import in_batches
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import LocalMagnitude
from obspy_scusum.events.size.amplitude import amplitude_window_s, amplitudes
from obspy_scusum.events.size.duration import UNREST_WINDOW_S, DurationScale
from obspy_scusum.events.size.estimate import REASONS, Estimate
from obspy_scusum.events.size.instruments import Instruments
from obspy_scusum.events.size.local import LocalScale, outvoted_notes, station_terms
from obspy_scusum.events.size.moment import NOISE_WINDOW_S, MomentScale
from obspy_scusum.events.size.paths import MARGIN_STEPS, neighbour_reach_s, paths_of
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.responses import has_instruments
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.engine import margins

LEAST_ML_FOR_MW = 4.5  # a smaller event is not measured for Mw
ALWAYS_PREFERRED_MW = 5.0  # from here ML begins to saturate; below, Mw is preferred only if it is the larger
LEAST_MW_STATIONS = 2  # to take the place of an ML that is no lower bound
GREATEST_SCATTER = 0.5  # of the stations' magnitudes, with no flag

REACH_MOVEOUTS = 20  # with `local` this is 6 minutes: the loud S wave at 1,500 km, after P there
CLEANING_REACH_S = 5.0  # how far past a window the cleaning looks, at 10 samples a second
EVENTS_AT_ONCE = 500
RETRY_S = 10.0  # on live data, an event that lacked samples is measured again at most this much later

SIZE_FLAGS = ("lower_bound", "clipped", "magnitude_scatter", *REASONS)
Terms = Mapping[str, float]


def with_sizes(
    detections: Sequence[Detection], network: Network, setup: Setup, terms: Terms | None = None
) -> list[Detection]:
    """The detections with their `amplitude`, `magnitude` and the flags on it.

    They are each other's neighbours, so give all within `neighbour_reach_s` of those that matter.
    `terms` are ML's station terms. `network` gets the notes.
    """
    around = sorted(detections, key=_time_ns)

    def sized(batch: Sequence[Detection]) -> list[tuple[Detection, Estimate]]:
        estimates = _estimates(batch, around, network, setup, terms or {})
        return list(zip(_finished(batch, estimates, network), estimates, strict=True))

    found = in_batches(sized, detections, EVENTS_AT_ONCE) if detections else []
    _note([estimate for _, estimate in found], Counter(), network)
    return [event for event, _ in found]


def learn_terms(detections: Sequence[Detection], network: Network, setup: Setup) -> dict[str, float]:
    """ML's station terms, from located events. Those near in time are each other's neighbours."""
    located = sorted((item for item in detections if item.origin), key=_time_ns)
    if not located or not setup.geometry or not has_instruments(setup.responses):
        return {}
    paths = paths_of(located, located, network, setup.geometry)
    scale = LocalScale(Instruments(network, setup.responses), paths, {}, _reach_s(setup.settings))
    return station_terms(item.magnitude for item in scale.estimates() if item.magnitude)


def size_reads_after(settings: Settings) -> float:
    """How many seconds past an event's `time` its size may depend on a sample."""
    return _reach_s(settings) + CLEANING_REACH_S


def size_reads_before(settings: Settings) -> float:
    """The same before its `time`, for the noise."""
    return max(settings.warm_up, NOISE_WINDOW_S, UNREST_WINDOW_S) + settings.moveout + CLEANING_REACH_S


def sizing_neighbours_s(setup: Setup) -> float:
    """How far to each side other events matter to a magnitude. It is 0 where there are no magnitudes."""
    has_magnitudes = setup.geometry and (setup.responses or setup.settings.md)
    return neighbour_reach_s(setup.settings) if has_magnitudes else 0.0


class SizingQueue:
    """`with_sizes` for events that come in time order, in batches of any size.

    An event waits only for the windows that it turns out to need, so a small one leaves soon.
    """

    def __init__(self, network: Network, setup: Setup) -> None:
        self.network = network
        self.setup = setup
        self.terms: Terms = {}
        self._events: list[Detection] = []
        self._verdicts = Counter[tuple[str, str]]()
        self._done = 0  # the first of them, which stay only as neighbours of the next
        self._retry = (0.0, 0.0)  # what the first that waits needs of `push`'s two times

    @property
    def oldest_ns(self) -> float:
        """The time of the first event that waits; infinite if none does."""
        return self._events[self._done].time.ns if self._done < len(self._events) else math.inf

    def push(
        self, detections: Iterable[Detection], listed_until: float = math.inf, samples_until: float = math.inf
    ) -> list[Detection]:
        """The events that can now be sized. All events and all samples before those times (ns) have come."""
        self._events += detections
        settings = self.setup.settings
        reach_ns = round(neighbour_reach_s(settings) * SECOND)
        amplitude_ns = round((amplitude_window_s(settings) + settings.step) * SECOND)
        due = [item for item in self._events[self._done :] if item.time.ns + amplitude_ns <= samples_until]
        if not due or listed_until < self._retry[0] or samples_until < self._retry[1]:
            return []
        estimates = _estimates(due, self._events, self.network, self.setup, self.terms)
        self._retry = (-math.inf, -math.inf)
        ready = 0
        for event, estimate in zip(due, estimates, strict=True):
            samples_needed = estimate.reads_until + CLEANING_REACH_S * SECOND
            events_needed = min(
                estimate.reads_until + MARGIN_STEPS * settings.step_ns, event.time.ns + reach_ns
            )
            if events_needed > listed_until or samples_needed > samples_until:
                # With more to go on it may need less, so it does not wait all the way at once.
                soon = RETRY_S * SECOND
                self._retry = (
                    min(events_needed, listed_until + soon),
                    min(samples_needed, samples_until + soon),
                )
                break
            ready += 1
        self._done += ready
        unneeded = bisect_left(
            self._events, min(self.oldest_ns, listed_until) - reach_ns, hi=self._done, key=_time_ns
        )
        del self._events[:unneeded]
        self._done -= unneeded
        _note(estimates[:ready], self._verdicts, self.network)
        return _finished(due[:ready], estimates[:ready], self.network) if ready else []


def _time_ns(detection: Detection) -> int:
    return int(detection.time.ns)


def _reach_s(settings: Settings) -> float:
    """No window ends later than this after an event's first arrival. A scan's chunk has the data for it."""
    return min(REACH_MOVEOUTS * settings.moveout, margins(settings)[1] - CLEANING_REACH_S)


def _estimates(
    events: Sequence[Detection], around: Sequence[Detection], network: Network, setup: Setup, terms: Terms
) -> list[Estimate]:
    """One for each of `events`. `around` holds them and their neighbours, in time order."""
    settings = setup.settings
    located = [item for item in events if item.origin]
    if not located or not setup.geometry or not sizing_neighbours_s(setup):
        return [Estimate(reason="no_response" if item.origin else "") for item in events]
    paths = paths_of(located, around, network, setup.geometry)
    if settings.md and not has_instruments(setup.responses):
        durations = DurationScale(network, paths, _reach_s(settings))
        found = [durations.estimate(event) for event in range(len(located))]
    else:
        instruments = Instruments(network, setup.responses)
        found = LocalScale(instruments, paths, terms, _reach_s(settings)).estimates()
        moments = MomentScale(instruments, paths, _reach_s(settings))
        for event, local in enumerate(found):
            if _needs_mw(local):
                _add_mw(local, moments.estimate(event, local.magnitude.value if local.magnitude else None))
    in_order = iter(found)
    return [next(in_order) if item.origin else Estimate() for item in events]


def _needs_mw(local: Estimate) -> bool:
    if not local.magnitude:
        return local.is_too_far
    return local.magnitude.value >= LEAST_ML_FOR_MW or local.magnitude.lower_bound


def _add_mw(local: Estimate, moment: Estimate) -> None:
    """The preferred of the two becomes the magnitude, with the other as its second."""
    ml, mw = local.magnitude, moment.magnitude
    local.reads_until = max(local.reads_until, moment.reads_until)
    local.notes |= moment.notes
    if not ml:
        local.magnitude, local.reason = mw, moment.reason
    elif mw and _is_preferred(mw, ml):
        local.magnitude = mw._replace(readings=ml.readings, second=ml)
    else:
        local.magnitude = ml._replace(second=mw)


def _is_preferred(mw: LocalMagnitude, ml: LocalMagnitude) -> bool:
    if mw.station_count < LEAST_MW_STATIONS and not ml.lower_bound:
        return False
    return mw.value > ml.value or (mw.value >= ALWAYS_PREFERRED_MW and not mw.lower_bound)


def _note(estimates: Sequence[Estimate], verdicts: Counter[tuple[str, str]], network: Network) -> None:
    """`verdicts` counts those of the events before, and gets these too."""
    for estimate in estimates:
        verdicts.update(estimate.verdicts.items())
    for text, name in sorted(set(outvoted_notes(verdicts)).union(*(item.notes for item in estimates))):
        network.note(text, name)


def _finished(
    events: Sequence[Detection], estimates: Sequence[Estimate], network: Network
) -> list[Detection]:
    sizes = amplitudes(np.array([item.time.ns for item in events]), network).tolist()
    return [
        replace(
            event,
            amplitude=None if math.isnan(size) else size,
            magnitude=estimate.magnitude,
            flags=(*(flag for flag in event.flags if flag not in SIZE_FLAGS), *_flags(estimate)),
        )
        for event, size, estimate in zip(events, sizes, estimates, strict=True)
    ]


def _flags(estimate: Estimate) -> list[str]:
    magnitude = estimate.magnitude
    if not magnitude:
        return [estimate.reason] if estimate.reason else []
    raised = {
        "lower_bound": magnitude.lower_bound,
        "clipped": magnitude.lower_bound and magnitude.type == "ML",
        "magnitude_scatter": (magnitude.uncertainty or 0) > GREATEST_SCATTER,
    }
    return [flag for flag, is_raised in raised.items() if is_raised]
