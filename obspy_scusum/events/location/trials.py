"""The rough sources from which an event's locating starts."""

from collections.abc import Sequence

import numpy as np

from obspy_scusum.events.describe import Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location.acceptance import FEWEST_STATIONS
from obspy_scusum.events.location.inversion import DEPTH, TIME, Observations, Prior, fit_sources, medians
from obspy_scusum.events.location.layout import channel_columns, sources_below
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.location.origins import trial_depth_error_km
from obspy_scusum.events.picking.windows import nanoseconds
from obspy_scusum.events.records import P, Trial
from obspy_scusum.metadata.sites import site_of
from obspy_scusum.metadata.velocity import VelocityModel

UNGUIDED_PICK_ERROR_STEPS = 2.0  # against a model with no corrections


def trials_of(locator: Locator, sightings: Sequence[Sighting]) -> list[list[Trial]]:
    """Up to three for each, the likeliest first.

    They are the grid's cell, the source of the unguided picks, and the first of those again but earlier,
    since the trigger may see only the S wave of a weak event. STA/LTA has no cell.
    """
    from_picks = _from_picks(locator, [item.detection for item in sightings])
    found = []
    for k, (detection, source, *_) in enumerate(sightings):
        trials = []
        if source:
            trials.append(Trial(*source, first_arrival_ns=detection.time.ns))
        if k in from_picks:
            trials.append(from_picks[k])
        if trials:
            trials.append(_with_s_first(trials[0], locator.model))
        found.append(trials)
    return found


def _with_s_first(trial: Trial, model: VelocityModel) -> Trial:
    """The same place, at the time for which the detection's first arrival is the first S."""
    p_travel_ns = trial.first_arrival_ns - trial.origin_ns
    return trial._replace(origin_ns=trial.first_arrival_ns - round(p_travel_ns * model.vp[0] / model.vs[0]))


def _from_picks(locator: Locator, detections: Sequence[Detection]) -> dict[int, Trial]:
    """The sources that fit the unguided P picks, by row, where enough of those have coordinates."""
    network, model = locator.network, locator.model
    sites = {name: site for name in network.stations if (site := site_of(name, locator.sites))}
    columns = channel_columns(network, sites)
    placed = [[item for item in detection.arrivals if item.seed_id in columns] for detection in detections]
    rows = [row for row, arrivals in enumerate(placed) if len(arrivals) >= FEWEST_STATIONS]
    if not rows:
        return {}
    zeros_ns = [detections[row].time.ns for row in rows]
    times = np.full((len(rows), len(sites), 2), np.nan)
    for k, row in enumerate(rows):
        for arrival in placed[row]:
            times[k, columns[arrival.seed_id], P] = (arrival.time_ns - zeros_ns[k]) / 1e9
    # Each starts under the station that heard it first, and may move about as far as the others lie.
    in_order = list(sites.values())
    earliest = [in_order[columns[placed[row][0].seed_id]] for row in rows]
    layout = locator.layout(earliest, sites)
    step = network.settings.step
    errors = np.full(times.shape, UNGUIDED_PICK_ERROR_STEPS * step)
    seen = Observations(layout.places, times - layout.corrections, errors)
    depth_km = trial_depth_error_km(model, step)
    start = sources_below([site.depth_km + depth_km for site in earliest])
    start[:, TIME] = medians(seen.times - layout.travel_times(model, start))
    distances_km = np.where(np.isnan(times[..., P]), np.nan, layout.distances_km(start))
    spreads = np.tile([0, 0, depth_km / 2, np.inf], (len(rows), 1))
    spreads[:, :DEPTH] = np.maximum(medians(distances_km), depth_km)[:, None]
    prior = Prior(start, spreads, ground_km=np.array([site.depth_km for site in earliest]))
    sources = fit_sources(model, seen, prior, start, chosen=np.ones(len(rows), bool)).sources
    latitudes, longitudes = layout.degrees(sources)
    offsets_ns = nanoseconds(sources[:, TIME])
    return {
        row: Trial(
            latitude=float(latitudes[k]),
            longitude=float(longitudes[k]),
            depth_km=float(sources[k, DEPTH]),
            origin_ns=zeros_ns[k] + int(offsets_ns[k]),
            first_arrival_ns=zeros_ns[k],
        )
        for k, row in enumerate(rows)
    }
