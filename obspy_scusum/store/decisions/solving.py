"""An event's preferred solution, from its automatic one, the reviewers' picks and the store's relocation."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Direction, PhasePick, Solution, station_of
from obspy_scusum.events.relocation import Basis, distances_km, resized, solutions_of, with_picks
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions import log
from obspy_scusum.store.event_rows import Stored, replace_solution

# A reading was sought around the S wave. It no longer holds if its distance has changed by more than this.
MOVED_SHARE, MOVED_STEPS = 0.25, 5.0


def solve_again(context: Context, rows: Sequence[Stored]) -> None:
    """Bring the events up to date, inside the caller's transaction."""
    db, relocation = context.db, context.relocation
    due: dict[int, list[tuple[Stored, list[PhasePick], Basis]]] = defaultdict(list)
    repicked = set()
    for row in rows:
        automatic = row.event.automatic or row.event
        edits = log.pick_edits(db, row.event)
        if edits:
            repicked.add(row.key)
        if edits or (relocation and automatic.origin):
            basis = context.basis(relocation, automatic)
            due[id(basis)].append((row, _edited(automatic, edits), basis))
        elif row.event.automatic:
            replace_solution(db, row.key, automatic, relocation)
        else:
            db.execute("UPDATE detections SET relocation = ? WHERE id = ?", (relocation, row.key))
    for group in due.values():
        automatics = [row.event.automatic or row.event for row, _, _ in group]
        wanted = [
            picks if _is_locatable(own, picks) else []
            for own, (_, picks, _) in zip(automatics, group, strict=True)
        ]
        solutions = solutions_of(wanted, [own.origin for own in automatics], basis=group[0][2])
        for (row, picks, basis), automatic, solution in zip(group, automatics, solutions, strict=True):
            event = with_picks(automatic, picks, _with_direction(solution, automatic), basis)
            earlier, then = automatic, None
            if row.event.magnitude and row.key in repicked and needs_measuring(event, automatic, basis):
                earlier, then = row.event, row.relocation  # it may have been measured since
            event = resized(event, basis, earlier, context.basis(then, automatic))
            replace_solution(db, row.key, replace(event, automatic=automatic), relocation)


def _edited(automatic: Detection, edits: Sequence[log.Decision]) -> list[PhasePick]:
    picks = {(pick.station, pick.phase): pick for pick in automatic.all_phases}
    for decision in edits:
        details = decision.details
        key = station_of(details["seed_id"]), details["phase"]
        if details["time_ns"] is None:
            picks.pop(key, None)
            continue
        picks[key] = PhasePick(
            seed_id=details["seed_id"],
            phase=details["phase"],
            time_ns=details["time_ns"],
            uncertainty_s=details["uncertainty_s"] or math.nan,
            snr=math.nan,
            author=decision.author,
        )
    return list(picks.values())


def _is_locatable(automatic: Detection, picks: Sequence[PhasePick]) -> bool:
    """P times that were found to give only a direction give no more until someone picks an S wave."""
    has_direction_only = not automatic.origin and automatic.back_azimuth_deg is not None
    return not has_direction_only or any(pick.phase == "S" for pick in picks)


def _with_direction(solution: Solution, automatic: Detection) -> Solution:
    if automatic.back_azimuth_deg is None or automatic.slowness_s_per_deg is None:
        return solution
    return solution._replace(direction=Direction(automatic.back_azimuth_deg, automatic.slowness_s_per_deg))


def needs_measuring(event: Detection, automatic: Detection, basis: Basis) -> bool:
    """Whether a repicked event's `automatic` amplitudes were never read, or were read for another place."""
    if not event.origin or not automatic.origin:
        return bool(event.origin)
    readings = automatic.magnitude.readings if automatic.magnitude else ()
    stations = [station_of(own.seed_id) for own in readings or automatic.phases]
    then, now = distances_km(automatic, stations, basis), distances_km(event, stations, basis)
    allowed = MOVED_SHARE * then + MOVED_STEPS * basis.settings.step * basis.settings.vp
    return bool((np.abs(now - then) > allowed).any())
