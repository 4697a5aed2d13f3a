"""Spectral-CUSUM (the paper's Algorithm 1), as printed and in two corrected forms."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.detector import Detector, Run
from obspy_scusum.changepoint.kernels import SIDES, graph_projection, side_signs
from obspy_scusum.changepoint.members import window_members
from obspy_scusum.changepoint.models import Background, weigh
from obspy_scusum.changepoint.projection import leading_projection
from obspy_scusum.changepoint.spectra import SINGULAR, Spectra, shrunk_means, shrunk_variances, window_spectra
from obspy_scusum.errors import ScusumError, SettingsError

FORMS = ("paper", "projection", "likelihood")


class SpectralCusum(Detector):
    """CUSUM along m eigenvectors U, with eigenvalues L, of the window that follows each sample.

    Parameters
    ----------
    m : int
        Eigenvectors on each side; fewer than the nodes. See `suggest_m`.
    window : int
        Entry t uses sample t and samples ``t + 1`` to ``t + window``. For the smallest eigenvalues of
        vectors it must exceed the number of nodes, and a singular window is an error.
    drift : float, optional
        The increment is ``drift - score`` for the smallest side and ``score - drift`` otherwise.
        See `simulated_drift`. The likelihood form takes none.
    form : {"paper", "projection", "likelihood"}
        "paper": the score is ``v'(U inv(L) U' - BB')v``, with B the membership `before`.
        "projection": ``|U'z|**2`` for the whitened sample z, whose mean is m before the change; in the
        adjacency model ``tr(U'(G - BB')U)``. "likelihood": the increment is the log-likelihood ratio of
        the model fitted to the window, with eigenvalues shrunk for its length. It keeps the factor 1/2.
    side : {"smallest", "largest", "both"}
        The eigenvalues to watch. In the precision model a community lowers variance; a shared signal, or a
        community in the adjacency model, lies in the largest. Switching needs both, for which the
        projection is that on the largest minus that on the smallest. The paper's form has only the smallest.
    noise_var, before, model
        The state before the change, as for `ExactCusum`. The paper's form does not use `noise_var`.
    """

    def __init__(
        self,
        m: int,
        window: int,
        drift: float | None = None,
        form: str = "paper",
        *,
        side: str = "smallest",
        noise_var: float = 1.0,
        before: ArrayLike | None = None,
        model: str = "precision",
    ) -> None:
        self._m = checks.whole("m", m)
        self.lookahead = self._context = checks.whole("window", window)
        self._form = checks.choice("form", form, FORMS)
        self._side = checks.choice("side", side, SIDES)
        self._background = Background(noise_var, before, model)
        if form == "paper" and (side, model) != ("smallest", "precision"):
            raise SettingsError(
                'form="paper" inverts the smallest eigenvalues of a covariance; '
                'for another side or model choose form="projection" or "likelihood"'
            )
        if form == "likelihood":
            if drift is not None and checks.number("drift", drift) != 0:
                raise SettingsError('form="likelihood" takes no drift, which would void its run-length bound')
        elif drift is None:
            raise SettingsError(f"form={form!r} needs a drift; simulated_drift finds one")
        else:
            self.drift = checks.number("drift", drift)
            self.direction = -1 if side == "smallest" else 1
        super().__init__()

    def members(self) -> np.ndarray:
        """Estimate each node's community, or -1 for none, from the last `window` samples pushed."""
        if self._seen < self.lookahead:
            raise ScusumError(f"members need a full window of {self.lookahead} samples, not {self._seen}")
        return window_members(self._recent, self._m, self._side, self._background.model)

    def _members_at(self, record: np.ndarray, entry: int) -> np.ndarray:
        window = record[entry + 1 : entry + 1 + self.lookahead]
        return window_members(window, self._m, self._side, self._background.model)

    def _begin(self, sample: np.ndarray) -> None:
        self._background.check(sample)
        signs = side_signs(len(sample), self._m, self._side)
        self._used, self._signs = np.flatnonzero(signs), signs[signs != 0]
        if sample.ndim == 1 and self._side != "largest" and self.lookahead <= len(sample):
            raise SettingsError(
                f"a window of {self.lookahead} is too short for {len(sample)} nodes: its covariance is "
                f"singular or nearly so. The smallest eigenvalues need a window over {len(sample)}"
            )
        if sample.ndim == 1 and self.lookahead < self._m:
            raise SettingsError(f"a window of {self.lookahead} vectors cannot give m = {self._m} directions")

    def _scores(self, samples: np.ndarray, old: int, first: int) -> np.ndarray:
        window, background = self.lookahead, self._background
        if len(samples) <= window:
            return np.empty(0)
        if self._form == "paper":
            variances, energies, _ = self._covariance_spectra(samples, first)
            known = 0.0 if background.graph is None else weigh(samples[:-window], background.graph)
            return np.sum(energies / variances, axis=1) - known
        samples, nodes = background.remove(samples), samples.shape[1]
        if background.model == "adjacency":
            if self._form == "projection":
                return graph_projection(samples, self._m, window, self._side)[0]
            values, weights, _ = window_spectra(samples, window, self._used)
            means = shrunk_means(values, np.sqrt(2 * nodes * background.noise_var / window))
            return np.sum(means * (weights - means / 2), axis=1) / background.noise_var
        if (self._form, self._side, samples.ndim) == ("projection", "largest", 2) and window < nodes:
            return leading_projection(samples, self._m, window) ** 2
        values, energies, _ = self._covariance_spectra(samples, first)
        if self._form == "projection":
            return energies @ self._signs
        variances = shrunk_variances(values, nodes / window)
        return np.sum(energies * (1 - 1 / variances) - np.log(variances), axis=1) / 2

    def _covariance_spectra(self, samples: np.ndarray, first: int) -> Spectra:
        spectra = window_spectra(samples, self.lookahead, self._used)
        empty = spectra.eigenvalues <= SINGULAR * spectra.traces[:, None]
        if self._side != "largest" and empty.any():
            start = first + 1 + int(empty.any(axis=1).argmax())
            raise ScusumError(
                f"the covariance of samples {start} to {start + self.lookahead - 1} is singular: a node is "
                "dead, copies others or is far weaker than them, or the window is too short. "
                "Leave that node out or rescale it, or lengthen the window"
            )
        # A window that spans fewer than m directions defines no further eigenvectors: they count for nothing.
        spectra.energies[empty], spectra.eigenvalues[empty] = 0.0, 1.0
        return spectra


class SingleEigenvector(SpectralCusum):
    """The single-eigenvector baseline: `SpectralCusum` with m = 1."""

    def __init__(
        self,
        window: int,
        drift: float | None = None,
        form: str = "paper",
        *,
        side: str = "smallest",
        noise_var: float = 1.0,
        before: ArrayLike | None = None,
        model: str = "precision",
    ) -> None:
        super().__init__(1, window, drift, form, side=side, noise_var=noise_var, before=before, model=model)


def spectral_cusum(
    v: ArrayLike,
    m: int,
    window: int,
    drift: float | None = None,
    form: str = "paper",
    *,
    side: str = "smallest",
    noise_var: float = 1.0,
    before: ArrayLike | None = None,
    model: str = "precision",
) -> Run:
    """Run `SpectralCusum` on vectors (time, node) or graphs (time, node, node).

    The statistic has ``time - window`` entries; entry t uses ``v[t]`` and ``v[t + 1 : t + 1 + window]``.
    """
    detector = SpectralCusum(
        m, window, drift, form, side=side, noise_var=noise_var, before=before, model=model
    )
    return detector.run(v)
