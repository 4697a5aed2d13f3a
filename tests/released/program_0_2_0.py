"""A user's program, written against release 0.2.0. Never edit it. It asks for no exact score or count."""

import pickle
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
from obspy.core.inventory import Channel, InstrumentSensitivity, Network, Response, Station

import obspy_scusum as scusum
from obspy_scusum import plots
from obspy_scusum.scan import export_store, read_store, report_store, scan
from obspy_scusum.sources import read_stations

# Six stations with responses, and earthquakes 6 km under their middle.
START = obspy.UTCDateTime(2024, 3, 1, 12)
SECONDS, RATE, VP, DEPTH_KM = 900, 50.0, 6.0, 6.0
ORIGINS = [START + seconds for seconds in range(60, 860, 100)]
PLACES_KM = [(2, 3), (-12, 8), (14, 11), (17, -9), (-3, -16), (-20, -7)]
rng = np.random.default_rng(0)
response = Response(instrument_sensitivity=InstrumentSensitivity(1e9, 1.0, "M/S", "COUNTS"))
stream, stations = obspy.Stream(), []
for number, (east, north) in enumerate(PLACES_KM):
    place = north / 111.2, east / 111.2, 0.0
    channels = [Channel(f"HH{code}", "", *place, 0.0, response=response) for code in "ZNE"]
    stations.append(Station(f"S{number}", *place, channels=channels))
    p_time = np.linalg.norm([east, north, DEPTH_KM]) / VP
    for channel, sizes in zip(channels, [(20, 30), (8, 40), (8, 40)], strict=True):
        data = rng.normal(size=int(SECONDS * RATE))
        for origin in ORIGINS:
            for travel_time, size in zip((p_time, 1.73 * p_time), sizes, strict=True):
                first = round((origin - START + travel_time) * RATE)
                data[first : first + 200] += size * rng.normal(size=200) * np.exp(-np.arange(200) / 25)
        codes = {"network": "XX", "station": f"S{number}", "channel": channel.code}
        counts = (100 * data).astype("int32")
        stream += obspy.Trace(counts, codes | {"starttime": START, "sampling_rate": RATE})
inventory = obspy.Inventory([Network("XX", stations)])
inventory.write("stations.xml", "STATIONXML")
assert "XX.S0" in read_stations("stations.xml").coordinates

# Origins, phases and magnitudes.
result = scusum.detect(stream, stations=inventory, velocity=VP, settings={"vp_vs": 1.73, "ml_constant": -2.0})
event = result.largest
origin, magnitude = event.origin, event.magnitude
assert min(abs(obspy.UTCDateTime(ns=origin.time_ns) - time) for time in ORIGINS) < 1
assert np.hypot(origin.latitude, origin.longitude) < 0.05 and abs(origin.depth_km - DEPTH_KM) < 5
assert origin.horizontal_error_km > 0 and origin.rms_s >= 0 and not origin.outside_network
assert origin.depth_fixed == (origin.depth_error_km is None)
assert {pick.phase for pick in event.phases} == {"P", "S"}
assert all(pick.station in result.sites and pick.time_ns > origin.time_ns for pick in event.phases)
assert any(pick.residual_s is not None and pick.distance_km > 0 for pick in event.phases)
assert event.amplitude > 0 and -2 < magnitude.value < 4 and magnitude.station_count >= 1
assert all(reading.amplitude_nm > 0 and reading.seed_id.startswith("XX.") for reading in magnitude.readings)
assert event.to_event().preferred_magnitude().magnitude_type == "ML"
assert any(item.preferred_origin().arrivals for item in result.catalog if item.origins)
assert result.velocity.vp[0] == VP and "XX.S0" in result.stations
assert pickle.loads(pickle.dumps(result.detections)) == result.detections
unlocated = scusum.detect(stream, learn=False, stations=inventory, locate=False)
assert len(unlocated) and not any(item.origin for item in unlocated)

# Files for other programs, pictures and the report.
for ending in ("csv", "xml", "eventtxt", "nordic", "pha", "obs"):
    result.write(f"events.{ending}")
    assert Path(f"events.{ending}").stat().st_size
result.write("select.out", format="nordic")
for path, kind in [("events.xml", "QUAKEML"), ("events.eventtxt", "EVENTTXT"), ("select.out", "NORDIC")]:
    assert any(item.origins and item.magnitudes for item in obspy.read_events(path, kind))
columns = "origin_time latitude longitude depth_km horizontal_error_km depth_error_km rms_s gap_deg"
assert {*columns.split(), "amplitude", "magnitude", "magnitude_type"} <= set(pd.read_csv("events.csv"))
result.write_picks("picks.csv")
picks = pd.read_csv("picks.csv")
assert set(picks["phase"]) == {"P", "S"} and picks["residual_s"].notna().any()
for figure in (result.plot_map(), result.plot_event(event), plots.plot_frequency_magnitude(result)):
    assert figure.axes
result.write_report("events.html", title="A quarter of an hour")

# What was learned is saved, and used on packets.
Path("layers.csv").write_text(f"depth_km,vp_km_s,vs_km_s\n0,{VP},{VP / 1.73}\n")
located = {"stations": "stations.xml", "velocity": "layers.csv"}
scusum.learn(stream, **located).save("communities.json")
communities = scusum.Communities.load("communities.json")
assert len(communities) and all(abs(p) < 1 and abs(s) < 1 for p, s in communities.corrections.delays.values())
assert pickle.loads(pickle.dumps(communities)).digest == communities.digest
detector = scusum.StreamingDetector(communities=communities, max_wait=300, **located)
live = detector.push(stream.slice(START, START + 240)) + detector.flush()
assert any(item.origin and item.magnitude for item in live)

# A scan that prepares itself, and its exports.
span = {"starttime": START, "endtime": START + SECONDS}
summary = scan(stream, "night.sqlite", **span, **located, settings={"noise_window": 60}, refresh_days=0)
assert summary.events and isinstance(summary.outage, str)
contents = read_store("night.sqlite")
assert len(contents.versions) and all(item.version >= 1 for item in contents.detections)
assert any(item.origin and item.magnitude for item in contents.detections)
assert export_store("night.sqlite", "night.xml", picks="night.csv") == len(obspy.read_events("night.xml"))
assert export_store("night.sqlite", "night.out", format="hypoddpha")
report_store("night.sqlite", "night.html")
assert all("<html" in Path(page).read_text("utf-8") for page in ("events.html", "night.html"))
