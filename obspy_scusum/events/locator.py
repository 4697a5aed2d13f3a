"""From a trial source to picks and an origin: pick, locate, pick again nearer, and locate again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.events import support
from obspy_scusum.events.guided_picker import TAIL, GuidedPicker, Onsets
from obspy_scusum.events.inversion import DEPTH, TIME, Fit, Observations, Prior, fit_source
from obspy_scusum.events.layout import Layout
from obspy_scusum.events.origin_errors import azimuthal_gap, origin_errors
from obspy_scusum.events.power import QUIET
from obspy_scusum.events.solution import PHASES, Corrections, Hypocentre, P, PhasePick, S, Solution, Trial
from obspy_scusum.events.teleseisms import is_local
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
LEEWAY = (8.0, 12.0)  # how far from the trial source's times an onset may be
LEEWAY_GROWTH = 0.03  # and this share of the travel time more
WIDEST = 30.0
ROUNDS = (1.0, 0.5)  # the share of the leeway that each round searches
EARLIEST = 20.0  # an arrival predicted this long before the detection's first is not looked for
MODEL_ERROR = (1.0, 1.7)  # of a predicted time
MODEL_ERROR_GROWTH = 0.02  # and this share of the travel time
OUTLIER = 3.0  # errors
FARTHER = 1.5  # beyond this many times the reach of the support, only a sure pick is kept
TRIAL_ERROR = (
    16.0  # a trial depth is good to the way that P travels in this time; the epicentre to thrice that
)


@dataclass(frozen=True)
class Locator:
    """Picks and locates events. It keeps nothing between them, and may be called from several threads.

    `horizon` is the time in seconds after the first arrival beyond which no onset is looked for. By default
    it is the setting `max_duration`.
    """

    network: Network
    sites: Mapping[str, Site]
    model: VelocityModel
    corrections: Corrections = field(default_factory=dict)
    horizon: float | None = None

    def locate(self, trial: Trial, outlier: float = OUTLIER) -> Solution:
        """The event's picks, and its origin if they support one.

        A pick is dropped if its residual is over `outlier` times its expected error.
        """
        layout = self.layout(trial.latitude, trial.longitude, self.network.stations)
        expected, leeway = self._windows(trial, layout)
        picker = GuidedPicker(self.network, layout.stations, trial.origin_ns, expected, leeway)
        event = _Event(trial, layout, picker, self.model, self.network.settings.step)
        for share in ROUNDS:
            if not event.pick_and_fit(share * leeway):
                return event.unlocated()
        return event.conclude(outlier)

    def margins(self) -> tuple[float, float]:
        """The most seconds before and after an event's first arrival that `locate` reads."""
        settings = self.network.settings
        shifts = [0.0, *(shift for pair in self.corrections.values() for shift in pair)]
        cleaning = guard(settings) / 1e9
        before = (EARLIEST + WIDEST + QUIET) * settings.step - min(shifts)
        after = self._horizon() + (WIDEST + TAIL) * settings.step + max(shifts)
        return before + cleaning, after + cleaning

    def reads_until(self, trial: Trial) -> int:
        """The time (ns) after which no sample matters to this event, whichever of the sites have data."""
        settings = self.network.settings
        names = {*self.sites, *self.corrections}  # a site that names no network has no correction itself
        expected, leeway = self._windows(trial, self.layout(trial.latitude, trial.longitude, names))
        last = np.nanmax(expected + leeway, initial=0) + TAIL * settings.step
        return trial.origin_ns + round(last * 1e9) + guard(settings)

    def layout(self, latitude: float, longitude: float, stations: Iterable[str]) -> Layout:
        return Layout(Frame(latitude, longitude), stations, self.sites, self.corrections)

    def _horizon(self) -> float:
        return self.network.settings.max_duration if self.horizon is None else self.horizon

    def _windows(self, trial: Trial, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """As (station, phase): seconds from the origin to the onset, or NaN if unwanted, and the leeway."""
        step = self.network.settings.step
        travel = layout.travel_times(self.model, _source_of(trial))
        delay = travel - (trial.first_arrival_ns - trial.origin_ns) / 1e9
        wanted = (delay >= -EARLIEST * step) & (delay <= self._horizon())
        leeway = np.minimum(np.multiply(LEEWAY, step) + LEEWAY_GROWTH * travel, WIDEST * step)
        return np.where(wanted, travel + layout.corrections, np.nan), leeway


def _source_of(trial: Trial) -> np.ndarray:
    """The map and the clock of an event both start at its trial source."""
    return np.array([0.0, 0.0, trial.depth_km, 0.0])


class _Event:
    """One event on its way from a trial source to a solution."""

    def __init__(
        self, trial: Trial, layout: Layout, picker: GuidedPicker, model: VelocityModel, step: float
    ) -> None:
        self.zero_ns, self.layout, self.picker, self.model, self.step = (
            trial.origin_ns,
            layout,
            picker,
            model,
            step,
        )
        self.source = _source_of(trial)
        spread_km = max(TRIAL_ERROR * step * model.vp[0], trial.depth_km / 2)
        ground_km = layout.places[picker.has_data.any(axis=1), DEPTH].min(initial=np.inf)
        self.prior = Prior(self.source, np.array([3, 3, 1, np.inf]) * spread_km, ground_km)

    def pick_and_fit(self, leeway: np.ndarray) -> bool:
        """Pick near the source's times, and move it to fit them. False if there are too few picks."""
        self.travel = self.layout.travel_times(self.model, self.source)
        self.onsets = self.picker.pick(self.source[TIME] + self.travel + self.layout.corrections, leeway)
        return self._fit()

    def conclude(self, outlier: float) -> Solution:
        """Drop the picks that may be chance, and give an origin if the rest support one."""
        misfits = self.fit.residuals / self.seen.errors
        worth = support.worth_of(self.onsets, misfits)
        found = support.support_of(self.onsets, worth, self.picker.has_data, self.travel[:, P])
        if found.strength < support.ENOUGH:
            return self.unlocated()
        is_near = self.travel[self.onsets.stations, P] <= FARTHER * found.reach_s
        # A vague pick is no excuse for a large residual.
        fits = abs(self.fit.residuals) <= outlier * self.model_errors
        kept = fits & (is_near | (self.onsets.clarities >= support.SURE))
        self.onsets = self.onsets.only(kept)
        if self._fit() and is_local(self.onsets, worth[kept], self.fit, self.seen, max(self.model.vp)):
            return self._located()
        return self.unlocated()

    def unlocated(self) -> Solution:
        """With no origin to vouch for them, only the sure P picks stand."""
        sure = (self.onsets.phases == P) & (self.onsets.clarities >= support.SURE)
        return Solution(_in_order(self._picks(self.onsets.only(sure))), None)

    def _fit(self) -> bool:
        if not support.are_enough(self.onsets):
            return False
        stations, phases = self.onsets.stations, self.onsets.phases
        self.model_errors = np.hypot(
            np.multiply(MODEL_ERROR, self.step)[phases], MODEL_ERROR_GROWTH * self.travel[stations, phases]
        )
        self.seen = Observations(
            places=self.layout.places[stations],
            phases=phases,
            times=self.onsets.times - self.layout.corrections[stations, phases],
            errors=np.hypot(self.onsets.uncertainties, self.model_errors),
        )
        self.fit: Fit = fit_source(self.model, self.seen, self.prior, self.source)
        self.source = self.fit.source
        return True

    def _located(self) -> Solution:
        onsets, fit = self.onsets, self.fit
        # From the free fit, so that an open depth widens the epicentre's error too.
        errors = origin_errors(fit, self.seen.errors, onsets.uncertainties, self.prior)
        is_open = np.linalg.inv(fit.curvature)[DEPTH, DEPTH] > self.prior.spread[DEPTH] ** 2 / 2
        if is_open:
            fit = fit_source(self.model, self.seen, self.prior.with_fixed_depth(), fit.source)
        is_fixed = is_open or fit.source[DEPTH] <= self.prior.ground_km + 1e-6
        azimuths = self.layout.azimuths_deg(fit.source)[onsets.stations]
        latitude, longitude = self.layout.frame.to_degrees(fit.source[:DEPTH])
        origin = Hypocentre(
            time_ns=self.zero_ns + round(fit.source[TIME] * 1e9),
            latitude=float(latitude[0]),
            longitude=float(longitude[0]),
            depth_km=float(fit.source[DEPTH]),
            time_error_s=errors.time_s,
            horizontal_error_km=errors.horizontal_km,
            depth_error_km=None if is_fixed else errors.depth_km,
            rms_s=float(np.sqrt(np.mean(fit.residuals**2))),
            gap_deg=azimuthal_gap(azimuths),
            p_count=int((onsets.phases == P).sum()),
            s_count=int((onsets.phases == S).sum()),
            station_count=len(set(onsets.stations.tolist())),
        )
        corrections = self.layout.corrections[onsets.stations, onsets.phases]
        distances = self.layout.distances_km(fit.source)[onsets.stations]
        return Solution(
            _in_order(self._picks(onsets, fit.residuals, corrections, distances, azimuths)), origin
        )

    def _picks(self, onsets: Onsets, *relations: np.ndarray) -> list[PhasePick]:
        """`relations` are the columns of `PhasePick` that need an origin, in its order."""
        columns = onsets.stations, onsets.phases, onsets.times, onsets.uncertainties, onsets.snrs, *relations
        return [
            PhasePick(
                self.picker.seed_id(station, phase), PHASES[phase], self.zero_ns + round(time * 1e9), *rest
            )
            for station, phase, time, *rest in zip(*(column.tolist() for column in columns), strict=True)
        ]


def _in_order(picks: list[PhasePick]) -> tuple[PhasePick, ...]:
    return tuple(sorted(picks, key=lambda pick: (pick.time_ns, pick.seed_id)))
