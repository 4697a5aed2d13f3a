"""A relocation of the whole store. It is decided at once, and carried out in short transactions.

So a scan or a reviewer never waits long, and after a kill the next relocation goes on from there.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import astuple
from typing import Any

from obspy_scusum.errors import SettingsError, abridge
from obspy_scusum.events.records import station_of
from obspy_scusum.events.relocation import LEAST_STATIONS
from obspy_scusum.metadata.sites import moves_of, site_of, sites_of
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.velocity import Velocity, read_velocity
from obspy_scusum.options import Stations
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import ALL_TIME
from obspy_scusum.store import schema
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions import log
from obspy_scusum.store.decisions.solving import solve_again
from obspy_scusum.store.event_rows import fetch_keys, to_stored

logger = logging.getLogger(__name__)

EVENTS_PER_TRANSACTION = 256
CONSTANTS = ("ml_spreading", "ml_attenuation", "ml_constant", "ml_max_km")
UNFINISHED = "a relocation was cut short, so the origins are of two kinds. Finish it with `scusum relocate`."
_BEHIND = "SELECT id, time_ns FROM events WHERE relocation IS NOT ? AND time_ns >= ? ORDER BY time_ns LIMIT ?"


def is_unfinished(context: Context) -> bool:
    if "relocation" not in schema.columns_of(context.db, "detections"):
        return False
    return bool(context.db.execute(_BEHIND, (context.relocation, ALL_TIME[0], 1)).fetchall())


def begin(
    context: Context,
    author: str,
    velocity: Velocity | None,
    stations: Stations | None,
    settings: Mapping[str, float] | None,
) -> None:
    """Note the decision, with all that the earlier ones changed."""
    if velocity is None and stations is None and not settings:
        if is_unfinished(context):
            return
        raise SettingsError("give a velocity model, a station list or magnitude constants to relocate with")
    if not context.meta["trigger"].get("velocity"):
        raise SettingsError(
            "this store's events were found without coordinates, so they have no S picks or origins. "
            "Detect them again with the station list."
        )
    details = dict(context.changes(context.relocation))
    changes = []
    if velocity is not None:
        model = read_velocity(velocity, context.settings.vp_vs)
        details["velocity"] = astuple(model)
        changes.append(f"a velocity model of {len(model.tops)} layer{'s' * (len(model.tops) != 1)}")
    if stations is not None:
        details |= _sites(context, stations)
        changes.append(f"a list of {len(details['sites'])} stations")
    if settings:
        constants = _constants(context.settings, settings)
        details["settings"] = details.get("settings", {}) | constants
        changes += [f"{name} {value:g}" for name, value in constants.items()]
    log.append(context.db, None, author, "relocate", **details | {"changes": ", ".join(changes)})


def _sites(context: Context, stations: Stations) -> dict[str, Any]:
    listed = read_stations(stations)
    sites = sites_of(listed)
    seen = {station_of(seed_id) for (seed_id,) in context.db.execute("SELECT seed_id FROM channels")}
    lacking = sorted(name for name in seen if not site_of(name, sites))
    if len(seen) - len(lacking) < LEAST_STATIONS:
        raise SettingsError(
            f"the list places {len(seen) - len(lacking)} of the store's stations, and an origin needs "
            f"{LEAST_STATIONS}. It has no coordinates for {abridge(lacking)}."
        )
    if lacking:
        logger.warning("the list has no coordinates for %s, whose picks are not used", abridge(lacking))
    return {"sites": sites, "moves": moves_of(listed), "replaced": sorted(context.geometry(None).sites)}


def _constants(present: Settings, given: Mapping[str, float]) -> dict[str, float]:
    if others := sorted(set(given) - set(CONSTANTS)):
        raise SettingsError(f"a relocation can change {', '.join(CONSTANTS)}, but not {abridge(others)}")
    checked = Settings(**present.model_dump() | dict(given))
    return {name: getattr(checked, name) for name in given}


def finish(writing: Callable[[], AbstractContextManager[Context]]) -> None:
    """Bring every event to the relocation that holds now."""
    start, lost = ALL_TIME[0], 0
    while True:
        with writing() as context:
            due = context.db.execute(_BEHIND, (context.relocation, start, EVENTS_PER_TRANSACTION)).fetchall()
            if not due:
                break
            rows = to_stored(fetch_keys(context.db, [key for key, _ in due]))
            solve_again(context, rows)
            had = [(row.key,) for row in rows if row.event.origin]
            lost += sum(
                not context.db.execute("SELECT 1 FROM origins WHERE detection = ?", key).fetchone()
                for key in had
            )
            start = due[-1][1]
    if lost:
        logger.warning(
            "%d event%s left with too few picks for an origin", lost, " is" if lost == 1 else "s are"
        )


def count_located(context: Context) -> int:
    query = "SELECT count(*) FROM events JOIN origins ON detection = id WHERE method = ?"
    return int(context.db.execute(query, (context.method,)).fetchone()[0])
