"""What a trigger found on a record, as the scoring, the plots and the report read it."""

import copy
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.drivers.record import Record
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.features.block import Features
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.options import checked_threshold
from obspy_scusum.results import sizes
from obspy_scusum.results.account import Account, record_account
from obspy_scusum.settings import Settings

MAX_STATISTIC_STEPS = 10**8
METHOD_NAMES = {"scusum": "Spectral-CUSUM", "stalta": "STA/LTA"}


class Findings:
    """The detections, statistic, features and waveforms of a record. `Result` adds the ways to show them."""

    def __init__(
        self,
        record: Record,
        threshold: float,
        span: tuple[float, float] = (-math.inf, math.inf),
        remarks: tuple[str, ...] = (),
    ) -> None:
        self._record, self._span, self._remarks = record, span, remarks
        self.threshold = threshold
        self.method, self.settings = record.setup.method, record.setup.settings
        self.communities, self.calibration = record.setup.communities, record.setup.calibration
        self.detections = record.detections(threshold, *span)
        self.expected_by_chance = None
        if self.calibration:
            days = self._searched_seconds() / 86400
            # Nothing is known of the scores under those that were measured, so they all count.
            unmeasured = sum(event.score < self.calibration.scores[0] for event in self)
            expected = self.calibration.rate(threshold) * days + unmeasured
            self.expected_by_chance = min(expected, float(len(self)))
        self.glitches = [time for time in record.glitches if span[0] <= time.ns < span[1]]
        self.notes = [*record.setup.notes, *record.network.describe_notes(), *remarks, *self.account.notes]
        if self.glitches:
            times = abridge([str(time) for time in self.glitches], 3)
            self.notes.append(f"removed as a glitch, a spike on several stations at once: {times}")

    def __len__(self) -> int:
        return len(self.detections)

    def __iter__(self) -> Iterator[Detection]:
        return iter(self.detections)

    def __getitem__(self, index: int) -> Detection:
        return self.detections[index]

    @property
    def largest(self) -> Detection | None:
        """The event of greatest magnitude, or of greatest amplitude if none has one. None with no events."""
        return sizes.largest(self.detections)

    @functools.cached_property
    def account(self) -> Account:
        """What was searched, by station and time, and any outage."""
        return record_account(self._record, self._span)

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations that gave waveforms, as ``NET.STA``."""
        return self._record.network.stations

    @functools.cached_property
    def sites(self) -> dict[str, Site]:
        """The latitude, longitude and depth (km) of those stations whose coordinates were used."""
        geometry = self._geometry
        return {name: site for name in self.stations if geometry and (site := geometry.site(name))}

    @property
    def velocity(self) -> VelocityModel | None:
        """The model that the events were located in, or None if no coordinates were used."""
        geometry = self._geometry
        return geometry.model if geometry else None

    @property
    def _geometry(self) -> Geometry | None:
        return self._record.setup.geometry

    def listed(self, spans: np.ndarray) -> np.ndarray:
        """The parts of `spans`, rows of start and end in ns, from `detect`'s starttime up to its endtime."""
        start, end = (int(max(min(edge, 2**62), -(2**62))) for edge in self._span)  # either may be infinite
        spans = np.clip(spans, start, end)
        return spans[spans[:, 1] > spans[:, 0]]

    @property
    def stretches(self) -> np.ndarray:
        """The record's separate stretches of data, warm-up and short gaps included: start and end in ns."""
        steps = [(block.first, block.end) for block in self._record.activity]
        return np.array(steps, np.int64) * self.settings.step_ns

    def onsets(self, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """The times (ns since 1970) and scores of ``with_threshold(threshold)``, with no picking."""
        found = [item for block in self._record.candidates(checked_threshold(threshold)) for item in block]
        times = np.array([item.onset for item in found], np.int64) * self.settings.step_ns
        inside = (times >= self._span[0]) & (times < self._span[1])
        return times[inside], np.array([item.score for item in found], float)[inside]

    @property
    def statistic(self) -> Trace:
        """The network statistic in units of the score, masked while too few stations are live."""
        parts, step = self.statistic_stream, self.settings.step
        if len(parts) > 1 and parts[-1].stats.endtime - parts[0].stats.starttime > MAX_STATISTIC_STEPS * step:
            raise ScusumError("the stretches of data lie too far apart for one Trace: use statistic_stream")
        return parts.merge()[0] if len(parts) > 1 else parts[0]

    @property
    def statistic_stream(self) -> Stream:
        """The statistic as one Trace for each separate stretch of data."""
        stream = Stream()
        statistics = self._record.statistics(self.threshold)
        for block, values in zip(self._record.activity, statistics, strict=True):
            dead = block.live_counts < self.settings.min_stations
            # The warm-up is zero rather than masked, so that a record with no gap gives a plain array.
            dead[: np.argmin(dead)] = dead[len(dead) - np.argmin(dead[::-1]) :] = False
            data = np.ma.masked_array(values, dead, copy=True) if dead.any() else values.copy()
            stream += self._trace(block, data, "", "STALT" if self.method == "stalta" else "CUSUM")
        return stream

    @property
    def features(self) -> Stream:
        """Each station's feature, in noise standard deviations (or as STA/LTA), with NaN where not live."""
        blocks = self._record.activity
        return Stream(
            [
                self._trace(b, row.copy(), *name.split(".", 1))
                for b in blocks
                for name, row in zip(b.stations, b.values, strict=True)
            ]
        )

    def _trace(self, block: Features, data: np.ndarray, network: str, station: str) -> Trace:
        start = UTCDateTime(ns=block.first * self.settings.step_ns)
        return Trace(
            data, {"network": network, "station": station, "starttime": start, "delta": self.settings.step}
        )

    @functools.cached_property
    def availability(self) -> pd.DataFrame:
        """For each station, the `seconds` that it was live, and their `fraction` of the record."""
        network = self._record.network
        live, total = np.zeros(len(network.stations)), 0
        for mask in self._live_masks():
            live, total = live + mask.sum(axis=1), total + mask.shape[1]
        columns = {
            "station": network.stations,
            "seconds": live * self.settings.step,
            "fraction": live / max(total, 1),
        }
        return pd.DataFrame(columns)

    def _live_masks(self) -> Iterator[np.ndarray]:
        """For each stretch of data, the (station, step) that are live within the span."""
        step = self.settings.step_ns
        for block in self._record.activity:
            low, high = (
                -(-int(np.clip(edge, block.first * step, block.end * step)) // step) - block.first
                for edge in self._span
            )
            yield block.live[:, low:high]

    def _searched_seconds(self) -> float:
        steps = sum(
            int((mask.sum(axis=0) >= self.settings.min_stations).sum()) for mask in self._live_masks()
        )
        return steps * self.settings.step

    def waveforms(
        self,
        starttime: UTCDateTime | None = None,
        endtime: UTCDateTime | None = None,
        stations: Sequence[str] | None = None,
        horizontal: bool = False,
        band: tuple[float, float] | None = None,
    ) -> Stream:
        """Each station's first channel, as a rule the vertical, cleaned and filtered as for the trigger.

        `stations` are some of the result's, as ``NET.STA``; by default all. With `horizontal` you get each
        station's first horizontal instead, if it has one. `band` is two corners in Hz to filter with instead.
        """
        from obspy_scusum.features.extractor import filtered_stream

        if unknown := sorted(set(stations or ()) - set(self.stations)):
            raise SettingsError(f"no station {abridge(unknown, 3)} among {abridge(self.stations, 6)}")
        network = self._record.network
        if band is not None:
            network = copy.copy(network)
            corners = dict(zip(("freqmin", "freqmax"), band, strict=True))
            network.settings = Settings(**self.settings.model_dump() | corners)
        return filtered_stream(network, starttime, endtime, stations, horizontal)
