"""Picks and locates events a batch at a time, refining trial sources into solutions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, repeat

import numpy as np

from obspy_scusum.earth.grid import FAR_TRAVEL_S
from obspy_scusum.earth.round_earth import MOHO_KM
from obspy_scusum.events.location import acceptance
from obspy_scusum.events.location.acceptance import OUTLIER_SIGMAS, are_local
from obspy_scusum.events.location.inversion import DEPTH, TIME, Fit, Observations, fit_sources
from obspy_scusum.events.location.layout import Layout, sources_below
from obspy_scusum.events.location.origins import model_errors, origins_of, prior_about
from obspy_scusum.events.picking.guided import (
    QUIET_STEPS,
    TAIL_STEPS,
    Onsets,
    Powers,
    pick_onsets,
    read_powers,
    top_rate,
)
from obspy_scusum.events.picking.windows import nanoseconds
from obspy_scusum.events.records import (
    PHASES,
    UNSOLVED,
    Corrections,
    Hypocentre,
    P,
    PhasePick,
    S,
    Solution,
    Trial,
)
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
LEEWAY_STEPS = (8.0, 12.0)  # how far from the trial source's times an onset may be
LEEWAY_TRAVEL_SHARE = 0.03  # and this share of the travel time more
WIDEST_LEEWAY_STEPS = 30.0
ROUND_LEEWAY_SHARES = (1.0, 0.5)  # the share of the leeway that each round searches
EARLIEST_ARRIVAL_STEPS = 20.0  # no arrival is sought this long before the detection's first
SAMPLES_AT_ONCE = 2**22  # about; the powers of a batch take 8 bytes each

# An S pick follows P by at least this share of the time that the model gives, and by so many steps.
LEAST_S_DELAY_SHARE = 0.5
LEAST_S_DELAY_STEPS = 1.5
DEEPEST_WIDTHS = 40.0  # of the network, down to which a source in the mantle is believed
SUPPORT_REACH_FACTOR = 1.5  # beyond so many times the support's reach, only a sure pick is kept


class Refinement:
    """Arrays are (event, station, phase), and times are in seconds after each event's zero.

    An event stops being `hopeful`, and keeps the picks that it then had, once they cannot give an origin.
    """

    def __init__(
        self,
        zeros_ns: np.ndarray,
        sources: np.ndarray,
        layout: Layout,
        powers: Powers,
        model: VelocityModel,
        step: float,
    ) -> None:
        self.zeros_ns = zeros_ns
        self.sources = sources
        self.layout = layout
        self.powers = powers
        self.model = model
        self.step = step
        self.has_data = powers.windows["length"] > 0
        self.hopeful = np.asarray(self.has_data.any(axis=(1, 2)))
        self.onsets = Onsets(*np.full((4, *self.has_data.shape), np.nan))
        places = np.where(self.has_data.any(axis=2, keepdims=True), layout.places, np.nan)
        self.prior = prior_about(sources, places, model, step)

    def pick_and_fit(self, leeway: np.ndarray) -> None:
        """Pick near the sources' times, and move the sources to fit the picks."""
        self.travel = self.layout.travel_times(self.model, self.sources)
        expected = self.sources[:, TIME, None, None] + self.travel + self.layout.corrections
        pick_onsets(self.powers, expected, leeway, self.step, self.hopeful, self.onsets)
        self.onsets = self.onsets.only(~self._is_p_again(expected))
        self.model_errors = model_errors(self.travel, self.step)
        self._fit()

    def conclude(self, outlier: float) -> list[Solution]:
        """Drop the picks that may be chance, and give an origin where the rest support one."""
        misfits = self.fit.residuals / np.hypot(self.onsets.uncertainties, self.model_errors)
        # The sensors of one site share the ground's noise, but not their own.
        shares = np.sqrt(self.layout.shares(self.has_data, self.model, self.step))
        worth = acceptance.worth_of(self.onsets.clarities, misfits) * shares
        chance = acceptance.CHANCE_WORTH * self.has_data * shares
        found = acceptance.support_of(worth - chance, self.travel[..., P])
        self.hopeful &= found.strength >= acceptance.LEAST_SUPPORT
        # From afar S alone fits nearly any late wave, so P must show too.
        by_p = acceptance.support_of((worth - chance)[..., :S], self.travel[..., P]).strength
        is_far = self.travel[..., P].min(axis=1) > FAR_TRAVEL_S
        self.hopeful &= ~is_far | (by_p >= acceptance.LEAST_SUPPORT)
        # Under a small array, any two events fit the P and the S of one far below.
        width_km = np.ptp(self.layout.places[..., :DEPTH], axis=1).max(axis=1)
        self.hopeful &= self.sources[:, DEPTH] <= np.maximum(MOHO_KM, DEEPEST_WIDTHS * width_km)
        is_near = self.travel[..., P, None] <= SUPPORT_REACH_FACTOR * found.reach_s[:, None, None]
        # A vague pick is no excuse for a large residual.
        fits = abs(self.fit.residuals) <= outlier * self.model_errors
        # A great earthquake's S picks lie in its growing rupture, and must not outvote its plainest onsets.
        fits[..., P] |= self.onsets.clarities[..., P] >= acceptance.CERTAIN_CLARITY
        kept = fits & (is_near | (self.onsets.clarities >= acceptance.SURE_CLARITY))
        self.onsets = self.onsets.only(kept | ~self.hopeful[:, None, None])
        self._fit()
        self.hopeful &= are_local(self.onsets, worth * kept, self.fit, self.seen, max(self.model.vp))
        return self._solutions(found.strength)

    def _is_p_again(self, expected: np.ndarray) -> np.ndarray:
        """The S picks that lie too near P. Corrections play no part, since they may have learned those."""
        p_times = np.where(self.onsets.picked[..., P], self.onsets.times[..., P], expected[..., P])
        least = np.maximum(
            LEAST_S_DELAY_SHARE * np.diff(self.travel)[..., 0], LEAST_S_DELAY_STEPS * self.step
        )
        return (self.onsets.times - p_times[..., None] < least[..., None]) & np.array([False, True])

    def _fit(self) -> None:
        picked = self.onsets.picked
        shares = self.layout.shares(picked, self.model, self.step)
        stations = np.asarray(picked.any(axis=2))
        sites = (stations * self.layout.shares(stations, self.model, self.step)).sum(axis=1)
        self.hopeful &= acceptance.are_enough((picked * shares).sum(axis=(1, 2)), sites)
        self.seen = Observations(
            places=self.layout.places,
            times=self.onsets.times - self.layout.corrections,
            errors=np.hypot(self.onsets.uncertainties, self.model_errors) / np.sqrt(shares),
        )
        self.fit: Fit = fit_sources(self.model, self.seen, self.prior, self.sources, self.hopeful)
        self.sources = self.fit.sources

    def _solutions(self, supports: np.ndarray) -> list[Solution]:
        located = self.hopeful
        origins = origins_of(
            self.model,
            self.layout,
            self.seen,
            self.onsets.uncertainties,
            self.prior,
            self.fit,
            self.zeros_ns,
            located,
        )
        chosen = self.onsets.picked & located[:, None, None]
        picks = picks_of(self.powers, self.onsets, self.zeros_ns, chosen, **origins.relations)
        return [
            Solution(picks[k], origins.hypocentres[k], support=supports.item(k)) if is_located else UNSOLVED
            for k, is_located in enumerate(located.tolist())
        ]


def picks_of(
    powers: Powers, onsets: Onsets, zeros_ns: np.ndarray, chosen: np.ndarray, **relations: np.ndarray
) -> list[tuple[PhasePick, ...]]:
    """Each event's, earliest first. `relations` are the fields of `PhasePick` that need an origin."""
    events, _, phases = chosen.nonzero()
    channels = powers.windows["channel"][chosen]
    times = zeros_ns[events] + nanoseconds(onsets.times[chosen])
    order = np.lexsort((channels, times, events))
    columns = {
        "seed_id": [powers.seed_ids[channel] for channel in channels[order].tolist()],
        "phase": [PHASES[phase] for phase in phases[order].tolist()],
        "time_ns": times[order].tolist(),
    }
    numbers = {"uncertainty_s": onsets.uncertainties, "snr": onsets.snrs} | relations
    for name, values in numbers.items():
        columns[name] = np.broadcast_to(values, chosen.shape)[chosen][order].tolist()
    in_order = [columns.get(name, repeat(None)) for name in PhasePick._fields]
    picks = map(PhasePick, *in_order)
    return [tuple(islice(picks, count)) for count in chosen.sum(axis=(1, 2)).tolist()]


@dataclass(frozen=True)
class Locator:
    """Picks and locates events. It keeps nothing between them, and may be called from several threads.

    No event's solution depends on the others in its batch. `horizon` is the time in seconds after the first
    arrival beyond which no onset is looked for. By default it is the setting `max_duration`.
    """

    network: Network
    sites: Mapping[str, Site]
    model: VelocityModel
    corrections: Corrections = field(default_factory=dict)
    horizon: float | None = None
    scale: Settings | None = None  # the step and the band, if they are not the trigger's

    @property
    def settings(self) -> Settings:
        return self.scale or self.network.settings

    def locate(self, trials: Sequence[Trial], outlier: float = OUTLIER_SIGMAS) -> list[Solution]:
        """Each event's picks, and its origin if they support one: pick, locate, pick nearer, locate again.

        A pick is dropped if its residual is over `outlier` times its expected error.
        """
        layout = self.layout(trials, self.network.stations)
        if not trials or not layout.stations:
            return [UNSOLVED] * len(trials)
        step = self.settings.step
        expected, leeway = self._windows(trials, layout)
        spans = np.stack([expected - leeway, expected + leeway + TAIL_STEPS * step], axis=3)
        powers = read_powers(self.network, layout.stations, _origins_ns(trials), spans, self.settings)
        events = Refinement(_origins_ns(trials), _sources_of(trials), layout, powers, self.model, step)
        for share in ROUND_LEEWAY_SHARES:
            events.pick_and_fit(share * leeway)
        return events.conclude(outlier)

    def batch_size(self) -> int:
        """How many events to locate at once, so that their waveforms take little memory."""
        steps = 2 * (QUIET_STEPS + TAIL_STEPS + sum(LEEWAY_STEPS))
        rates = sum(top_rate(self.network, name) for name in self.network.stations)
        return int(SAMPLES_AT_ONCE / max(steps * self.settings.step * rates, 1)) + 1

    def margins(self) -> tuple[float, float]:
        """The most seconds before and after an event's first arrival that `locate` reads."""
        settings = self.settings
        shifts = [0.0, *(shift for pair in self.corrections.values() for shift in pair)]
        cleaning = guard(settings) / 1e9
        before = (EARLIEST_ARRIVAL_STEPS + WIDEST_LEEWAY_STEPS + QUIET_STEPS) * settings.step - min(shifts)
        after = self._horizon() + (WIDEST_LEEWAY_STEPS + TAIL_STEPS) * settings.step + max(shifts)
        return before + cleaning, after + cleaning

    def reads_until(self, trials: Sequence[Trial]) -> list[int]:
        """For each, the time (ns) after which no sample matters, whichever of the sites have data."""
        settings = self.settings
        names = {*self.sites, *self.corrections}  # a site that names no network has no correction itself
        expected, leeway = self._windows(trials, self.layout(trials, names))
        last = np.fmax.reduce(expected + leeway, axis=(1, 2), initial=0) + TAIL_STEPS * settings.step
        return list((_origins_ns(trials) + nanoseconds(last) + guard(settings)).tolist())

    def layout(self, centres: Sequence[Trial | Hypocentre | Site], stations: Iterable[str]) -> Layout:
        return Layout(centres, stations, self.sites, self.corrections)

    def _horizon(self) -> float:
        return self.settings.max_duration if self.horizon is None else self.horizon

    def _windows(self, trials: Sequence[Trial], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """As (event, station, phase): the onset in s after the origin, or NaN if unwanted; the leeway."""
        step = self.settings.step
        travel = layout.travel_times(self.model, _sources_of(trials))
        first_travel = np.array([trial.first_arrival_ns - trial.origin_ns for trial in trials]) / 1e9
        delay = travel - first_travel[:, None, None]
        wanted = (delay >= -EARLIEST_ARRIVAL_STEPS * step) & (delay <= self._horizon())
        expected = np.where(wanted, travel + layout.corrections, np.nan)
        leeway = np.multiply(LEEWAY_STEPS, step) + LEEWAY_TRAVEL_SHARE * travel
        return expected, np.minimum(leeway, WIDEST_LEEWAY_STEPS * step)


def _origins_ns(trials: Sequence[Trial]) -> np.ndarray:
    return np.array([trial.origin_ns for trial in trials], np.int64)


def _sources_of(trials: Sequence[Trial]) -> np.ndarray:
    """The map and the clock of an event both start at its trial source."""
    return sources_below([trial.depth_km for trial in trials])
