"""Exact CUSUM: the best detector when the communities after the change are known."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint.detector import Detector, Run
from obspy_scusum.changepoint.models import Background, weigh
from obspy_scusum.errors import SettingsError


class ExactCusum(Detector):
    """CUSUM of twice the log-likelihood ratio; the paper drops the factor 1/2.

    In the precision model the increment is ``-v'(AA' - BB')v + log det(AA' + sI) - log det(BB' + sI)``,
    with A the membership, B the one before and s the noise level. In the adjacency model it is
    ``(|G - BB'|**2 - |G - AA'|**2) / s``. A threshold b gives a mean run length of at least ``exp(b / 2)``.

    Parameters
    ----------
    membership : array_like
        The communities after the change: an indicator or weight matrix (node, m) with m < node, or one
        integer label per node (negative for no community), or one boolean per node for a single community.
        The adjacency model also takes the symmetric mean graph (node, node) itself.
    noise_var : float
        The paper's sigma squared. In the precision model a lone node has the variance ``1 / noise_var``.
    before : array_like, optional
        The communities before the change, for switching membership. By default there are none.
    model : {"precision", "adjacency"}
        Vectors ``N(0, inv(AA' + sI))`` or their graphs ``vv'``; or graphs ``AA'`` plus noise of variance s.
    """

    def __init__(
        self,
        membership: ArrayLike,
        noise_var: float,
        *,
        before: ArrayLike | None = None,
        model: str = "precision",
    ) -> None:
        self._background = background = Background(noise_var, before, model)
        old, new = background.change_to(membership)
        if model == "precision":
            self._weights = old - new
            logs = [np.linalg.slogdet(background.precision(graph))[1] for graph in (old, new)]
            self._offset = logs[1] - logs[0]
        else:
            self._weights = 2 * (new - old) / noise_var
            self._offset = np.sum(old**2 - new**2) / noise_var
        super().__init__()

    def _begin(self, sample: np.ndarray) -> None:
        if len(sample) != len(self._weights):
            raise SettingsError(
                f"membership has {len(self._weights)} nodes, but the samples have {len(sample)}; "
                "time must be their first axis"
            )
        self._background.check(sample)

    def _scores(self, samples: np.ndarray, old: int, first: int) -> np.ndarray:
        return weigh(samples, self._weights) + self._offset


def exact_cusum(
    v: ArrayLike,
    membership: ArrayLike,
    noise_var: float,
    *,
    before: ArrayLike | None = None,
    model: str = "precision",
) -> Run:
    """Run `ExactCusum` on vectors (time, node) or graphs (time, node, node): one entry per sample."""
    return ExactCusum(membership, noise_var, before=before, model=model).run(v)
