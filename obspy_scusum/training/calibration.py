"""False alarms per day against score, counted on time-shifted copies of the user's own features.

A copy holds the user's own noise with every real coincidence broken, so all its events are there by chance.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.features.block import Features, for_rows
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import ENOUGH_ALARMS, Candidate
from obspy_scusum.trigger.communities import Communities, JsonRecord, read_json, require_same, write_json

VERSION = 3  # version 1 has no `grid`, and version 2 no `velocity`
MOST_COPIES = 200  # more would only recombine the same noise
WANTED_ALARMS = 40  # counted at the rate asked
LEAST_ALARMS = 5  # with fewer, a rate counts as not measured
TAIL_ALARMS = 30  # from which the rates at higher scores are estimated
USUAL_TAIL_SCORE = 0.43  # over which the rate of real noise falls by a factor of e
ROUND_RATES_PER_DAY = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
REAL_TO_CHANCE_RATIO = 3  # events are real from a score at which they outnumber chance by this much
_STALTA_SETTINGS = {"stalta", "sta", "lta", "stalta_off"}

Positive = Annotated[float, Field(gt=0)]
Method = Literal["scusum", "stalta"]
Searcher = Callable[[Features, float], list[Candidate]]


def joined(blocks: Sequence[Features], spacer: int) -> Features:
    """Separate stretches of record as one, with `spacer` dead steps between them."""
    if len(blocks) == 1:
        return blocks[0]
    parts = [block.window(block.first, block.end + spacer) for block in blocks]
    return Features(blocks[0].stations, 0, np.concatenate(parts, axis=1))


def run_or_mask(mask: np.ndarray) -> slice | np.ndarray:
    """`mask` as a slice if it is one unbroken run, since that indexes many times faster."""
    first = int(mask.argmax()) if len(mask) else 0
    count = int(np.count_nonzero(mask))
    return slice(first, first + count) if mask[first : first + count].all() else mask


def shifted(features: Features, rng: np.random.Generator) -> Features:
    """Rotate each station's live steps by its own offset. The offsets are kept apart; gaps stay put."""
    count = len(features.stations)
    shares = (rng.permutation(count) + 0.5 * rng.random(count)) / count
    values = np.empty_like(features.values)

    def rotate(rows: slice) -> None:
        live = Features(features.stations[rows], features.first, features.values[rows]).live
        for arguments in zip(features.values[rows], live, shares[rows], values[rows], strict=True):
            _rotate(*arguments)

    for_rows(rotate, values)
    return Features(features.stations, features.first, values)


def _rotate(row: np.ndarray, live: np.ndarray, share: float, out: np.ndarray) -> None:
    steps = run_or_mask(live)
    turn = int(share * np.count_nonzero(live))
    if isinstance(steps, slice):
        out[: steps.start], out[steps.stop :] = row[: steps.start], row[steps.stop :]
        kept, turned = row[steps], out[steps]
        turned[:turn], turned[turn:] = kept[len(kept) - turn :], kept[: len(kept) - turn]
    else:
        out[:] = row
        out[steps] = np.roll(row[steps], turn, axis=0)


class Calibration(JsonRecord):
    """How often noise alone reaches each score.

    Attributes
    ----------
    method : {"scusum", "stalta"}
    false_alarms_per_day : float
        The rate that it was made for, which sets the threshold unless another is given.
    scores, rates : list of float
        Rising scores, and the false alarms per day that reach each.
    days : float
        Days of time-shifted noise that were searched.
    grid : bool
        Whether the trigger searched a grid of sources.
    velocity : VelocityModel or None
        The model of that grid. A file of format version 2 does not say, and is accepted under any.
    """

    method: Method
    false_alarms_per_day: Positive
    scores: list[float] = Field(min_length=1)
    rates: list[Positive]
    days: Positive
    settings: dict[str, str | bool | float]
    communities: str | None  # their digest
    grid: bool = False
    velocity: VelocityModel | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            len(self.scores) != len(self.rates)
            or (np.diff(self.scores) <= 0).any()
            or (np.diff(self.rates) > 0).any()
        ):
            raise ValueError("scores must rise, with one rate each, and rates must not")
        return self

    def __repr__(self) -> str:
        return (
            f"Calibration of {self.method} on {self.days:.3g} days of shifted noise: threshold "
            f"{self.threshold():.2f} for {self.false_alarms_per_day:g} false alarms per day"
        )

    __str__ = __repr__

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the later fields."""
        values = {"grid": False, "velocity": None} | state["__dict__"]
        super().__setstate__(state | {"__dict__": values})

    def threshold(self, false_alarms_per_day: float | None = None) -> float:
        """The score that noise reaches this often. A rate too low to have been measured is an error."""
        rate = (
            self.false_alarms_per_day if false_alarms_per_day is None else checked_rate(false_alarms_per_day)
        )
        if rate < self.false_alarms_per_day and rate * self.days < LEAST_ALARMS * 0.999:
            raise ScusumError(
                f"this calibration reaches down to {LEAST_ALARMS / self.days:.2g} false alarms per day, "
                f"not {rate:g}: calibrate again for that rate"
            )
        return float(np.interp(-math.log(rate), -np.log(self.rates), self.scores))

    def rate(self, score: float) -> float:
        """False alarms per day at or above `score`. Past the highest score of the noise, an upper bound."""
        return float(np.exp(np.interp(score, self.scores, np.log(self.rates))))

    def check(self, settings: Settings, method: str, communities: Communities | None) -> None:
        """Raise SettingsError unless this was made for the same trigger."""
        if method != self.method:
            raise SettingsError(f"the calibration is for the method {self.method}, not {method}")
        require_same("calibration", self.settings, settings)
        if self.communities != (communities.digest if communities else None):
            made = "with other communities" if communities else "with communities, and none were given"
            raise SettingsError(
                f"the calibration was made {made if self.communities else 'without communities'}: "
                "give `calibrate` the same communities as the trigger"
            )

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` and ``--calibration`` read."""
        write_json(path, "calibration", VERSION, self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or ``scusum calibrate`` wrote."""
        return read_json(path, "calibration", VERSION, cls)


def is_narrow(calibration: Calibration) -> bool:
    """Whether a release without the wide scale made it. Its rates hold for that release's search."""
    return calibration.method == "scusum" and "wide" not in calibration.settings


def checked_rate(rate: float) -> float:
    if not (isinstance(rate, int | float | np.number) and 0 < rate < math.inf):
        raise SettingsError(f"false_alarms_per_day must be a number above 0, not {rate!r}")
    return float(rate)


def quiet_part(features: Features, events: list[Candidate], settings: Settings) -> Features:
    """The steps with enough live stations, without `events`, which would inflate the count."""
    keep = features.live_counts >= settings.min_stations
    before, after = settings.steps(settings.hold), settings.steps(settings.moveout)
    for event in events:
        onset, end = event.onset - features.first, event.end - features.first
        keep[max(onset - before, 0) : max(end + before, onset + after, 0)] = False
    return Features(features.stations, 0, features.values[:, run_or_mask(keep)])


def shifted_copies(
    quiet: Features, settings: Settings, rate: float | None, seed: int, tick: Callable[[float], None]
) -> tuple[Iterator[Features], float, float]:
    """As many copies as it takes to measure `rate`, the days in each, and the rate, chosen here if None."""
    seconds = quiet.values.shape[1] * settings.step
    if settings.feature == "correlation":  # each copy learns its background afresh
        seconds = max(seconds - settings.warm_up, 0)
    # Offsets closer than an event's length give much the same copy.
    most = min(MOST_COPIES, int(seconds / (settings.moveout + settings.dead_time)))
    days = seconds / 86400
    if rate is None:
        rate = next(
            (r for r in ROUND_RATES_PER_DAY if r * most * days >= LEAST_ALARMS), ROUND_RATES_PER_DAY[-1]
        )
    if rate * most * days < LEAST_ALARMS:
        lowest = (
            f"it can measure no rate below {LEAST_ALARMS / (most * days):.2g} per day"
            if most
            else "it has no quiet part"
        )
        raise ScusumError(
            f"the record is too short for {rate:g} false alarms per day: with {seconds / 60:.1f} minutes "
            f"between events, {lowest}. Use a longer record or a higher rate."
        )
    count = min(max(math.ceil(WANTED_ALARMS / (rate * days)), 4), most)

    def copies() -> Iterator[Features]:
        rng = np.random.default_rng(seed)
        for _ in range(count):
            yield shifted(quiet, rng)
            tick(1 / count)

    return copies(), days, rate


def tabulate(
    scores: np.ndarray,
    rates: np.ndarray,
    days: float,
    rate: float,
    *,
    method: Method,
    settings: Settings,
    communities: Communities | None,
    velocity: VelocityModel | None,
) -> Calibration:
    """The calibration for rising `scores` and their `rates`, with the settings that they depend on.

    `velocity` is the model of the grid, or None if no grid was searched.
    """
    if method == "stalta":
        names = _STALTA_SETTINGS | {"freqmin", "freqmax", "step", "min_stations", "dead_time"}
    else:
        names = (
            set(Settings.model_fields)
            - _STALTA_SETTINGS
            - {"threshold", "stalta_on", "min_pick_snr", "max_communities", "ground", "vp", "vp_vs"}
            - {"ml_spreading", "ml_attenuation", "ml_constant", "ml_max_km"}
            - {"md", "md_duration", "md_distance", "md_constant"}
        )
    return Calibration(
        method=method,
        false_alarms_per_day=rate,
        scores=scores.tolist(),
        rates=rates.tolist(),
        days=days,
        settings=settings.model_dump(include=names),
        communities=communities.digest if communities else None,
        grid=velocity is not None,
        velocity=velocity,
    )


def surely_real(found: list[Candidate], by_chance: list[Candidate], least: int) -> float:
    """The lowest score from which `found` is `REAL_TO_CHANCE_RATIO` times `by_chance`, and `least` more."""
    scores = np.sort([item.score for item in found])[::-1]
    rivals = np.searchsorted(np.sort([-item.score for item in by_chance]), -scores, side="right")
    return float(
        scores[np.arange(1, len(scores) + 1) >= REAL_TO_CHANCE_RATIO * rivals + least].min(initial=np.inf)
    )


def counted_rates(
    copies: Iterable[Features], each: float, search: Searcher, floor: float, wanted: float = 0
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rising scores, the events per day that reach each in `copies` of `each` days, and the days searched.

    Low scores are slow to search for, so the floor rises once they are counted often enough, and often
    enough for the `wanted` rate.
    """
    found: list[np.ndarray] = []
    floors = []
    for copy in copies:
        floors.append(floor)
        found.append(np.array([item.score for item in search(copy, floor)]))
        ranked = np.sort(np.concatenate(found))
        enough = max(ENOUGH_ALARMS, math.ceil(3 * wanted * each * len(found)))
        floor = max(floor, ranked[-enough]) if len(ranked) >= enough else floor
    ranked = np.sort(np.concatenate([floors[:1], *found]))[::-1]
    scores = np.unique(ranked[np.geomspace(1, len(ranked), 120).round().astype(int) - 1])
    searched = scores >= np.array(floors)[:, None]
    counts = np.array([(own[:, None] >= scores).sum(axis=0) for own in found])
    rates = np.maximum((counts * searched).sum(axis=0), 1) / (each * searched.sum(axis=0))
    return scores, np.maximum.accumulate(rates[::-1])[::-1], each * len(found)


def with_tail(
    scores: np.ndarray, rates: np.ndarray, days: float, lowest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The table with its rarest scores replaced by an exponential tail, down to the rate `lowest`."""
    knee = min(int(np.searchsorted(-rates, -TAIL_ALARMS / days)), max(len(scores) - 2, 0))
    # The mean excess over the knee, from the table's steps. A few give it roughly, so a short tail is drawn
    # towards the usual. A long one is believed, since spiky noise has it.
    count = rates[knee] * days
    excess = float(np.diff(scores[knee:]) @ rates[knee + 1 :]) * days
    scale = max((excess + USUAL_TAIL_SCORE * TAIL_ALARMS) / (count + TAIL_ALARMS), excess / count)
    last = scores[knee] + scale * max(math.log(rates[knee] / lowest), 1e-3)
    return np.append(scores[: knee + 1], last), np.append(rates[: knee + 1], min(lowest, rates[knee]))
