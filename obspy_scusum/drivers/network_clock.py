"""What time it is on a network of which only the packets are seen. It is the time of most stations."""

import math
from collections import Counter, deque
from statistics import median_low

from obspy_scusum.times import SECOND

LONGEST_BACKLOG_NS = 1800 * SECOND  # a station that sends more than this in one go is the only one left
LONGEST_PACKET_NS = 600 * SECOND  # anything longer is a file, and says nothing of when the next one comes
CLOCK_TOLERANCE_NS = 20 * SECOND
TURNS_AHEAD = 10  # in a row; just after an outage, each station is ahead for a turn or two
TURNS_PER_CHANNEL = 3  # a station that has had no turn among so many is silent, and has no say


class NetworkClock:
    """A turn is a station's run of packets with no other's between them. Its time is that of its first.

    So a backlog that comes station by station moves the time only once all of it is there.
    """

    def __init__(self) -> None:
        self.packet_ns: dict[str, int] = {}  # each channel's longest
        self.heard_ns = 0  # the most data that any channel has sent
        self._sent_ns: Counter[str] = Counter()
        self._sent_in_turn_ns: Counter[str] = Counter()
        self._turns: deque[str] = deque()
        self._turn_counts: Counter[str] = Counter()
        self._times: dict[str, int] = {}
        self._turns_ahead: Counter[str] = Counter()
        self._median: float = -math.inf
        self._told: float = -math.inf
        self._longest_ns = 0

    @property
    def time(self) -> float:
        """In ns. It goes back if the first stations to be heard turn out to be the wrong ones."""
        return max(self._median, self._told)

    @property
    def longest_packet_ns(self) -> int:
        return self._longest_ns

    def tell(self, time_ns: int) -> None:
        """It is at least this late, whatever the packets say."""
        self._told = max(self._told, time_ns)

    def hear(self, seed_id: str, start_ns: int, length_ns: int) -> None:
        station = seed_id.rsplit(".", 2)[0]
        self.packet_ns[seed_id] = max(self.packet_ns.get(seed_id, 0), min(length_ns, LONGEST_PACKET_NS))
        self._longest_ns = max(self._longest_ns, self.packet_ns[seed_id])
        self._sent_ns[seed_id] += length_ns
        self.heard_ns = max(self.heard_ns, self._sent_ns[seed_id])
        if not self._turns or self._turns[-1] != station:
            self._sent_in_turn_ns.clear()
            self._begin_turn(station, start_ns)
        elif self._sent_in_turn_ns[seed_id] > LONGEST_BACKLOG_NS:
            self._begin_turn(station, start_ns)
        self._sent_in_turn_ns[seed_id] += length_ns

    def is_ahead(self, time_ns: float, of_ns: float) -> bool:
        """Whether by more than the lengths of packets can explain."""
        return time_ns > of_ns + self._longest_ns + CLOCK_TOLERANCE_NS

    def is_fast(self, seed_id: str) -> bool:
        """Whether its station stays ahead of most others."""
        return self._turns_ahead[seed_id.rsplit(".", 2)[0]] >= TURNS_AHEAD

    def _begin_turn(self, station: str, start_ns: int) -> None:
        self._times[station] = start_ns
        self._turns.append(station)
        self._turn_counts[station] += 1
        while len(self._turns) > TURNS_PER_CHANNEL * len(self.packet_ns):
            oldest = self._turns.popleft()
            self._turn_counts[oldest] -= 1
            if not self._turn_counts[oldest]:
                del self._turn_counts[oldest]
        self._median = median_low(map(self._times.__getitem__, self._turn_counts))
        self._turns_ahead[station] = (
            self._turns_ahead[station] + 1 if self.is_ahead(start_ns, self.time) else 0
        )
