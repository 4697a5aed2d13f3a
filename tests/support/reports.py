"""Made-up detections and tables for the report, with no trigger run."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from obspy import Stream, Trace
from support.synthetic import T0

from obspy_scusum import Detection, Settings
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import event_id
from obspy_scusum.events.records import Arrival, Hypocentre, LocalMagnitude, PhasePick
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.report import write_report

MARKUP = 'XX.<img src=x onerror="document.title=1">$\\frac$</script>'
STATIONS = (MARKUP, "XX.S1", "XX.S2", "XX.S3")
# A row of stations 0.1° apart, across the date line.
SITES = {
    name.upper(): Site(-17.0, east, 0.0)
    for name, east in zip(STATIONS, (179.8, 179.9, -180, -179.9), strict=True)
}
GEOMETRY = Geometry(VelocityModel.uniform(6.0, 1.75), SITES)


def words(path):
    return " ".join(
        re.sub(r"<(style|script)[^>]*>.*?</\1>|<[^>]*>", " ", path.read_text(), flags=re.S).split()
    )


def text_of(path, **arguments):
    write_report(path, **arguments)
    return words(path)


def stamp(seconds):
    return pd.Timestamp(T0.ns, tz="UTC") + pd.to_timedelta(seconds, unit="s")


def detection(seconds, score=10.0, method="scusum"):
    time = T0 + seconds
    arrivals = tuple(Arrival(f"{s}..HHZ", (time + 0.3 * k).ns, 0.01, 5.0) for k, s in enumerate(STATIONS))
    weights = dict.fromkeys(STATIONS, 0.5)
    return Detection(event_id(method, time), time, score, time + 1, 4.0, method, "<b>C1", weights, arrivals)


def located(seconds, score=10.0, magnitude=None, place=(-17.1, 179.8, 5.0), amplitude=None):
    """With a P and an S pick at each station, which are 0.1 s later than predicted."""
    event = detection(seconds, score)
    phases = tuple(
        PhasePick(pick.seed_id, phase, pick.time_ns + late * 10**9, 0.01, 5.0, 0.1)
        for pick in event.arrivals
        for phase, late in (("P", 0), ("S", 2))
    )
    origin = Hypocentre((event.time - 2).ns, *place, 0.1, 0.5, 1.0, 0.1, 200.0, 4, 4, 4)
    size = None if magnitude is None else LocalMagnitude(magnitude, 0.2, 3, ())
    return replace(event, phases=phases, origin=origin, magnitude=size, amplitude=amplitude)


def plainly_named(event):
    """Without the markup in a station's name, which is too long a code for QuakeML."""

    def renamed(picks):
        return tuple(pick._replace(seed_id=pick.seed_id.replace(MARKUP, "XX.S0")) for pick in picks)

    weights = {name.replace(MARKUP, "XX.S0"): weight for name, weight in event.weights.items()}
    return replace(event, weights=weights, arrivals=renamed(event.arrivals), phases=renamed(event.phases))


def teleseism(seconds, score=10.0, back_azimuth=300.0, slowness=6.0):
    return replace(
        detection(seconds, score),
        community="wide",
        kind="teleseism",
        back_azimuth_deg=back_azimuth,
        slowness_s_per_deg=slowness,
        flags=("direction_only",),
    )


def regional(seconds, score=10.0, magnitude=5.0, place=(-22.0, -177.0, 600.0)):
    """Far outside the network and deep, with a direction as well as an origin."""
    event = located(seconds, score, magnitude, place)
    ellipse = {"major_error_km": 30.0, "minor_error_km": 10.0, "major_azimuth_deg": 150.0}
    return replace(
        event,
        origin=event.origin._replace(horizontal_error_km=21.0, **ellipse),
        community="wide",
        kind="regional",
        back_azimuth_deg=150.0,
        slowness_s_per_deg=8.5,
        flags=("wide_gap", "large_error"),
    )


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
