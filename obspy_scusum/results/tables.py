"""Detections as tables, and as the dicts of ObsPy's coincidence trigger."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection


def _times(nanoseconds: list[int]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.array(nanoseconds, np.int64), unit="ns", utc=True)


def _text(values: list[str]) -> pd.Series:
    return pd.Series(values, dtype="str")


def events_table(detections: Sequence[Detection]) -> pd.DataFrame:
    """One row per event: the columns of events.csv."""
    return pd.DataFrame(
        {
            "event_id": _text([d.event_id for d in detections]),
            "time": _times([d.time.ns for d in detections]),
            "score": np.array([d.score for d in detections], float),
            "alarm_time": _times([d.alarm_time.ns for d in detections]),
            "duration": np.array([d.duration for d in detections], float),
            "method": _text([d.method for d in detections]),
            "community": _text([d.community for d in detections]),
            "n_stations": np.array([len(d.weights) for d in detections], int),
            "n_picks": np.array([len(d.arrivals) for d in detections], int),
            "false_alarms_per_day": np.array([d.false_alarms_per_day for d in detections], float),
            "stations": _text([" ".join(f"{k}:{w:.2f}" for k, w in d.weights.items()) for d in detections]),
        }
    )


def picks_table(detections: Sequence[Detection]) -> pd.DataFrame:
    """One row per pick: the columns of picks.csv."""
    arrivals = [arrival for d in detections for arrival in d.arrivals]
    return pd.DataFrame(
        {
            "event_id": _text([d.event_id for d in detections for _ in d.arrivals]),
            "seed_id": _text([a.seed_id for a in arrivals]),
            "phase": _text(["P"] * len(arrivals)),
            "time": _times([a.time_ns for a in arrivals]),
            "uncertainty": np.array([a.uncertainty for a in arrivals], float),
            "snr": np.array([a.snr for a in arrivals], float),
            "station": _text([a.seed_id.rsplit(".", 2)[0] for a in arrivals]),
        }
    )


def coincidence_dicts(detections: Sequence[Detection], seed_ids: dict[str, str]) -> list[dict[str, Any]]:
    """The keys of ``coincidence_trigger``, then this package's own. `seed_ids` has one id per station."""
    dicts = []
    for d in detections:
        picked = {arrival.seed_id.rsplit(".", 2)[0]: arrival.seed_id for arrival in d.arrivals}
        dicts.append(
            {
                "time": d.time,
                "stations": [station.split(".", 1)[1] for station in d.weights],
                "trace_ids": [picked.get(station, seed_ids[station]) for station in d.weights],
                "coincidence_sum": float(len(d.weights)),
                "similarity": {},
                "duration": d.duration,
                "event_id": d.event_id,
                "score": d.score,
                "alarm_time": d.alarm_time,
                "community": d.community,
                "weights": list(d.weights.values()),
            }
        )
    return dicts
