"""P and S onsets at every station, near the times that a source predicts."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.events.onsets import AHEAD, SIGNAL, Search, find_onset
from obspy_scusum.events.power import Power, Window, read_power
from obspy_scusum.events.solution import P, S
from obspy_scusum.features.network import Network

CLEAR = 2.5  # the least clarity of a pick
TAIL = AHEAD * max(SIGNAL)  # steps that are read after the latest onset


class Onsets(NamedTuple):
    """An event's picks, as one row each."""

    stations: np.ndarray  # places in the picker's list
    phases: np.ndarray
    times: np.ndarray  # s after the picker's zero
    uncertainties: np.ndarray
    snrs: np.ndarray
    clarities: np.ndarray

    def only(self, chosen: np.ndarray) -> "Onsets":
        return Onsets(*(column[chosen] for column in self))


class GuidedPicker:
    """Reads an event's waveforms once, and picks on them as often as its source is improved.

    `expected` and `leeway` are (station, phase), in seconds after `zero_ns`.
    NaN in `expected` leaves that window out.
    """

    def __init__(
        self, network: Network, stations: list[str], zero_ns: int, expected: np.ndarray, leeway: np.ndarray
    ) -> None:
        settings = network.settings
        self._step = settings.step
        self._powers: dict[tuple[int, int], Power] = {}
        self.has_data = np.zeros(expected.shape, bool)
        starts, ends = (expected - leeway).tolist(), (expected + leeway + TAIL * settings.step).tolist()
        for station, phase in np.argwhere(~np.isnan(expected)).tolist():
            window = Window(phase, zero_ns, starts[station][phase], ends[station][phase])
            if power := read_power(network.sensors(stations[station]), window, settings):
                self._powers[station, phase] = power
                self.has_data[station, phase] = True

    def seed_id(self, station: int, phase: int) -> str:
        return self._powers[station, phase].seed_id

    def pick(self, expected: np.ndarray, leeway: np.ndarray) -> Onsets:
        """The clear onsets within `leeway` of the `expected` times."""
        rows = []
        times, leeways = expected.tolist(), leeway.tolist()
        for (station, phase), power in self._powers.items():  # a station's P comes before its S
            p_time, s_time = times[station]
            between = (p_time + s_time) / 2
            if phase == P:
                search = Search(p_time, leeways[station][P], latest=between)
            else:  # against the noise before P, any part of P's coda would pass for S
                search = Search(s_time, leeways[station][S], earliest=between, background=p_time)
            onset = find_onset(power, search, self._step)
            if onset and onset.clarity >= CLEAR:
                rows.append((station, phase, *onset))
                times[station][phase] = onset.time
        stations, phases, *numbers = np.array(rows).reshape(-1, len(Onsets._fields)).T.copy()
        return Onsets(stations.astype(int), phases.astype(int), *numbers)
