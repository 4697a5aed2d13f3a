"""A single-channel CUSUM for ObsPy's trigger plug-ins, which see one channel and so cannot hold a network."""

import numpy as np
from scipy.signal import lfilter

from obspy_scusum.changepoint.excursions import excursions
from obspy_scusum.errors import ScusumError, SettingsError


def energy_cusum(a: np.ndarray, nsta: int, nlta: int, drift: float = 2.0) -> np.ndarray:
    """One channel's CUSUM of energy over its long-term average: ``trace.trigger("energycusum", sta=, lta=)``.

    This is not Spectral-CUSUM, which needs several stations: for that, call `obspy_scusum.detect`.

    Parameters
    ----------
    a : ndarray
        Filtered samples with no gaps.
    nsta : int
        Samples in a typical onset. The sum is divided by it, so that levels do not depend on the rate.
    nlta : int
        Samples in the long-term average. The first `nlta` values are zero.
    drift : float
        The energy ratio that is subtracted at each sample.

    Returns
    -------
    ndarray
        ``S[t] = max(S[t-1] + (a[t]**2 / lta[t-1] - drift) / nsta, 0)``, restarted after each peak.
    """
    if not 0 < nsta < nlta:
        raise SettingsError(f"sta must be above 0 and below lta, but they are {nsta} and {nlta} samples")
    energy: np.ndarray = np.ma.filled(np.ma.asarray(a, dtype=float), np.nan) ** 2
    if not np.isfinite(energy).all():
        raise ScusumError("the trace has gaps or NaN: split it first, or use obspy_scusum.detect")
    out = np.zeros(len(energy))
    if len(energy) > nlta:
        start = energy[:nlta].mean()
        lta = lfilter([1 / nlta], [1, 1 / nlta - 1], energy[nlta:], zi=[start * (1 - 1 / nlta)])[0]
        before = np.append(start, lta[:-1])
        ratio = np.divide(energy[nlta:], before, out=np.zeros_like(before), where=before > 0)
        out[nlta:] = excursions((ratio - drift) / nsta, drift, len(ratio), np.inf)[0]
    return out
