"""Suspected types, selections, and the commands that decide and export."""

import io
from dataclasses import replace

import obspy
import pandas as pd
import pytest
from support.reviewed import commit, exact, record, shared_run
from support.sized import with_responses
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum import plots
from obspy_scusum.scan import read_store, scan
from obspy_scusum.store import export

PIT, ELSEWHERE, BELOW = (3.0, -2.0, 2.0), (-6.0, 5.0, 2.0), (3.0, -2.0, 14.0)


def types(events):
    return [(event.event_type, event.event_type_certainty) for event in events]


def table(cli, *arguments):
    return pd.read_csv(io.StringIO(cli("export", *arguments)[1]), keep_default_na=False)


def test_later_events_of_an_area_that_was_typed_alike_are_suspected(store, cli):
    places = [PIT, PIT, PIT, (4.0, -1.0, 2.5), ELSEWHERE, BELOW, PIT]
    opened = commit(store, (0, 500, [exact(20 + 60 * k, place) for k, place in enumerate(places)]))
    names = [event.event_id for event in opened]
    none, known, suspected = (None, None), ("quarry blast", "known"), ("quarry blast", "suspected")
    opened.mark(names[1], event_type="quarry blast")
    assert types(opened).count(none) == 6
    opened.mark(names[2], event_type="quarry blast")
    expected = [none, known, known, suspected, none, none, suspected]
    assert types(opened) == types(read_store(store).detections) == types(map(opened.event, names)) == expected
    assert table(cli, store)["event_type_certainty"].tolist() == [own or "" for _, own in expected]
    assert opened.catalog[6].event_type_certainty == "suspected"
    opened.mark(names[3], event_type="earthquake")
    assert types(opened)[6] == none


def test_with_no_origin_the_learned_source_area_decides(store):
    communities = ["C1", "C1", "blind", "blind", "C1", "C2", "blind"]
    events = [replace(exact(20 + 60 * k), origin=None, community=own) for k, own in enumerate(communities)]
    opened = commit(store, (0, 500, events))
    for event in events[:4]:
        opened.mark(event.event_id, event_type="ice quake")
    assert [event.event_type for event in opened][4:] == ["ice quake", None, None]


def test_mark_and_export_from_the_shell(store, cli):
    opened = commit(store, (0, 500, [exact(20 + 60 * k, magnitude=k) for k in range(4)]))
    names = [event.event_id for event in opened]
    code, _, error = cli("mark", store, names[0], "slip", "--status", "rejected")
    assert (code, "'slip'" in error, opened.history()) == (2, True, [])
    assert cli("mark", store, *names[:2], "--status", "rejected", "--author", "night")[0] == 0
    assert cli("mark", store, names[1], "--undo")[0] == 0
    assert (
        cli("mark", store, names[3], "--status", "confirmed", "--type", "earthquake", "--comment", "a,\nb")[0]
        == 0
    )
    for flags, rows in {
        (): [1, 2, 3],
        ("--status", "all"): [0, 1, 2, 3],
        ("--status", "rejected"): [0],
        ("--status", "confirmed"): [3],
        ("--min-magnitude", "2"): [2, 3],
    }.items():
        assert table(cli, store, *flags)["event_id"].tolist() == [names[k] for k in rows]
    assert table(cli, store)["comment"].tolist() == ["", "", "a,\nb"]
    assert cli("export", store, "--status", "good")[0] == 2
    assert (opened.catalog[0].event_type, opened[0].reviewer) == ("not existing", "night")


def test_an_export_shows_a_decision_made_while_it_copies(store, cli, monkeypatch):
    opened = commit(store, (0, 500, [exact(20), exact(80)]))
    name, transaction, begun = opened[0].event_id, export.schema.transaction, []

    def meddling(db, write=True):
        if db.execute("SELECT 1 FROM sqlite_master WHERE name = 'copied'").fetchall():
            begun.append(db)
            if len(begun) == 2:  # the events have been copied once
                opened.mark(name, comment="late")
        return transaction(db, write)

    monkeypatch.setattr(export.schema, "transaction", meddling)
    assert table(cli, store)["comment"].tolist() == ["late", ""]


def test_detect_saves_a_store_that_finds_its_files_again(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record().write("data.mseed")
    with_responses().write("stations.xml", "STATIONXML")
    flags = ["data.mseed", "--stations", "stations.xml", "--no-learn", "--store", "run.sqlite"]
    assert cli("detect", *flags, "--out", "run.sqlite", "--format", "csv")[0] == 2
    code, printed, _ = cli("detect", *flags)
    store = tmp_path / "run.sqlite"
    monkeypatch.chdir(tmp_path.parent)
    assert (code, cli("export", store)[1]) == (0, printed)
    opened = scusum.open_store(store)
    opened.mark(opened[0].event_id, "rejected")
    assert cli("export", store, "--waveforms", tmp_path / "cuts")[0] == 0
    assert sorted(path.stem for path in (tmp_path / "cuts").iterdir()) == [own.event_id for own in opened][1:]
    cut = obspy.read(tmp_path / "cuts" / f"{opened[1].event_id}.mseed").sort()
    first, last = cut[0].stats.starttime, cut[0].stats.endtime
    assert first < opened[1].time - 5 and last.ns > opened[1].phases[-1].time_ns + 5 * 10**9
    assert [own.data.tolist() for own in cut] == [
        own.data.tolist() for own in record().slice(first, last).sort()
    ]
    (tmp_path / "data.mseed").rename(tmp_path / "moved.mseed")
    code, printed, error = cli("export", store, "--waveforms", tmp_path / "more")
    assert (code, printed, "out of reach" in error) == (1, "", True)
    assert (
        cli("export", store, "--waveforms", tmp_path / "more", "--source", tmp_path / "moved.mseed")[0] == 0
    )


def test_a_scan_of_files_finds_them_again(store, tmp_path):
    files = [tmp_path / f"it's, {code}.mseed" for code in "ZNE"]
    for code, path in zip("ZNE", files, strict=True):
        record().select(component=code).write(str(path), "MSEED")
    scan(files, store, learn=False)
    assert len(scusum.open_store(store).raw_waveforms(T0 + 40, T0 + 50)) == 24


def test_a_store_is_never_replaced_by_another_kind_or_record(store, tmp_path):
    opened = commit(store, (0, 500, [exact(20)]))
    with pytest.raises(scusum.SettingsError, match="a scan's store"):
        shared_run().save(store)
    with pytest.raises(scusum.SettingsError, match="the store itself"):
        opened.write(store, "csv")
    shared_run().save(saved := tmp_path / "run.sqlite", source=False)
    with pytest.raises(scusum.SettingsError, match="saved run"):
        scan(record(), saved, "XX.*", T0, T0 + 100)
    with pytest.raises(scusum.SettingsError, match="another record"):
        scusum.detect(scusum.demo_stream(), learn=False).save(saved)
    assert len(scusum.open_store(saved)) == 3 and not list(tmp_path.glob("*.mseed"))


def test_select_takes_ids_a_mask_or_conditions():
    result = shared_run()
    rows = result.to_dataframe()
    assert result.select(result[1].event_id).detections == [result[1]]
    assert result.select(ids=rows["event_id"][::-1]).detections == result.detections
    latest_first = rows.sort_values("time", ascending=False)
    assert result.select(latest_first["time"] == rows["time"].max()).detections == [result[2]]
    assert result.select(min_magnitude=rows["magnitude"].max(), kind="local").detections == [result.largest]
    assert (len(result.select(kind="teleseism")), len(result)) == (0, 3)
    for bad, message in [(["x"], "no event x"), ([True], "mask of 3"), ([0, 1, 2], "mask of 3")]:
        with pytest.raises(scusum.SettingsError, match=message):
            result.select(bad)


def test_plots_take_a_selection_of_a_result_or_a_store(tmp_path):
    shared_run().save(tmp_path / "run.sqlite")
    opened = scusum.open_store(tmp_path / "run.sqlite")
    opened.mark(opened[0].event_id, "rejected")
    for chosen in (shared_run().select([False, True, True]), opened.select()):
        assert chosen.plot_map().axes[0].get_title("left").startswith("2 of 2 events")
        for figure in (chosen.plot_event(0), chosen.plot(), plots.plot_magnitudes(chosen)):
            assert figure.axes[0].has_data()
        assert len(chosen.to_dicts()) == 2
    span = opened[1].time - 2, opened[1].time + 8
    ours, theirs = scusum.open_store(opened.path).waveforms(*span), shared_run().waveforms(*span)
    assert ours[0].data == pytest.approx(theirs[0].data, abs=0.5)


def test_an_edit_to_the_catalogue_is_kept_or_refused(tmp_path):
    result = shared_run().select()
    assert len(result.catalog) == 3
    result.write(tmp_path / "events.csv")
    result.catalog[0].event_type = "explosion"
    del result.catalog[1]
    result.write(tmp_path / "events.xml")
    assert [own.event_type for own in obspy.read_events(tmp_path / "events.xml")] == ["explosion", None]
    for drop in (result.write, result.write_picks, result.save, result.write_report):
        with pytest.raises(scusum.ScusumError, match="has been edited"):
            drop(tmp_path / "dropped.csv")
    assert not (tmp_path / "dropped.csv").exists()
    del result.catalog
    assert len(result.catalog) == 3
    result.detections.pop()
    assert len(result.catalog) == 2


def test_every_output_takes_added_events_with_few_picks_or_none(tmp_path, cli):
    shared_run().save(store := tmp_path / "run.sqlite")
    opened = scusum.open_store(store)
    bare, begun = opened.add(T0 + 70), opened.add(T0 + 120)
    opened.set_pick(begun.event_id, "XX.S1..HHN", "S", T0 + 121)
    for name in ("csv", "quakeml", "eventtxt", "nordic", "hypoddpha", "nlloc_obs", "hypodd", "nonlinloc"):
        assert cli("export", store, "--format", name, "--out", tmp_path / name)[0] == 0
    assert [len(event.picks) for event in obspy.read_events(tmp_path / "quakeml")][1::2] == [0, 1]
    assert cli("export", store, "--picks", tmp_path / "picks.csv", "--waveforms", tmp_path / "cuts")[0] == 0
    assert pd.read_csv(tmp_path / "picks.csv")["author"].dropna().tolist() == [opened.author]
    assert cli("report", store, "--out", tmp_path / "report.html")[0] == cli("status", store)[0] == 0
    assert opened.plot_event(bare.event_id).axes[0].has_data() and opened.plot().axes[0].has_data()
    assert len(opened.to_dicts()) == 5 and "confirmed" in opened._repr_html_()
