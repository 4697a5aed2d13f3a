"""What a scan returns."""

from dataclasses import dataclass

from obspy import UTCDateTime


@dataclass(frozen=True)
class ScanSummary:
    """What one run did.

    Attributes
    ----------
    starttime, endtime : UTCDateTime or None
        From the first to the last chunk that it scanned; None if there was none.
    scanned : int
        Chunks that it tried, for the first time or with more data.
    empty : int
        Those of them that could not be searched at all, for want of data or through an error.
    events : int
        The main method's events in those chunks.
    gaps : int
        Chunks that failed, were not reached or lack a station for over a minute, and that a later run
        retries.
    outage : str
        What the operator should hear of, or "" if the gaps are ordinary. With one, the command exits with 3.
    """

    starttime: UTCDateTime | None
    endtime: UTCDateTime | None
    scanned: int
    empty: int
    events: int
    gaps: int
    outage: str = ""

    def __str__(self) -> str:
        done = f"{self.events:,} event{'s' * (self.events != 1)} in {count_chunks(self.scanned)}"
        done += f", of which {self.empty:,} had no usable data" if self.empty else ""
        left = f"; gaps to retry in {count_chunks(self.gaps)}" if self.gaps else ""
        return (done if self.scanned else "nothing new to scan") + left


def count_chunks(count: int) -> str:
    return f"{count:,} chunk{'s' * (count != 1)}"
