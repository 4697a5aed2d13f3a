"""Mw from the level of the S waves' displacement spectrum, by a fit of Brune's source.

    M0 = 4 pi rho beta^3 Omega0 / (G(R) F radiation),    Mw = (log10 M0 - 9.1) / 1.5

The spreading G is 1 / R up to 100 km. Beyond that, the waves of a crustal source fall as 1 / sqrt(R).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from obspy_scusum.events.picking.windows import cut
from obspy_scusum.events.size.estimate import Estimate, network_value
from obspy_scusum.events.size.instruments import Instruments, are_clipped, are_in_other_units, extremes
from obspy_scusum.events.size.paths import Paths, rupture_s
from obspy_scusum.features.channel import Channel
from obspy_scusum.metadata.responses import Instrument
from obspy_scusum.times import SECOND


class Rock(NamedTuple):
    density_kg_m3: float
    s_speed_m_s: float


CRUST, MANTLE = Rock(2700, 3500), Rock(3300, 4500)
MANTLE_DEPTH_KM = 40.0
RADIATION = 0.6  # of S waves, as a mean over all directions
FREE_SURFACE = 2.0
CROSSOVER_KM = 100.0

MOST_STATIONS = 10  # the nearest that give a value,
MOST_TRIED = 30  # among so many
AFTER_S_WAVE_S = 60.0  # the window runs from P to this long after S, or the lowest period if that is longer
FAR_EVENT_SIZE = 6.0  # the rough size of an event that is too far for ML
NOISE_WINDOW_S = 60.0
LEAST_NOISE_WINDOW_S = 5.0
TAPER_S = 2.0
# A later event has come if the swings grow by this factor after the event's own loudest waves have passed.
LATER_EVENT_RATIO = 2.0

BAND_EDGES_HZ = np.geomspace(0.01, 4, 27)
# The fit starts well under the corner that the rough size implies, and no lower: there tilt and drift rule.
LOWEST_PERIOD_RUPTURES = 5.0
LEAST_LOWEST_PERIOD_S = 20.0
LEAST_SNR = 3.0
LEAST_BANDS = 7  # two thirds of a decade
LEAST_RESPONSE = 0.01  # of the passband's; below it a sensor's own noise and its errors are all that is left
SHORT_PERIOD_BANDS = tuple("GDES")  # SEED's codes for sensors that a gain alone does not describe under 1 Hz
CORNERS_HZ = np.geomspace(0.01, 10, 61)
QUALITIES = np.array([150, 200, 300, 450, 700, 1000, 2000])  # the Q of the path, which is fitted too
LEAST_CORNER_RATIO = 1.5  # of the corner to the lowest band; under it, the spectrum's level was not seen


class Spectrum(NamedTuple):
    """A channel's displacement in each band, squared, in (m s)^2. NaN where its response is not known."""

    signal: np.ndarray
    noise: np.ndarray


class Window(NamedTuple):
    """Times in ns. The noise ends where the signal starts."""

    noise_start: int
    start: int
    s_wave: int
    own_until: int  # a larger event's waves may come from here on
    end: int


class Fit(NamedTuple):
    magnitude: float
    is_bound: bool


@dataclass(frozen=True)
class MomentScale:
    """No window ends more than `reach_s` after an event's first arrival.

    Clipped sensors are not used. Clipping adds long periods, so they would not even give a lower bound.
    """

    instruments: Instruments
    paths: Paths
    reach_s: float

    def estimate(self, event: int, rough_size: float | None) -> Estimate:
        """`rough_size` is a magnitude that tells how long the rupture lasts, if there is one."""
        if rough_size is not None:
            return self._estimate(event, rupture_s(rough_size))
        first = self._estimate(event, rupture_s(FAR_EVENT_SIZE))
        if not first.magnitude or first.magnitude.value <= FAR_EVENT_SIZE:
            return first
        again = self._estimate(event, rupture_s(first.magnitude.value))
        again.reads_until = max(again.reads_until, first.reads_until)
        return again

    def _estimate(self, event: int, length_s: float) -> Estimate:
        estimate, fits, faults = Estimate(), list[Fit](), set[str]()
        latest = int(self.paths.first[event, 0]) + round(self.reach_s * SECOND)
        longest_s = min(max(LOWEST_PERIOD_RUPTURES * length_s, LEAST_LOWEST_PERIOD_S), 1 / BAND_EDGES_HZ[0])
        for k in np.argsort(self.paths.distances_km[event], kind="stable")[:MOST_TRIED].tolist():
            if sum(not fit.is_bound for fit in fits) == MOST_STATIONS or self.paths.s[event, k] >= latest:
                break
            window = self._window(event, k, length_s, longest_s, latest)
            estimate.reads_until = max(estimate.reads_until, window.end)
            own = []
            # The first sensor that gives a value stands for the station, or else the highest lower bound.
            for sensor in self.instruments.sensors(self.paths.stations[k]):
                spectra = self._spectra(sensor, window, 1 / longest_s, faults, estimate.notes)
                if spectra and (fit := self._fit(event, k, spectra)):
                    own.append(fit)
                    if not fit.is_bound:
                        break
                elif spectra:
                    faults.add("below_noise")
            fits += [max(own, key=lambda fit: (not fit.is_bound, fit.magnitude))] if own else []
        values = [fit.magnitude for fit in fits if not fit.is_bound]
        bounds = [fit.magnitude for fit in fits if fit.is_bound]
        estimate.conclude(network_value("Mw", values, bounds), faults)
        return estimate

    def _window(self, event: int, k: int, length_s: float, longest_s: float, latest: int) -> Window:
        paths = self.paths
        start, s_wave = int(paths.p[event, k] - paths.margins[event, k]), int(paths.s[event, k])
        loud_end = int(paths.loud_ends[event, k]) + round((TAPER_S + length_s) * SECOND)
        end = max(loud_end, s_wave + round(max(AFTER_S_WAVE_S, longest_s) * SECOND))
        return Window(
            noise_start=start - round(NOISE_WINDOW_S * SECOND),
            start=start,
            s_wave=s_wave,
            own_until=min(loud_end, int(paths.rival[event, k])),
            end=min(end, latest),
        )

    def _spectra(
        self,
        sensor: list[Channel],
        window: Window,
        lowest_hz: float,
        faults: set[str],
        notes: set[tuple[str, str]],
    ) -> list[Spectrum]:
        """Of the sensor's channels that can be read; none if one of them is clipped."""
        spectra = []
        for channel in sensor:
            instrument = self.instruments.at(channel, window.start)
            if not instrument:
                flag, note = self.instruments.why_none(channel, window.start)
                faults.add(flag)
                notes.add((note, channel.seed_id))
            elif (found := spectrum_of(channel, instrument, window, lowest_hz)) == "clipped":
                return []
            elif isinstance(found, str):
                faults.add(found)
            else:
                spectra.append(found)
        return spectra

    def _fit(self, event: int, k: int, spectra: list[Spectrum]) -> Fit | None:
        """None if too few bands stand out of the noise."""
        origin = self.paths.origins[event]
        # The S wave is shared between two horizontals, so one channel stands for half of it.
        signal = 2 * np.mean([spectrum.signal for spectrum in spectra], axis=0)
        noise = 2 * np.mean([spectrum.noise for spectrum in spectra], axis=0)
        centres_hz = np.sqrt(BAND_EDGES_HZ[1:] * BAND_EDGES_HZ[:-1])
        clear = signal > LEAST_SNR**2 * noise
        if clear.sum() < LEAST_BANDS:
            return None
        hertz, displacements = centres_hz[clear], np.sqrt(signal[clear])
        travel_s = (self.paths.s[event, k] - origin.time_ns) / SECOND
        level, corner_hz = brune_fit(hertz, displacements, travel_s)
        is_bound = corner_hz < LEAST_CORNER_RATIO * hertz[0]
        if is_bound:
            level = float(np.median(displacements[:3]))
        return Fit(moment_magnitude(level, self.paths.distances_km[event, k], origin.depth_km), is_bound)


def spectrum_of(channel: Channel, instrument: Instrument, window: Window, lowest_hz: float) -> Spectrum | str:
    """Or the flag that says why there is none. A gap or a larger event ends the window."""
    runs = channel.between(window.start, window.start)
    band_code = channel.seed_id.rsplit(".", 1)[1][:1]
    is_flat_by_default = not instrument.curve and instrument.order == 1 and instrument.output != "motion"
    if is_flat_by_default and band_code in SHORT_PERIOD_BANDS:
        return "no_response"
    if not runs:
        return "no_amplitude"
    run = runs[0]
    marks = run.indices(np.array(window)).clip(0, run.size)
    padded, starts, ends = cut(run, marks[None, [0, -1]], flat_seconds=1.0)
    samples = padded[starts[0] : ends[0]]
    _, start, s_wave, own_until, end = (marks - marks[0]).tolist()
    gaps = np.flatnonzero(np.isnan(samples))
    first = int(gaps[gaps < start].max(initial=-1)) + 1
    end = int(gaps[gaps >= start].min(initial=end))
    taper = round(TAPER_S * run.rate)
    least_end = s_wave + (s_wave - start) // 4 + taper
    if start - first < LEAST_NOISE_WINDOW_S * run.rate or end < max(least_end, min(own_until, len(samples))):
        return "no_amplitude"
    if are_in_other_units(samples, np.array([first]), instrument)[0]:
        return "not_counts"
    noise = samples[first:start]
    swings = abs(samples[:end] - noise.mean())
    if swings[own_until:].max(initial=0) > LATER_EVENT_RATIO * swings[start:own_until].max(initial=0):
        end = own_until
    if end < least_end:
        return "mixed_waves"
    if are_clipped(extremes(samples, np.array([start]), np.array([end])), instrument)[0]:
        return "clipped"
    signal = samples[start - taper : end]  # its taper lies in the noise, and takes nothing from P
    parts = [signal - noise.mean(), noise - noise.mean()]
    signal_powers, noise_powers = _band_powers(parts, run.rate, instrument, lowest_hz)
    return Spectrum(signal_powers, noise_powers * len(signal) / len(noise))


def _band_powers(
    parts: list[np.ndarray], rate: float, instrument: Instrument, lowest_hz: float
) -> np.ndarray:
    """As (part, band), the mean of the squared displacement spectrum. NaN under `lowest_hz`."""
    resolving = round(rate / lowest_hz / (BAND_EDGES_HZ[1] / BAND_EDGES_HZ[0] - 1))  # the narrowest band
    padded = np.zeros((len(parts), fft.next_fast_len(max(*map(len, parts), resolving), real=True)))
    ramp = np.sin(np.linspace(0, np.pi / 2, round(TAPER_S * rate))) ** 2
    for row, part in zip(padded, parts, strict=True):
        row[: len(part)] = part
        row[: len(ramp)] *= ramp
        row[len(part) - len(ramp) : len(part)] *= ramp[::-1]
    hertz = fft.rfftfreq(padded.shape[1], 1 / rate)
    inside = slice(*hertz.searchsorted([lowest_hz, min(BAND_EDGES_HZ[-1], 0.4 * rate)]))
    hertz = hertz[inside]
    powers = abs(fft.rfft(padded)[:, inside] / rate / instrument.counts_per_metre(hertz)) ** 2
    powers[:, abs(instrument.shape(hertz)) < LEAST_RESPONSE] = np.nan
    in_band = (BAND_EDGES_HZ.searchsorted(hertz, "right") - 1).clip(0)
    counts = np.bincount(in_band, minlength=len(BAND_EDGES_HZ) - 1)
    sums = np.array([np.bincount(in_band, own, len(counts)) for own in powers])
    return np.asarray(sums / np.where(counts, counts, np.nan))


def brune_fit(hertz: np.ndarray, displacements: np.ndarray, travel_s: float) -> tuple[float, float]:
    """The level and the corner of ``level exp(-pi f t / Q) / (1 + (f / corner)^2)``, fitted in logarithms."""
    source = -np.log1p((hertz / CORNERS_HZ[:, None, None]) ** 2)
    path = -np.pi * hertz * travel_s / QUALITIES[:, None]
    levels = np.log(displacements) - source - path
    corner, quality = np.unravel_index(levels.var(axis=2).argmin(), levels.shape[:2])
    return math.exp(levels[corner, quality].mean()), float(CORNERS_HZ[corner])


def moment_magnitude(level_m_s: float, distance_km: float, depth_km: float) -> float:
    """From the level of the spectrum at a hypocentral distance. The station stands on the crust."""
    is_crustal = depth_km < MANTLE_DEPTH_KM
    source = CRUST if is_crustal else MANTLE
    spread_km = min(distance_km, math.sqrt(CROSSOVER_KM * distance_km)) if is_crustal else distance_km
    # With the same rock at both ends this is rho beta^3.
    stiffness = math.sqrt(
        source.density_kg_m3 * source.s_speed_m_s**5 * CRUST.density_kg_m3 * CRUST.s_speed_m_s
    )
    moment = 4 * math.pi * stiffness * 1000 * max(spread_km, 1) * level_m_s / (FREE_SURFACE * RADIATION)
    return (math.log10(moment) - 9.1) / 1.5
