"""Spectral-CUSUM beside STA/LTA."""

from typing import TYPE_CHECKING

from obspy_scusum.errors import abridge
from obspy_scusum.files import PathLike
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.results.result import Result
from obspy_scusum.results.tables import html_table
from obspy_scusum.scoring.scorecard import KEY, Scorecard, missed_names, titled
from obspy_scusum.times import TimeLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMED_MISSES = 5


class Comparison(Scorecard):
    """The events of both triggers on one record, and how they fare against a reference. `compare` makes it.

    Attributes
    ----------
    scusum, stalta : Result
    notes : list of str
        The matching windows that were used, and the reference events that were not counted.
    """

    scusum: Result
    stalta: Result

    def _headline(self) -> str:
        counts, known = self.events["found_by"].value_counts(), self._scoring.known
        both, scusum, stalta = (counts.get(name, 0) for name in ("both", "scusum", "stalta"))
        text = f"Events found by both: {both}; by Spectral-CUSUM only: {scusum}; by STA/LTA only: {stalta}"
        return text + (f"; in the reference: {len(known.events)}" if known else "")

    def __repr__(self) -> str:
        key = [KEY] if "f1" in self.summary else []
        return "\n".join(
            [self._headline(), titled(self.summary).to_string(), *key, *self._misses(), *self.notes]
        )

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self.summary.rename_axis(None), [*self._misses(), *self.notes])

    def _misses(self) -> list[str]:
        """A sentence for each method that missed reference events, which names the largest."""
        if not self._scoring.known:
            return []
        return [
            f"{METHOD_NAMES[method]} missed {abridge(names, NAMED_MISSES)}."
            for method in self._results
            if (names := missed_names(self._scoring, method))
        ]

    def with_thresholds(self, scusum: float | None = None, stalta: float | None = None) -> "Comparison":
        """The comparison at other thresholds, with no second pass over the waveforms."""
        return Comparison(
            self.scusum if scusum is None else self.scusum.with_threshold(scusum),
            self.stalta if stalta is None else self.stalta.with_threshold(stalta),
            self._scoring.spans,
            self._tolerance,
            self._scoring.known,
            self._remarks,
        )

    def plot(self, starttime: TimeLike | None = None, endtime: TimeLike | None = None) -> "Figure":
        """Both statistics under the waveforms."""
        from obspy_scusum.plots import plot_overview

        return plot_overview([self.scusum, self.stalta], starttime, endtime)

    def write_report(self, path: PathLike, title: str = "Spectral-CUSUM and STA/LTA") -> None:
        """Write one HTML file that works offline."""
        from obspy_scusum.report.record_report import write_record_report

        curve = self.curve if self._scoring.known else None
        write_record_report(path, self._results, self._scoring, curve, title)
