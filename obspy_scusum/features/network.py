"""Sorts traces into stations, sensors and channels, and notes what cannot be used."""

import math

import numpy as np
from obspy import Trace

from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.features.channel import Channel, Piece
from obspy_scusum.features.filtering import TOP, usable
from obspy_scusum.settings import Settings

MAX_STATIONS = {"energy": 10_000, "correlation": 200}
# The order of preference among a station's sensors: instrument code, then band code, then location.
INSTRUMENTS, BANDS = "HLPN", "HEDCGFBS"
VERTICALS = "ZU3"


def _rank(letter: str, order: str) -> int:
    return order.index(letter) if letter and letter in order else len(order)


def _preference(sensor: tuple[str, str]) -> tuple[int, int, str, str]:
    location, code = sensor
    return _rank(code[1:2], INSTRUMENTS), _rank(code[:1], BANDS), location, code


def is_vertical(channel: Channel) -> bool:
    return channel.seed_id[-1] in VERTICALS


class Network:
    """The waveforms of all stations. A station is one node, named ``NET.STA``."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.channels: dict[str, Channel] = {}
        self.notes: dict[str, dict[str, None]] = {}  # what happened, and the ids it happened to
        self._stations: dict[str, dict[tuple[str, str], list[Channel]]] = {}

    @property
    def stations(self) -> tuple[str, ...]:
        return tuple(sorted(self._stations))

    def sensors(self, station: str) -> list[list[Channel]]:
        """The channels of each of a station's sensors: the preferred sensor first, and in it the vertical."""
        return list(self._stations[station].values())

    def note(self, text: str, seed_id: str) -> None:
        self.notes.setdefault(text, {})[seed_id] = None

    def add(self, trace: Trace, copy: bool = False) -> Channel | None:
        """Queue a trace's samples on its channel. Returns None for a trace that is left out."""
        if not isinstance(trace, Trace):
            raise SettingsError(f"expected ObsPy traces, got {type(trace).__name__}")
        stats, data, seed_id = trace.stats, trace.data, trace.id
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
        if TOP * rate < self.settings.freqmax:
            self.note(
                f"band narrowed to {self.settings.freqmin:g}-{TOP * rate:.3g} Hz, below Nyquist", seed_id
            )
        channel = self.channels.get(seed_id) or self._new_channel(trace)
        for part in np.ma.clump_unmasked(data) if np.ma.isMaskedArray(data) else [slice(0, None)]:
            samples = np.asarray(data)[part]
            start = stats.starttime.ns + round(part.start * 1e9 / rate)
            channel.pending.append(Piece(start, rate, samples.copy() if copy else samples))
        return channel

    def _new_channel(self, trace: Trace) -> Channel:
        stats = trace.stats
        station, limit = f"{stats.network}.{stats.station}", MAX_STATIONS[self.settings.feature]
        if station not in self._stations and len(self._stations) >= limit:
            raise ScusumError(
                f"more than {limit:,} stations, the limit for the {self.settings.feature} feature: "
                "split the network into parts"
            )
        channel = self.channels[trace.id] = Channel(trace.id)
        sensors = self._stations.get(station, {})
        sensor = sensors.setdefault((stats.location, stats.channel[:-1]), [])
        sensor.append(channel)
        sensor.sort(key=lambda item: (_rank(item.seed_id[-1], VERTICALS), item.seed_id))
        self._stations[station] = {key: sensors[key] for key in sorted(sensors, key=_preference)}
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
        return [f"{text}: {abridge(sorted(ids), 12)}" for text, ids in sorted(self.notes.items())]
