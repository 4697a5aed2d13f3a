"""Which channels to use, and where their stations are."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from obspy_scusum.errors import SettingsError, abridge
from obspy_scusum.metadata.responses import Epoch

MAX_PATTERNS = 100_000

_CODE = re.compile(r"[A-Za-z0-9_*?-]{0,16}")
_PLAIN_ID = re.compile(r"[\w-]+\.[\w-]+\.[\w-]*\.[\w-]+", re.ASCII)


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
        self._by_station: dict[str, list[str]] = defaultdict(list)  # keeps a long list's look-ups quick
        for pattern in self.patterns:
            station = pattern.split(".")[1]
            self._by_station["*" if has_wildcard(station) else station].append(pattern)

    def matches(self, seed_id: str) -> bool:
        """Whether the list asks for this channel."""
        return any(self.matching(seed_id))

    def matching(self, seed_id: str) -> Iterator[str]:
        """The patterns that ask for this channel."""
        codes = seed_id.upper().split(".")
        if len(codes) != 4:  # a dot inside a code
            yield from (pattern for pattern in self.patterns if pattern == "*.*.*.*")
            return
        codes[2] = codes[2].strip("- ")
        for station in dict.fromkeys((codes[1], "*")):
            for pattern in self._by_station.get(station, ()):
                if all(map(code_matches, codes, pattern.split("."))):
                    yield pattern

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


def full_pattern(text: str) -> str:
    """Check one pattern, and give it all four codes."""
    codes = [code.strip() for code in str(text).split(".")]
    if len(codes) == 2:
        codes += ["*", "*"]
    if len(codes) != 4 or not codes[1] or not all(map(_CODE.fullmatch, codes)):
        raise SettingsError(
            f"{str(text)[:60]!r} is not a SEED id. Write NET.STA or NET.STA.LOC.CHA, "
            "with letters, digits, * and ?, as in CI.CCC..HH?"
        )
    codes[2] = codes[2].strip("-")
    return ".".join(codes).upper()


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
