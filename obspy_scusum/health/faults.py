"""The faults that a day's figures show, against each channel's own earlier days."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obspy_scusum.health.days import HOURS, ChannelDay, medians

USUAL_DAYS = 30  # a change that lasts for so long becomes the usual state
LEAST_HOURS = 3
NOISE_CHANGE_DB = 14.0  # five times the amplitude: above weather and weekends, and under a tenfold gain
MAGNITUDE_CHANGE = 0.6  # four times the amplitude
LEAST_STATIONS = 3  # that can tell what the whole network does

LIVE_SHARE = 0.5
STEADY_SHARE = 0.9
DEAF_EVENTS, DEAF_SHARE = 20, 0.05
FALLEN_PICKS, FALLEN_SHARE = 15, 0.2  # of so many picks that were to be expected, it has under this share

CLOCK_DAYS = 7
CLOCK_EVENTS, LEAST_CLOCK_EVENTS = 7, 3  # of the latest, most must agree, and at least so many
CLOCK_AGREEMENT_STEPS = 4


class Fault(NamedTuple):
    """One kind of fault of one station, on the last `day` (ns) that showed it."""

    day: int
    station: str
    kind: str
    channels: list[str]
    sentence: str

    def __str__(self) -> str:
        return f"{self.station} ({' '.join(self.channels)}) {self.sentence}"


def judged(
    today: Sequence[ChannelDay],
    earlier: Iterable[ChannelDay],
    lags: Mapping[str, Sequence[float]],
    step_s: float,
) -> list[ChannelDay]:
    """`today` with its faults. `earlier` are the `USUAL_DAYS` before, and `lags` the last `CLOCK_DAYS`' own.

    Both come in time order.
    """
    history = defaultdict(list)
    for day in earlier:
        history[day.seed_id].append(day)
    usual = {own.seed_id: _usual(history[own.seed_id]) for own in today}
    today = [replace(own, noise_change_db=_noise_change(own, usual[own.seed_id])) for own in today]
    stations = defaultdict(list)
    for own in today:
        stations[own.station].append(own)
    shared_db = _shared_change(stations.values())
    checked = []
    for station, channels in stations.items():
        late_s = _clock_error(lags.get(station, ()), step_s)
        picker = _picker(channels, history)
        for own in channels:
            sentences = {
                "silent": _silent(own, channels, usual[own.seed_id]),
                **_noise(own, shared_db),
                "magnitudes": _magnitudes(own, usual[own.seed_id]),
            }
            if late_s and own.availability:
                way = "late" if late_s > 0 else "early"
                sentences["clock"] = f"has its P and S waves {abs(late_s):.1f} s {way}: check the clock"
                own = replace(own, time_residual_s=late_s)
            elif own is picker:
                sentences["deaf"] = _deaf(own, history[own.seed_id], usual[own.seed_id])
            checked.append(replace(own, faults={kind: text for kind, text in sentences.items() if text}))
    return checked


def station_faults(rows: Iterable[tuple[int, str, Mapping[str, str]]]) -> list[Fault]:
    """Each station's faults, the latest first, from rows in time order of a day, a SEED id and faults."""
    latest: dict[tuple[str, str], Fault] = {}
    for day, seed_id, faults in rows:
        station, location, channel = seed_id.rsplit(".", 2)
        for kind, sentence in faults.items():
            if (station, kind) not in latest or latest[station, kind].day < day:
                latest[station, kind] = Fault(day, station, kind, [], sentence)
            latest[station, kind].channels.append(f"{location}.{channel}" if location else channel)
    return sorted(latest.values(), key=lambda fault: (-fault.day, fault.station))


def _usual(history: list[ChannelDay]) -> list[ChannelDay]:
    """The sound days, so that a fault stays one and its mending is none. With none left, all days."""
    heard = [day for day in history if day.availability]
    return [day for day in heard if not day.faults] or heard


def _noise_change(own: ChannelDay, usual: list[ChannelDay]) -> float | None:
    """Hour against hour, since a scan may end at night and the noise of the day is another."""
    if not usual:
        return None
    levels = medians(np.array([day.hourly_db for day in usual]).reshape(-1, HOURS).T)
    change = float(medians(own.hourly_db - levels, LEAST_HOURS))
    return None if np.isnan(change) else change


def _shared_change(stations: Iterable[list[ChannelDay]]) -> float:
    """What a storm or a sequence of earthquakes does to most stations."""
    changes = [[c.noise_change_db for c in own if c.noise_change_db is not None] for own in stations]
    typical = [statistics.median(own) for own in changes if own]
    return statistics.median(typical) if len(typical) >= LEAST_STATIONS else 0.0


def _noise(own: ChannelDay, shared_db: float) -> dict[str, str]:
    change = own.noise_change_db
    if change is None or min(abs(change), abs(change - shared_db)) < NOISE_CHANGE_DB:
        return {}
    factor = f"{float(f'{10 ** (abs(change) / 20):.2g}'):,.0f}"
    if change > 0:
        return {"noisy": f"is {factor} times noisier than usual: a disturbed sensor, or a higher gain"}
    return {"quiet": f"is {factor} times quieter than usual: a dead sensor, or a lower gain"}


def _silent(own: ChannelDay, channels: list[ChannelDay], usual: list[ChannelDay]) -> str:
    """A wholly silent station is an outage instead. A sensor that records on triggers is never steady."""
    was_steady = bool(usual) and statistics.median(day.availability for day in usual) >= STEADY_SHARE
    peers = channels if was_steady else [c for c in channels if c.seed_id[:-1] == own.seed_id[:-1]]
    best = max(channel.availability for channel in peers)
    if best < LIVE_SHARE or own.availability >= LIVE_SHARE * best:
        return ""
    return f"is flat or absent for {1 - own.availability:.0%} of the time, while its other channels run"


def _magnitudes(own: ChannelDay, usual: list[ChannelDay]) -> str:
    known = [day.magnitude_residual for day in usual if day.magnitude_residual is not None]
    if own.magnitude_residual is None or not known:
        return ""
    change = own.magnitude_residual - statistics.median(known)
    if abs(change) < MAGNITUDE_CHANGE:
        return ""
    return (
        f"reads magnitudes {abs(change):.1f} {'higher' if change > 0 else 'lower'} than usual: check the gain"
    )


def _picker(channels: list[ChannelDay], history: Mapping[str, list[ChannelDay]]) -> ChannelDay:
    """The channel whose picks speak for the station: the vertical with most, since P is picked on one."""
    verticals = [own for own in channels if own.seed_id.upper().endswith("Z")]
    return max(
        verticals or channels, key=lambda own: (_picks([own, *history[own.seed_id]]), own.availability)
    )


def _picks(days: Iterable[ChannelDay]) -> int:
    return sum(day.picked for day in days)


def _deaf(own: ChannelDay, history: list[ChannelDay], usual: list[ChannelDay]) -> str:
    """It needs no usual state to see that a station picks next to nothing, as one that was never sound."""
    usual_share = _picks(usual) / max(sum(day.events for day in usual), 1)
    expected = usual_share * own.events
    if expected >= FALLEN_PICKS and own.picked < FALLEN_SHARE * expected:
        return f"picked {own.picked} of {own.events} events near it, and usually picks {usual_share:.0%}"
    events = picked = 0
    for day in [own, *reversed(history)] if own.events else ():
        events += day.events
        picked += day.picked
        if events >= DEAF_EVENTS:
            return (
                f"picked {picked} of the last {events} events near it"
                if picked <= DEAF_SHARE * events
                else ""
            )
    return ""


def _clock_error(lags: Sequence[float], step_s: float) -> float:
    """The lag on which most of the latest events agree, or 0. One event may have met another's waves."""
    latest = np.array(lags[-CLOCK_EVENTS:], float)
    agrees = abs(latest[:, None] - latest) <= CLOCK_AGREEMENT_STEPS * step_s
    most = max(agrees, key=np.sum, default=np.zeros(0, bool))
    if most.sum() < max(LEAST_CLOCK_EVENTS, len(latest) / 2):
        return 0.0
    return float(np.median(latest[most]))
