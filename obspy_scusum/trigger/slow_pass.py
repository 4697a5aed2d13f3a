"""The blind pass on the correlation graph, for slow signals."""

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.trigger.blind_pass import BlindPass
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak
from obspy_scusum.trigger.graph import GraphWatch
from obspy_scusum.trigger.nodes import Nodes, Residual


class SlowPass(BlindPass):
    """On the correlation graph. A slow signal has no arrivals: it explains its span and `dead_time`."""

    def nodes(self, block: Features) -> Nodes:
        assert isinstance(self._watch, GraphWatch)
        return Nodes.without_phases(self._watch.activity(block))

    def _span(self, onset: int, end: int) -> int:
        return end - onset + self._settings.steps(self._settings.dead_time)

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        active = (residual.nodes.activity.window(peak.onset, peak.end) > 0).sum(axis=0)
        return peak if active[0] and active[-1] else None

    def claim(self, peak: Peak, residual: Nodes) -> tuple[Candidate, Arrivals]:
        none = np.zeros(0, np.int64)
        return Candidate(peak.onset, peak.end, peak.score, climb=peak.climb), Arrivals(none, none)
