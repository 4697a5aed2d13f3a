"""The waveforms as the trigger sees them, for plots."""

from collections.abc import Sequence

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.features.filtering import Filter, guard
from obspy_scusum.features.network import Network
from obspy_scusum.jit import thread_map

ALWAYS = 2**62


def filtered_stream(
    network: Network,
    starttime: UTCDateTime | None,
    endtime: UTCDateTime | None,
    stations: Sequence[str] | None = None,
    horizontal: bool = False,
) -> Stream:
    """For each station, the first channel that has signal in the span: float32, with NaN for bad samples.

    With `horizontal`, verticals are passed over.
    """
    start = -ALWAYS if starttime is None else UTCDateTime(starttime).ns
    end = ALWAYS if endtime is None else UTCDateTime(endtime).ns

    def station(name: str) -> list[Trace]:
        for channel in (channel for sensor in network.sensors(name) for channel in sensor):
            if horizontal and channel.vertical:
                continue
            traces = []
            for run, index, x in Filter(channel, network.settings).samples(
                start - guard(network.settings), end
            ):
                skip = max(run.index(start) - index, 0)
                if not np.isnan(x[skip:]).all():
                    header = dict(
                        zip(
                            ("station", "location", "channel"),
                            channel.seed_id.split(".", 1)[1].rsplit(".", 2),
                            strict=True,
                        )
                    )
                    when = {"starttime": UTCDateTime(ns=run.time(index + skip)), "sampling_rate": run.rate}
                    traces.append(
                        Trace(x[skip:].astype(np.float32), {"network": name.split(".")[0], **header, **when})
                    )
            if traces:
                return traces
        return []

    return Stream(
        [
            trace
            for traces in thread_map(station, network.stations if stations is None else stations)
            for trace in traces
        ]
    )
