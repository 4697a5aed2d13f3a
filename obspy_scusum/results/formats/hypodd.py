"""A folder that ph2dt and hypoDD 2.1 run as it is: phases, stations, model and control files.

hypoDD has no station delays, so they are taken off the travel times. It moves any source that lies above its
depth 0, and any station that lies below. So that depth, the datum, is sea level only where sea level suits.
"""

import logging
import math
import statistics
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import finite
from obspy_scusum.metadata.layers import thinned
from obspy_scusum.results.formats.bulletins import HYPODD_SHALLOWEST_KM, hypodd_event
from obspy_scusum.results.formats.labels import EventNumbers
from obspy_scusum.results.formats.project import Files, Project, as_cell, script

log = logging.getLogger(__name__)

USUAL_LINKS = 8  # the phases that two events must share, unless most events have fewer
FEWEST_LINKS = 4
MOST_EVENTS, MOST_STATIONS = 6500, 400  # in hypoDD.inc as it is distributed
MOST_LAYERS = 26  # that fit in the 220 characters which hypoDD reads of a line
DATUM_STEP_KM = 0.1


def hypodd_files(detections: Iterable[Detection], geometry: Geometry) -> Files:
    project = Project("hypoDD", detections, geometry, _takes, "an origin")
    datum_km = _datum_km(project)
    if datum_km:
        log.warning("add %g km to hypoDD's depths to get depths below sea level", datum_km)
    if project.count >= MOST_EVENTS or len(project.sites) >= MOST_STATIONS:
        log.warning(
            "hypoDD as distributed holds under %d events and %d stations: raise its limits, or export less",
            MOST_EVENTS,
            MOST_STATIONS,
        )
    links = max(min(statistics.median_low(project.pick_counts.elements()) - 1, USUAL_LINKS), FEWEST_LINKS)
    reach_km = math.ceil(project.width_km) + 10
    return {
        "phase.dat": _phases(project, datum_km),
        "station.dat": _stations(project, datum_km),
        "ids.csv": _ids(project, datum_km),
        "labels.csv": project.station_table(),
        "ph2dt.inp": [_PH2DT.format(reach_km=reach_km, links=links)],
        "hypoDD.inp": [
            _HYPODD.format(reach_km=reach_km, links=links, datum_km=datum_km, model=_model(project, datum_km))
        ],
        "run.sh": script("ph2dt ph2dt.inp", "hypoDD hypoDD.inp"),
    }


def _takes(event: Detection) -> bool:
    return bool(event.origin and event.phases)


def _datum_km(project: Project) -> float:
    """Km below sea level: above every origin, and down at the stations if most are under the sea."""
    depths = [site.depth_km for site in project.sites.values()]
    wanted = max(depths) if statistics.median(depths) > 0 else 0.0
    highest = min(project.origin_depths_km) - HYPODD_SHALLOWEST_KM
    steps = min(math.ceil(wanted / DATUM_STEP_KM), math.floor(highest / DATUM_STEP_KM))
    return round(steps * DATUM_STEP_KM, 1)


def _unwrapped(longitude: float, project: Project) -> float:
    """Both programs subtract longitudes, so these must not jump at the date line."""
    return longitude + 360 * round((project.frame.longitude - longitude) / 360)


def _phases(project: Project, datum_km: float) -> Iterator[str]:
    numbers = EventNumbers()
    for event in project:
        assert event.origin
        origin = event.origin._replace(
            longitude=_unwrapped(event.origin.longitude, project), depth_km=event.origin.depth_km - datum_km
        )
        picks = []
        for pick in event.phases:
            late_ns = round(1e9 * (finite(pick.correction_s) or 0))
            picks.append((project.label(pick), pick._replace(time_ns=pick.time_ns - late_ns)))
        yield hypodd_event(replace(event, origin=origin), picks, numbers.of(event))


def _ids(project: Project, datum_km: float) -> Iterator[str]:
    numbers = EventNumbers()
    yield "hypodd_id,event_id,datum_km\n"
    for event in project:
        yield f"{numbers.of(event)},{as_cell(event.event_id)},{datum_km:g}\n"


def _stations(project: Project, datum_km: float) -> Iterator[str]:
    for label, site in project.sites.items():
        longitude, metres = _unwrapped(site.longitude, project), 1000 * (datum_km - site.depth_km)
        yield f"{label:7} {site.latitude:10.6f} {longitude:11.6f} {metres:7.1f}\n"


def _model(project: Project, datum_km: float) -> str:
    """The lines of tops, P speeds and ratios, from the datum down."""
    model = project.model
    first = max(bisect_right(model.tops, datum_km + 0.001) - 1, 0)
    tops = [0.0, *(top - datum_km for top in model.tops[first + 1 :])]
    vp, vs = list(model.vp[first:]), list(model.vs[first:])
    if len(tops) > MOST_LAYERS:
        tops, vp, vs = thinned(tops, vp, vs, MOST_LAYERS)
    ratios = [p / s for p, s in zip(vp, vs, strict=True)]
    return "\n".join(" ".join([*(f"{value:.3f}" for value in row), "-9"]) for row in (tops, vp, ratios))


_PH2DT = """* Stations and phases
station.dat
phase.dat
* MINWGHT MAXDIST MAXSEP MAXNGH MINLNK MINOBS MAXOBS
0 {reach_km} 10 10 {links} {links} 50
"""

_HYPODD = """hypoDD_2
* Depths count from {datum_km:g} km below sea level.
* Differential times from correlation (none) and from picks, the events, and the stations

dt.ct
event.sel
station.sel
* Output
hypoDD.loc
hypoDD.reloc
hypoDD.sta
hypoDD.res
hypoDD.src
* IDAT IPHA DIST
2 3 {reach_km}
* OBSCC OBSCT MINDS MAXDS MAXGAP
0 {links} -999 -999 -999
* ISTART ISOLV IAQ NSET
2 2 0 3
* Change DAMP until the condition number, CND in the output, is about 40 to 80.
* NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP
5 -9 -9 -9 -9 1.0 0.5 -9 -9 50
5 -9 -9 -9 -9 1.0 0.5 6 10 50
5 -9 -9 -9 -9 1.0 0.5 5 5 50
* IMOD, and the layers' tops, P speeds and ratios of P to S speed
1
{model}
* CID, where 0 means all clusters
0
"""
