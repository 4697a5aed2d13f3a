"""The plots draw the right things, on awkward records too."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure
from support.synthetic import DELAYS, T0, noise, record

from obspy_scusum import SettingsError, detect, plots
from obspy_scusum.comparing import compare
from obspy_scusum.plots.correlation import peak_correlation
from obspy_scusum.plots.envelopes import extremes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
PLACES = {f"XX.S{k}": (51 + 0.02 * k, (179.95 + 0.03 * k + 180) % 360 - 180) for k in range(5)}


def seconds(x):
    return (np.asarray(x) - dates.date2num(T0.datetime)) * 86_400


def awkward(kind):
    if kind == "358 stations":
        return record((40,), stations=358, seconds=60, rate=50.0)
    if kind == "no events":
        return noise(seconds=60)
    stream = record((40,), seconds=160)
    if kind == "years apart":
        return stream + noise(stations=4, seconds=60, start=T0 + 10**8)
    stream[0].data[:] = 0
    stream[1].stats.station = "$\\no<b>$"
    return stream.cutout(T0 + 70, T0 + 90)


@pytest.mark.parametrize("kind", ["358 stations", "no events", "years apart", "gap, dead channel, odd name"])
def test_awkward_records(kind):
    result = detect(awkward(kind), learn=False)
    figures = [plot(result) for plot in (plots.plot_overview, plots.plot_features, plots.plot_availability)]
    figures += [plots.plot_correlation(result, T0 + 40), *(plots.plot_event(result, e) for e in result)]
    for plot in (plots.plot_magnitudes, plots.plot_frequency_magnitude):
        plot(result).draw_without_rendering()
    for figure in figures:
        figure.draw_without_rendering()
        assert 4 <= len(figure.axes[0].get_yticks()) <= 40
    ax = plots.plot_rate(result).axes[0]
    assert sum(p.get_data().values.sum() for p in ax.patches if hasattr(p, "get_data")) == len(result)
    assert len(result) == (kind != "no events")


def test_stretches_years_apart_share_the_width():
    ax = detect(awkward("years apart")).plot().axes[1]
    x = dates.date2num([(T0 + t).datetime for t in (0, 160, 10**8, 10**8 + 60)])
    places = (ax.transData - ax.transAxes).transform(np.column_stack([x, np.ones(4)]))[:, 0]
    assert places == pytest.approx([0, 160 / 220, 160 / 220, 1], abs=0.02)


def test_the_overview_shows_each_peak_at_its_time(comparison):
    top, *below = comparison.plot(T0 + 60, T0 + 100).axes
    assert seconds(top.get_xlim()) == pytest.approx([60, 100], abs=1e-3)
    x, y = top.lines[3].get_data()
    assert 81 < seconds(x[np.nanargmax(np.abs(y - 3))]) < 85
    for ax, result in zip(below, (comparison.scusum, comparison.stalta), strict=True):
        statistic, events, threshold = ax.lines
        assert np.nanmax(statistic.get_ydata()) == result.statistic.slice(T0 + 60, T0 + 100).data.max()
        assert seconds(events.get_xdata()) == pytest.approx([80], abs=1)
        assert threshold.get_ydata()[0] == result.threshold


def test_a_long_record_draws_no_more_points_and_keeps_its_spikes():
    data = np.zeros(1_000_000)
    data[[123_456, 999_999]], data[500_000:600_000] = (7, -3), np.nan
    low, high = extremes(data, 0, 0.01, np.arange(-1, 12) * 10**12)
    np.testing.assert_array_equal(high, [np.nan, 0, 7, 0, 0, 0, np.nan, 0, 0, 0, 0, np.nan])
    assert low[-2] == -3
    assert max(len(line.get_xdata()) for line in detect(noise(seconds=3600)).plot().axes[0].lines) < 4000


def test_the_record_section_has_the_picks_in_order(comparison):
    result = comparison.scusum
    ax = plots.plot_event(result, result[1].event_id).axes[0]
    picks = [line.get_xdata()[0] + (result[1].time - T0) for line in ax.lines if line.get_label() == "_pick"]
    assert picks == pytest.approx(80 + np.array(DELAYS[:6]), abs=0.15)
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"XX.S{k}" for k in range(6)]


def test_availability_shows_a_station_that_stops():
    stream = noise(seconds=200)
    stream[2].trim(endtime=T0 + 100)
    live = plots.plot_availability(detect(stream)).axes[0].collections[0].get_array()
    assert live[:, len(live.T) // 4].tolist() == pytest.approx([100] * 6)
    assert live[:, -20].tolist() == pytest.approx([100, 100, 0, 100, 100, 100])


@pytest.mark.parametrize("preset", ["local", "geyser"])
def test_correlation_rises_with_a_shared_signal(preset):
    stream, rng = noise(seconds=150), np.random.default_rng(1)
    shared = 900 * rng.standard_normal(1000) * (np.arange(1000) % 300 < 100)
    for k, trace in enumerate(stream):
        trace.data[10_000 + 3 * k :][:1000] += shared
    figure = plots.plot_correlation(detect(stream, preset), T0 + 99.5, 10)
    before, after = (ax.images[0].get_array().mean() for ax in figure.axes[:2])
    assert before < 0.45 and after > 0.75


def test_peak_correlation_is_numpy_s_at_the_best_lag():
    rows = np.random.default_rng(0).standard_normal((3, 200))
    unit = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True) / 200**0.5
    expected = [[np.correlate(a, b, "full")[194:205].max() for b in unit] for a in unit]
    np.testing.assert_allclose(peak_correlation(rows, 5), expected)


def test_a_community_on_a_map_across_the_date_line(comparison):
    community = comparison.scusum.communities[0]
    ax = plots.plot_community(community, PLACES).axes[1]
    assert np.ptp(ax.collections[0].get_offsets()[:, 0]) == pytest.approx(0.12)
    assert ax.collections[0].get_array().tolist() == [community.delays[name] for name in PLACES]
    assert "1 without coordinates" in ax.get_title("left")
    bars = plots.plot_community(community).axes[1].patches
    assert sorted(bar.get_width() for bar in bars) == pytest.approx(sorted(community.weights.values()))


def test_every_plot_draws_on_given_axes(comparison):
    result = comparison.scusum
    single = [
        (plot, result)
        for plot in (plots.plot_event, plots.plot_features, plots.plot_availability, plots.plot_rate)
    ]
    single += [(plots.plot_magnitudes, result), (plots.plot_frequency_magnitude, result)]
    single += [
        (plot, comparison)
        for plot in (plots.plot_precision_recall, plots.plot_recall_by_magnitude, plots.plot_delays)
    ]
    double = [(plots.plot_overview, result), (plots.plot_community, result.communities[0])]
    double.append((lambda source, axes: plots.plot_correlation(source, result[0], axes=axes), result))
    assert len(single + double) == len(plots.__all__) - 2  # the map and the differences need origins
    for cases, name, count in ((single, "ax", 1), (double, "axes", 2)):
        for plot, source in cases:
            figure = Figure()
            axes = figure.subfigures(1, 2)[1].subplots(count)
            assert plot(source, **{name: axes}) is figure
            assert all(ax.has_data() for ax in np.ravel(axes))


def test_a_reference_with_nothing_to_match_is_said():
    comparison = compare(noise(seconds=60), pd.DataFrame({"time": [T0 - 999]}))
    for plot in (
        plots.plot_precision_recall,
        plots.plot_recall_by_magnitude,
        plots.plot_delays,
        plots.plot_differences,
    ):
        assert plot(comparison).axes[0].texts[0].get_text().startswith("no")


def test_mistakes_name_their_cause(comparison):
    result = comparison.scusum
    for mistake, message in [
        (lambda: result.plot(T0 + 999), "the record runs from"),
        (lambda: result.plot(T0 + 50, T0 + 20), "no data from"),
        (lambda: plots.plot_overview(comparison), r"\.scusum"),
        (lambda: plots.plot_features(comparison), r"\.scusum"),
        (lambda: plots.plot_event(comparison), r"\.scusum"),
        (lambda: plots.plot_delays(result), "compare"),
        (lambda: plots.plot_overview(result, axes=Figure().subplots()), "needs 2"),
        (lambda: plots.plot_event(result, 99), "no event 99"),
        (lambda: plots.plot_correlation(result, T0 - 999), "no station is live"),
        (lambda: result.plot_event(0, distance=True), "has no origin"),
        (lambda: result.plot_event(0, window=5), "window must be"),
        (lambda: result.plot_event(0, window=(0, 0)), "window must be"),
        (lambda: result.plot_event(0, window=(-2, 15)), r"use \(2, 15\)"),
        (lambda: result.plot_map(), "stations="),
        (lambda: result.plot_map("world"), "extent must be"),
        (lambda: result.waveforms(stations=["XX.NONE"]), "no station XX.NONE"),
        (lambda: plots.plot_frequency_magnitude(result, 0), "width must be"),
        (lambda: plots.plot_rate(result, 0), "seconds must be"),
        (lambda: plots.plot_community(result.communities), "one community"),
    ]:
        with pytest.raises(SettingsError, match=message):
            mistake()


def test_show_hands_the_figure_to_pyplot(comparison, monkeypatch):
    figure, shown = plots.plot_rate(comparison.scusum), []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]


def test_no_back_end_is_chosen():
    code = (
        "import sys, obspy_scusum as s; s.detect(s.demo_stream()).plot()._repr_png_();"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
