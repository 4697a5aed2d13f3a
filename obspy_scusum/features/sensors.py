"""Groups one station's channels into sensors, in the order in which they are preferred."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from obspy_scusum.features.channel import Channel
from obspy_scusum.features.components import Component, Direction, find_vertical, is_ground_motion, preference

GUESSED = "taken for the vertical, which its name does not say; if it is not, S may be picked as P"
NO_VERTICAL = "no vertical, so the first pick may be an S wave"
SPARE = "used only while the station's first sensor is not live"

_SEED_CODE = re.compile("[A-Z][HLNPG][ZNE123]")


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
