"""Detections as DataFrames, as HTML for Jupyter, and as the dicts of ObsPy's coincidence trigger."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre

ORIGIN_NUMBERS = (
    "latitude",
    "longitude",
    "depth_km",
    "horizontal_error_km",
    "depth_error_km",
    "rms_s",
    "gap_deg",
)

MAX_ROWS = 20


def _times(nanoseconds: list[int]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.array(nanoseconds, np.int64), unit="ns", utc=True)


def _text(values: list[str]) -> pd.Series:
    return pd.Series(values, dtype="str")


def has_versions(detections: Sequence[Detection]) -> bool:
    return any(detection.version is not None for detection in detections)


def events_table(detections: Sequence[Detection], versions: bool = False) -> pd.DataFrame:
    """One row per event: the columns of events.csv. `version` is there if any has one, or with `versions`."""
    table = pd.DataFrame(
        {
            "event_id": _text([d.event_id for d in detections]),
            "time": _times([d.time.ns for d in detections]),
            "score": np.array([d.score for d in detections], float),
            "alarm_time": _times([d.alarm_time.ns for d in detections]),
            "duration": np.array([d.duration for d in detections], float),
            "method": _text([d.method for d in detections]),
            "community": _text([d.community for d in detections]),
            "n_stations": np.array([len(d.weights) for d in detections], int),
            "n_picks": np.array([len(d.phases or d.arrivals) for d in detections], int),
            "false_alarms_per_day": np.array([d.false_alarms_per_day for d in detections], float),
            "stations": _text([" ".join(f"{k}:{w:.2f}" for k, w in d.weights.items()) for d in detections]),
            **_origin_columns([d.origin for d in detections]),
            "magnitude": np.array([d.magnitude and d.magnitude.value for d in detections], float),
            "magnitude_type": _text([d.magnitude.type if d.magnitude else "" for d in detections]),
            "amplitude": np.array([d.amplitude for d in detections], float),
        }
    )
    if versions or has_versions(detections):
        table["version"] = pd.array([d.version for d in detections], "Int64")
    return table.assign(
        kind=_text([d.kind or "" for d in detections]),
        back_azimuth_deg=np.array([d.back_azimuth_deg for d in detections], float),
        slowness_s_per_deg=np.array([d.slowness_s_per_deg for d in detections], float),
        flags=_text([" ".join(d.flags) for d in detections]),
        status=_text([d.status for d in detections]),
        event_type=_text([d.event_type or "" for d in detections]),
        comment=_text([d.comment for d in detections]),
        event_type_certainty=_text([d.event_type_certainty or "" for d in detections]),
    )


def _origin_columns(origins: list[Hypocentre | None]) -> dict[str, Any]:
    times = _times([origin.time_ns if origin else pd.NaT.value for origin in origins])
    numbers = {
        name: np.array([getattr(origin, name) if origin else None for origin in origins], float)
        for name in ORIGIN_NUMBERS
    }
    return {"origin_time": times, **numbers}


def picks_table(detections: Sequence[Detection]) -> pd.DataFrame:
    """One row per pick: the columns of picks.csv."""
    rows = [(d.event_id, pick) for d in detections for pick in d.all_phases]
    picks = [pick for _, pick in rows]
    return pd.DataFrame(
        {
            "event_id": _text([event_id for event_id, _ in rows]),
            "seed_id": _text([pick.seed_id for pick in picks]),
            "phase": _text([pick.phase for pick in picks]),
            "time": _times([pick.time_ns for pick in picks]),
            "uncertainty": np.array([pick.uncertainty_s for pick in picks], float),
            "snr": np.array([pick.snr for pick in picks], float),
            "station": _text([pick.seed_id.rsplit(".", 2)[0] for pick in picks]),
            "residual_s": np.array([pick.residual_s for pick in picks], float),
            "author": _text([pick.author or "" for pick in picks]),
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
                "kind": d.kind,
                "back_azimuth_deg": d.back_azimuth_deg,
                "slowness_s_per_deg": d.slowness_s_per_deg,
                "flags": list(d.flags),
            }
        )
    return dicts


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with times to 0.01 s, numbers rounded for reading, and nothing where a value is missing."""
    return pd.DataFrame({name: _column(column) for name, column in frame.items()}, index=frame.index)


def _column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        text = column.dt.round("10ms").dt.strftime("%Y-%m-%d %H:%M:%S.%f").astype(object).str[:-4]
    elif column.name in ("latitude", "longitude"):
        text = column.map("{:.4f}".format)
    elif pd.api.types.is_float_dtype(column):
        text = column.map(lambda value: f"{value:.2g}" if 0 < value < 0.005 else f"{value:.2f}")
    else:
        text = column.astype(str)
    return text.astype(object).where(column.notna(), "")


def html_table(caption: str, frame: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """A caption, the first and last rows of `frame` without its blank columns, and notes. All is escaped."""
    parts = [f"<p><strong>{escape(caption)}</strong></p>"]
    if len(frame):
        text = as_text(frame)
        parts.append(text.loc[:, (text != "").any()].to_html(max_rows=MAX_ROWS, border=0, escape=True))
    if notes:
        parts.append("<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>")
    # The classes stop Jupyter from reading the text between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "".join(parts) + "</div>"
