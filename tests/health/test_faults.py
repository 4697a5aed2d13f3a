"""The rules of station health, on simulated daily figures and on two short nights of waveforms."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.reports import words

from obspy_scusum.health.days import PROBES_PER_DAY, day_figures, medians
from obspy_scusum.health.faults import USUAL_DAYS, judged
from obspy_scusum.scan import report_store, scan
from obspy_scusum.store.status import describe

IDS = [f"XX.S{k}..HH{code}" for k in range(6) for code in "ZNE"]
HOURS = np.arange(PROBES_PER_DAY) * 24 / PROBES_PER_DAY


def ordinary_levels(day, rng):
    """Up to ten times noisier by day, less at weekends, with storms, weather, gaps and passing events."""
    levels = {}
    for k in range(6):
        traffic = 1.8 * k * (0.4 if day % 7 >= 5 else 1) * np.sin(np.pi * (HOURS - 5) / 15).clip(0)
        station = 20 * np.log10(1 + traffic) + rng.normal(0, 2) + 16 * (day % 9 == 8)
        station[rng.integers(PROBES_PER_DAY) :][: rng.integers(12)] = np.nan
        station[rng.integers(PROBES_PER_DAY, size=10)] += 30
        levels |= {seed_id: 30 + station + rng.normal(0, 1, PROBES_PER_DAY) for seed_id in IDS[3 * k :][:3]}
    return levels


def found_on(days, change=lambda day, levels: None, figures=lambda day, own: own, seed=0):
    """For each day, the channels' kinds of fault."""
    rng, history, found = np.random.default_rng(seed), [], []
    for day in range(days):
        levels = ordinary_levels(day, rng)
        change(day, levels)
        today = [
            replace(own, events=30, picked=rng.binomial(30, 0.7), magnitude_residual=rng.normal(0, 0.1))
            for own in day_figures(levels, [], None)
        ]
        earlier = [own for rows in history[-USUAL_DAYS:] for own in rows]
        history.append(judged([figures(day, own) for own in today], earlier, {}, 0.1))
        found.append({(own.seed_id, kind) for own in history[-1] for kind in own.faults})
    return found


@pytest.mark.parametrize("seed", range(3))
def test_thirty_ordinary_days_flag_nothing(seed):
    assert not any(found_on(30, seed=seed))


@pytest.mark.parametrize("hours", [(0, 4), (10, 15)])
def test_a_day_of_which_only_night_or_noon_was_scanned_flags_nothing(hours):
    def cut(day, levels):
        for own in levels.values():
            own[(day == 3) & ((hours[0] > HOURS) | (hours[1] <= HOURS))] = np.nan

    assert not any(found_on(4, cut))


@pytest.mark.parametrize(
    ("channels", "change_db", "kind"),
    [
        (IDS[15:], -30, "quiet"),
        (IDS[15:], 40, "noisy"),
        (IDS[16:], np.nan, "silent"),
        (IDS[16:], -30, "quiet"),
    ],
)
def test_a_fault_is_named_while_it_lasts_and_its_mending_is_none(channels, change_db, kind):
    def change(day, levels):
        for seed_id in channels if 3 <= day < 6 else ():
            levels[seed_id] += change_db

    expected = {(seed_id, kind) for seed_id in channels}
    assert found_on(8, change) == [set()] * 3 + [expected] * 3 + [set()] * 2


@pytest.mark.parametrize("first", range(1, 10))
@pytest.mark.parametrize(("change_db", "kind"), [(20, "noisy"), (-20, "quiet")])
def test_a_tenfold_gain_shows_in_the_noise_within_two_days_though_a_storm_may_hide_one(
    first, change_db, kind
):
    def change(day, levels):
        for seed_id in IDS[6:9]:
            levels[seed_id] += change_db * (day >= first)

    assert set().union(*found_on(first + 2, change)) == {(seed_id, kind) for seed_id in IDS[6:9]}


def test_a_lasting_change_becomes_the_usual_state():
    def change(day, levels):
        levels[IDS[0]] += 30 * (day >= 2)

    found = found_on(USUAL_DAYS + 4, change)
    assert found[USUAL_DAYS] == {(IDS[0], "noisy")} and not any(found[-2:])


@pytest.mark.parametrize(
    ("since", "changes", "kind"),
    [(0, {"picked": 0}, "deaf"), (2, {"picked": 3}, "deaf"), (2, {"magnitude_residual": 1.0}, "magnitudes")],
)
def test_the_events_show_a_fault_that_the_noise_does_not(since, changes, kind):
    def figures(day, own):
        return replace(own, **changes) if own.seed_id == IDS[0] and day >= since else own

    assert found_on(4, figures=figures) == [set()] * since + [{(IDS[0], kind)}] * (4 - since)


@pytest.mark.parametrize(
    ("lags", "said"),
    [
        ([0] * 9 + [2.0, 2.1, 1.9, 2.0], "2.0 s late"),
        ([-3.0, -3.1, -3.0], "3.0 s early"),
        ([2.0, 2.0], None),
        ([0, 0, 2.0, 0, 2.0, 0, 2.0], None),
        ([4.0, -9.0, 17.0, 2.0, 25.0], None),
        ([2.0] * 9 + [0] * 4, None),
    ],
)
def test_a_clock_is_blamed_only_when_several_of_the_latest_events_agree(lags, said):
    today = day_figures(ordinary_levels(0, np.random.default_rng(0)), [], None)
    sentence = judged(today, [], {"XX.S0": lags}, 0.1)[0].faults.get("clock")
    assert said in sentence if said else sentence is None


def test_medians_are_numpy_s():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((50, 12)) < 0.3, np.nan, rng.normal(size=(50, 12)))
    assert np.allclose(medians(values), np.nanmedian(values, axis=1))
    assert np.isnan(medians(np.array([np.nan, 1.0, 2.0]), least=3))


def test_five_faults_in_the_waveforms_are_named_once_in_the_mail_and_in_every_view(store, tmp_path):
    made = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "operating.py"))
    start, faults = made["START"], made["FAULTS"]
    source = made["Simulation"](dict.fromkeys(faults, start + 43_200), events_per_hour=4)

    def night(day):
        span = start + 86_400 * day, start + 86_400 * day + 3 * 3600
        return scan(source, store, made["stations"](), *span, late_days=0, **made["OPTIONS"])

    ordinary, faulty, again = night(0), night(1), night(2)
    assert "STATIONS" not in ordinary.digest and "STATIONS" in again.digest
    assert (ordinary.urgent, faulty.urgent, again.urgent) == (False, True, False)
    report_store(store, tmp_path / "r.html")
    page, status = words(tmp_path / "r.html"), describe(store)
    for lines in (made["fault_lines"](faulty), status.splitlines()):
        for station, said in faults.values():
            assert any(f"XX.{station} " in line and said in line for line in lines), (station, lines)
    assert not any(f"XX.S{k}" in line for line in made["fault_lines"](faulty) for k in range(5, 10))
    assert "5 stations showed a fault" in page and "check the clock" in page
    assert "XX.S1" not in status.partition("live for 99% or more:")[2].partition("\n")[0]
