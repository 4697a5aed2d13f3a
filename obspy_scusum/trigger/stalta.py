"""The baseline: ObsPy's STA/LTA and coincidence trigger, on the same cleaned waveforms."""

from collections.abc import Callable, Iterable

import numpy as np
from obspy import Stream, Trace

from obspy_scusum.compiled.jit import thread_map
from obspy_scusum.features.block import Features
from obspy_scusum.features.filtering import Filter, reduce_steps
from obspy_scusum.features.network import Network
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import ENOUGH_ALARMS, Candidate

# On levels, as multiples of the off level.
LOWEST_ON_OFF_RATIO = 1.25  # the lowest worth trying
OPEN_ON_OFF_RATIO = 2.0  # lists "every" candidate. Much lower, noise keeps the stations on and joins events.


def ratios(
    network: Network, first: int, end: int, heard: set[str], tick: Callable[[float], None]
) -> Features:
    """Each station's largest STA/LTA in each step, on the vertical of its most preferred live sensor."""
    settings, stations = network.settings, network.stations
    values = np.full((len(stations), end - first), np.nan, np.float32)

    def fill(row: int) -> None:
        for vertical, *unused in network.sensors(stations[row]):
            peaks = np.full(end - first, np.nan)
            for run, index, x in Filter(vertical, settings).samples(
                first * settings.step_ns, end * settings.step_ns
            ):
                reduce_steps(
                    _ratio(x, run.rate, settings), run, index, first, settings.step_ns, peaks, peak=True
                )
            heard.update(channel.seed_id for channel in unused)
            if not np.isnan(peaks).all():
                heard.add(vertical.seed_id)
            np.copyto(values[row], peaks, where=np.isnan(values[row]))
        tick(1 / len(stations))

    thread_map(fill, range(len(stations)))
    return Features(stations, first, values)


def _ratio(x: np.ndarray, rate: float, settings: Settings) -> np.ndarray:
    """STA/LTA of each gapless stretch, with NaN until the long window has filled."""
    from obspy.signal.trigger import classic_sta_lta, recursive_sta_lta  # slow to import

    function = recursive_sta_lta if settings.stalta == "recursive" else classic_sta_lta
    short, long = max(int(settings.sta * rate), 1), max(int(settings.lta * rate), 2)
    out = np.full(len(x), np.nan)
    edges = np.flatnonzero(np.diff(np.isnan(x), prepend=True, append=True))
    for low, high in edges.reshape(-1, 2).tolist():
        if high - low > long:
            # A first window put in front fills the long average, which would start from zero and trigger.
            lead = np.tile(x[low : low + long], 3)
            out[low + long : high] = function(np.concatenate([lead, x[low:high]]), short, long)[4 * long :]
    return out


def statistic(features: Features, settings: Settings) -> np.ndarray:
    """At each step, the ratio that `min_stations` stations have reached within the last `hold`."""
    from scipy.ndimage import maximum_filter1d

    steps = settings.steps(settings.hold)
    held = maximum_filter1d(np.nan_to_num(features.values), steps, axis=1, origin=(steps - 1) // 2)
    return np.partition(held, -settings.min_stations, axis=0)[-settings.min_stations]


def coincidences(features: Features, settings: Settings, threshold: float) -> list[Candidate]:
    """ObsPy's coincidence triggers with `threshold` as the on level.

    The score is the highest ratio that `min_stations` of the event's stations reach.
    """
    from obspy.signal.trigger import coincidence_trigger

    on = threshold if threshold > settings.stalta_off else OPEN_ON_OFF_RATIO * settings.stalta_off
    values = np.nan_to_num(features.values)
    # One sample a second from 1970, so that ObsPy's times are steps of the grid.
    stream = Stream([Trace(row, {"station": str(k)}) for k, row in enumerate(values)])
    longest, dead = settings.steps(settings.max_duration), settings.steps(settings.dead_time)
    found: list[Candidate] = []
    for event in coincidence_trigger(
        None, on, settings.stalta_off, stream, settings.min_stations, max_trigger_length=longest
    ):
        low = round(event["time"].timestamp)
        if found and features.first + low - found[-1].onset <= dead:
            continue
        high = low + round(event["duration"]) + 1
        peaks = np.maximum.accumulate(values[[int(k) for k in event["stations"]], low:high], axis=1)
        scores = np.sort(peaks, axis=0)[-settings.min_stations].astype(float)
        onset = features.first + low
        found.append(Candidate(onset, features.first + high, float(scores[-1]), "", climb=(onset, scores)))
    return found


def false_alarms(
    copies: Iterable[Features], each: float, settings: Settings, rate: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rising on levels, the triggers per day at each in `copies` of `each` days, and the days searched.

    The on level changes which triggers there are, so each level is run. One that has been counted often
    enough is not run again, and nor is one above a level that found nothing. They go as low as `rate` needs.
    """
    levels = LOWEST_ON_OFF_RATIO * settings.stalta_off * 1.08 ** np.arange(80)
    counts, days = np.zeros((2, len(levels)))
    first = int(np.searchsorted(levels, OPEN_ON_OFF_RATIO * settings.stalta_off))
    for copy in copies:
        open_levels = first + np.flatnonzero(counts[first:] < ENOUGH_ALARMS)
        days[open_levels] += each
        for k in open_levels.tolist():
            found = len(coincidences(copy, settings, levels[k]))
            counts[k] += found
            if not found:
                break
        # Lower levels are slow to run, and are of use only on noise so clean that it seldom reaches the next.
        for k in range(first - 1, -1, -1):
            if counts[k + 1] > rate * days[k + 1]:
                break
            counts[k] += len(coincidences(copy, settings, levels[k]))
            days[k] += each
    run = np.flatnonzero(days[: int(np.flatnonzero(counts).max(initial=first)) + 2])
    rates = np.maximum(counts[run], 0.5) / days[run]
    return levels[run], np.maximum.accumulate(rates[::-1])[::-1], float(days.max())
