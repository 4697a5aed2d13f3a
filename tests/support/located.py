"""Made-up earthquakes with known sources under a made-up network."""

import numpy as np
from obspy import Inventory
from obspy.core.inventory import Network as InventoryNetwork
from obspy.core.inventory import Station
from support.synthetic import T0, add_burst, noise

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.records import Trial
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings

FRAME = Frame(-17.0, 179.95)  # the network straddles the antimeridian
MODEL = VelocityModel((0, 4), (5.0, 6.0), (2.9, 3.5))
PLACES = np.array(  # km east, north and down
    [
        (2, 3, -0.4),
        (-12, 8, -1.2),
        (14, 11, -0.1),
        (17, -9, 0.3),
        (-3, -16, -0.8),
        (-20, -7, -0.5),
        (1, 24, -0.9),
        (28, 2, 0.0),
    ]
)
SITES = {
    f"XX.S{k}": Site(latitude, longitude, depth)
    for k, (latitude, longitude, depth) in enumerate(
        zip(*FRAME.to_degrees(PLACES[:, :2]), PLACES[:, 2], strict=True)
    )
}
SOURCE = (3.0, -2.0, 8.0, 20.0)  # km east, north and down, and seconds after T0


def arrivals(source):
    """Seconds after T0, as (station, phase)."""
    return source[3] + travel_times(MODEL, np.hypot(*(PLACES[:, :2] - source[:2]).T), source[2], PLACES[:, 2])


def add_arrivals(stream, times, amplitude=10.0, seed=0):
    """NaN in `times` leaves an arrival out."""
    rng = np.random.default_rng(seed)
    for trace in stream:
        sizes = (1, 1.5) if trace.stats.channel[-1] == "Z" else (0.4, 2)
        for time, size in zip(times[int(trace.stats.station[1:])], sizes, strict=True):
            if not np.isnan(time):
                add_burst(trace, T0 + time, amplitude * size, rng, decay=0.5)
    return stream


def quake(source=SOURCE, **options):
    return add_arrivals(
        noise(**{"stations": 8, "seconds": 50, "components": "ZNE"} | options), arrivals(source)
    )


def trial_near(source=SOURCE, off=(2.0, -1.5, -3.0, 0.2)):
    """A trial source that is `off`, in place and in its first arrival."""
    rough = np.add(source, off)
    first = arrivals(source).min() + off[3]
    origin = rough[3] + first - arrivals(rough).min()
    latitude, longitude = FRAME.to_degrees(rough[:2])
    return Trial(latitude[0], longitude[0], rough[2], (T0 + origin).ns, (T0 + first).ns)


def locator_of(stream, sites=SITES, **options):
    network = Network(Settings())
    for trace in stream:
        network.add(trace)
    for channel in network.channels.values():
        channel.settle()
    return Locator(network, sites, MODEL, **options)


def solve(locator, trial):
    (solution,) = locator.locate([trial])
    return solution


def miss_km(origin, source=SOURCE):
    return float(np.hypot(*(FRAME.to_km(origin.latitude, origin.longitude)[0] - source[:2])))


def pick_errors(solution, times):
    """Seconds by which each pick is late, by station number and phase."""
    return {
        (number, pick.phase): (pick.time_ns - T0.ns) / 1e9 - times[number, "PS".index(pick.phase)]
        for pick in solution.picks
        for number in [int(pick.station[4:])]
    }


def inventory(sites=SITES):
    stations = [
        Station(name[3:], site.latitude, site.longitude, -1000 * site.depth_km)
        for name, site in sites.items()
    ]
    return Inventory([InventoryNetwork("XX", stations)])


def sequence(sources, delays=0.0, **options):
    """A record of several events. `delays` are (station, phase)."""
    stream = noise(**{"stations": 8, "seconds": sources[-1][3] + 50, "components": "ZNE"} | options)
    for k, source in enumerate(sources):
        add_arrivals(stream, arrivals(source) + delays, seed=k)
    return stream
