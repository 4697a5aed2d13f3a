"""The rough sources from which an event's locating starts."""

from collections.abc import Sequence

import numpy as np

from obspy_scusum.events.describer import Sighting
from obspy_scusum.events.inversion import DEPTH, TIME, Observations, Prior, fit_source
from obspy_scusum.events.locator import TRIAL_ERROR, Locator
from obspy_scusum.events.picker import Arrival
from obspy_scusum.events.solution import P, Trial
from obspy_scusum.events.support import FEWEST_STATIONS
from obspy_scusum.metadata.sites import site_of
from obspy_scusum.metadata.velocity import VelocityModel

PICK_ERROR = 2.0  # steps; a pick that no source guided, against a model with no corrections


def trials_of(locator: Locator, sighting: Sighting) -> list[Trial]:
    """Up to three, the likeliest first.

    They are the grid's cell, the source of the unguided picks, and the first of those again but earlier,
    since the trigger may see only the S wave of a weak event. STA/LTA has no cell.
    """
    first_arrival_ns = sighting.detection.time.ns
    trials = [Trial(*sighting.source, first_arrival_ns)] if sighting.source else []
    if trial := _from_picks(locator, sighting.detection.arrivals, first_arrival_ns):
        trials.append(trial)
    return [*trials, _with_s_first(trials[0], locator.model)] if trials else []


def _with_s_first(trial: Trial, model: VelocityModel) -> Trial:
    """The same place, at the time for which the detection's first arrival is the first S."""
    p_travel_ns = trial.first_arrival_ns - trial.origin_ns
    return trial._replace(origin_ns=trial.first_arrival_ns - round(p_travel_ns * model.vp[0] / model.vs[0]))


def _from_picks(locator: Locator, arrivals: Sequence[Arrival], first_arrival_ns: int) -> Trial | None:
    """The source that fits unguided P picks, earliest first. None if too few have coordinates."""
    by_station = {item.seed_id.rsplit(".", 2)[0]: item for item in arrivals}
    placed = {name: item for name, item in by_station.items() if site_of(name, locator.sites)}
    if len(placed) < FEWEST_STATIONS:
        return None
    site = site_of(next(iter(placed)), locator.sites)
    assert site
    step, model = locator.network.settings.step, locator.model
    layout = locator.layout(site.latitude, site.longitude, placed)
    times = np.array([item.time_ns - first_arrival_ns for item in placed.values()]) / 1e9
    seen = Observations(
        places=layout.places,
        phases=np.full(len(placed), P),
        times=times - layout.corrections[:, P],
        errors=np.full(len(placed), PICK_ERROR * step),
    )
    # It starts under the station that heard it first, and may move about as far as the others lie.
    depth_km = TRIAL_ERROR * step * model.vp[0]
    start = np.array([0, 0, site.depth_km + depth_km, 0])
    start[TIME] = np.median(seen.times - layout.travel_times(model, start)[:, P])
    across_km = max(float(np.median(layout.distances_km(start))), depth_km)
    prior = Prior(start, np.array([across_km, across_km, depth_km / 2, np.inf]), site.depth_km)
    source = fit_source(model, seen, prior, start).source
    latitude, longitude = layout.frame.to_degrees(source[:DEPTH])
    origin_ns = first_arrival_ns + round(source[TIME] * 1e9)
    return Trial(float(latitude[0]), float(longitude[0]), float(source[DEPTH]), origin_ns, first_arrival_ns)
