"""The paper's closed forms, as printed. docs/paper.md says which of them match simulation.

Throughout, `sizes` are the communities' node counts, `noise_var` is the paper's sigma squared, `arl` is the
average run length, and times are in samples. A formula that is undefined raises `SettingsError`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.models import Background
from obspy_scusum.errors import SettingsError

__all__ = [
    "delay_ratio_limit",
    "eigenvector_errors",
    "equaliser",
    "exact_delay",
    "exact_run_length",
    "kl_divergence",
    "noise_limit",
    "optimal_drift",
    "optimal_window",
    "post_change_mean",
    "resolving_window",
    "spectral_delay",
    "spectral_run_length",
]


def kl_divergence(
    membership: ArrayLike,
    noise_var: float,
    *,
    before: ArrayLike | None = None,
    model: str = "precision",
    reverse: bool = False,
) -> float:
    """Return the mean log-likelihood ratio after the change, I_0, in nats per sample (Lemma 2).

    `reverse` gives I_infinity, minus its mean before the change. The rest is as for `ExactCusum`.
    """
    background = Background(noise_var, before, model)
    old, new = background.change_to(membership)
    if model == "adjacency":
        return float(np.sum((new - old) ** 2) / (2 * noise_var))
    if reverse:
        old, new = new, old
    ratio = np.linalg.solve(background.precision(new), background.precision(old))
    return max(float(ratio.trace() - len(ratio) - np.linalg.slogdet(ratio)[1]) / 2, 0.0)


def exact_run_length(threshold: float, reverse_divergence: float) -> float:
    """Return ``exp(b) / I_infinity``, where b is half of `ExactCusum`'s `threshold`."""
    return _exp(checks.number("threshold", threshold, 0) / 2) / _divergence(reverse_divergence)


def exact_delay(threshold: float, divergence: float) -> float:
    """Return ``b / I_0``, where b is half of `ExactCusum`'s `threshold`."""
    return checks.number("threshold", threshold, 0) / 2 / _divergence(divergence)


def eigenvector_errors(sizes: ArrayLike) -> np.ndarray:
    """Return each B_i, the sum over other communities k of ``s_i s_k / (s_i - s_k)**2``."""
    s = _sizes(sizes)
    if len(np.unique(s)) < len(s):
        raise SettingsError(
            "B_i is infinite when two communities have the same size, and so is all that rests on it; "
            "give distinct sizes, or find the drift and window by simulation"
        )
    gaps = s[:, None] - s
    np.fill_diagonal(gaps, np.inf)
    return np.sum(s[:, None] * s / gaps**2, axis=1)


def post_change_mean(sizes: ArrayLike, noise_var: float, window: float) -> tuple[float, float]:
    """Return Lemma 1's bounds (D tilde, D) on the printed score's mean after the change.

    The simulated mean lies above m, outside these bounds.
    """
    shares, errors = _shares(sizes, noise_var), eigenvector_errors(sizes) / checks.number("window", window, 0)
    return float(shares @ (1 - errors)), float(shares @ (1 - errors + 3 * errors**2))


def equaliser(m: int, drift: float) -> float:
    """Return the delta > 0 that solves ``drift = m log(1 + 2 delta) / (2 delta)``."""
    from scipy.optimize import brentq

    share = checks.number("drift", drift) / checks.whole("m", m)
    if not 1e-12 < share < 1 - 1e-12:
        raise SettingsError(f"an equaliser exists only for a drift between 0 and m = {m}, not {drift:g}")
    return brentq(lambda x: math.log1p(x) / x - share, 1e-14, 1e15, xtol=1e-300, maxiter=500) / 2


def optimal_drift(sizes: ArrayLike, noise_var: float, window: float) -> float:
    """Return ``d* = m log(m / D) / (m / D - 1)``, whose equaliser is ``(m / D - 1) / 2`` (Lemma 3)."""
    m, mean = len(_sizes(sizes)), post_change_mean(sizes, noise_var, window)[1]
    if mean >= m:
        raise SettingsError(
            f"with a window of {window:g}, D = {mean:.3g} is not below m = {m}, so no drift lies between "
            "them; lengthen the window"
        )
    return m * math.log(m / mean) / (m / mean - 1)


def optimal_window(sizes: ArrayLike, noise_var: float, arl: float) -> float:
    """Return Lemma 3's w*, unrounded. It ignores the number of nodes: compare `resolving_window`."""
    shares, errors = _shares(sizes, noise_var), eigenvector_errors(sizes)
    if len(shares) == 1:
        raise SettingsError("for one community B is 0, and the optimal window with it; use resolving_window")
    share, log_arl = float(shares.mean()), math.log(checks.number("arl", arl, 1))
    return math.sqrt(2 * (1 / share - 1) * (shares @ errors) * log_arl) / (len(shares) * _g(share))


def spectral_run_length(threshold: float, m: int, drift: float) -> float:
    """Return ``exp(delta threshold)``, the first-order run length of the printed form."""
    return _exp(equaliser(m, drift) * checks.number("threshold", threshold, 0))


def spectral_delay(
    sizes: ArrayLike, noise_var: float, window: float, arl: float, drift: float | None = None
) -> float:
    """Return ``log(arl) / (delta (drift - D)) + window``, by default at the optimal drift."""
    drift = optimal_drift(sizes, noise_var, window) if drift is None else drift
    delta, mean = equaliser(len(_sizes(sizes)), drift), post_change_mean(sizes, noise_var, window)[1]
    if drift <= mean:
        raise SettingsError(f"the sum does not rise after the change unless the drift exceeds D = {mean:.3g}")
    return math.log(checks.number("arl", arl, 1)) / (delta * (drift - mean)) + window


def delay_ratio_limit(sizes: ArrayLike, noise_var: float) -> float:
    """Return ``2 I_0 / (m g(Delta))``, Theorem 2's limit of Spectral-CUSUM's delay over exact CUSUM's."""
    shares = _shares(sizes, noise_var)
    return float(-np.mean(shares + np.log1p(-shares)) / _g(shares.mean()))


def noise_limit(sizes: ArrayLike, nodes: int, eta: float = 0.2) -> float:
    """Return the largest `noise_var` that the paper's third assumption allows, for a share `eta` below 1."""
    s = _sizes(sizes, nodes)
    eigenvector_errors(s)
    if len(s) == 1 or not checks.number("eta", eta, 0) < 1:
        raise SettingsError("the noise assumption needs at least two communities, and eta below 1")
    spread = s.max() / s.min() + s.min() / s.max() - 2
    return s.min() * (math.sqrt(0.25 + eta * math.sqrt((len(s) - 1) / (nodes - len(s))) / spread) - 0.5)


def resolving_window(sizes: ArrayLike, noise_var: float, nodes: int) -> float:
    """Return ``nodes (1 + noise_var / max(sizes))**2``, the window at which a community first shows.

    This is not in the paper. In a shorter window even the largest community's eigenvalue lies among
    those of the noise.
    """
    _sizes(sizes, nodes)
    return float(nodes / _shares(sizes, noise_var).max() ** 2)


def _sizes(sizes: ArrayLike, nodes: int | None = None) -> np.ndarray:
    s = checks.real_array("sizes", sizes)
    if s.ndim != 1 or len(s) == 0 or not np.all((s > 0) & np.isfinite(s)):
        raise SettingsError("sizes must list one positive node count per community")
    if nodes is not None and (checks.whole("nodes", nodes) < s.sum() or nodes <= len(s)):
        raise SettingsError(f"{nodes} nodes are too few for communities of the sizes {s.tolist()}")
    return s


def _shares(sizes: ArrayLike, noise_var: float) -> np.ndarray:
    s = _sizes(sizes)
    shares = s / (s + checks.number("noise_var", noise_var, 0))
    if shares.max() > 1 - 1e-7:
        raise SettingsError(f"noise_var is {noise_var:g}; the formulas need it bounded away from zero")
    return shares


def _divergence(value: float) -> float:
    if checks.number("the divergence", value) <= 0:
        raise SettingsError("the divergence must be positive; it is zero when nothing changes")
    return value


def _g(x: float) -> float:
    return x - 1 - math.log(x)


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf
