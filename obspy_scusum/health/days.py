"""Each channel's figures for one UTC day."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location.layout import Layout
from obspy_scusum.health.probes import PROBE_EVERY_NS, within_reach
from obspy_scusum.results.account import station_of
from obspy_scusum.times import DAY

PROBES_PER_DAY = DAY // PROBE_EVERY_NS
HOURS = 24
LEAST_VALUES = 3  # for a median


@dataclass(frozen=True)
class ChannelDay:
    """A figure is None where the day has too little to give it.

    Attributes
    ----------
    availability : float
        The share of the probes with signal, among those at which any channel had some.
    noise_db, hourly_db : float, array
        The median level of the day, and of each hour with NaN for none.
    events, picked : int
        The events that its station was near enough to pick, and those of them with a pick on this channel.
    time_residual_s : float
        The median of its picks' residuals, or its clock's error where that is a fault.
    magnitude_residual : float
        The median of its ML less that of all the event's channels.
    noise_change_db : float
        Against the same hours of earlier days.
    faults : dict
        Each kind of fault that it shows, with a sentence.
    """

    seed_id: str
    availability: float
    noise_db: float | None
    hourly_db: np.ndarray
    events: int = 0
    picked: int = 0
    time_residual_s: float | None = None
    magnitude_residual: float | None = None
    noise_change_db: float | None = None
    faults: dict[str, str] = field(default_factory=dict)

    @property
    def station(self) -> str:
        return station_of(self.seed_id)


def medians(values: np.ndarray, least: int = 1) -> np.ndarray:
    """Along the last axis, passing over NaN. The result is NaN where fewer than `least` values are left."""
    ordered = np.sort(values, axis=-1)
    counts = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    middle = [np.take_along_axis(ordered, k, axis=-1) for k in ((counts - 1) // 2, counts // 2)]
    return np.where(counts >= least, (middle[0] + middle[1]) / 2, np.nan)[..., 0]


def day_figures(
    levels: Mapping[str, np.ndarray], events: Sequence[Detection], geometry: Geometry | None
) -> list[ChannelDay]:
    """`levels` has for each channel the day's `PROBES_PER_DAY` in dB, with NaN for no signal."""
    signal = {seed_id: ~np.isnan(own) for seed_id, own in levels.items()}
    probed = int(np.any(list(signal.values()), axis=0).sum())
    if not probed:
        return []
    running: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(PROBES_PER_DAY, bool))
    for seed_id, own in signal.items():
        running[station_of(seed_id)] |= own
    chances, picked = _pick_counts(events, running, geometry)
    times, magnitudes = _residuals(events)
    return [
        ChannelDay(
            seed_id=seed_id,
            availability=int(signal[seed_id].sum()) / probed,
            noise_db=float(medians(own)) if signal[seed_id].any() else None,
            hourly_db=medians(own.reshape(HOURS, -1), LEAST_VALUES),
            events=chances[station_of(seed_id)],
            picked=picked[seed_id],
            time_residual_s=_median(times[seed_id]),
            magnitude_residual=_median(magnitudes[seed_id]),
        )
        for seed_id, own in sorted(levels.items())
    ]


def _pick_counts(
    events: Iterable[Detection], running: Mapping[str, np.ndarray], geometry: Geometry | None
) -> tuple[Counter[str], Counter[str]]:
    """By station the events that it could have picked, and by channel those of them that it did.

    With coordinates only located events count, since only they say who was near.
    """
    chances: Counter[str] = Counter()
    picked: Counter[str] = Counter()
    for event in events:
        near = list(running) if event.all_phases else []
        if geometry and geometry.sites:
            if not event.origin:
                continue
            layout = Layout([event.origin], running, geometry.sites, {})
            near = np.array(layout.stations)[within_reach(event, layout)].tolist()
        slot = event.time.ns % DAY // PROBE_EVERY_NS
        listening = {name for name in near if running[name][slot]}
        chances.update(listening)
        picked.update({pick.seed_id for pick in event.all_phases if station_of(pick.seed_id) in listening})
    return chances, picked


def _residuals(events: Iterable[Detection]) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    times, magnitudes = defaultdict(list), defaultdict(list)
    for event in events:
        for pick in event.phases:
            if pick.residual_s is not None:
                times[pick.seed_id].append(pick.residual_s)
        readings = event.magnitude.readings if event.magnitude else ()
        if len({station_of(reading.seed_id) for reading in readings}) >= LEAST_VALUES:
            middle = statistics.median(reading.magnitude for reading in readings)
            for reading in readings:
                magnitudes[reading.seed_id].append(reading.magnitude - middle)
    return times, magnitudes


def _median(values: list[float]) -> float | None:
    return statistics.median(values) if len(values) >= LEAST_VALUES else None
