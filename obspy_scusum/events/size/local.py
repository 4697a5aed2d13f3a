"""ML by the IASPEI formula, and the station terms that it learns. It needs an origin and responses."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean, median

import numpy as np

from obspy_scusum.events.picking.windows import nanoseconds
from obspy_scusum.events.records import LocalMagnitude, Reading
from obspy_scusum.events.size.estimate import Estimate, network_value
from obspy_scusum.events.size.instruments import NOT_COUNTS, Instruments
from obspy_scusum.events.size.paths import Paths, rupture_s
from obspy_scusum.events.size.wood_anderson import END, Swings, largest_swings
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

MOST_STATIONS = 10  # the nearest; farther ones add more noise and later events than they average out
LEAST_SNR = 2.0  # the peak over the largest swing before the P wave
NOISE_WINDOW_S = 2.0  # the window in which that swing is sought
# The high-pass keeps the microseism out of a small event. A large one has longer periods and lasts longer.
SMALL_CORNER_HZ = 0.8
LARGE_CORNER_HZ = 0.2
LARGE_ML = 2.5
# A peak that comes after a neighbour's waves is the neighbour's, if it is this far above the other stations.
FOREIGN_EXCESS_ML = 0.5
# A station this far from a majority of at least so many has a wrong gain, or other units.
OUTVOTED_ML = 1.5
LEAST_MAJORITY = 3

LEAST_TERM_STATIONS = 4  # an event with fewer says little about any one of them
LEAST_TERM_EVENTS = 4
TERM_SHRINK_COUNT = 1.0  # a median of n differences counts n / (n + TERM_SHRINK_COUNT)

OUTVOTED = "reads over 30 times too {} beside the others, so it is left out of ML; check its gain and units"


@dataclass
class _Station:
    """What one station's sensors show of one event."""

    name: str
    readings: list[Reading] = field(default_factory=list)
    clipped: list[Reading] = field(default_factory=list)
    is_read: bool = False  # whether a sensor was whole and unclipped, though noise may have hidden the event
    is_clipping: bool = False  # whether the sensor that is being read has clipped
    faults: set[str] = field(default_factory=set)
    notes: set[tuple[str, str]] = field(default_factory=set)
    value: float = math.nan
    peak_ns: int = 0

    def close_sensor(self) -> None:
        """A sensor that clips on one component is beyond its linear range on the others too."""
        if self.is_clipping:
            self.clipped, self.readings = self.clipped or self.readings, []
            self.is_read = self.is_clipping = False

    def conclude(self) -> bool:
        """Whether it has a value. That is a lower bound if it has no `readings`."""
        own = self.readings or self.clipped
        if own:
            self.value = fmean([reading.magnitude for reading in own])
            self.peak_ns = max(reading.time_ns for reading in own)
        return bool(own)


@dataclass(frozen=True)
class LocalScale:
    """`terms` are what each upper-case ``NET.STA`` reads too high, and no window ends after `reach_s`."""

    instruments: Instruments
    paths: Paths
    terms: Mapping[str, float]
    reach_s: float

    def estimates(self) -> list[Estimate]:
        """One for each event of the paths."""
        found = self._measure(SMALL_CORNER_HZ, ruptures_s=dict.fromkeys(range(len(self.paths.p)), 0.0))
        # Where every station has clipped, a longer window would only add the sensors' false long periods.
        sizes = {
            event: own.magnitude.value
            for event, own in found.items()
            if own.magnitude and own.magnitude.readings
        }
        large = {event: rupture_s(size) for event, size in sizes.items() if size >= LARGE_ML}
        for event, again in self._measure(LARGE_CORNER_HZ, ruptures_s=large).items() if large else ():
            reads_until = max(again.reads_until, found[event].reads_until)
            if again.magnitude:
                found[event] = again
            found[event].reads_until = reads_until
        return list(found.values())

    def _measure(self, corner: float, ruptures_s: dict[int, float]) -> dict[int, Estimate]:
        """For the events in `ruptures_s`, on the `MOST_STATIONS` nearest stations that can be read."""
        paths = self.paths
        lengths_s = np.array([ruptures_s.get(event, np.nan) for event in range(len(paths.p))])[:, None]
        windows, in_reach = self._windows(corner, np.nan_to_num(lengths_s))
        in_reach &= ~np.isnan(lengths_s)
        nearest = np.argsort(paths.distances_km, axis=1, kind="stable")
        unread, is_read = in_reach.copy(), np.zeros_like(in_reach)
        stations: dict[int, dict[int, _Station]] = defaultdict(dict)
        # Where a station cannot be read, the next takes its place.
        while (due := unread & _nearest_of(unread | is_read, nearest)).any():
            for k in due.any(axis=0).nonzero()[0].tolist():
                for event, station in self._read_station(k, windows[:, k], due[:, k], corner).items():
                    stations[event][k] = station
                    is_read[event, k] = station.is_read
            unread &= ~due
        found = {event: self._estimate(event, stations[event]) for event in ruptures_s}
        ends = np.where(in_reach & ~unread, windows[..., END], 0).max(axis=1, initial=0).tolist()
        for event, estimate in found.items():
            estimate.reads_until = ends[event]
        return found

    def _windows(self, corner: float, ruptures_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The windows as (event, station, 5), and which of them lie within reach.

        Each hugs the S wave, and is kept short because the next event may be larger. It ends where a larger
        one is known to come, if the event's own loudest waves have passed by then.
        """
        paths, settings = self.paths, self.instruments.network.settings
        quiet_end = paths.p - paths.margins
        earliest = paths.first - round(settings.warm_up * SECOND)
        settling_s = 2 / corner
        start = np.maximum(quiet_end - round((NOISE_WINDOW_S + settling_s) * SECOND), earliest)
        quiet_start = np.maximum(quiet_end - round(NOISE_WINDOW_S * SECOND), start + (quiet_end - start) // 2)
        loud_start = np.maximum(paths.s - paths.margins, quiet_end)
        latest = paths.first + round(self.reach_s * SECOND)
        end = np.minimum(paths.loud_ends + nanoseconds(settings.hold + ruptures_s), latest)
        end = np.where(paths.rival >= paths.loud_ends, np.minimum(end, paths.rival), end)
        windows = np.stack([start, quiet_start, quiet_end, loud_start, end], axis=2)
        return windows, (paths.loud_ends <= latest) & (paths.distances_km <= settings.ml_max_km)

    def _read_station(
        self, k: int, windows: np.ndarray, due: np.ndarray, corner: float
    ) -> dict[int, _Station]:
        """By event, from the first sensor that is whole and unclipped, if any."""
        name, arrivals = self.paths.stations[k], self.paths.p[:, k]
        terms = distance_terms(self.paths.distances_km[:, k], self.instruments.network.settings)
        terms -= self.terms.get(name.upper(), 0.0)
        read = {event: _Station(name) for event in due.nonzero()[0].tolist()}
        for sensor in self.instruments.sensors(name):
            waiting = [event for event, station in read.items() if not station.is_read]
            for channel in sensor if waiting else ():
                for instrument, events in self.instruments.grouped(channel, arrivals, waiting).items():
                    if instrument is None:
                        flag, note = self.instruments.why_none(channel, int(arrivals[events[0]]))
                        for event in events:
                            read[event].faults.add(flag)
                            read[event].notes.add((note, channel.seed_id))
                        continue
                    for event in events if instrument.remark else ():
                        read[event].notes.add((instrument.remark, channel.seed_id))
                    for swings in largest_swings(channel, instrument, windows, np.array(events), corner):
                        _add_readings(read, channel.seed_id, swings, terms)
            for event in waiting:
                read[event].close_sensor()
        return read

    def _estimate(self, event: int, by_column: dict[int, _Station]) -> Estimate:
        tried = list(by_column.values())
        estimate = Estimate(notes=set().union(*(station.notes for station in tried)))
        distances_km = self.paths.distances_km[event].tolist()
        columns = sorted(by_column, key=distances_km.__getitem__)
        loud = {k: by_column[k] for k in columns if by_column[k].conclude()}
        faults = set[str]().union(*(station.faults for station in tried))
        # Among many stations, noise alone may lift one above the least ratio.
        if len(loud) < min(sum(station.is_read for station in tried), 2):
            loud = {}
            faults.add("below_noise")
        own = self._without_neighbours(event, loud)
        if loud and not own:
            faults.add("mixed_waves")
        kept = _majority(own, estimate.verdicts)
        values = [station.value for station in kept if station.readings]
        bounds = [station.value for station in kept if not station.readings]
        magnitude = network_value("ML", values, bounds)
        readings = tuple(reading for station in kept for reading in station.readings)
        estimate.conclude(magnitude and magnitude._replace(readings=readings), faults)
        estimate.is_too_far = not tried
        return estimate

    def _without_neighbours(self, event: int, stations: dict[int, _Station]) -> list[_Station]:
        """The stations that peak before any neighbour's waves come, and those that agree with them."""
        foreign, rival = self.paths.foreign[event].tolist(), self.paths.rival[event].tolist()
        alone = [station.value for k, station in stations.items() if station.peak_ns < foreign[k]]
        alone = alone or [station.value for k, station in stations.items() if station.peak_ns < rival[k]]
        if not alone:
            return []
        ceiling = median(alone) + FOREIGN_EXCESS_ML
        return [own for k, own in stations.items() if own.peak_ns < foreign[k] or own.value <= ceiling]


def distance_terms(distances_km: np.ndarray, settings: Settings) -> np.ndarray:
    """What ML adds to log10 of the amplitude in nm."""
    spreading = settings.ml_spreading * np.log10(np.maximum(distances_km, 0.01))
    return spreading + settings.ml_attenuation * distances_km + settings.ml_constant


def _nearest_of(allowed: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Each event's `MOST_STATIONS` nearest among the `allowed`. `nearest` lists its stations by distance."""
    events = np.arange(len(allowed))[:, None]
    chosen = allowed.copy()
    chosen[events, nearest] &= allowed[events, nearest].cumsum(axis=1) <= MOST_STATIONS
    return chosen


def _add_readings(read: dict[int, _Station], seed_id: str, swings: Swings, terms: np.ndarray) -> None:
    columns = (column.tolist() for column in (*swings, terms[swings.rows]))
    for event, time_ns, size_nm, period_s, noise_nm, clipped, other_units, term in zip(*columns, strict=True):
        station = read[event]
        if other_units:
            station.faults.add("not_counts")
            station.notes.add((NOT_COUNTS, seed_id))
            continue
        station.is_read = True
        station.is_clipping |= clipped
        if size_nm > LEAST_SNR * noise_nm:
            reading = Reading(seed_id, time_ns, size_nm, period_s, math.log10(size_nm) + term)
            station.readings.append(reading)
        else:
            station.faults.add("below_noise")


def _majority(stations: list[_Station], verdicts: dict[str, str]) -> list[_Station]:
    """Without the stations that most others contradict. It fills in the `verdicts`."""
    if len(stations) <= LEAST_MAJORITY:
        return stations
    middle = median(station.value for station in stations)
    near = sum(abs(station.value - middle) <= OUTVOTED_ML / 2 for station in stations)
    if near < LEAST_MAJORITY or 2 * near <= len(stations):
        return stations
    kept = []
    for station in stations:
        is_outlier = abs(station.value - middle) > OUTVOTED_ML
        if not is_outlier:
            kept.append(station)
        if station.readings:
            verdicts[station.name] = ("high" if station.value > middle else "low") if is_outlier else ""
    return kept


def outvoted_notes(verdicts: Counter[tuple[str, str]]) -> list[tuple[str, str]]:
    """From counts by station and verdict, the notes on those that are outvoted alike in most events.

    Once in a while it is the event's fault: a wrong origin, or a neighbour that is not listed.
    """
    totals = Counter[str]()
    for (station, _), count in verdicts.items():
        totals[station] += count
    return [
        (OUTVOTED.format(verdict), station)
        for (station, verdict), count in verdicts.items()
        if verdict and 2 * count > totals[station]
    ]


def station_terms(magnitudes: Iterable[LocalMagnitude]) -> dict[str, float]:
    """What each upper-case ``NET.STA`` reads above the others, from MLs that were measured with no terms."""
    by_event = [_station_values(magnitude) for magnitude in magnitudes]
    by_event = [values for values in by_event if len(values) >= LEAST_TERM_STATIONS]
    differences = defaultdict(list)
    for values in by_event:
        middle = median(values.values())
        for station, value in values.items():
            differences[station].append(value - middle)
    terms = {
        station: median(own) * len(own) / (len(own) + TERM_SHRINK_COUNT)
        for station, own in sorted(differences.items())
        if len(own) >= LEAST_TERM_EVENTS
    }
    if not terms:
        return {}
    # The terms are to lessen the scatter, and must leave the catalogue's level where it was.
    shift = fmean(
        median(value - terms.get(station, 0.0) for station, value in values.items()) - median(values.values())
        for values in by_event
    )
    return {station: round(term + shift, 3) for station, term in terms.items()}


def _station_values(magnitude: LocalMagnitude) -> dict[str, float]:
    by_station = defaultdict(list)
    for reading in magnitude.readings:
        by_station[reading.seed_id.rsplit(".", 2)[0].upper()].append(reading.magnitude)
    return {station: fmean(values) for station, values in by_station.items()}
