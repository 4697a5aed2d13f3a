"""Sorts traces into stations, sensors and channels, and notes what cannot be used.

A channel's code says its sensor, its direction, and whether it is ground motion.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from obspy import Trace

from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.features.channel import Channel, Piece
from obspy_scusum.features.filtering import TOP, usable
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.settings import Settings

# The order of preference among a station's sensors: instrument code, then band code.
INSTRUMENTS, BANDS = "HLPN", "HEDCGFBS"


_VERTICAL = r"VERTICAL|VERT|VER|UP|DOWN|DWN|U-?D"
_HORIZONTAL = r"NORTH|EAST|SOUTH|WEST|RADIAL|TRANSVERSE|TRANS?|LONG(?:ITUDINAL)?|N-?S|E-?W|H[12]"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<before>.*[ _-]|)(?P<name>{_VERTICAL}|{_HORIZONTAL})(?P<after>\d?)",  # KiK-net has UD1 and UD2
        r"(?P<before>)(?P<name>0[1-9]\d|[1-3]\d\d|000)(?P<after>)",  # an azimuth, in strong-motion files
        r"(?P<before>[A-Z]{2})(?P<name>[ZNE])(?P<after>[ _-]?\d\d?|[_-]\w+)",  # CSS appends the location
        r"(?P<before>)(?P<name>[UNE])(?P<after>[AB])",  # F-net
        r"(?P<before>)(?P<name>[ZNE])(?P<after>[ _-]?COMP\w*)",
        r"(?P<before>.*?)(?P<name>.?)(?P<after>)",
    )
]
# SEED's instrument codes for pressure, tilt, rotation, strain, mass position, weather and the like. With
# Z, N or E fewer of them count, since older formats give the middle letter other meanings.
_NOT_GROUND = re.compile(
    r"[A-Z](?:[ACDFJKMQS].|[BEIORTUVW][^ZNE]|[HLNP][HP])(?:[_-]\w+)?"
    r"|[HPF]|(?:AUX|PRES|HYD|MIC|INF|TEMP|TMP|BARO|VOLT|BATT|GPS|TIME|IRIG|MASS|TILT).*"
)
_WITHIN_DEGREES = 10

GUESSED = "taken for the vertical, which its name does not say; if it is not, S may be picked as P"
NO_VERTICAL = "no vertical, so the first pick may be an S wave"
SPARE = "used only while the station's first sensor is not live"

_SEED_CODE = re.compile("[A-Z][HLNPG][ZNE123]")

MAX_STATIONS = {"energy": 10_000, "correlation": 200}
CLASH = "different traces have the same codes and times, and only the first is used"
NOT_GROUND = "left out, not ground motion (to use it, name it in the station list)"


class Direction(Enum):
    VERTICAL = "vertical"
    HORIZONTAL = "horizontal"
    UNKNOWN = "unknown"


class Component(NamedTuple):
    sensor: str  # the part of the code that a sensor's channels share
    name: str  # the rest
    direction: Direction


@lru_cache(4096)
def component_of(code: str) -> Component:
    tidy = code.strip().upper()
    found = next(filter(None, (form.fullmatch(" ".join(tidy.split())) for form in _FORMS)))
    name = found["name"]
    if re.fullmatch(f"{_VERTICAL}|Z", name):
        direction = Direction.VERTICAL
    elif re.fullmatch(rf"{_HORIZONTAL}|[NERTLXY]|\d\d\d", name):
        direction = Direction.HORIZONTAL
    else:
        direction = Direction.UNKNOWN
    return Component(found["before"] + found["after"], name, direction)


@lru_cache(4096)
def is_ground_motion(code: str) -> bool:
    tidy = code.strip().upper()
    return not _NOT_GROUND.fullmatch(tidy) or bool(re.fullmatch(rf"(?:{_VERTICAL}|{_HORIZONTAL})\d?", tidy))


def stated_component(trace: Trace, dip: float | None) -> Component:
    """By the code, or where that does not say which way, by the station list's dip or the file's header."""
    component = component_of(trace.stats.channel)
    if component.direction is not Direction.UNKNOWN:
        return component
    incidence = float(trace.stats.get("sac", {}).get("cmpinc", 90))  # from the vertical
    label = component_of(trace.stats.get("kinemetrics_evt", {}).get("chan_id", ""))
    upright = min(abs(incidence), abs(incidence - 180), abs(abs(dip or 0) - 90)) <= _WITHIN_DEGREES
    if upright or label.direction is Direction.VERTICAL:
        return component._replace(direction=Direction.VERTICAL)
    return component


def find_vertical(components: Sequence[Component]) -> tuple[int | None, bool]:
    """Which of a sensor's components, sorted by name, is the vertical, and whether that is known."""
    names = [component.name for component in components]
    stated = [k for k, component in enumerate(components) if component.direction is Direction.VERTICAL]
    if stated:
        return stated[0], True
    unknown = [k for k, component in enumerate(components) if component.direction is Direction.UNKNOWN]
    as_seed = len(components[0].sensor) == 2 and components[0].sensor.isalpha()
    if not unknown or (as_seed and {names[k] for k in unknown} <= {"1", "2"}):
        return None, True
    if "V" in names and not {"U", "W"} & set(names):  # strong motion has L, V and T
        return names.index("V"), True
    if "U" in names and not {"V", "W"} & set(names):  # Japan has U, N and E; U, V and W are all oblique
        return names.index("U"), True
    # SEED's 1 and 2 are horizontals. Loggers and nodes that count from 0 or 2 put the vertical first.
    by_seed = "3" in names and set(names) <= {"1", "2", "3"} and not components[0].sensor.isdigit()
    return names.index("3") if by_seed else unknown[0], False


def preference(sensor: str) -> tuple[int, int]:
    def rank(letter: str, order: str) -> int:
        return order.index(letter) if letter and letter in order else len(order)

    return rank(sensor[1:2], INSTRUMENTS), rank(sensor[:1], BANDS)


class Member(NamedTuple):
    location: str
    component: Component
    code: str
    channel: Channel


def group(station: str, members: list[Member]) -> tuple[list[list[Channel]], list[tuple[str, str]]]:
    """The sensors, each with its vertical first, and notes as (text, name). Sets each channel's role."""
    ranked, notes = [], []
    for sensor in _sensors(members):
        first = sensor[0]
        vertical, known = find_vertical([member.component for member in sensor])
        if vertical is not None:
            sensor.insert(0, sensor.pop(vertical))
        ground = is_ground_motion(first.code)
        if ground and not known:
            notes.append((GUESSED, sensor[0].channel.seed_id))
        rank = (
            not ground,
            vertical is None,
            *preference(first.component.sensor),
            first.location,
            first.component.sensor,
        )
        ranked.append((rank, vertical is not None, sensor))
    ranked.sort(key=lambda item: item[0])
    if not ranked[0][1]:
        notes.append((NO_VERTICAL, station))
    keys: set[str] = set()
    for choice, (_, has_vertical, sensor) in enumerate(ranked):
        key = f"{station}.{sensor[0].location}.{sensor[0].component.sensor.replace('.', '_')}?"
        while key in keys:
            key += "?"
        keys.add(key)
        # A whole 1, 2, 3 beside a whole Z, N, E is a second instrument, with a vertical of its own.
        two_sets = {member.component.name for member in sensor} >= set("ZNE123")
        for k, member in enumerate(sensor):
            member.channel.sensor = key
            member.channel.vertical = (has_vertical and k == 0) or (two_sets and member.component.name == "3")
            if choice and not _SEED_CODE.fullmatch(member.code):  # a name that may have been misread
                notes.append((SPARE, member.channel.seed_id))
    return [[member.channel for member in sensor] for _, _, sensor in ranked], notes


def _sensors(members: list[Member]) -> Iterator[list[Member]]:
    by_code: dict[str, dict[str, list[Member]]] = defaultdict(lambda: defaultdict(list))
    for member in sorted(members, key=lambda member: (member.location, member.component.name, member.code)):
        by_code[member.component.sensor][member.location].append(member)
    for by_location in by_code.values():
        sensors: list[list[Member]] = []
        for part in (part for together in by_location.values() for part in _split(together)):
            if sensors and _complete_each_other(sensors[-1], part):
                sensors[-1] = sorted(sensors[-1] + part, key=lambda member: member.component.name)
            else:
                sensors.append(part)
        yield from sensors


def _split(members: list[Member]) -> list[list[Member]]:
    """A logger that numbers its channels has three to a sensor.

    A second vertical is a sensor of its own. So is an unknown channel beside a whole set, which may be
    an ocean-bottom station's hydrophone.
    """
    if all(member.component.name.isdigit() for member in members):
        return [members[first : first + 3] for first in range(0, len(members), 3)]
    extra = [member for member in members if _is_vertical(member)][1:]
    horizontals = [member for member in members if _is_horizontal(member)]
    if len(horizontals) >= 2 and any(map(_is_vertical, members)):
        extra += [member for member in members if member not in horizontals and not _is_vertical(member)]
    return [[member for member in members if member not in extra], *([member] for member in extra)]


def _complete_each_other(one: list[Member], other: list[Member]) -> bool:
    """Some networks give each component a location code of its own."""
    both = one + other
    return (
        len({member.component.name for member in both}) == len(both) <= 3
        and sum(map(_is_vertical, both)) <= 1
    )


def _is_horizontal(member: Member) -> bool:
    """Beside a vertical, which leaves no doubt about 1, 2 and 3."""
    return member.component.direction is Direction.HORIZONTAL or member.component.name in ("1", "2", "3")


def _is_vertical(member: Member) -> bool:
    return member.component.direction is Direction.VERTICAL


def is_vertical(channel: Channel) -> bool:
    return channel.vertical


def seed_id_of(trace: Trace) -> str:
    """Ids are taken apart from both ends, so only the station's code keeps its dots. Padding is dropped."""
    stats = trace.stats
    network, location, channel = (
        code.strip().replace(".", "_") for code in (stats.network, stats.location, stats.channel)
    )
    return f"{network}.{stats.station.strip()}.{location}.{channel}"


class Network:
    """The waveforms of all stations. A station is one node, named ``NET.STA``."""

    def __init__(self, settings: Settings, listed: StationList | None = None) -> None:
        self.settings = settings
        self.channels: dict[str, Channel] = {}
        self.notes: dict[str, dict[str, None]] = {}  # what happened, and the ids it happened to
        self._listed = listed
        self._any_quantity = False
        self._members: dict[str, list[Member]] = {}
        self._stations: dict[str, list[list[Channel]]] = {}
        self._grouping_notes: dict[str, list[tuple[str, str]]] = {}  # these may lapse as more channels come

    @property
    def stations(self) -> tuple[str, ...]:
        return tuple(sorted(self._stations))

    def sensors(self, station: str) -> list[list[Channel]]:
        """The channels of each of a station's sensors: the preferred sensor first, and in it the vertical."""
        return list(self._stations[station])

    def note(self, text: str, seed_id: str) -> None:
        self.notes.setdefault(text, {})[seed_id] = None

    def expect(self, traces: Sequence[Trace]) -> None:
        """Look over a whole record first. One that holds no ground motion at all was chosen as it is."""
        waveforms = (trace for trace in traces if isinstance(trace, Trace))
        self._any_quantity = self._listed is None and not any(
            is_ground_motion(t.stats.channel) for t in waveforms
        )

    def add(self, trace: Trace, copy: bool = False) -> Channel | None:
        """Queue a trace's samples on its channel. Returns None for a trace that is left out."""
        if not isinstance(trace, Trace):
            raise SettingsError(f"expected ObsPy traces, got {type(trace).__name__}")
        stats, data, seed_id = trace.stats, trace.data, seed_id_of(trace)
        rate = float(stats.sampling_rate)
        if not len(data):
            return None
        if data.dtype.kind not in "iuf" or not 0 < rate <= 1e6:
            self.note("left out, not a waveform", seed_id)
            return None
        if not usable(rate, self.settings.freqmin):
            self.note(f"left out, sampled too slowly for a band from {self.settings.freqmin:g} Hz", seed_id)
            return None
        if rate * self.settings.step < 0.999:
            self.note(f"left out, sampled too slowly for a step of {self.settings.step:g} s", seed_id)
            return None
        if abs(stats.starttime.ns) > 4e18:
            self.note("left out, dated outside the years 1844 to 2096", seed_id)
            return None
        if seed_id not in self.channels and not is_ground_motion(stats.channel):
            if self._any_quantity:
                self.note("not ground motion, but used since there is nothing else", seed_id)
            elif not (self._listed and self._listed.asks_by_name(seed_id, is_ground_motion)):
                self.note(NOT_GROUND, seed_id)
                return None
        if not data.dtype.isnative:  # as CSS, RG16 and big-endian SAC files are read
            data = data.astype(data.dtype.newbyteorder("="))
        if TOP * rate < self.settings.freqmax:
            self.note(
                f"band narrowed to {self.settings.freqmin:g}-{TOP * rate:.3g} Hz, below Nyquist", seed_id
            )
        channel = self.channels.get(seed_id) or self._new_channel(trace, seed_id)
        for part in np.ma.clump_unmasked(data) if np.ma.isMaskedArray(data) else [slice(0, None)]:
            samples = np.asarray(data)[part]
            start = stats.starttime.ns + round(part.start * 1e9 / rate)
            channel.pending.append(Piece(start, rate, samples.copy() if copy else samples))
        return channel

    def _new_channel(self, trace: Trace, seed_id: str) -> Channel:
        stats = trace.stats
        station, limit = seed_id.rsplit(".", 2)[0], MAX_STATIONS[self.settings.feature]
        if station not in self._stations and len(self._stations) >= limit:
            raise ScusumError(
                f"more than {limit:,} stations, the limit for the {self.settings.feature} feature: "
                "split the network into parts"
            )
        channel = self.channels[seed_id] = Channel(seed_id)
        channel.processing = tuple(map(str, stats.get("processing") or ()))
        if not stats.station.strip():
            self.note("no station code, so all of these count as one station", seed_id)
        component = stated_component(trace, self._listed.dips.get(trace.id.upper()) if self._listed else None)
        members = self._members.setdefault(station, [])
        members.append(Member(seed_id.split(".")[-2], component, stats.channel, channel))
        self._stations[station], self._grouping_notes[station] = group(station, members)
        return channel

    def spans(self, longest_gap: float) -> list[tuple[int, int]]:
        """The stretches that hold data, as steps, cut wherever all is silent for over `longest_gap` s."""
        step = self.settings.step_ns
        spans: list[tuple[int, int]] = []
        for start, end in sorted((run.start, run.end) for c in self.channels.values() for run in c.runs):
            first, last = start // step, -(-end // step)
            if spans and first - spans[-1][1] <= math.ceil(longest_gap / self.settings.step):
                spans[-1] = spans[-1][0], max(last, spans[-1][1])
            else:
                spans.append((first, last))
        return spans

    def describe_notes(self) -> list[str]:
        """One line for each kind of note."""
        return [f"{text}: {abridge(sorted(ids), 12)}" for text, ids in sorted(self.all_notes().items())]

    def all_notes(self) -> dict[str, dict[str, None]]:
        """`notes`, with those on the channels as they are grouped now."""
        notes = {text: dict(ids) for text, ids in self.notes.items()}
        clashes = [(CLASH, seed_id) for seed_id, channel in self.channels.items() if channel.clashes]
        for text, name in itertools.chain(clashes, *self._grouping_notes.values()):
            notes.setdefault(text, {})[name] = None
        return notes
