"""How alike the patterns of two events are, when one is shifted in time."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from obspy_scusum.compiled.jit import kernel, thread_map
from obspy_scusum.compiled.lanes import LANES, larger, load, splat, store


def lagged_similarity(a: np.ndarray, b: np.ndarray, reach: int) -> np.ndarray:
    """``out[reach + lag, i, j] = sum of a[i, :, t] b[j, :, t + lag]``, for arrays (item, node, step)."""
    size = fft.next_fast_len(max(a.shape[2], b.shape[2]) + reach, real=True)
    cross = np.einsum("inf,jnf->fij", fft.rfft(a, size).conj(), fft.rfft(b, size))
    full = fft.irfft(cross, size, axis=0)
    return np.concatenate([full[size - reach :], full[: reach + 1]])


def best_similarity(patterns: np.ndarray, reach: int) -> np.ndarray:
    """The largest `lagged_similarity` of each two `patterns`."""
    size = fft.next_fast_len(patterns.shape[2] + reach, real=True)
    count = len(patterns)
    turns = np.outer(np.arange(reach + 1), np.arange(size // 2 + 1)) % size
    weights = np.where(2 * np.arange(size // 2 + 1) % size, 2, 1) / size
    waves = (weights * np.exp(2j * np.pi * np.arange(size) / size)[turns]).astype(np.complex64)
    firsts = range(0, count, LANES)
    best = np.full((count, count + -count % LANES), -np.inf, np.float32)
    spectra = thread_map(lambda first: _side_by_side(fft.rfft(patterns[first : first + LANES], size)), firsts)

    def fill(pair: tuple[int, int]) -> None:
        low, high = pair
        rows, columns = slice(low * LANES, (low + 1) * LANES), slice(high * LANES, (high + 1) * LANES)
        best[rows, columns] = best_of_lags(spectra[low], spectra[high], waves, len(best[rows]))

    thread_map(fill, list(combinations_with_replacement(range(len(spectra)), 2)))
    return np.maximum(best[:, :count], best[:, :count].T)


@kernel
def _side_by_side(spectra: np.ndarray) -> np.ndarray:
    """A few of (item, node, frequency) as (frequency, node, real or imaginary, item), with an item a lane."""
    out = np.zeros((spectra.shape[2], spectra.shape[1], 2, LANES), np.float32)
    for node in range(spectra.shape[1]):
        for f in range(spectra.shape[2]):
            for item in range(len(spectra)):
                out[f, node, 0, item] = spectra[item, node, f].real
                out[f, node, 1, item] = spectra[item, node, f].imag
    return out


@kernel
def best_of_lags(left: np.ndarray, right: np.ndarray, waves: np.ndarray, count: int) -> np.ndarray:
    """The largest correlation of each of `count` spectra on the `left` with each on the `right`.

    ``waves[lag]`` turns a cross-spectrum into the correlation at that lag, and its conjugate at minus that.
    """
    frequencies, nodes = left.shape[:2]
    cross, out = np.empty((count, frequencies, 2, LANES), np.float32), np.empty((count, LANES), np.float32)
    for f in range(frequencies):
        for i in range(count):
            xx = yy = xy = yx = splat(0)
            for node in range(nodes):
                x = left[f, node, 0, i]
                y = left[f, node, 1, i]
                at = 2 * LANES * (f * nodes + node)
                real, imaginary = load(right, at), load(right, at + LANES)
                xx = xx + x * real
                yy = yy + y * imaginary
                xy = xy + x * imaginary
                yx = yx + y * real
            store(cross, 2 * LANES * (i * frequencies + f), xx + yy)
            store(cross, 2 * LANES * (i * frequencies + f) + LANES, xy - yx)
    for i in range(count):
        top = splat(-np.inf)
        for lag in range(len(waves)):
            even = odd = splat(0)
            for f in range(frequencies):
                at = 2 * LANES * (i * frequencies + f)
                even = even + waves[lag, f].real * load(cross, at)
                odd = odd + waves[lag, f].imag * load(cross, at + LANES)
            top = larger(larger(even + odd, even - odd), top)
        store(out, i * LANES, top)
    return out


def unit(patterns: np.ndarray) -> np.ndarray:
    """Each of (item, node, step) with no mean on any node, and a norm of one."""
    centred = patterns - patterns.mean(axis=2, keepdims=True)
    return centred / np.sqrt((centred**2).sum(axis=(1, 2), keepdims=True) + 1e-12)
