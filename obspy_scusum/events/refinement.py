"""A batch of events on their way from trial sources to solutions."""

from itertools import islice

import numpy as np

from obspy_scusum.events import support
from obspy_scusum.events.inversion import DEPTH, TIME, Fit, Observations, Prior, fit_sources
from obspy_scusum.events.layout import Layout
from obspy_scusum.events.onsets import Onsets, pick_onsets
from obspy_scusum.events.origin_errors import OriginErrors, azimuthal_gaps, origin_errors
from obspy_scusum.events.power import Powers
from obspy_scusum.events.ragged import means
from obspy_scusum.events.solution import PHASES, Hypocentre, P, PhasePick, S, Solution
from obspy_scusum.events.teleseisms import are_local
from obspy_scusum.events.windows import nanoseconds
from obspy_scusum.metadata.velocity import VelocityModel

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
MODEL_ERROR = (1.0, 1.7)  # of a predicted time
MODEL_ERROR_GROWTH = 0.02  # and this share of the travel time
OUTLIER = 3.0  # errors
FARTHER = 1.5  # beyond this many times the reach of the support, only a sure pick is kept
# A trial depth is good to the way that P travels in this time, and the epicentre to thrice that.
TRIAL_ERROR = 16.0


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
        self.zeros_ns, self.sources, self.layout = zeros_ns, sources, layout
        self.powers, self.model, self.step = powers, model, step
        self.has_data = powers.windows["length"] > 0
        self.hopeful = np.asarray(self.has_data.any(axis=(1, 2)))
        self.onsets = Onsets(*np.full((4, *self.has_data.shape), np.nan))
        spread_km = np.maximum(TRIAL_ERROR * step * model.vp[0], sources[:, DEPTH] / 2)
        ground_km = np.where(self.has_data.any(axis=2), layout.places[..., DEPTH], np.inf).min(axis=1)
        self.prior = Prior(sources, spread_km[:, None] * [3, 3, 1, np.inf], ground_km)

    def pick_and_fit(self, leeway: np.ndarray) -> None:
        """Pick near the sources' times, and move the sources to fit the picks."""
        self.travel = self.layout.travel_times(self.model, self.sources)
        expected = self.sources[:, TIME, None, None] + self.travel + self.layout.corrections
        pick_onsets(self.powers, expected, leeway, self.step, self.hopeful, self.onsets)
        self.model_errors = np.hypot(np.multiply(MODEL_ERROR, self.step), MODEL_ERROR_GROWTH * self.travel)
        self._fit()

    def conclude(self, outlier: float) -> list[Solution]:
        """Drop the picks that may be chance, and give an origin where the rest support one."""
        worth = support.worth_of(self.onsets, self.fit.residuals / self.seen.errors)
        found = support.support_of(worth, self.has_data, self.travel[..., P])
        self.hopeful &= found.strength >= support.ENOUGH
        is_near = self.travel[..., P, None] <= FARTHER * found.reach_s[:, None, None]
        # A vague pick is no excuse for a large residual.
        fits = abs(self.fit.residuals) <= outlier * self.model_errors
        kept = fits & (is_near | (self.onsets.clarities >= support.SURE))
        self.onsets = self.onsets.only(kept | ~self.hopeful[:, None, None])
        self._fit()
        self.hopeful &= are_local(self.onsets, worth * kept, self.fit, self.seen, max(self.model.vp))
        return self._solutions()

    def _fit(self) -> None:
        self.hopeful &= support.are_enough(self.onsets)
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
        relations = residuals, self.layout.corrections, distances[..., None], azimuths[..., None]
        related = self._picks(self.onsets.picked & located[:, None, None], *relations)
        # With no origin to vouch for them, only the sure P picks stand.
        sure = self._picks((self.onsets.clarities >= support.SURE) & ~located[:, None, None] & [True, False])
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
        return list(map(Hypocentre, *(columns[name].tolist() for name in Hypocentre._fields)))

    def _picks(self, chosen: np.ndarray, *relations: np.ndarray) -> list[tuple[PhasePick, ...]]:
        """Each event's, earliest first. `relations` are the columns of `PhasePick` that need an origin."""
        events, _, phases = chosen.nonzero()
        channels = self.powers.windows["channel"][chosen]
        times = self.zeros_ns[events] + nanoseconds(self.onsets.times[chosen])
        order = np.lexsort((channels, times, events))
        numbers = self.onsets.uncertainties, self.onsets.snrs, *relations
        picks = map(
            PhasePick,
            [self.powers.seed_ids[channel] for channel in channels[order].tolist()],
            [PHASES[phase] for phase in phases[order].tolist()],
            times[order].tolist(),
            *(np.broadcast_to(column, chosen.shape)[chosen][order].tolist() for column in numbers),
        )
        return [tuple(islice(picks, count)) for count in chosen.sum(axis=(1, 2)).tolist()]
