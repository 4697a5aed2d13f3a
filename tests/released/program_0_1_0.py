"""A user's program, written against release 0.1.0. Never edit it. It asks for no exact score."""

import pickle
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

import obspy_scusum as scusum
from obspy_scusum import changepoint, plots
from obspy_scusum.results.association import to_pyocto
from obspy_scusum.results.comparison import Comparison
from obspy_scusum.scan import read_store, report_store, scan
from obspy_scusum.sources import StationList, as_source, parse_time, read_reference, read_stations
from obspy_scusum.trigger.detection import Detection
from obspy_scusum.trigger.picker import Arrival

assert scusum.__version__
stream = scusum.demo_stream()
start, end = "2010-05-27T16:24:04", "2010-05-27T16:27:53"

# Detect, and read the events.
result = scusum.detect(stream, "local", False, settings={"min_stations": 3})
assert isinstance(result, scusum.Result) and len(result) >= 2
best = max(result, key=lambda event: event.score)
assert isinstance(best, Detection) and best.score >= result.threshold
assert parse_time(start) < best.time <= best.alarm_time
assert best.arrivals and len(best.picks) == len(best.arrivals)
for arrival in best.arrivals:
    seed_id, time_ns, uncertainty, snr = arrival
    assert arrival == Arrival(seed_id, time_ns, uncertainty, snr) == (seed_id, time_ns, uncertainty, snr)
    assert seed_id.startswith("BW.UH") and time_ns == arrival.time_ns
assert pickle.loads(pickle.dumps(result.detections)) == result.detections
assert len(result.with_threshold(0)) >= len(result) == len(result.catalog) == len(result.to_dicts())
assert isinstance(result.statistic, obspy.Trace) and isinstance(result.features, obspy.Stream)
assert result.settings.min_stations == 3 and result.method == "scusum"
assert len(result.availability) == 4

# An event made by hand, by position.
made = Detection("id", best.time, 5.0, best.time, 1.0, "scusum", "blind", {"BW.UH1": 1.0}, (arrival,), None)
assert made.to_event().picks[0].phase_hint == "P"

# Write them.
result.write("events.csv")
result.write("events.xml")
result.write_picks("picks.csv")
columns = "event_id time score alarm_time duration method community n_stations n_picks false_alarms_per_day"
assert list(pd.read_csv("events.csv"))[:11] == [*columns.split(), "stations"]
picks = pd.read_csv("picks.csv")
assert list(picks)[:7] == ["event_id", "seed_id", "phase", "time", "uncertainty", "snr", "station"]
assert to_pyocto(picks)["time"].dtype == float
assert len(obspy.read_events("events.xml")) == len(result)

# Compare with STA/LTA against a catalogue, and draw.
Path("known.csv").write_text(f"time,first_arrival,magnitude\n{best.time - 1},{best.time},1.0\n")
comparison = scusum.compare(stream, read_reference("known.csv"), learn=False)
assert isinstance(comparison, Comparison) and comparison.summary.loc["scusum", "hits"] == 1
assert isinstance(comparison.with_thresholds(stalta=4), Comparison)
comparison.write_report("comparison.html")
for figure in (result.plot(), comparison.plot(), plots.plot_event(result, 0), plots.plot_delays(comparison)):
    assert figure.axes

# The same trigger on packets, and in a scan.
detector = scusum.StreamingDetector("local", max_wait=300)
live = detector.push(stream) + detector.flush()
assert [event.event_id for event in live] == [event.event_id for event in result]
assert scan(as_source(stream), "night.sqlite", StationList(["BW.*"]), start, end).scanned
assert best.event_id in [event.event_id for event in read_store("night.sqlite").detections]
report_store("night.sqlite", "night.html")
assert all("<html" in Path(page).read_text("utf-8") for page in ("comparison.html", "night.html"))
assert read_stations("ridgecrest").coordinates

# ObsPy's plug-in, the paper's detector, and an error.
assert np.isfinite(stream[0].copy().trigger("energycusum", sta=0.5, lta=10).data).all()
assert issubclass(changepoint.SpectralCusum, changepoint.Detector)
try:
    scusum.detect(stream, preset="no such preset")
except scusum.SettingsError as error:
    assert isinstance(error, scusum.ScusumError)
else:
    raise AssertionError("an unknown preset was accepted")
