"""One channel's samples, put in order: duplicates dropped, pieces joined, nothing copied or padded."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

TINY_GAP = 2  # samples; a gap this short is interpolated
COMPARED = 50  # samples; a shorter overlap is a clock's correction, and loses nothing to speak of
# A sample this close before a step's edge counts as on it. The odd value is one that no real clock hits.
EDGE_TOLERANCE = 0.0317


class Piece(NamedTuple):
    start: int  # ns
    rate: float
    data: np.ndarray

    @property
    def end(self) -> int:
        return self.start + round(len(self.data) * 1e9 / self.rate)


class Run:
    """Samples on one clock with no gap longer than `TINY_GAP`, counted from the first."""

    def __init__(self, piece: Piece) -> None:
        self.start, self.rate = piece.start, piece.rate
        self.size = len(piece.data)
        self._offsets, self._parts = [0], [piece.data]

    @property
    def end(self) -> int:
        return self.time(self.size)

    def time(self, index: float) -> int:
        return self.start + round(index * 1e9 / self.rate)

    def index(self, time: int) -> int:
        """The first sample at or after `time`."""
        return math.ceil((time - self.start) * (self.rate / 1e9) - EDGE_TOLERANCE)

    def indices(self, times: np.ndarray) -> np.ndarray:
        """`index` of many times."""
        return np.ceil((times - self.start) * (self.rate / 1e9) - EDGE_TOLERANCE).astype(np.int64)

    def extend(self, piece: Piece) -> bool:
        """Add what is new in `piece`, if it continues this clock to within half a sample."""
        offset = round((piece.start - self.start) * self.rate / 1e9)
        if offset > self.size + TINY_GAP or abs(self.rate / piece.rate - 1) * len(piece.data) > 0.1:
            return False
        new = piece.data[max(self.size - offset, 0) :]
        if len(new):
            self._offsets.append(max(offset, self.size))
            self._parts.append(new)
            self.size = offset + len(piece.data)
        return True

    def contradicts(self, piece: Piece) -> bool:
        """Whether `piece` begins with other samples than those held for its time."""
        first = round((piece.start - self.start) * self.rate / 1e9)
        if (
            first < self._offsets[0]
            or min(self.size - first, len(piece.data)) < COMPARED
            or piece.rate != self.rate
        ):
            return False
        return bool((np.abs(self.take(first, first + COMPARED) - piece.data[:COMPARED]) > 0).any())

    def take(self, first: int, last: int, out: np.ndarray | None = None) -> np.ndarray:
        """A float64 copy of the samples from `first` up to `last`, with NaN where there are none."""
        out = np.empty(last - first) if out is None else out[: last - first]
        done = 0
        for k in range(max(bisect_right(self._offsets, first) - 1, 0), bisect_right(self._offsets, last - 1)):
            shift = self._offsets[k] - first
            part = self._parts[k][max(-shift, 0) : len(out) - shift]
            at = max(shift, 0)
            out[done:at] = np.nan
            done = at + len(part)
            out[at:done] = part
        out[done:] = np.nan
        return out

    def piece(self, first: int, last: int) -> tuple[int, np.ndarray] | None:
        """The only piece with samples from `first` up to `last`, and its first sample's number; else None."""
        k = max(bisect_right(self._offsets, first) - 1, 0)
        is_last = k + 1 == len(self._offsets) or self._offsets[k + 1] >= last
        return (self._offsets[k], self._parts[k]) if is_last else None

    def view(self, first: int, last: int, more: int) -> np.ndarray | None:
        """The samples from `first` up to `last`, and up to so many `more`, if one piece holds them.

        They are not copied, and so cannot be written.
        """
        offset, data = self.piece(first, last) or (0, None)
        if data is None or first < offset or last > offset + len(data):
            return None
        samples = data[first - offset : last + more - offset]
        samples.flags.writeable = False
        return samples

    def forget(self, index: int) -> None:
        keep = max(bisect_right(self._offsets, index) - 1, 0)
        del self._offsets[:keep], self._parts[:keep]


class Channel:
    """The pieces of one SEED id. They wait in `pending` until `settle` fixes their order."""

    def __init__(self, seed_id: str) -> None:
        self.seed_id = seed_id
        # `Network` sets these two when it has seen the station's other channels.
        self.sensor, self.vertical = seed_id, seed_id.endswith("Z")
        self.clashes = False  # whether two pieces held different samples for the same time
        self.processing: tuple[str, ...] = ()  # what ObsPy says was done to its first trace
        self.pending: list[Piece] = []
        self.runs: list[Run] = []

    def settle(self, until: float = math.inf) -> None:
        """Move into `runs` the pieces that start before `until`, and any that continue them without a gap."""
        self.pending.sort(key=lambda piece: (piece.start, -piece.end, -piece.rate))
        for k, piece in enumerate(self.pending):
            if self.runs and not self.clashes:
                self.clashes = self.runs[-1].contradicts(piece)
            if self.runs and self.runs[-1].extend(piece):
                continue
            if piece.start >= until:
                del self.pending[:k]
                return
            overlap = (
                math.ceil((self.runs[-1].end - piece.start) * piece.rate / 1e9 - 0.5) if self.runs else 0
            )
            if overlap > 0:
                piece = Piece(
                    piece.start + round(overlap * 1e9 / piece.rate), piece.rate, piece.data[overlap:]
                )
            if len(piece.data):
                self.runs.append(Run(piece))
        self.pending.clear()

    def between(self, start: int, end: int) -> list[Run]:
        """The runs that hold samples between two times (ns)."""
        first = max(bisect_right(self.runs, start, key=lambda run: run.start) - 1, 0)
        last = bisect_right(self.runs, end, key=lambda run: run.start)
        return [run for run in self.runs[first:last] if run.end > start]

    def forget(self, before: int) -> None:
        """Release the samples before a time (ns)."""
        self.runs = [run for run in self.runs if run.end > before]
        if self.runs:
            self.runs[0].forget(self.runs[0].index(before))
