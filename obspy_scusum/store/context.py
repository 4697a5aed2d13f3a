"""What a store's events were made with, kept so that they can be picked, located and sized again."""

import base64
import json
import sqlite3
from dataclasses import replace
from functools import cached_property
from typing import Any

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import PHASES
from obspy_scusum.events.relocation import Basis
from obspy_scusum.metadata.responses import Epoch, Instrument, Responses
from obspy_scusum.metadata.sites import Moves, Site, site_of, sites_of
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.store import schema, versions
from obspy_scusum.store.decisions import log
from obspy_scusum.trigger.communities import Communities, StationCorrections

_VERSION_AT = "SELECT number FROM versions ORDER BY start_ns > ?, abs(start_ns - ?) LIMIT 1"


def read_value(db: sqlite3.Connection, name: str) -> Any:
    """None for what the store does not hold."""
    if not schema.columns_of(db, "context"):
        return None
    row = db.execute("SELECT value FROM context WHERE name = ?", (name,)).fetchone()
    return row and json.loads(row[0])


def write_value(db: sqlite3.Connection, name: str, value: Any) -> None:
    db.execute(
        "INSERT INTO context (name, value) VALUES (?, ?) "
        "ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE value != excluded.value",
        (name, schema.to_json(value)),
    )


def remember(db: sqlite3.Connection, setup: Setup, corrections: StationCorrections | None) -> None:
    """Inside the caller's transaction. A station that a later run leaves out stays known."""
    moves = setup.geometry.moves if setup.geometry else {}
    sites = setup.geometry.sites if setup.geometry else {}
    unlisted = {name: own for name, own in (read_value(db, "moves") or {}).items() if name not in sites}
    write_value(db, "moves", unlisted | dict(moves))
    responses = {seed_id: list(map(_epoch_fields, epochs)) for seed_id, epochs in setup.responses.items()}
    write_value(db, "responses", (read_value(db, "responses") or {}) | responses)
    write_value(db, "dips", (read_value(db, "dips") or {}) | (setup.listed.dips if setup.listed else {}))
    write_value(db, "communities", setup.communities and versions.saved_text(setup.communities))
    write_value(db, "corrections", corrections and versions.CORRECTIONS.dump_json(corrections).decode())


def _epoch_fields(epoch: Epoch) -> dict[str, Any]:
    own = epoch.instrument
    fields = own and own._asdict() | {"curve": base64.b64encode(own.curve).decode()}
    return epoch._asdict() | {"instrument": fields}


def _epoch(fields: dict[str, Any]) -> Epoch:
    epoch, own = Epoch(**fields), fields["instrument"]
    if not own:
        return epoch
    return epoch._replace(instrument=Instrument(**own)._replace(curve=base64.b64decode(own["curve"])))


def _moves(stored: dict[str, Any] | None) -> Moves:
    return {name: [(start, Site(*site)) for start, site in own] for name, own in (stored or {}).items()}


def stored_settings(trigger: dict[str, Any], newer: Settings | None = None) -> Settings:
    """A setting that the store lacks is `newer`'s, or as it was then. One unknown here is left out."""
    values = (newer.model_dump() if newer else {"wide": False}) | trigger["settings"]
    return Settings(**{name: value for name, value in values.items() if name in Settings.model_fields})


def stored_coordinates(meta: dict[str, Any]) -> dict[str, tuple[float, float]]:
    return {name: (place[0], place[1]) for name, place in meta["coordinates"].items()}


class Context:
    """Reads what is asked for, within one transaction.

    A `relocation` is the number of that decision, and None stands for what the run itself used.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db
        self.meta = schema.read_meta(db)
        self.settings = stored_settings(self.meta["trigger"])
        self.method, self.threshold = next(iter(self.meta["trigger"]["thresholds"].items()))
        self._bases: dict[tuple[Any, ...], Basis] = {}
        self._corrections: dict[int | None, StationCorrections | None] = {}

    @cached_property
    def relocation(self) -> int | None:
        """The one that holds now."""
        return max((decision.number for decision in log.standing(self.db, None)), default=None)

    def changes(self, relocation: int | None) -> dict[str, Any]:
        """All that a relocation puts in place of the run's own: `velocity`, `sites` and `settings`."""
        return log.read(self.db, "number = ?", (relocation,))[0].details if relocation else {}

    @cached_property
    def _own_geometry(self) -> Geometry:
        layers, settings = self.meta["trigger"].get("velocity"), self.settings
        if not layers:
            usual = VelocityModel.crust if settings.ground == "crust" else VelocityModel.uniform
            return Geometry(usual(settings.vp, settings.vp_vs), {})
        stations = StationList("*.*", stored_coordinates(self.meta), self.meta.get("elevations"))
        return Geometry(VelocityModel(*layers), sites_of(stations), _moves(read_value(self.db, "moves")))

    def geometry(self, relocation: int | None) -> Geometry:
        """It has no sites in a store that does not locate."""
        changes, geometry = self.changes(relocation), self._own_geometry
        if "velocity" in changes:
            geometry = replace(geometry, model=VelocityModel(*changes["velocity"]))
        if "sites" in changes:
            # A station that has joined the scan since is not among those replaced.
            joined = geometry.sites.keys() - set(changes["replaced"])
            sites = {name: geometry.sites[name] for name in joined}
            sites |= {name: Site(*site) for name, site in changes["sites"].items()}
            moves = {name: own for name, own in geometry.moves.items() if name in joined}
            geometry = Geometry(geometry.model, sites, moves | dict(_moves(changes["moves"])))
        return geometry

    def basis(self, relocation: int | None, automatic: Detection) -> Basis:
        """For the event with that `automatic` solution. Events that share a basis get the same object."""
        learned = self._learned(automatic.version)
        used = {} if learned else _delays_in(automatic)
        key = (relocation, automatic.version, *used.items())
        if key not in self._bases:
            settings = self.settings.model_copy(update=self.changes(relocation).get("settings", {}))
            geometry = self.geometry(relocation)
            corrections = learned or StationCorrections(self._own_geometry.model, used, {})
            self._bases[key] = Basis(settings, geometry, self._delays(corrections, geometry))
        return self._bases[key]

    def _delays(self, learned: StationCorrections, geometry: Geometry) -> dict[str, tuple[float, float]]:
        """A delay belongs to its model and its site. A clock's error holds whatever those are."""
        delays = {name: (late, late) for name, late in learned.clock_errors.items()}
        if learned.model != geometry.model:
            return {} if geometry.model == self._own_geometry.model else delays  # as the run itself did
        for name, pair in learned.delays.items():
            then, now = site_of(name, self._own_geometry.sites), site_of(name, geometry.sites)
            if then and now and _is_same_site(then, now):
                delays[name] = pair
        return delays

    def _learned(self, version: int | None) -> StationCorrections | None:
        if version not in self._corrections:
            if version:
                (text,) = self.db.execute(
                    "SELECT corrections FROM versions WHERE number = ?", (version,)
                ).fetchone()
            else:
                text = read_value(self.db, "corrections")
            self._corrections[version] = text and versions.CORRECTIONS.validate_json(text)
        return self._corrections[version]

    def version_at(self, time_ns: int) -> int | None:
        if not schema.columns_of(self.db, "versions"):
            return None
        row = self.db.execute(_VERSION_AT, (time_ns, time_ns)).fetchone()
        return int(row[0]) if row else None

    @cached_property
    def responses(self) -> Responses:
        stored = read_value(self.db, "responses") or {}
        return {seed_id: tuple(map(_epoch, epochs)) for seed_id, epochs in stored.items()}

    @cached_property
    def listed(self) -> StationList:
        """The last run's list, and the channels of any station that only earlier runs had."""
        patterns = StationList(self.meta["stations"] or "*.*")
        seen = [seed_id for (seed_id,) in self.db.execute("SELECT seed_id FROM channels")]
        listed = StationList([*patterns, *(name for name in seen if not patterns.matches(name))])
        listed.dips = read_value(self.db, "dips") or {}
        return listed

    def setup(self, time_ns: int, relocation: int | None) -> tuple[Setup, StationCorrections | None]:
        """The trigger that searched a time, and its corrections."""
        version = self.version_at(time_ns)
        if version:
            (text,) = self.db.execute(
                "SELECT communities FROM versions WHERE number = ?", (version,)
            ).fetchone()
        else:
            text = read_value(self.db, "communities")
        geometry = self.geometry(relocation)
        setup = Setup(
            settings=self.settings.model_copy(update=self.changes(relocation).get("settings", {})),
            method=self.method,
            communities=text and versions.loaded(text, Communities.load),
            calibration=None,
            threshold=self.threshold,
            rate=None,
            stated=True,
            geometry=geometry if geometry.sites else None,
            responses=self.responses,
            listed=self.listed,
        )
        return setup, self._learned(version)


def _delays_in(event: Detection) -> dict[str, tuple[float, float]]:
    """The corrections that its picks show, for the stores that kept them nowhere else."""
    known = {(pick.station, pick.phase): pick.correction_s for pick in event.phases if pick.correction_s}
    stations = sorted({station for station, _ in known})
    p, s = PHASES
    return {name: (known.get((name, p), 0.0), known.get((name, s), 0.0)) for name in stations}


def _is_same_site(one: Site, other: Site) -> bool:
    """To about ten metres, since files round differently."""
    degrees = max(abs(one.latitude - other.latitude), abs(one.longitude - other.longitude))
    return degrees < 1e-4 and abs(one.depth_km - other.depth_km) < 0.01
