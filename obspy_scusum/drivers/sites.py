"""Gathers the stations' coordinates as the traces come, and says where they fall short."""

from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import compress

from obspy import Trace

from obspy_scusum.earth.places import are_far
from obspy_scusum.features.network import Network, seed_id_of
from obspy_scusum.metadata.sites import Site, sac_site
from obspy_scusum.metadata.stations import key_of
from obspy_scusum.options import Setup

ONE_SITE = "at one site, so they count as one station"
FAR = "far from all the others, so not in the local grid; check the coordinates"
OUT_OF_PERIOD = "not running at this date by the station list, so placed as at the nearest date that it gives"


class Sites:
    """The sites of a station list at the data's date, and for other stations those of their headers."""

    def __init__(self, setup: Setup) -> None:
        self._sites = dict(setup.geometry.sites) if setup.geometry else {}
        self._setup = replace(setup, geometry=setup.geometry and replace(setup.geometry, sites=self._sites))
        self._seconds: dict[str, Counter[Site]] = defaultdict(Counter)
        self._in_period: dict[str, bool] = {}  # whether the list has a station running during any of its data

    def add(self, trace: Trace) -> None:
        name = seed_id_of(trace).rsplit(".", 2)[0].upper()
        geometry = self._setup.geometry
        if not geometry:
            return
        self._check_dates(name, trace)
        if not geometry.site(name):
            if site := sac_site(trace):
                self._sites[name] = site
        elif (key := key_of(name, self._sites)) and key in geometry.moves:
            history, seconds = geometry.moves[key], self._seconds[key]
            length = trace.stats.endtime - trace.stats.starttime
            middle = (trace.stats.starttime + length / 2).ns
            seconds[history[bisect_right(history, middle, key=lambda move: move[0]) - 1][1]] += length
            self._sites[key] = seconds.most_common(1)[0][0]

    def _check_dates(self, name: str, trace: Trace) -> None:
        listed = self._setup.listed
        stats = trace.stats
        if listed and not self._in_period.get(name):
            self._in_period[name] = listed.is_open(name, stats.starttime.ns, stats.endtime.ns + 1)

    def checked(self, network: Network, more_to_come: bool = False) -> Setup:
        """The setup, without its geometry if too few stations have coordinates. `network` gets the notes."""
        setup = self._setup
        least = self._setup.settings.min_stations
        geometry = setup.geometry if self._sites else None
        if geometry:
            for name in (name for name, seconds in self._seconds.items() if len(seconds) > 1):
                network.note("moved during the record, and placed where it has most data", name)
            for name, in_period in self._in_period.items():
                if not in_period and geometry.site(name):
                    network.note(OUT_OF_PERIOD, name)
            unplaced = [name for name in network.stations if not geometry.site(name)]
            for name in unplaced:
                network.note("no coordinates, so not in the grid", name)
            if len(network.stations) - len(unplaced) < least and not more_to_come:
                geometry = None
        if geometry:
            setup.check_velocity()
            _note_layout(network, replace(setup, geometry=geometry))
        if geometry and setup.method == "scusum" and not setup.grid:
            network.note("not searched, since the calibration was made without it", "the grid")
        elif not geometry and setup.calibration and setup.calibration.grid:
            network.note(
                "in the calibration but not searched, so false alarms are fewer than it says", "the grid"
            )
        return replace(setup, geometry=geometry)


def _note_layout(network: Network, setup: Setup) -> None:
    if not setup.geometry:
        return
    groups = setup.shared_sites(network.stations)
    for names in groups:
        network.note(ONE_SITE, " + ".join(names))
    merged = {name for names in groups for name in names[1:]}
    sites = {
        name: site for name in network.stations if name not in merged and (site := setup.geometry.site(name))
    }
    for name in compress(sites, are_far(tuple(sites.values())) if sites else ()):
        network.note(FAR, name)
