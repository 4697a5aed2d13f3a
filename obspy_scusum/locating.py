"""`locate`: origins from anyone's picks, with no waveforms."""

import glob
import hashlib
import logging
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import astuple

from obspy import Catalog, read_events
from obspy.core.event import Comment, Event, Pick

from obspy_scusum.errors import ScusumError, SettingsError, abridge, raise_machine_fault
from obspy_scusum.events import quakeml
from obspy_scusum.events.flags import solution_flags
from obspy_scusum.events.location.solve import kind_of
from obspy_scusum.events.records import Phase, PhasePick, Solution
from obspy_scusum.events.relocation import LEAST_PICKS, LEAST_STATIONS, Basis, solutions_of
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.messages import one_line
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.stations import key_of
from obspy_scusum.metadata.velocity import Velocity
from obspy_scusum.options import Overrides, Setup, Stations
from obspy_scusum.sources.archives import ArchiveFault, members
from obspy_scusum.times import SECOND

log = logging.getLogger(__name__)

# The names of a wave that may come first. Reflections and depth phases, such as PmP and pP, never do.
FIRST_ARRIVALS: dict[str, Phase] = {
    wave + path: wave for wave in ("P", "S") for path in ("", "G", "N", "B", "*", "1")
}
LONGEST_SPREAD_MOVEOUTS = 40  # a pick further than this from the others has a wrong date or hour
NOT_LOCATED = (
    f"not located: it needs {LEAST_PICKS} P or S picks at {LEAST_STATIONS} stations with coordinates"
)


def locate(
    catalog: Catalog | Event | PathLike,
    stations: Stations,
    velocity: Velocity | None = None,
    *,
    preset: str = "local",
    settings: Overrides = None,
) -> Catalog:
    """A copy of the catalogue, in which each event has a new preferred origin from its own picks.

    Pg, Pn and Pb count as P, and likewise for S. Of a station's picks of one wave, a manual one is taken
    before an automatic one, and then the earliest. Picks that are rejected, or have no weight in the
    preferred origin, are left out. The origin's comments give its kind and flags. An event with too few picks
    stays as it was, with a comment that says so. Magnitudes are not changed.

    Parameters
    ----------
    catalog : Catalog, Event or path
        A file may be in any format that ObsPy reads.
    stations, velocity, preset, settings
        As for `detect`.
    """
    setup = Setup.resolve(preset, settings, stations=stations, velocity=velocity)
    if setup.settings.feature != "energy":
        raise SettingsError(f"the preset {preset} is for signals with no onsets, and cannot locate")
    if not setup.geometry or not setup.geometry.sites:
        raise SettingsError("the station list has no coordinates")
    located = _copy_of(catalog)
    basis = Basis(setup.settings, setup.geometry, {})
    unplaced: set[str] = set()
    chosen = [_first_arrivals(event, basis, unplaced) for event in located]
    solutions = solutions_of([list(own) for own in chosen], [None] * len(chosen), basis)
    for event, picks, solution in zip(located, chosen, solutions, strict=True):
        _add_origin(event, picks, solution, basis)
    if unplaced:
        log.warning("no coordinates, so their picks are not used: %s", abridge(sorted(unplaced)))
    if lacking := sum(not solution.origin for solution in solutions):
        log.warning(
            "%d of %d events are %s", lacking, len(located), NOT_LOCATED.replace("it needs", "each needs")
        )
    return located


def _copy_of(catalog: Catalog | Event | PathLike) -> Catalog:
    if isinstance(catalog, Catalog):
        return catalog.copy()
    if isinstance(catalog, Event):
        return Catalog([catalog.copy()])
    if not isinstance(catalog, str | os.PathLike):
        raise SettingsError(f"expected an ObsPy Catalog or a file's name, got {type(catalog).__name__}")
    if not absolute(catalog).is_file():
        raise ScusumError(f"{catalog}: no such file")
    try:
        files = members(absolute(catalog))
        first, *others = (read_events(glob.escape(str(file)), check_compression=False) for file in files)
    except ArchiveFault as fault:
        raise ScusumError(f"{catalog}: {fault}") from None
    except Exception as error:  # each of ObsPy's readers fails in a way of its own
        raise_machine_fault(error)
        raise ScusumError(f"ObsPy cannot read events from {catalog}: {one_line(error)}") from error
    for other in others:
        first.extend(other)
    return first


def _first_arrivals(event: Event, basis: Basis, unplaced: set[str]) -> dict[PhasePick, Pick]:
    """At most one P and one S for each station with coordinates. The other stations go into `unplaced`."""
    best: dict[tuple[str, Phase], tuple[PhasePick, Pick]] = {}
    by_rank = sorted(_usable(event), key=lambda own: (own[0].evaluation_mode != "manual", own[0].time))
    for pick, phase in by_rank:
        codes = pick.waveform_id
        name = f"{codes.network_code or ''}.{codes.station_code}"
        station = _listed_name(name, basis.geometry.sites)
        if not station:
            unplaced.add(name)
            continue
        seed_id = f"{station}.{codes.location_code or ''}.{codes.channel_code or ''}"
        record = PhasePick(seed_id, phase, pick.time.ns, _uncertainty_s(pick), math.nan)
        best.setdefault((station, phase), (record, pick))
    times = sorted(record.time_ns for record, _ in best.values())
    reach_ns = LONGEST_SPREAD_MOVEOUTS * basis.settings.moveout * SECOND
    near = {
        record: pick
        for record, pick in best.values()
        if abs(record.time_ns - times[len(times) // 2]) <= reach_ns
    }
    if len(near) < len(best):
        log.warning(
            "%s: %d of its picks lie too far in time from the others",
            event.resource_id,
            len(best) - len(near),
        )
    return near


def _listed_name(station: str, sites: Mapping[str, Site]) -> str | None:
    """One name for a station, whether or not a pick gives its network."""
    key = key_of(station, sites)
    return key if key is None or "." in key else f".{key}"


def _usable(event: Event) -> Iterator[tuple[Pick, Phase]]:
    """A phase's name in the preferred origin counts before the pick's own hint."""
    by_id = {str(origin.resource_id): origin for origin in event.origins}
    origin = by_id.get(str(event.preferred_origin_id)) or next(iter(event.origins), None)
    arrivals = {str(arrival.pick_id): arrival for arrival in (origin.arrivals if origin else ())}
    for pick in event.picks:
        arrival = arrivals.get(str(pick.resource_id))
        name = ((arrival and arrival.phase) or pick.phase_hint or "").strip()
        phase = FIRST_ARRIVALS.get(name.upper())
        is_left_out = pick.evaluation_status == "rejected" or (arrival and arrival.time_weight == 0)
        if phase and not is_left_out and pick.time is not None and pick.waveform_id:
            yield pick, phase


def _uncertainty_s(pick: Pick) -> float:
    errors = pick.time_errors or {}
    sides = [errors.get(side) for side in ("lower_uncertainty", "upper_uncertainty")]
    stated = errors.get("uncertainty") or (sum(sides) / 2 if None not in sides else None)  # type: ignore[arg-type]
    return float(stated) if stated and stated > 0 else math.nan


def _add_origin(event: Event, picks: dict[PhasePick, Pick], solution: Solution, basis: Basis) -> None:
    if not solution.origin:
        event.comments.append(Comment(text=NOT_LOCATED, force_resource_id=False))
        return
    # Every run repeats the ids, and a second origin of the event gets others.
    facts = repr((str(event.resource_id), len(event.origins), astuple(basis.geometry.model)))
    name = f"located_{hashlib.sha256(facts.encode()).hexdigest()[:16]}"
    given = {(record.station, record.phase): pick for record, pick in picks.items()}
    pick_ids = {own: str(given[own.station, own.phase].resource_id) for own in solution.picks}
    origin = quakeml.to_origin(quakeml.Account(name, solution.origin, solution.picks), pick_ids)
    words = {"kind": kind_of(solution), "flags": " ".join(solution_flags(solution, basis.settings))}
    origin.comments += [
        Comment(resource_id=quakeml.uri("comment", name, fact), text=f"{fact}={text}")
        for fact, text in words.items()
        if text
    ]
    event.origins.append(origin)
    event.preferred_origin_id = origin.resource_id.id
    event.scope_resource_ids()
