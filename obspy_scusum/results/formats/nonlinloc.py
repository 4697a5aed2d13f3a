"""A folder that NonLinLoc 7 runs as it is: phases, stations, delays, model and control files."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import finite
from obspy_scusum.results.formats.bulletins import nonlinloc_event
from obspy_scusum.results.formats.project import Files, Project, script

FEWEST_PICKS = 4
MARGIN_SHARE = 0.25  # of the width of the stations and origins, searched beyond them on each side
CRUST_KM = 50.0  # a wide network is searched to this depth, even if its origins are shallower
TURNING_SHARE = 0.25  # of its length, the depth that a first arrival may dive to
TIME_GRID_CELLS = 1000  # along its longer side
SEARCH_GRID_CELLS = 100
# The error of a travel time is this share of it, and at least this much for each km of the network's width.
TIME_ERROR_SHARE, LEAST_ERROR_S_PER_KM, MOST_LEAST_ERROR_S = 0.02, 0.001, 0.05


class _Box(NamedTuple):
    """The searched volume's least and greatest km east, north and down."""

    low: np.ndarray
    high: np.ndarray


def nonlinloc_files(detections: Iterable[Detection], geometry: Geometry) -> Files:
    needs = f"{FEWEST_PICKS} picks and a source near the network"
    project = Project("NonLinLoc", detections, geometry, _takes, needs)
    box = _searched_box(project)
    return {
        "phases.obs": _phases(project),
        "stations.in": _stations(project),
        "delays.in": [
            f"LOCDELAY {label} {phase} 1 {late:.4f}\n"
            for (label, phase), late in project.delays.items()
            if late
        ],
        "model.in": _layers(project),
        "labels.csv": project.station_table(),
        "nlloc.in": [_times(project, "P"), _model_grid(project, box), _search(project, box)],
        "s_times.in": [_times(project, "S")],
        "run.sh": script(
            "mkdir -p model time loc",
            "Vel2Grid nlloc.in",
            "Grid2Time nlloc.in",
            "Grid2Time s_times.in",
            "NLLoc nlloc.in",
        ),
    }


def _takes(event: Detection) -> bool:
    return len(event.phases) >= FEWEST_PICKS and event.kind != "teleseism"


def _phases(project: Project) -> Iterator[str]:
    """A station has one LOCDELAY. Where the correction differs, as after a clock's repair, the pick moves."""
    for event in project:
        picks = []
        for pick in event.phases:
            label, own = project.label(pick), finite(pick.correction_s)
            excess_s = 0 if own is None else round(own - project.delays[label, pick.phase], 4)
            picks.append((label, pick._replace(time_ns=pick.time_ns - round(excess_s * 1e9))))
        yield nonlinloc_event(event, picks)


def _stations(project: Project) -> Iterator[str]:
    for label, site in project.sites.items():
        yield f"GTSRCE {label} LATLON {site.latitude:.6f} {site.longitude:.6f} 0.0 {0 - site.depth_km:.4f}\n"


def _layers(project: Project) -> Iterator[str]:
    """The first layer extends upward there too. The density is not used."""
    model = project.model
    for top, vp, vs in zip(model.tops, model.vp, model.vs, strict=True):
        yield f"LAYER {top:.4f} {vp:.4f} 0.0 {vs:.4f} 0.0 2.7 0.0\n"


def _searched_box(project: Project) -> _Box:
    """From the highest station down."""
    low, high = project.corners
    width = max(project.width_km, high[2] - low[2], 0.1)
    margin = MARGIN_SHARE * width
    thickness = max(1.5 * (high[2] - low[2]), min(width, CRUST_KM))
    return _Box(low - [margin, margin, 0], np.append(high[:2] + margin, low[2] + thickness))


def _times(project: Project, phase: str) -> str:
    return f"""CONTROL 1 54321
TRANS AZIMUTHAL_EQUIDIST WGS-84 {project.frame.latitude:.6f} {project.frame.longitude:.6f} 0.0

# Grid2Time
GTFILES model/layers time/layers {phase}
GTMODE GRID2D ANGLES_NO
GT_PLFD 1.0e-3 0
INCLUDE stations.in
"""


def _model_grid(project: Project, box: _Box) -> str:
    """A vertical section that reaches from any station to any corner of the box, in square cells."""
    reach = float(np.hypot(*(box.high - box.low)[:2]))
    bottom = max(box.high[2], min(project.model.tops[-1], TURNING_SHARE * reach))
    cell = float(f"{max(reach, bottom - box.low[2]) / TIME_GRID_CELLS:.1g}")
    top = cell * (math.floor(box.low[2] / cell) - 2)
    columns, rows = math.ceil(reach / cell) + 3, math.ceil((bottom - top) / cell) + 4
    return f"""
# Vel2Grid
VGOUT model/layers
VGTYPE P
VGTYPE S
VGGRID 2 {columns} {rows} 0.0 0.0 {top:.4f} {cell:g} {cell:g} {cell:g} SLOW_LEN
INCLUDE model.in
"""


def _search(project: Project, box: _Box) -> str:
    sides = box.high - box.low
    nodes = " ".join([str(SEARCH_GRID_CELLS + 1)] * 3)
    corner = " ".join(f"{km:.4f}" for km in box.low)
    spacing = " ".join(f"{km / SEARCH_GRID_CELLS:.6f}" for km in sides)
    first_cells = " ".join(str(max(round(16 * km / sides.max()), 4)) for km in sides)
    least_error_s = min(LEAST_ERROR_S_PER_KM * sides.max(), MOST_LEAST_ERROR_S)
    return f"""
# NLLoc
LOCSIG obspy_scusum
LOCFILES phases.obs NLLOC_OBS time/layers loc/events
LOCHYPOUT SAVE_NLLOC_ALL FILENAME_DEC_SEC
LOCSEARCH OCT {first_cells} {sides.max() / 2e4:.6f} 20000 1000 0 1
LOCGRID {nodes} {corner} {spacing} PROB_DENSITY SAVE
LOCMETH EDT_OT_WT 9999.0 {FEWEST_PICKS} -1 -1 -1.0 -1 -1.0 1
LOCGAU {least_error_s:.4f} 0.0
LOCGAU2 {TIME_ERROR_SHARE} {least_error_s:.4f} 2.0
LOCPHASEID P P
LOCPHASEID S S
LOCQUAL2ERR 0.1 0.5 1.0 2.0 99999.9
LOCANGLES ANGLES_NO 5
INCLUDE delays.in
"""
