"""How the origins and magnitudes of two catalogues differ, event by event and in sum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from obspy.geodetics import degrees2kilometers, locations2degrees

from obspy_scusum.events.detection import Detection
from obspy_scusum.results.coverage import to_times

PLACE = ["epicentre_km", "depth_difference_km", "origin_difference_s"]
SIZE = ["magnitude_difference"]
DIRECTION = ["back_azimuth_difference_deg"]
NORMAL = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


def sources(detections: Sequence[Detection]) -> pd.DataFrame:
    """The detections' origins and magnitudes, under the names that a reference has for them."""
    origins = [item.origin for item in detections]
    table = pd.DataFrame({"time": to_times(np.array([o.time_ns if o else pd.NaT.value for o in origins]))})
    for name in ("latitude", "longitude", "depth_km"):
        table[name] = np.array([getattr(origin, name, None) for origin in origins], float)
    table["magnitude"] = np.array([item.magnitude and item.magnitude.value for item in detections], float)
    table["back_azimuth_deg"] = np.array([item.back_azimuth_deg for item in detections], float)
    return table


def differences(ours: pd.DataFrame, positions: np.ndarray, theirs: pd.DataFrame) -> pd.DataFrame:
    """For each row of `theirs`, the row of `ours` at that entry of `positions` less it, or NaN at -1.

    The columns on places are there only if both have some, and likewise those on magnitudes and directions.
    """
    placed, sized, directed = (
        ours[name].notna().any() and theirs[name].notna().any()
        for name in ("latitude", "magnitude", "back_azimuth_deg")
    )
    ours = ours.reindex(positions).set_axis(theirs.index)
    degrees = locations2degrees(*(t[x].to_numpy() for t in (ours, theirs) for x in ("latitude", "longitude")))
    turn = ours["back_azimuth_deg"] - theirs["back_azimuth_deg"]
    table = pd.DataFrame(
        {
            "epicentre_km": degrees2kilometers(degrees),
            "depth_difference_km": ours["depth_km"] - theirs["depth_km"],
            # A reference event with no place may have only a rough time, or an arrival's.
            "origin_difference_s": (ours["time"] - theirs["time"]).dt.total_seconds().where(degrees >= 0),
            "magnitude_difference": ours["magnitude"] - theirs["magnitude"],
            "back_azimuth_difference_deg": (turn + 180) % 360 - 180,
        }
    )
    return table[PLACE * bool(placed) + SIZE * bool(sized) + DIRECTION * bool(directed)]


def medians(table: pd.DataFrame) -> dict[str, float]:
    """Of what `differences` gives. Magnitude scales differ by network, so offset and scatter stand apart."""
    figures = {}
    if "epicentre_km" in table:
        figures["located"] = table["epicentre_km"].count()
        figures["median_epicentre_km"] = table["epicentre_km"].dropna().median()
        figures["median_depth_error_km"] = table["depth_difference_km"].dropna().abs().median()
    if "magnitude_difference" in table:
        excess = table["magnitude_difference"].dropna()
        figures["magnitude_offset"] = excess.median()
        figures["magnitude_scatter"] = NORMAL * (excess - excess.median()).abs().median()
    if "back_azimuth_difference_deg" in table:
        turns = table["back_azimuth_difference_deg"].dropna()
        figures["median_back_azimuth_error_deg"] = turns.abs().median()
    return figures
