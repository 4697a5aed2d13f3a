"""Each compiled loop of the features against a plain NumPy twin."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfilt, sosfreqz

from obspy_scusum import Settings
from obspy_scusum.features import cleaning, energy, filtering, rises, scaling
from obspy_scusum.features.channel import Channel, Piece


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("rate", [40.0, 100.0, 1000.0])
def test_bandpass_is_scipys_butterworth_restarted_after_each_gap(rng, rate):
    x = 1e6 + rng.standard_normal(4000)
    x[2000:2010] = np.nan
    sos = butter(3, (6, min(22, 0.45 * rate)), "bandpass", fs=rate, output="sos")
    twin = np.full(len(x), np.nan)
    for low, high in ((0, 2000), (2010, 4000)):
        twin[low + 30 : high] = sosfilt(sos, x[low:high] - x[low])[30:]
    state = np.zeros(filtering.STATE)
    for block in np.split(x, [7, 1500, 2005, 2020]):
        filtering.bandpass(block, filtering.design(rate, 6, 22), state, 30)
    assert_allclose(x, twin, atol=1e-8)


@pytest.mark.parametrize("band", [(0.01, 40), (1, 5), (6, 22), (19, 20)])
def test_design_is_scipys_for_wide_and_narrow_bands(band):
    gain, *feedback = filtering.design(100.0, *band)
    sections = np.array([[1, 0, -1, 1, -a1, -a2] for a1, a2 in np.reshape(feedback, (3, 2))])
    twin = sosfreqz(butter(3, band, "bandpass", fs=100, output="sos"))[1]
    assert_allclose(gain * sosfreqz(sections)[1], twin, atol=1e-8)


def clean_twin(x, flat):
    """For spikes of one value; wider ones, steps and straight stretches have their own test."""
    out, spikes = x.copy(), []
    out[~np.isfinite(x)] = np.nan
    jumps = np.abs(np.diff(out, prepend=np.nan))
    edges = np.append(np.flatnonzero(jumps != 0), len(x))
    for first, last in pairwise(edges):
        if first < 13 or last > len(x) - 13 or np.isnan(out[first]):
            continue
        before, after = (
            np.nan_to_num(part).max() for part in (jumps[first - 12 : first], jumps[last + 1 : last + 13])
        )
        if last - first >= flat:
            out[first + (x[first] != 0 and jumps[first] <= 2.5 * before) : last] = np.nan
        elif np.fmin(jumps[first], jumps[last]) > 2.5 * max(before, after):
            out[first:last] = np.nan
            spikes.append(first)
    bad = np.isnan(out)
    filled = np.interp(np.arange(len(x)), np.flatnonzero(~bad), out[~bad])
    for first, last in np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2):
        if last - first <= 2:
            out[first:last] = filled[first:last]
    return out, spikes


def test_clean_equals_its_twin_and_finds_each_kind_of_fault(rng):
    x = np.round(1000 + 30 * rng.standard_normal(20_000))
    x[100], x[300], x[500], x[700:705] = np.nan, np.inf, 2**31, 0
    x[1000:1100], x[2000:2100], x[3000:3100] = 0, x[1999], -(2**31)
    x[5000:5400] = np.clip(1000 + 5000 * np.sin(np.arange(400) / 4), -2000, 4000)
    twin, twin_spikes = clean_twin(x, 40)
    clipped = x[5000:5400].copy()
    assert list(cleaning.clean(x, 40)) == twin_spikes == [500, 700]
    assert_allclose(x, twin)
    assert list(np.flatnonzero(np.isnan(x))) == list(np.r_[700:705, 1000:1100, 2000:2100, 3000:3100])
    assert_array_equal(x[5000:5400], clipped)


def test_clean_cuts_out_wide_spikes_steps_and_straight_stretches(rng):
    x = 30 * rng.standard_normal(5000)
    x[500:503] = 1e6, 3e6, -2e5
    x[1000:] += 1e4
    x[2000:2101] = np.linspace(x[2000], x[2100], 101)
    twin = np.where(np.isin(np.arange(5000), np.r_[500:503, 1000:1003, 2001:2100]), np.nan, x)
    assert list(cleaning.clean(x, 40)) == [500, 1000]
    assert_array_equal(x, twin)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i4"])
def test_the_faults_in_samples_of_any_type_are_those_that_cleaning_changes(rng, dtype):
    verdicts = []
    for at in range(40, 440):
        x = np.round((2**31 - 10**4) * (dtype == "i4") + 30 * rng.standard_normal(500))
        if at % 4 == 1:
            x[at] = -(2**31) if at % 8 == 1 else x[at] - rng.uniform(100, 400)
        elif at % 4 == 2:
            x[at : at + 50] = x[at] + at % 3 * np.arange(50)
        elif at % 4 == 3:
            x[at:] -= rng.uniform(300, 900)
        x = x.astype(dtype)
        cleaning.clean(cleaned := x.astype(float), 40)
        spans = cleaning.fault_spans(x, 40).tolist()
        verdicts.append(not spans)
        assert {k for span in spans for k in range(*span)} == set(np.flatnonzero(x != cleaned))
        assert at % 8 not in (1, 2) or not verdicts[-1]
    assert 100 < sum(verdicts) < 250


@pytest.mark.parametrize("peak", [False, True])
def test_per_step_uses_whole_steps_only(rng, peak):
    x, out = rng.random(1000), np.full(100, np.nan)
    x[500] = np.nan
    filtering.per_step(x, 0, -30_000_000, 100_000_000, 125 / 1e9, out, peak)
    step = np.floor((np.arange(1000) / 125 + 0.03) / 0.1 + 1e-9)
    twin = np.full(100, np.nan)
    twin[1:80] = [x[step == k].max() if peak else np.mean(x[step == k] ** 2) for k in range(1, 80)]
    assert_allclose(out, twin)


def test_add_rise_equals_its_twin_and_restarts_only_after_a_long_gap(rng):
    def mean(x, memory):
        out = x.copy()
        for t in range(1, len(x)):
            out[t] = out[t - 1] + (x[t] - out[t - 1]) / min(t + 1, memory)
        return out

    power = rng.gamma(3, size=600)
    power[100:105] = power[300:340] = np.nan
    twin = np.zeros(600)
    for steps in (np.r_[0:100, 105:300], np.r_[340:600]):
        level = np.log(mean(power[steps], 6))
        twin[steps[21:]] = 0.5 * (level - mean(level, 15))[21:]
    total, weights, state = np.zeros(600), np.zeros(600), np.zeros(4)
    for part in (slice(0, 310), slice(310, 600)):
        rises.add_rise(power[part], state, 6, 15, 0.5, total[part], weights[part])
    assert_allclose(total, twin, atol=1e-12)
    assert_array_equal(weights, 0.25 * (twin != 0))


def test_jump_equals_its_twin_in_any_blocks(rng):
    power = rng.gamma(3, size=400)
    power[100:105] = power[200:240] = np.nan
    twin = np.zeros(400)
    for steps in (np.r_[0:100, 105:200], np.r_[240:400]):
        logs, level = np.log(np.convolve(power[steps], np.ones(6), "valid")), 0.0
        for k in range(len(logs) - 6):
            level += (logs[k] - level) / min(k + 1, 9)
            twin[steps[k + 11]] = logs[k + 6] - level if k else 0
    state, total, counts = np.zeros(rises.JUMP_STATE + 12), np.zeros(400), np.zeros(400)
    for low, high in pairwise([0, 3, 4, 150, 220, 400]):
        rises.add_jump(power[low:high], state, 9, total[low:high], counts[low:high])
    assert_allclose(total, twin, atol=1e-12)
    assert_array_equal(counts, twin != 0)
    assert_array_equal(np.nan_to_num(rises.jumps_of(power, Settings())), total)


def test_soften_compresses_rises_and_limits_falls(rng):
    z = np.append(10 * rng.standard_normal(1000), [np.nan, 0, 1e-9, 1e5]).astype(np.float32)
    twin = np.maximum(np.minimum(z, 3 * np.arcsinh(z / 3)), -1.5)
    energy.soften(z)
    assert_allclose(z, twin, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i4", "i8"])
def test_channels_that_share_a_vector_get_the_energies_that_they_get_alone(rng, dtype):
    def energies(edges):
        filters = [filtering.Filter(channel, Settings()) for channel in channels]
        parts = (filtering.step_energies(filters, a, b - a, 10**8) for a, b in pairwise(edges))
        return np.hstack(list(parts))

    channels = []
    for k, rate in enumerate([100.0] * 11 + [250.0, 250.0, 125.0, 100.00004]):
        data = np.round(1e6 + 3 ** (k + 2) * rng.standard_normal(round(60 * rate))).astype(dtype)
        data = data.repeat(2)[::2] if k == 6 else data  # not contiguous
        channels.append(Channel(f"XX.S{k}..Z"))
        channels[-1].pending.append(Piece(int(rng.integers(10**7)), rate, data))
    for row, fault in ((2, slice(3000, 3100)), (9, slice(3999, 4010)), (4, slice(2500, 2501))):
        channels[row].pending[0].data[fault] = np.nan if dtype[0] == "f" else -(2**31)
    for channel in channels:
        channel.settle()
    alone = energies(range(0, 601, 10))  # too few steps at a time for a vector
    assert_allclose(energies([0, 50, 200, 400, 550, 600]), alone, rtol=1e-9)
    assert np.isnan(alone[:, 10:-1]).any(axis=1).nonzero()[0].tolist() == [2, 9]


@pytest.mark.parametrize(("counts", "rate"), [(1, 100), (2, 100), (2, 40), (3, 250)])
def test_smooth_noise_of_a_few_counts_is_kept_but_a_gap_in_it_that_was_filled_is_not(rng, counts, rate):
    x = sosfilt(butter(4, 10, fs=rate, output="sos"), rng.standard_normal(200 * rate))
    x = np.round(x * counts / x.std())
    for first, rise in ((20 * rate, 0), (60 * rate, 7), (90 * rate, -3)):
        x[first : first + 2 * rate] = np.floor(np.linspace(x[first], x[first] + rise, 2 * rate))
    cleaning.clean(x, cleaning.flat_samples(rate, 1 / 3))
    assert all(np.isnan(x[second * rate + 2 : (second + 2) * rate - 2]).all() for second in (20, 60, 90))
    assert np.isnan(x).mean() < 6 / 200 + 0.02


def test_noise_scale_follows_the_trailing_quantiles(rng):
    x, first = 0.3 + 0.5 * rng.standard_normal(9000), 1003
    x[4000:4400] = np.nan
    twin = np.full(len(x), np.nan)
    for t in range(len(x)):
        past = x[max(t - 3000, 0) : t]
        if (count := np.isfinite(past).sum()) >= 150:
            low, median = np.nanquantile(past, [0.1587, 0.5])
            twin[t] = (x[t] - median) / ((median - low) * (1 + 30 / count))
    scale = scaling.NoiseScale.of(Settings())
    scaling.standardise(x[:2501], first, scale, x[:2501])
    scaling.standardise(x[2501:], first + 2501, scale, x[2501:])
    assert_array_equal(np.isnan(x), np.isnan(twin))
    assert_allclose(x[1000:], twin[1000:], rtol=0.015, atol=0.01)  # the histogram's bins


def test_a_channel_joins_pieces_in_any_order_and_keeps_each_sample_once(rng):
    data, channel = rng.standard_normal(1000), Channel("XX.A..Z")
    for low, high in [(600, 1000), (0, 300), (250, 400), (250, 400), (401, 500)]:
        channel.pending.append(Piece(low * 10**7, 100.0, data[low:high]))
    channel.settle()
    early, late = channel.runs
    assert_array_equal(
        early.take(-2, 502), np.r_[np.nan, np.nan, data[:400], np.nan, data[401:500], np.nan, np.nan]
    )
    assert (late.start, late.size) == (6 * 10**9, 400)
