"""The node feature behind the correlation graph: each step's whitened spectrum, and its rise in power."""

import numpy as np
from scipy.fft import rfft

from obspy_scusum.features.channel import Channel
from obspy_scusum.features.filtering import Filter, reduce_steps
from obspy_scusum.features.rises import RISE_STATE, add_rise
from obspy_scusum.features.scaling import NoiseScale, standardise
from obspy_scusum.settings import Settings


def frequencies(settings: Settings) -> np.ndarray:
    """The multiples of 1 / step (Hz) that lie in the band."""
    low, high = np.ceil(settings.freqmin * settings.step), np.floor(settings.freqmax * settings.step)
    return np.arange(low, high + 1) / settings.step


class SpectrumSensor:
    """Turns a sensor's first channel, the vertical if it has one, into a spectrum of unit modulus per step.

    Only phase is kept, so a loud station counts no more than a quiet one. One more entry, the last, holds
    the standardised rise of log energy.
    """

    dtype = np.complex64

    def __init__(self, settings: Settings) -> None:
        self._frequencies = frequencies(settings)
        self.shape: tuple[int, ...] = (len(self._frequencies) + 1,)
        self.filters: dict[Channel, Filter] = {}
        self._settings = settings
        self._level, self._scale = np.zeros(RISE_STATE), NoiseScale.of(settings)

    def extract(self, channels: list[Channel], first: int, count: int, heard: set[str]) -> np.ndarray:
        """The spectra for `count` steps from `first`. The ids of channels with signal join `heard`."""
        step, channel = self._settings.step_ns, channels[0]
        heard.update(unused.seed_id for unused in channels[1:])
        if channel not in self.filters:
            self.filters[channel] = Filter(channel, self._settings)
        out = np.full((count, *self.shape), np.nan, self.dtype)
        energy = np.full(count, np.nan)
        for run, index, x in self.filters[channel].samples(first * step, (first + count) * step):
            reduce_steps(x, run, index, first, step, energy, peak=False)
            low = max(run.time(index) // step, first)
            steps = np.arange(low, min(run.time(index + len(x)) // step + 1, first + count))
            starts = run.indices(steps * step)
            size = max(int(run.rate * self._settings.step + 1e-3), 1)
            whole = (starts >= index) & (starts + size <= index + len(x))
            steps, starts = steps[whole], starts[whole]
            spectra = rfft(x[starts[:, None] - index + np.arange(size)] * _taper(size), axis=1)
            bins = np.rint(self._frequencies * self._settings.step).astype(int)
            spectra = spectra[:, np.minimum(bins, size // 2)]
            # Refer the phase to the start of the step, wherever the samples fall.
            lateness = starts / run.rate - (steps * step - run.start) / 1e9
            spectra *= np.exp(-2j * np.pi * lateness[:, None] * self._frequencies)
            with np.errstate(invalid="ignore"):
                out[steps - first, :-1] = spectra / abs(spectra) * (bins < size // 2)
        rise, counted = np.zeros((2, count))
        add_rise(energy, self._level, 1, self._settings.steps(self._settings.background), 1.0, rise, counted)
        rise[counted == 0] = np.nan
        standardise(rise, first, self._scale, rise)
        out[:, -1] = rise
        if not np.isnan(out[:, 0]).all():
            heard.add(channel.seed_id)
        return out


def _taper(size: int) -> np.ndarray:
    """A cosine taper over the first and last fifth."""
    position = (np.arange(size) + 0.5) / size
    return np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / 0.2, 1)) ** 2
