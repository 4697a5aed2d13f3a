"""The searched time that is reported is the truth, wherever it is reported."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import located
from support.reports import words
from support.scans import fixed_scan, without
from support.synthetic import T0, noise

from obspy_scusum import detect
from obspy_scusum.report import pictures
from obspy_scusum.results.account import NETWORK
from obspy_scusum.scan import read_store, report_store
from obspy_scusum.store import schema
from obspy_scusum.store.monitor.searched import read_account, write_live_spans
from obspy_scusum.times import SECOND

NAMES = [f"XX.S{k}" for k in range(4)]
EVERY = [f"S{k}" for k in range(4)]
LENGTH = 60
moments = st.integers(0, LENGTH)


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "_picture", lambda *_: "")


def spans_of_mask(mask, first=0):
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return T0.ns + (first + edges.reshape(-1, 2)) * SECOND


def store_of(live, chunks, exact):
    """`live` is a mask for each name, with one value a second."""
    db = sqlite3.connect(":memory:")
    schema.upgrade(db)
    schema.insert(db, "meta", name="stations", value="[]")
    blank = dict.fromkeys(("status", "reason", "problem", "faults", "lacking"), "")
    blank |= dict.fromkeys(("retry", "tried_ns", "checked_ns", "scanned_ns"), 0)
    for low, high in chunks:
        start, end = T0.ns + low * SECOND, T0.ns + high * SECOND
        schema.insert(
            db, "chunks", start_ns=start, end_ns=end, searched=live[NETWORK][low:high].sum(), **blank
        )
        for name in NAMES:
            schema.insert(
                db, "availability", chunk_ns=start, station=name, fraction=live[name][low:high].mean()
            )
        if exact:
            write_live_spans(
                db, (start, end), {k: spans_of_mask(own[low:high], low) for k, own in live.items()}
            )
    return closing(db)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    gaps=st.lists(st.tuples(st.sampled_from(NAMES), moments, moments), max_size=10),
    borders=st.sets(moments, min_size=2, max_size=8),
    skipped=st.sets(st.integers(1, 6), max_size=2),
    span=st.sets(moments, min_size=2, max_size=2),
    exact=st.booleans(),
)
def test_for_any_gaps_chunks_and_span_the_searched_time_is_the_truth(gaps, borders, skipped, span, exact):
    chunks = [pair for k, pair in enumerate(pairwise(sorted(borders))) if k not in skipped]
    scanned = np.array([any(low <= t < high for low, high in chunks) for t in range(LENGTH)])
    live = {name: scanned.copy() for name in NAMES}
    for name, start, end in gaps:
        live[name][start:end] = False
    counts = np.sum(list(live.values()), axis=0)
    live[NETWORK] = counts >= 3
    start, end = sorted(span)
    with store_of(live, chunks, exact) as db:
        account = read_account(db, T0.ns + np.array([[start, end]]) * SECOND)
    assert account.length == (end - start) * SECOND
    assert not (exact and account.is_rough)
    for name in account.absent:
        truth = live[name][start:end].sum() * SECOND
        if account.is_rough:  # only sums were kept, and no gap may be invented from them
            assert account.live_ns(name) >= truth and account.searched_text.startswith("at most")
        else:
            assert account.live_ns(name) == truth
        if exact:
            assert account.live_spans(name).tolist() == spans_of_mask(live[name][start:end], start).tolist()
        if exact and name != NETWORK:
            assert account.lost[name].length == (~live[name] & (counts > 0))[start:end].sum() * SECOND


@pytest.mark.parametrize("seed", range(4))
def test_a_scan_s_account_is_that_of_the_features_of_the_whole_record(store, seed):
    rng = np.random.default_rng(seed)
    stream = noise(4, 900, 50.0, seed=seed)
    for start in rng.uniform(50, 800, 5):
        stream = without(stream, rng.choice(EVERY, 2), T0 + start, T0 + start + rng.choice([1, 20, 90]))
    fixed_scan(stream, store, None, T0, T0 + 900, chunk=rng.uniform(150, 400), threshold=1000)
    result = detect(stream, learn=False, threshold=1000)
    searched = (~np.isnan([trace.data for trace in result.features])).sum(axis=0) >= 3
    with schema.connect(store) as db:
        for start, end in np.sort(rng.choice(9000, (10, 2), replace=False)):
            account = read_account(db, T0.ns + np.array([[start, end]]) * SECOND // 10)
            assert account.live_ns() == searched[start:end].sum() * SECOND // 10


def test_hours_that_hold_minutes_of_data_are_an_outage(cli, tmp_path):
    stream = noise(4, 540, 50.0) + noise(4, 540, 50.0, start=T0 + 19_260)
    result = detect(stream, learn=False, threshold=1000)
    result.write_report(tmp_path / "r.html")
    assert "outage: too little data to search for 5.2 h; searched 17 min of 5.5 h (5.2%)" in result.notes
    assert "Some missing" in words(tmp_path / "r.html") and "of 5.5 h (5.2%)" in words(tmp_path / "r.html")
    stream[:4].write(tmp_path / "w.mseed")
    assert (
        "searched 9 min of 5.5 h"
        in cli("detect", tmp_path / "w.mseed", "--end", T0 + 19_800, "--no-learn")[2]
    )


def test_detect_names_a_listed_station_that_is_absent_but_not_one_that_is_closed():
    listed = located.inventory({name: located.SITES[name] for name in sorted(located.SITES)[:6]})
    listed[0][5].end_date = T0 - 1
    result = detect(noise(4, 120, 50.0), learn=False, threshold=1000, stations=listed, locate=False)
    (note,) = (note for note in result.notes if note.startswith("outage"))
    assert "no data from XX.S4 for" in note and "XX.S5" not in note


def test_time_that_no_scan_was_asked_for_is_missing(store, tmp_path):
    for start in (0, 7200):
        fixed_scan(noise(4, 1600, 50.0, start=T0 + start - 450), store, None, T0 + start, T0 + start + 1020)
    for span, searched in (((None, None), "34 min of 2.3 h"), ((T0 - 80_000, T0 + 6400), "17 min of 24 h")):
        report_store(store, tmp_path / "r.html", None, *span)
        text = words(tmp_path / "r.html")
        assert f"Searched {searched}" in text and "not scanned" in text
        assert "Nothing is missing" not in text and "went unsearched" in text


def test_a_span_that_cuts_a_chunk_gets_only_its_own_gaps_the_longest_first(store, tmp_path):
    stream = without(noise(4, 2400, 50.0, start=T0 - 450), ["S1"], T0 + 100, T0 + 101)
    fixed_scan(without(stream, ["S2"], T0 + 900, T0 + 1500), store, None, T0, T0 + 1800, threshold=1000)
    assert set(read_store(store, T0 + 200, T0 + 800).availability["fraction"]) == {1.0}
    report_store(store, tmp_path / "r.html", None, T0 + 200, T0 + 800)
    assert "No outage Searched 100% of 10 min" in words(tmp_path / "r.html")
    report_store(store, tmp_path / "r.html")
    text = words(tmp_path / "r.html")
    assert "Reason 2024-03-01 10:15:00 10.3 min XX.S2 down" in text and " s XX.S1 down" in text
