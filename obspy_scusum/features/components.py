"""What a channel's code says: its sensor, its direction, and whether it is ground motion."""

import re
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from obspy import Trace

# The order of preference among a station's sensors: instrument code, then band code.
INSTRUMENTS, BANDS = "HLPN", "HEDCGFBS"


class Direction(Enum):
    VERTICAL = "vertical"
    HORIZONTAL = "horizontal"
    UNKNOWN = "unknown"


class Component(NamedTuple):
    sensor: str  # the part of the code that a sensor's channels share
    name: str  # the rest
    direction: Direction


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
