"""Origins from picks alone, whoever made them, and magnitudes that follow an origin without the waveforms."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np

from obspy_scusum.compiled.jit import in_batches
from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import solution_flags
from obspy_scusum.events.location.origins import locate_picks, trial_depth_error_km
from obspy_scusum.events.location.solve import kind_of
from obspy_scusum.events.records import (
    Arrival,
    Corrections,
    Hypocentre,
    LocalMagnitude,
    PhasePick,
    Reading,
    Solution,
    Trial,
    station_of,
)
from obspy_scusum.events.size.estimate import network_value
from obspy_scusum.events.size.local import distance_terms
from obspy_scusum.events.size.moment import CROSSOVER_KM, MOST_STATIONS
from obspy_scusum.events.size.sizing import GREATEST_SCATTER, SIZE_FLAGS
from obspy_scusum.metadata.sites import Site, site_of
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

LEAST_PICKS = 4  # as many as a source has unknowns
LEAST_STATIONS = 3
UNSTATED_UNCERTAINTY_STEPS = 0.5  # of a pick that states none
EVENTS_AT_ONCE = 64
# The flags that do not come from the picks, and so outlast a new origin.
LASTING_FLAGS = ("preliminary", "low_score", "overlap", "not_found_again")


@dataclass(frozen=True)
class Basis:
    """All that an origin and a magnitude rest on, beside the picks and the readings."""

    settings: Settings
    geometry: Geometry
    delays: Corrections

    def sites_at(self, time_ns: int) -> dict[str, Site]:
        then = {
            name: history[bisect_right(history, float(time_ns), key=lambda move: move[0]) - 1][1]
            for name, history in self.geometry.moves.items()
        }
        return dict(self.geometry.sites) | then


def solutions_of(
    events: Sequence[Sequence[PhasePick]], starts: Sequence[Hypocentre | None], basis: Basis
) -> list[Solution]:
    """For each event's picks, the solution of those at stations with coordinates. Too few give no origin.

    A station has at most one pick of each phase. An event with no start is sought from its first station.
    """
    solutions = [Solution((), None)] * len(events)
    placed: dict[int, list[PhasePick]] = {}
    by_sites: dict[tuple[tuple[str, Site], ...], list[int]] = defaultdict(list)
    for k, picks in enumerate(events):
        sites = basis.sites_at(picks[0].time_ns) if picks else {}
        placed[k] = sorted((pick for pick in picks if site_of(pick.station, sites)), key=_order)
        if len(placed[k]) >= LEAST_PICKS and len({pick.station for pick in placed[k]}) >= LEAST_STATIONS:
            by_sites[tuple(sites.items())].append(k)
    for items, rows in by_sites.items():
        found = _located([(placed[k], starts[k]) for k in rows], dict(items), basis)
        for k, solution in zip(rows, found, strict=True):
            solutions[k] = solution
    return solutions


def _order(pick: PhasePick) -> tuple[int, str]:
    return pick.time_ns, pick.seed_id


def _located(
    events: list[tuple[list[PhasePick], Hypocentre | None]], sites: dict[str, Site], basis: Basis
) -> list[Solution]:
    model, step = basis.geometry.model, basis.settings.step

    def weighed(pick: PhasePick) -> PhasePick:
        is_stated = 0 <= pick.uncertainty_s < math.inf
        return pick if is_stated else pick._replace(uncertainty_s=UNSTATED_UNCERTAINTY_STEPS * step)

    def search(picks: Sequence[list[PhasePick]], starts: Sequence[Trial]) -> list[Solution]:
        return locate_picks(
            [list(map(weighed, own)) for own in picks], starts, sites, model, basis.delays, step
        )

    def under_first_station(picks: list[PhasePick]) -> Trial:
        site, depth_km = site_of(picks[0].station, sites), trial_depth_error_km(model, step)
        assert site
        origin_ns = picks[0].time_ns - round(depth_km / model.vp[0] * SECOND)
        return Trial(site.latitude, site.longitude, site.depth_km + depth_km, origin_ns, picks[0].time_ns)

    def solved(batch: Sequence[tuple[list[PhasePick], Hypocentre | None]]) -> list[Solution]:
        # The fit is drawn a little towards its start, so a mere guess is first replaced by an origin.
        unknown = [picks for picks, start in batch if not start]
        rough = iter(search(unknown, list(map(under_first_station, unknown))))
        trials = []
        for picks, given in batch:
            start = given or next(rough).origin
            assert start
            trials.append(
                Trial(start.latitude, start.longitude, start.depth_km, start.time_ns, picks[0].time_ns)
            )
        solutions = search([picks for picks, _ in batch], trials)
        return [_as_stated(solution, picks) for solution, (picks, _) in zip(solutions, batch, strict=True)]

    return in_batches(solved, events, EVENTS_AT_ONCE)


def _as_stated(solution: Solution, picks: list[PhasePick]) -> Solution:
    pairs = zip(solution.picks, picks, strict=True)
    return solution._replace(
        picks=tuple(own._replace(uncertainty_s=pick.uncertainty_s) for own, pick in pairs)
    )


def with_picks(event: Detection, picks: Sequence[PhasePick], solution: Solution, basis: Basis) -> Detection:
    """The event with these `picks` and their `solution`, and with no magnitude yet."""
    related = {(pick.station, pick.phase): pick for pick in solution.picks}
    unrelated = dict.fromkeys(("residual_s", "correction_s", "distance_km", "azimuth_deg"))
    phases = [related.get((pick.station, pick.phase)) or pick._replace(**unrelated) for pick in picks]  # type: ignore[arg-type]
    phases.sort(key=_order)
    if solution.origin or solution.direction or basis.geometry.sites:
        flags = solution_flags(solution, basis.settings)
    else:
        flags = ("no_coordinates",)
    back_azimuth, slowness = solution.direction or (None, None)
    return replace(
        event,
        arrivals=tuple(
            Arrival(pick.seed_id, pick.time_ns, pick.uncertainty_s, pick.snr)
            for pick in phases
            if pick.phase == "P"
        ),
        phases=tuple(phases),
        origin=solution.origin,
        magnitude=None,
        kind=kind_of(solution),
        back_azimuth_deg=back_azimuth,
        slowness_s_per_deg=slowness,
        flags=(*(flag for flag in event.flags if flag in LASTING_FLAGS), *flags),
    )


def resized(event: Detection, basis: Basis, earlier: Detection, earlier_basis: Basis) -> Detection:
    """`event` with the magnitude of an `earlier` solution of it, brought to the new distances and constants.

    Each reading moves by the change in its distance term, so it keeps its station's term.
    """
    if not event.origin:
        return event
    magnitude = None
    if earlier.magnitude and earlier.origin:
        move = _Move(earlier, earlier_basis, event, basis)
        magnitude = move.magnitude(earlier.magnitude)
    flags = [flag for flag in earlier.flags if flag in SIZE_FLAGS and flag != "magnitude_scatter"]
    if magnitude and (magnitude.uncertainty or 0) > GREATEST_SCATTER:
        flags.append("magnitude_scatter")
    if not magnitude and (earlier.magnitude or not flags):
        flags = ["no_amplitude"]
    return replace(event, magnitude=magnitude, flags=(*event.flags, *flags))


def distances_km(event: Detection, stations: Sequence[str], basis: Basis) -> np.ndarray:
    """From the hypocentre; NaN for a station with no coordinates."""
    origin, sites = event.origin, basis.sites_at(event.time.ns)
    assert origin
    places = [site_of(name, sites) or (math.nan,) * 3 for name in stations]
    latitudes, longitudes, depths = np.array(places, float).reshape(-1, 3).T
    east, north = Frame(origin.latitude, origin.longitude).to_km(latitudes, longitudes).T
    return np.sqrt(east**2 + north**2 + (origin.depth_km - depths) ** 2)


@dataclass(frozen=True)
class _Move:
    old: Detection
    old_basis: Basis
    new: Detection
    new_basis: Basis

    def magnitude(self, found: LocalMagnitude) -> LocalMagnitude | None:
        if found.type == "Md":  # a coda lasts as long wherever the source is put
            return found
        both = [own for own in (found, found.second) if own]
        moved = [self._local(own) if own.type == "ML" else self._moment(own) for own in both]
        kept = [own for own in moved if own]
        if not kept:
            return None
        readings = next((own.readings for own in kept if own.type == "ML"), ())
        return kept[0]._replace(readings=readings, second=kept[1] if len(kept) > 1 else None)

    def _distances(self, stations: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        return distances_km(self.old, stations, self.old_basis), distances_km(
            self.new, stations, self.new_basis
        )

    def _local_shifts(self, stations: Sequence[str]) -> np.ndarray:
        old, new = self._distances(stations)
        shifts = distance_terms(new, self.new_basis.settings) - distance_terms(old, self.old_basis.settings)
        return np.where(new <= self.new_basis.settings.ml_max_km, shifts, np.nan)

    def _local(self, found: LocalMagnitude) -> LocalMagnitude | None:
        if not found.readings:  # every station clipped
            return _shifted(found, self._local_shifts(self._nearest()))
        shifts = self._local_shifts([station_of(reading.seed_id) for reading in found.readings])
        readings = tuple(
            reading._replace(magnitude=reading.magnitude + shift)
            for reading, shift in zip(found.readings, shifts.tolist(), strict=True)
            if not math.isnan(shift)
        )
        again = network_value("ML", _station_values(readings), ())
        if again and found.lower_bound:  # it also rests on clipped stations, which left no readings
            shift = again.value - median(_station_values(found.readings))
            return found._replace(value=found.value + shift, readings=readings)
        return again and again._replace(readings=readings)

    def _moment(self, found: LocalMagnitude) -> LocalMagnitude | None:
        """The spectra are not kept, so it moves as the spreading to the nearest stations does."""
        old, new = (np.sqrt(km * np.minimum(km, CROSSOVER_KM)) for km in self._distances(self._nearest()))
        return _shifted(found, np.log10(new / old) / 1.5)

    def _nearest(self) -> list[str]:
        return list(dict.fromkeys(pick.station for pick in self.old.phases))[:MOST_STATIONS]


def _shifted(found: LocalMagnitude, shifts: np.ndarray) -> LocalMagnitude | None:
    known = shifts[np.isfinite(shifts)].tolist()
    return found._replace(value=found.value + median(known)) if known else None


def _station_values(readings: Sequence[Reading]) -> list[float]:
    by_station = defaultdict(list)
    for reading in readings:
        by_station[station_of(reading.seed_id)].append(reading.magnitude)
    return [fmean(values) for values in by_station.values()]
