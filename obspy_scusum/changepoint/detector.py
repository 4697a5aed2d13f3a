"""The one calling convention: `run` on a whole record, `push` or `extend` as samples arrive."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.kernels import cusum
from obspy_scusum.errors import ScusumError, SettingsError

BLOCK = 256  # samples handled at once, which bounds the memory for their (node, node) matrices


@dataclass(frozen=True, eq=False)
class Run:
    """A detector's output for one record.

    Attributes
    ----------
    statistic : ndarray, (time - lookahead,)
        The detection statistic. Entry t belongs to sample t. A CUSUM is clipped at zero only before the
        next increment is added, as printed, so entries can be negative.
    increments : ndarray, (time - lookahead,)
        What each sample added to the sum. For `VectorisedGLR`, which keeps no sum, the statistic itself.
    lookahead : int
        Entry t is known only once sample ``t + lookahead`` has arrived.
    """

    statistic: np.ndarray = field(repr=False)
    increments: np.ndarray = field(repr=False)
    lookahead: int
    _members: Callable[[int], np.ndarray] = field(repr=False)

    def __repr__(self) -> str:
        return f"Run({len(self.statistic)} entries, peak {self.statistic.max():.4g})"

    def alarm(self, threshold: float) -> int | None:
        """Return the sample at which `threshold` is first known to be reached, look-ahead included."""
        reached = np.flatnonzero(self.statistic >= checks.number("threshold", threshold))
        return int(reached[0]) + self.lookahead if len(reached) else None

    def members(self, entry: int | None = None) -> np.ndarray:
        """Estimate each node's community, or -1 for none, at `entry` (by default the statistic's peak)."""
        entry = int(self.statistic.argmax()) if entry is None else checks.whole("entry", entry, 0)
        if entry >= len(self.statistic):
            raise SettingsError(f"entry is {entry}, but the last one is {len(self.statistic) - 1}")
        return self._members(entry)


class Detector(ABC):
    """A change detector for node vectors (time, node) or graphs (time, node, node).

    Attributes
    ----------
    lookahead : int
        Samples that must follow sample t before its statistic is known.
    warmup : int
        First samples that only fill a window, and have a statistic of zero.
    drift : float or None
        The level with which a score is compared; None where the detector has no such setting.
    direction : int
        1 where a change raises the score, -1 where it lowers it. The increment is
        ``direction * (score - drift)``.
    """

    lookahead = 0
    warmup = 0
    drift: float | None = None
    direction = 1
    _context = 0  # earlier samples that `_scores` needs with each block

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget every sample that was pushed."""
        self._recent = np.empty(0)
        self._seen = 0
        self._sum = 0.0

    def fresh(self) -> "Detector":
        """Return a detector with the same settings that has seen nothing."""
        twin = copy.copy(self)
        twin.reset()
        return twin

    def run(self, data: ArrayLike) -> Run:
        """Compute the statistic of a whole record. Neither `data` nor the pushed samples are touched."""
        record = checks.samples(data)
        twin = self.fresh()
        statistic, increments = twin._advance(record)
        if len(record) <= self.lookahead + self.warmup:
            raise ScusumError(
                f"{len(record)} samples are too few: the first value needs "
                f"{self.lookahead + self.warmup + 1}. Give more, or shorten the window"
            )
        return Run(statistic, increments, self.lookahead, lambda entry: twin._members_at(record, entry))

    def push(self, sample: ArrayLike) -> float | None:
        """Take one vector or graph; return the next entry of the statistic, or None during the look-ahead."""
        statistic = self.extend(checks.real_array("the sample", sample)[None])
        return float(statistic[0]) if len(statistic) else None

    def extend(self, data: ArrayLike) -> np.ndarray:
        """Take several samples; return the entries that they complete. An error changes nothing."""
        return self._advance(checks.samples(data, self._seen))[0]

    def members(self) -> np.ndarray:
        """Estimate each node's community, or -1 for none, from the samples pushed last."""
        raise SettingsError(
            f"{type(self).__name__} estimates no members; SpectralCusum and SubspaceTracking do"
        )

    def _members_at(self, record: np.ndarray, entry: int) -> np.ndarray:
        twin = self.fresh()
        twin._advance(record[: entry + 1 + self.lookahead])
        return twin.members()

    def _advance(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(data) == 0:
            return np.empty(0), np.empty(0)
        if self._seen == 0:
            self._begin(data[0])
            self._recent = data[:0]
        if data.shape[1:] != self._recent.shape[1:]:
            raise SettingsError(
                f"a sample has the shape {data.shape[1:]}, but earlier ones had {self._recent.shape[1:]}; "
                "call reset() to start another stream"
            )
        recent, scores = self._recent, []
        for start in range(0, len(data), BLOCK):
            joined = np.concatenate([recent, data[start : start + BLOCK]])
            scores.append(self._scores(joined, len(recent), self._seen + start - len(recent)))
            recent = joined[max(len(joined) - self._context, 0) :]
        increments = np.concatenate(scores)
        if self.drift is not None:
            increments = self.direction * (increments - self.drift)
        increments[: max(self.warmup - self._seen, 0)] = 0.0
        self._recent, self._seen = recent, self._seen + len(data)
        return self._accumulate(increments), increments

    def _accumulate(self, increments: np.ndarray) -> np.ndarray:
        sums = cusum(increments, self._sum)
        if len(sums):
            self._sum = sums[-1]
        return sums

    @abstractmethod
    def _begin(self, sample: np.ndarray) -> None:
        """Check the settings against the first sample, which is what tells the number of nodes."""

    @abstractmethod
    def _scores(self, samples: np.ndarray, old: int, first: int) -> np.ndarray:
        """Return the scores that become known. `samples` start at number `first`; `old` were seen before."""
