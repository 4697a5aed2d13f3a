"""A CUSUM that re-arms, so that one series can hold many changes."""

import numpy as np

from obspy_scusum.compiled.jit import kernel


@kernel
def excursions(
    increments: np.ndarray, fall: float, longest: int, least: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Run ``S[t] = max(S[t-1] + increments[t], 0)`` and cut it into excursions.

    An excursion ends, and S restarts from zero, when S reaches zero, has dropped `fall` below its peak,
    or has run for `longest` steps.

    Returns
    -------
    sums : ndarray
        S.
    found : ndarray, (excursion, 2)
        The first step and the step of the peak, for each finished excursion that rose above `least`.
    unfinished : int
        The first step of the excursion that is still open, or the length of the series. Starting
        again from this step, with more increments, continues the series exactly.
    """
    sums = np.empty(len(increments))
    found = [0]
    total, peak, start, top = 0.0, 0.0, 0, 0
    for t in range(len(increments)):
        total = max(total + increments[t], 0.0)
        sums[t] = total
        if total > peak:
            peak, top = total, t
        if total == 0.0 or peak - total > fall or t + 1 - start >= longest:
            if peak > least:
                found.extend((start, top))
            total, peak, start = 0.0, 0.0, t + 1
    return sums, np.array(found[1:]).reshape(-1, 2), start


@kernel
def sharpen_onset(increments: np.ndarray, share: float) -> int:
    """The last zero of the CUSUM of one rising excursion, with `share` of its mean as extra drift.

    Noise that happened to lift the sum just before a large change no longer dates that change.
    """
    extra = share * increments.mean()
    total, onset = 0.0, 0
    for t in range(len(increments) - 1):
        total += increments[t] - extra
        if total <= 0.0:
            total, onset = 0.0, t + 1
    return onset
