"""Which channels to use, when each was running, and where and how high its sensor stood."""

import copy
import fnmatch
import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.metadata.responses import Epoch
from obspy_scusum.metadata.table import Row
from obspy_scusum.times import nanoseconds

log = logging.getLogger(__name__)

ELEVATION_TITLES = ("elevation", "elev", "altitude", "elv", "ele", "alt", "height")
ELEVATION_ALIASES = {
    "elevation": (*(title + unit for title in ELEVATION_TITLES for unit in ("m", "")), "stel"),
    "elevation in km": tuple(title + "km" for title in ELEVATION_TITLES),
    "depth": ("depthm", "sensordepthm", "localdepthm", "sensordepth", "localdepth", "depth", "stdp"),
}

_LOWEST_M, _HIGHEST_M = -12_000.0, 9_000.0
_SAME_WITHIN_M = 1.0  # files round the same elevation differently
_INSTRUMENTS = "HPLN"  # high gain, geophone, low gain, accelerometer

DATE_ALIASES = {
    "start": ("starttime", "startdate", "start", "ondate", "opened"),
    "end": ("endtime", "enddate", "end", "offdate", "closed"),
}

MAX_PATTERNS = 100_000

_CODE = re.compile(r"[A-Za-z0-9_*?-]{0,16}")
_PLAIN_ID = re.compile(r"[\w-]+\.[\w-]+\.[\w-]*\.[\w-]+", re.ASCII)


class Mount(NamedTuple):
    """What one row says of a channel, in metres. `ground` is the station's own elevation, or NaN."""

    channel: str
    elevation: float
    depth: float
    ground: float


def mount_of(row: Row, channel: str) -> Mount:
    elevation = _number(row, "elevation", _LOWEST_M, _HIGHEST_M)
    if math.isnan(elevation):
        elevation = 1000 * _number(row, "elevation in km", _LOWEST_M / 1000, _HIGHEST_M / 1000)
    ground = _number(row, "ground", _LOWEST_M, _HIGHEST_M)
    depth = _number(row, "depth", _LOWEST_M, -_LOWEST_M)
    return Mount(channel, ground if math.isnan(elevation) else elevation, depth if depth > 0 else 0.0, ground)


def sensor_elevation(mounts: Sequence[Mount]) -> float:
    """Metres above sea level of a station's most sensitive sensor, or NaN.

    By the standard, a channel's elevation is the sensor's. Many files repeat the ground's there and give the
    depth beside it. So the depth is taken off, unless the station or a shallower channel stands higher.
    """
    known = [mount for mount in mounts if not math.isnan(mount.elevation)]
    if not known:
        return math.nan
    sensor = min(reversed(known), key=_rank)  # of equals the last, as with the coordinates
    above = [sensor.ground, *(mount.elevation for mount in known if mount.depth < sensor.depth)]
    if any(height - sensor.elevation > max(_SAME_WITHIN_M, sensor.depth / 2) for height in above):
        return sensor.elevation
    return sensor.elevation - sensor.depth


def _rank(mount: Mount) -> int:
    instrument = mount.channel[1:2]
    return _INSTRUMENTS.index(instrument) if instrument and instrument in _INSTRUMENTS else len(_INSTRUMENTS)


def _number(row: Row, column: str, low: float, high: float) -> float:
    """An odd elevation is no reason to refuse a list, since most commands need none."""
    try:
        if high > 1000 and re.fullmatch(r"-?[1-9]\d?,\d{3}", row.text(column)):
            raise row.error(f"the comma in the {column} {row.text(column)} may mark thousands or decimals")
        return row.number(column, low, high)
    except ScusumError as error:
        log.warning("%s; it is taken as unknown", error)
        return math.nan


class Period(NamedTuple):
    """One row of a list. Times are ns since 1970, and infinite where the row leaves them open."""

    start: float
    end: float
    station: str  # NET.STA
    place: tuple[float, float] | None
    mount: Mount | None


def dates_of(row: Row) -> tuple[float, float]:
    """An odd date is no reason to refuse a list, so that end is left open."""
    return _date(row, "start", -math.inf), _date(row, "end", math.inf)


def _date(row: Row, column: str, otherwise: float) -> float:
    try:
        text = re.sub(r"^(\d{4})(\d{3})$", r"\1-\2", row.text(column))  # CSS tables give the day of the year
        year = re.match(r"\d{4}(?=[-/])", text)
        # Data centres write "still running" as the year 2599, 3000 or 9999, and CSS tables as -1.
        if row.is_blank(column) or text == "-1" or (year and not 1700 < int(year[0]) < 2250):
            return otherwise
        return nanoseconds(text)
    except ScusumError as error:
        cause = str(error).removeprefix(f"{row.place}: ")
        log.warning("%s: the %s is taken as open, since %s", row.place, column, cause)
        return otherwise


def position_during(periods: Sequence[Period], start: float, end: float) -> tuple[tuple[float, float], float]:
    """A station's place and elevation (or NaN) in a span, from periods that all have a place.

    The newest period that reaches into the span decides, since an old one is often left open by mistake.
    If none does, the nearest in time decides. Of the sensors that ran then, the most sensitive is placed.
    """

    def remoteness(period: Period) -> tuple[float, float]:
        inside = period.start < end and start < period.end
        return -1 if inside else max(period.start - end, start - period.end), -period.start

    chosen = min(reversed(periods), key=remoteness)
    beside = [period for period in periods if period.start <= chosen.start < period.end] or [chosen]
    beside.sort(key=lambda period: period.start)
    lasting = [period for period in beside if period.end >= min(chosen.end, end)]
    sensor = min(reversed(lasting), key=lambda period: _rank(period.mount) if period.mount else math.inf)
    assert sensor.place
    return sensor.place, sensor_elevation([period.mount for period in beside if period.mount])


class StationList:
    """SEED id patterns, with the stations' coordinates where they are known.

    Parameters
    ----------
    patterns : str or iterable of str
        ``NET.STA.LOC.CHA``, with the wildcards ``*`` and ``?``. ``NET.STA`` means every channel of the
        station, and the location ``--`` is the blank one. Letter case does not matter.
    coordinates : mapping, optional
        ``"NET.STA"`` to (latitude, longitude), in degrees.
    elevations : mapping, optional
        ``"NET.STA"`` to the sensor's elevation in metres above sea level, so less a borehole's depth.

    Attributes
    ----------
    patterns : tuple of str
        Upper case, four codes each, sorted, with no repeats.
    coordinates, elevations : dict
        For a station that has moved, the newest. `during` gives those of another time.
    periods : dict
        Pattern to the rows that name it, with their dates, where the list was read from a file.
    dips : dict
        SEED id to degrees below the horizontal, where the list gives them.
    is_inventory : bool
        Whether the list describes whatever the stations have, and is no choice of the user's.
    responses : dict
        SEED id to its epochs, where the list that was read holds responses or gains.
    """

    def __init__(
        self,
        patterns: str | Iterable[str],
        coordinates: Mapping[str, tuple[float, float]] | None = None,
        elevations: Mapping[str, float] | None = None,
    ) -> None:
        unique: set[str] = set()
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            unique.add(full_pattern(pattern))
            if len(unique) > MAX_PATTERNS:
                raise SettingsError(
                    f"a station list holds at most {MAX_PATTERNS:,} entries. Use wildcards, as in CI.*.*.HH?"
                )
        if not unique:
            raise SettingsError("the station list is empty")
        self.patterns = tuple(sorted(unique))
        self.coordinates = dict(coordinates or {})
        self.elevations = dict(elevations or {})
        self.responses: dict[str, tuple[Epoch, ...]] = {}
        self.periods: dict[str, tuple[Period, ...]] = {}
        self.dips: dict[str, float] = {}
        self.is_inventory = False
        self._by_station: dict[str, list[str]] = defaultdict(list)  # keeps a long list's look-ups quick
        for pattern in self.patterns:
            station = pattern.split(".")[1]
            self._by_station["*" if has_wildcard(station) else station].append(pattern)

    def matches(self, seed_id: str) -> bool:
        """Whether the list asks for this channel."""
        return any(self.matching(seed_id))

    def matching(self, seed_id: str) -> Iterator[str]:
        """The patterns that ask for this channel."""
        parts = seed_id.upper().split(".")
        if len(parts) < 4:
            yield from (pattern for pattern in self.patterns if pattern == "*.*.*.*")
            return
        network, *station, location, channel = (part.strip() for part in parts)
        # Hi-net's station N.ABCH is listed under that name, which reads as the station ABCH of a network N.
        readings = [(network, ".".join(station)), *([station] if len(station) == 2 else [])]
        found: dict[str, None] = {}
        for network, name in readings:
            for pattern in (p for key in dict.fromkeys((name, "*")) for p in self._by_station.get(key, ())):
                codes = pattern.split(".")
                # GSE2, SEISAN, CSS and others have no network code.
                if all(map(code_matches, (network or codes[0], name, location.strip("-"), channel), codes)):
                    found[pattern] = None
        # hypoDD's labels often join the network's code to the station's.
        for pattern in self._by_station.get(parts[0] + parts[1], ()) if parts[0] else ():
            if pattern == f"*.{parts[0]}{parts[1]}.*.*":
                found[pattern] = None
        yield from found

    def asks_by_name(self, seed_id: str, is_usual: Callable[[str], bool]) -> bool:
        """Whether a pattern singles out this unusual channel. An inventory does so if it has no usual one."""

        def is_unusual(pattern: str) -> bool:
            code = pattern.rpartition(".")[2]
            code = code.replace("*", "?" * (4 - len(code)))
            return not is_usual("".join("HHZ"[min(k, 2)] if c == "?" else c for k, c in enumerate(code)))

        if self.is_inventory and not all(map(is_unusual, self.patterns)):
            return False
        return any(map(is_unusual, self.matching(seed_id)))

    def open_spans(self, name: str) -> list[tuple[float, float]]:
        """When the list has a ``NET.STA``, SEED id or pattern running, in ns. With no dates, always."""
        asked = name.upper() if name.count(".") >= 3 else f"{name.upper()}.*.*"
        patterns = [asked] if asked in self.periods else list(self.matching(asked))
        if asked not in self.periods and has_wildcard(asked):
            codes = asked.split(".")
            among = self.patterns if has_wildcard(codes[1]) else self._by_station.get(codes[1], ())
            patterns += [pattern for pattern in among if all(map(code_matches, pattern.split("."), codes))]
        if not patterns or any(pattern not in self.periods for pattern in patterns):
            return [(-math.inf, math.inf)]
        spans: list[tuple[float, float]] = []
        for start, end in sorted(period[:2] for pattern in patterns for period in self.periods[pattern]):
            if spans and start <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(end, spans[-1][1])
            else:
                spans.append((start, end))
        return spans

    def is_open(self, name: str, start_ns: float, end_ns: float) -> bool:
        """Whether `name`, as for `open_spans`, runs at some time in a span."""
        return not self.periods or any(
            start < end_ns and start_ns < end for start, end in self.open_spans(name)
        )

    def during(self, start_ns: float, end_ns: float) -> Self:
        """The same list, with the coordinates and elevations that held in a span."""
        other = copy.copy(self)
        other.coordinates, other.elevations = dict(self.coordinates), dict(self.elevations)
        for station, periods in self.placed_periods().items():
            other.coordinates[station], elevation = position_during(periods, start_ns, end_ns)
            if not math.isnan(elevation):
                other.elevations[station] = elevation
        return other

    def placed_periods(self) -> dict[str, list[Period]]:
        """The periods that give a place, by ``NET.STA``."""
        placed = defaultdict(list)
        for periods in self.periods.values():
            for period in periods:
                if period.place:
                    placed[period.station].append(period)
        return placed

    def __len__(self) -> int:
        return len(self.patterns)

    def __iter__(self) -> Iterator[str]:
        return iter(self.patterns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, StationList):
            return NotImplemented
        same_places = (self.coordinates, self.elevations) == (other.coordinates, other.elevations)
        return self.patterns == other.patterns and same_places

    def __repr__(self) -> str:
        return f"StationList({abridge(self.patterns)})"


def split_pattern(text: str) -> tuple[str, str, str, str]:
    """The four codes of ``NET.STA``, ``NET.STA.LOC`` or a whole id. The station's may hold a dot."""
    codes = [code.strip() for code in str(text).split(".")]
    if len(codes) == 2 or (len(codes) == 3 and len(codes[1]) == 1 and len(codes[2]) > 2):  # as BO.N.ABCH
        codes += ["*", "*"]
    elif len(codes) == 3 and len(codes[2]) <= 2:
        codes.append("*")
    dotted = len(codes) == 5 and len(codes[3]) <= 2 and codes[4] and codes[2] != "*"
    if not (len(codes) == 4 or dotted) or not all(codes[1:-2]) or not all(map(_CODE.fullmatch, codes)):
        raise SettingsError(
            f"{str(text)[:60]!r} is not a SEED id. Write NET.STA or NET.STA.LOC.CHA, "
            "with letters, digits, * and ?, as in CI.CCC..HH?"
        )
    return codes[0], ".".join(codes[1:-2]), codes[-2].strip("-"), codes[-1]


def full_pattern(text: str) -> str:
    """Check one pattern, and give it four codes. A dot in a station's code becomes ``?``."""
    return ".".join(code.replace(".", "?") for code in split_pattern(text)).upper()


def key_of(station: str, names: Collection[str]) -> str | None:
    """Which of some upper-case names means ``NET.STA``, also where either side has no network code."""
    network, _, code = station.upper().partition(".")
    for name in (f"{network}.{code}", f"*.{code}", code, f"*.{network}{code}"):
        if name in names:
            return name
    alike = [] if network else [name for name in names if name.partition(".")[2] == code]
    return alike[0] if len(alike) == 1 else None


def is_place(latitude: float, longitude: float) -> bool:
    """Whether these are real coordinates. Files hold (0, 0) where nobody filled them in."""
    return abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude, longitude) != (0, 0)


def has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def code_matches(code: str, pattern: str) -> bool:
    return code == pattern or (has_wildcard(pattern) and fnmatch.fnmatchcase(code, pattern))


def is_plain_id(seed_id: str) -> bool:
    """Whether the codes are fit to become names of folders and files."""
    return _PLAIN_ID.fullmatch(seed_id) is not None
