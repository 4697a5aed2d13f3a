"""Picks and locates events a batch at a time, refining trial sources into solutions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, repeat

import numpy as np

from obspy_scusum.events.location import acceptance
from obspy_scusum.events.location.acceptance import are_local
from obspy_scusum.events.location.inversion import (
    DEPTH,
    TIME,
    Fit,
    Observations,
    OriginErrors,
    Prior,
    azimuthal_gaps,
    fit_sources,
    means,
    origin_errors,
)
from obspy_scusum.events.location.layout import Layout, sources_below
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
from obspy_scusum.events.records import PHASES, Corrections, Hypocentre, P, PhasePick, S, Solution, Trial
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
LEEWAY_STEPS = (8.0, 12.0)  # how far from the trial source's times an onset may be
LEEWAY_TRAVEL_SHARE = 0.03  # and this share of the travel time more
WIDEST_LEEWAY_STEPS = 30.0
ROUND_LEEWAY_SHARES = (1.0, 0.5)  # the share of the leeway that each round searches
EARLIEST_ARRIVAL_STEPS = 20.0  # no arrival is sought this long before the detection's first
SAMPLES_AT_ONCE = 2**22  # about; the powers of a batch take 8 bytes each

MODEL_ERROR_STEPS = (1.0, 1.7)  # of a predicted time
MODEL_ERROR_TRAVEL_SHARE = 0.02  # and this share of the travel time
OUTLIER_SIGMAS = 3.0  # a larger residual, in errors of the predicted time, drops a pick
SUPPORT_REACH_FACTOR = 1.5  # beyond so many times the support's reach, only a sure pick is kept
# A trial depth is good to the way that P travels in this time, and the epicentre to thrice that.
TRIAL_DEPTH_ERROR_STEPS = 16.0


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
        spread_km = np.maximum(trial_depth_error_km(model, step), sources[:, DEPTH] / 2)
        ground_km = np.where(self.has_data.any(axis=2), layout.places[..., DEPTH], np.inf).min(axis=1)
        spreads = spread_km[:, None] * [3, 3, 1, np.inf]  # east, north, depth and time
        self.prior = Prior(sources, spreads, ground_km)

    def pick_and_fit(self, leeway: np.ndarray) -> None:
        """Pick near the sources' times, and move the sources to fit the picks."""
        self.travel = self.layout.travel_times(self.model, self.sources)
        expected = self.sources[:, TIME, None, None] + self.travel + self.layout.corrections
        pick_onsets(self.powers, expected, leeway, self.step, self.hopeful, self.onsets)
        self.model_errors = np.hypot(
            np.multiply(MODEL_ERROR_STEPS, self.step), MODEL_ERROR_TRAVEL_SHARE * self.travel
        )
        self._fit()

    def conclude(self, outlier: float) -> list[Solution]:
        """Drop the picks that may be chance, and give an origin where the rest support one."""
        worth = acceptance.worth_of(self.onsets, self.fit.residuals / self.seen.errors)
        found = acceptance.support_of(worth, self.has_data, self.travel[..., P])
        self.hopeful &= found.strength >= acceptance.LEAST_SUPPORT
        is_near = self.travel[..., P, None] <= SUPPORT_REACH_FACTOR * found.reach_s[:, None, None]
        # A vague pick is no excuse for a large residual.
        fits = abs(self.fit.residuals) <= outlier * self.model_errors
        kept = fits & (is_near | (self.onsets.clarities >= acceptance.SURE_CLARITY))
        self.onsets = self.onsets.only(kept | ~self.hopeful[:, None, None])
        self._fit()
        self.hopeful &= are_local(self.onsets, worth * kept, self.fit, self.seen, max(self.model.vp))
        return self._solutions()

    def _fit(self) -> None:
        self.hopeful &= acceptance.are_enough(self.onsets)
        self.seen = Observations(
            places=self.layout.places,
            times=self.onsets.times - self.layout.corrections,
            errors=np.hypot(self.onsets.uncertainties, self.model_errors),
        )
        self.fit: Fit = fit_sources(self.model, self.seen, self.prior, self.sources, self.hopeful)
        self.sources = self.fit.sources

    def _solutions(self) -> list[Solution]:
        located, prior = self.hopeful, self.prior
        # From the free fit, so that an open depth widens the epicentre's error too.
        errors = origin_errors(self.fit, self.seen.errors, self.onsets.uncertainties, prior, located)
        depth_variances = np.linalg.inv(self.fit.curvatures)[:, DEPTH, DEPTH]
        is_open = located & (depth_variances > prior.spreads[:, DEPTH] ** 2 / 2)
        held = fit_sources(self.model, self.seen, prior.with_fixed_depth(), self.sources, is_open)
        self.sources = held.sources
        residuals = np.where(is_open[:, None, None], held.residuals, self.fit.residuals)
        is_fixed = is_open | (self.sources[:, DEPTH] <= prior.ground_km + 1e-6)
        azimuths = self.layout.azimuths_deg(self.sources)
        origins = self._origins(errors, is_fixed, residuals, azimuths)
        distances = self.layout.distances_km(self.sources)
        related = self._picks(
            self.onsets.picked & located[:, None, None],
            residual_s=residuals,
            correction_s=self.layout.corrections,
            distance_km=distances[..., None],
            azimuth_deg=azimuths[..., None],
        )
        # With no origin to vouch for them, only the sure P picks stand.
        is_sure_p = (self.onsets.clarities >= acceptance.SURE_CLARITY) & [True, False]
        sure = self._picks(is_sure_p & ~located[:, None, None])
        return [
            Solution(related[k], origins[k]) if is_located else Solution(sure[k], None)
            for k, is_located in enumerate(located.tolist())
        ]

    def _origins(
        self, errors: OriginErrors, is_fixed: np.ndarray, residuals: np.ndarray, azimuths: np.ndarray
    ) -> list[Hypocentre]:
        picked = self.onsets.picked
        latitudes, longitudes = self.layout.degrees(self.sources)
        columns = {
            "time_ns": self.zeros_ns + nanoseconds(self.sources[:, TIME]),
            "latitude": latitudes,
            "longitude": longitudes,
            "depth_km": self.sources[:, DEPTH],
            "time_error_s": errors.time_s,
            "horizontal_error_km": errors.horizontal_km,
            "depth_error_km": np.where(is_fixed, np.array(None), errors.depth_km),
            "rms_s": np.sqrt(means(residuals**2)),
            "gap_deg": azimuthal_gaps(np.where(picked.any(axis=2), azimuths, np.nan)),
            "p_count": picked[..., P].sum(axis=1),
            "s_count": picked[..., S].sum(axis=1),
            "station_count": picked.any(axis=2).sum(axis=1),
        }
        in_order = [columns[name].tolist() for name in Hypocentre._fields if name in columns]
        return list(map(Hypocentre, *in_order))

    def _picks(self, chosen: np.ndarray, **relations: np.ndarray) -> list[tuple[PhasePick, ...]]:
        """Each event's, earliest first. `relations` are the fields of `PhasePick` that need an origin."""
        events, _, phases = chosen.nonzero()
        channels = self.powers.windows["channel"][chosen]
        times = self.zeros_ns[events] + nanoseconds(self.onsets.times[chosen])
        order = np.lexsort((channels, times, events))
        columns = {
            "seed_id": [self.powers.seed_ids[channel] for channel in channels[order].tolist()],
            "phase": [PHASES[phase] for phase in phases[order].tolist()],
            "time_ns": times[order].tolist(),
        }
        numbers = {"uncertainty_s": self.onsets.uncertainties, "snr": self.onsets.snrs} | relations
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

    def locate(self, trials: Sequence[Trial], outlier: float = OUTLIER_SIGMAS) -> list[Solution]:
        """Each event's picks, and its origin if they support one: pick, locate, pick nearer, locate again.

        A pick is dropped if its residual is over `outlier` times its expected error.
        """
        layout = self.layout(trials, self.network.stations)
        if not trials or not layout.stations:
            return [Solution((), None)] * len(trials)
        step = self.network.settings.step
        expected, leeway = self._windows(trials, layout)
        spans = np.stack([expected - leeway, expected + leeway + TAIL_STEPS * step], axis=3)
        powers = read_powers(self.network, layout.stations, _origins_ns(trials), spans)
        events = Refinement(_origins_ns(trials), _sources_of(trials), layout, powers, self.model, step)
        for share in ROUND_LEEWAY_SHARES:
            events.pick_and_fit(share * leeway)
        return events.conclude(outlier)

    def batch_size(self) -> int:
        """How many events to locate at once, so that their waveforms take little memory."""
        steps = 2 * (QUIET_STEPS + TAIL_STEPS + sum(LEEWAY_STEPS))
        rates = sum(top_rate(self.network, name) for name in self.network.stations)
        return int(SAMPLES_AT_ONCE / max(steps * self.network.settings.step * rates, 1)) + 1

    def margins(self) -> tuple[float, float]:
        """The most seconds before and after an event's first arrival that `locate` reads."""
        settings = self.network.settings
        shifts = [0.0, *(shift for pair in self.corrections.values() for shift in pair)]
        cleaning = guard(settings) / 1e9
        before = (EARLIEST_ARRIVAL_STEPS + WIDEST_LEEWAY_STEPS + QUIET_STEPS) * settings.step - min(shifts)
        after = self._horizon() + (WIDEST_LEEWAY_STEPS + TAIL_STEPS) * settings.step + max(shifts)
        return before + cleaning, after + cleaning

    def reads_until(self, trials: Sequence[Trial]) -> list[int]:
        """For each, the time (ns) after which no sample matters, whichever of the sites have data."""
        settings = self.network.settings
        names = {*self.sites, *self.corrections}  # a site that names no network has no correction itself
        expected, leeway = self._windows(trials, self.layout(trials, names))
        last = np.fmax.reduce(expected + leeway, axis=(1, 2), initial=0) + TAIL_STEPS * settings.step
        return list((_origins_ns(trials) + nanoseconds(last) + guard(settings)).tolist())

    def layout(self, centres: Sequence[Trial | Hypocentre | Site], stations: Iterable[str]) -> Layout:
        return Layout(centres, stations, self.sites, self.corrections)

    def _horizon(self) -> float:
        return self.network.settings.max_duration if self.horizon is None else self.horizon

    def _windows(self, trials: Sequence[Trial], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """As (event, station, phase): the onset in s after the origin, or NaN if unwanted; the leeway."""
        step = self.network.settings.step
        travel = layout.travel_times(self.model, _sources_of(trials))
        first_travel = np.array([trial.first_arrival_ns - trial.origin_ns for trial in trials]) / 1e9
        delay = travel - first_travel[:, None, None]
        wanted = (delay >= -EARLIEST_ARRIVAL_STEPS * step) & (delay <= self._horizon())
        expected = np.where(wanted, travel + layout.corrections, np.nan)
        leeway = np.multiply(LEEWAY_STEPS, step) + LEEWAY_TRAVEL_SHARE * travel
        return expected, np.minimum(leeway, WIDEST_LEEWAY_STEPS * step)


def trial_depth_error_km(model: VelocityModel, step: float) -> float:
    return TRIAL_DEPTH_ERROR_STEPS * step * model.vp[0]


def _origins_ns(trials: Sequence[Trial]) -> np.ndarray:
    return np.array([trial.origin_ns for trial in trials], np.int64)


def _sources_of(trials: Sequence[Trial]) -> np.ndarray:
    """The map and the clock of an event both start at its trial source."""
    return sources_below([trial.depth_km for trial in trials])
