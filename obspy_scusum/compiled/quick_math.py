"""Logarithms and exponentials for kernels. Unlike the library's, they let a loop work on several at once."""

import math

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel


@inlined
def quick_exp(x: float) -> float:
    """``exp x`` for x up to 700, to 1e-11 of itself or 1e-300.

    With ``x = e log 2 + r`` and r small, it is ``2^e (1 + r + r^2 / 2 + ...)``.
    """
    x = max(x, -700.0)
    exponent = np.floor(x * (1 / math.log(2)) + 0.5)
    r, series = x - exponent * math.log(2), 1.0
    for power in range(9, 0, -1):
        series = 1 + series * r * (1 / power)
    return float(series * np.int64((np.int64(np.int32(exponent)) + 1023) << 52).view(np.float64))


@inlined
def quick_log(x: float) -> float:
    """``log x`` for x > 0, to 1e-10.

    With ``x = m 2^e`` and m near 1, it is ``e log 2 + 2 atanh(u)``, where ``u = (m - 1) / (m + 1)``.
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # those are the bits of sqrt(1/2)
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    u = (m - 1) / (m + 1)
    v = u * u
    series = 2 + v * (2 / 3 + v * (2 / 5 + v * (2 / 7 + v * (2 / 9 + v * (2 / 11)))))
    return float(np.int32(exponent) * math.log(2) + u * series)


@kernel
def take_logs(x: np.ndarray) -> None:
    """Replace positive numbers by their `quick_log`."""
    for k in range(len(x)):
        x[k] = quick_log(x[k])
