"""Made-up detections and tables for the report, with no trigger run."""

import numpy as np
import pandas as pd
from obspy import Stream, Trace
from support.synthetic import T0

from obspy_scusum import Detection, Settings
from obspy_scusum.events.detection import event_id
from obspy_scusum.events.picker import Arrival

MARKUP = 'XX.<img src=x onerror="document.title=1">$\\frac$</script>'
STATIONS = (MARKUP, "XX.S1", "XX.S2", "XX.S3")


def stamp(seconds):
    return pd.Timestamp(T0.ns, tz="UTC") + pd.to_timedelta(seconds, unit="s")


def detection(seconds, score=10.0, method="scusum"):
    time = T0 + seconds
    arrivals = tuple(Arrival(f"{s}..HHZ", (time + 0.3 * k).ns, 0.01, 5.0) for k, s in enumerate(STATIONS))
    weights = dict.fromkeys(STATIONS, 0.5)
    return Detection(event_id(method, time), time, score, time + 1, 4.0, method, "<b>C1", weights, arrivals)


def snippet(event):
    """Noise with a burst at each pick."""
    rng, stream = np.random.default_rng(0), Stream()
    for name, arrival in zip(STATIONS, event.arrivals, strict=True):
        after = np.arange(600) / 40 - 3 - (arrival.time_ns - event.time.ns) / 1e9
        data = rng.standard_normal(600) * (1 + 15 * (after >= 0) * np.exp(-np.abs(after)))
        stream += Trace(
            data, {"network": "XX", "station": name[3:], "starttime": event.time - 3, "delta": 0.025}
        )
    return stream


def night(detections, statuses=("done",) * 24, reason="the server said <b>no</b>"):
    """The arguments of `write_report` for chunks of an hour from T0. XX.S3 is live a quarter of the time."""
    starts = 3600 * np.arange(len(statuses))
    chunks = pd.DataFrame({"start": stamp(starts), "end": stamp(starts + 3600), "status": list(statuses)})
    chunks["reason"] = np.where(chunks["status"] == "done", "", reason)
    shares = pd.DataFrame({"station": STATIONS, "fraction": [1, 1, 1, 0.25]})
    availability = chunks[chunks["status"] != "pending"].merge(shares, how="cross")
    availability.loc[~availability["status"].isin(["done", "partial"]), "fraction"] = 0.0
    return {
        "detections": detections,
        "chunks": chunks,
        "availability": availability[["start", "end", "station", "fraction"]],
        "settings": Settings(),
        "thresholds": {"scusum": 5.0} | {d.method: 3.5 for d in detections if d.method == "stalta"},
        "snippets": {d.event_id: snippet(d) for d in sorted(detections, key=lambda d: -d.score)[:2]},
        "title": "Night <i>one</i>",
    }
