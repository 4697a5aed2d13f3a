"""Sorts traces into stations, sensors and channels, and notes what cannot be used."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from obspy import Trace

from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.features.channel import Channel, Piece
from obspy_scusum.features.components import is_ground_motion, stated_component
from obspy_scusum.features.filtering import TOP, usable
from obspy_scusum.features.sensors import Member, group
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.settings import Settings

MAX_STATIONS = {"energy": 10_000, "correlation": 200}
CLASH = "different traces have the same codes and times, and only the first is used"
NOT_GROUND = "left out, not ground motion (to use it, name it in the station list)"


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
