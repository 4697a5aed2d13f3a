"""Gathers the stations' coordinates as the traces come, and says where they fall short."""

from dataclasses import replace

from obspy import Trace

from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import sac_site
from obspy_scusum.trigger.options import Setup


class Sites:
    """The sites of a station list, and for the other stations those of their SAC headers."""

    def __init__(self, setup: Setup) -> None:
        self._sites = dict(setup.geometry.sites) if setup.geometry else {}
        self._setup = replace(setup, geometry=setup.geometry and replace(setup.geometry, sites=self._sites))

    def add(self, trace: Trace) -> None:
        name, geometry = f"{trace.stats.network}.{trace.stats.station}".upper(), self._setup.geometry
        if geometry and "sac" in trace.stats and not geometry.site(name) and (site := sac_site(trace)):
            self._sites[name] = site

    def checked(self, network: Network, more_to_come: bool = False) -> Setup:
        """The setup, without its geometry if too few stations have coordinates. `network` gets the notes."""
        setup, least = self._setup, self._setup.settings.min_stations
        geometry = setup.geometry if self._sites else None
        if geometry:
            unplaced = [name for name in network.stations if not geometry.site(name)]
            for name in unplaced:
                network.note("no coordinates, so not in the grid", name)
            if len(network.stations) - len(unplaced) < least and not more_to_come:
                geometry = None
        if geometry and setup.method == "scusum" and not setup.grid:
            network.note("not searched, since the calibration was made without it", "the grid")
        elif not geometry and setup.calibration and setup.calibration.grid:
            network.note(
                "in the calibration but not searched, so false alarms are fewer than it says", "the grid"
            )
        return replace(setup, geometry=geometry)
