"""An event on the wide scale: its onsets near the trigger's delays, and the front and the source they fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.grid import WideSource
from obspy_scusum.earth.wide_grid import LONGEST_S
from obspy_scusum.events.location import acceptance
from obspy_scusum.events.location.fronts import FEWEST_ON_A_FRONT, Front, fit_front
from obspy_scusum.events.location.inversion import DEPTH, TIME, Observations
from obspy_scusum.events.location.layout import Layout, sources_below
from obspy_scusum.events.location.locator import Locator, picks_of
from obspy_scusum.events.location.origins import trial_depth_error_km
from obspy_scusum.events.location.search import CLEARLY_BETTER, search_sources
from obspy_scusum.events.picking.guided import TAIL_STEPS, Onsets, Powers, pick_onsets, read_powers
from obspy_scusum.events.records import P, Solution, Trial
from obspy_scusum.metadata.sites import Site, site_of
from obspy_scusum.times import SECOND

# The picker's step and band, as the trigger's settings would give them. Its own band is wider: see
# `BAND_FACTORS`. The low one suits teleseisms and great earthquakes, and the high one the rest.
LOW_SCALE = {"step": 0.3, "freqmin": 2.2, "freqmax": 2.8, "max_duration": LONGEST_S}
HIGH_SCALE = {"step": 0.3, "freqmin": 6.0, "freqmax": 10.0, "max_duration": LONGEST_S}
# An onset may be this far from the trigger's time, and this share of its delay after the first more.
WIDE_LEEWAY_S = 4.0
WIDE_LEEWAY_SHARE = 0.04
# Whatever the source, the times differ from a model's by this much for each km of the network's width,
# within these limits, and by this share of their delay.
RELATIVE_ERROR_S_KM = 0.004
RELATIVE_ERRORS_S = (0.04, 0.3)
RELATIVE_ERROR_SHARE = 0.025
FRONT_LEEWAY_SIGMAS = 4.0  # how far from a fitted front its onsets are picked again
CRUSTAL_S_PER_DEG = 23.0  # a slower front is no P wave
DIRECTION_ERROR_SHARE = 0.5  # of the slowness, or of a teleseism's; with a larger error there is no direction
STEEPEST_P_S_KM = 0.04
CLEAR_S_SNR = 2.0
CLEAR_S_SHARE = 0.65
S_ERROR_FACTOR = 3.0  # times the error of a P onset, within which S onsets agree
OTHER_TRIAL_KM = 25.0
TRIAL_SHIFT_S = 8.0  # a source whose first arrival is further from the trigger's is another event's


class WideView(NamedTuple):
    """What one event shows on the wide scale. Arrays are (1, station, phase), in seconds after `zero_ns`.

    `locator` has the scale on which its P waves are clearer.
    """

    locator: Locator
    is_low: bool
    zero_ns: int
    layout: Layout
    powers: Powers
    onsets: Onsets
    errors: np.ndarray

    @classmethod
    def of(cls, locator: Locator, source: WideSource) -> "WideView":
        sites = [site for name in source.delays if (site := site_of(name, locator.sites))]
        latitudes, longitudes, _ = np.transpose(sites)
        middle = Frame.around(latitudes, longitudes)
        layout = locator.layout([Site(middle.latitude, middle.longitude, 0)], source.delays)
        delays = np.array([[source.delays[name] for name in layout.stations]])
        delays[delays > LONGEST_S] = np.nan
        expected = delays + layout.corrections
        leeway = WIDE_LEEWAY_S + WIDE_LEEWAY_SHARE * delays
        width_km = _width_km(layout)
        errors = np.hypot(
            np.clip(RELATIVE_ERROR_S_KM * width_km, *RELATIVE_ERRORS_S), RELATIVE_ERROR_SHARE * delays
        )
        views = []
        for scale in (LOW_SCALE, HIGH_SCALE):
            own = on_scale(locator, scale)
            step = own.settings.step
            spans = np.stack([expected - leeway, expected + leeway + TAIL_STEPS * step], axis=3)
            powers = read_powers(
                own.network, layout.stations, np.array([source.first_ns]), spans, own.settings
            )
            onsets = _onsets(powers, expected, leeway, step)
            views.append(cls(own, scale is LOW_SCALE, source.first_ns, layout, powers, onsets, errors))
        return max(views, key=lambda view: np.nansum(np.log(view.onsets.snrs[..., P])))

    @property
    def worth(self) -> float:
        """That of the P onsets, if all of them fitted."""
        return float(acceptance.worth_of(self.onsets.clarities[..., P], np.zeros(1)).sum())

    def explained(self, predicted: np.ndarray) -> float:
        """The worth of the P onsets that lie near the `predicted` times, which lack the corrections."""
        misfits = (self._times(self.onsets)[0, :, P] - predicted) / self._errors(self.onsets)[0, :, P]
        return float(acceptance.worth_of(self.onsets.clarities[0, :, P], misfits).sum())

    def p_times(self, source: Trial) -> np.ndarray:
        layout = self.locator.layout([source], self.layout.stations)
        travel = layout.travel_times(self.locator.model, sources_below([source.depth_km]))
        return (source.origin_ns - self.zero_ns) / SECOND + travel[0, :, P]

    def is_beyond(self, solution: Solution) -> bool:
        """Whether its source is farther from the stations than they are apart, so that its front is plane."""
        return solution.nearest_km > _width_km(self.layout)

    @property
    def is_tiny(self) -> bool:
        """Whether the network is so small that a source just below it has a front like a teleseism's."""
        return RELATIVE_ERROR_S_KM * _width_km(self.layout) < RELATIVE_ERRORS_S[0]

    def has_clear_s(self, solution: Solution, least_delay_s: float = 0) -> bool:
        """Whether S waves cross half of the picked stations as its source predicts. A coda's bumps do not."""
        s_picks = [pick for pick in solution.picks if pick.phase == "S" and pick.snr >= CLEAR_S_SNR]
        if not s_picks or s_picks[0].time_ns - solution.picks[0].time_ns < least_delay_s * SECOND:
            return False
        residuals = np.array([pick.residual_s for pick in s_picks], float)
        delays = np.array([pick.time_ns - s_picks[0].time_ns for pick in s_picks]) / SECOND
        tolerances = S_ERROR_FACTOR * np.hypot(np.nanmin(self.errors), RELATIVE_ERROR_SHARE * delays)
        agree = abs(residuals - np.median(residuals)) <= tolerances + [pick.uncertainty_s for pick in s_picks]
        return bool(agree.sum() >= CLEAR_S_SHARE * len({pick.station for pick in solution.picks}))

    def trials(self) -> list[Trial]:
        """The source that fits the onsets best, and one elsewhere that fits about as well."""
        picked = self.onsets.picked
        if picked.sum() < FEWEST_ON_A_FRONT or picked.any(axis=2).sum() < acceptance.FEWEST_STATIONS:
            return []
        seen = Observations(self.layout.places, self._times(self.onsets), self._errors(self.onsets))
        shallow_km = trial_depth_error_km(self.locator.model, self.locator.network.settings.step)
        dips = search_sources(self.locator.model, seen, sources_below([shallow_km]), shallow_km)
        order = np.argsort(dips.costs[0].round(6), kind="stable")
        sources, costs = dips.sources[0, order], dips.costs[0, order]
        apart_km = np.linalg.norm((sources - sources[0])[:, :TIME], axis=1)
        rivals = sources[(apart_km > OTHER_TRIAL_KM) & (costs < costs[0] + CLEARLY_BETTER)]
        trials = [self._trial(source[None]) for source in (sources[0], *rivals[:1])]
        return [own for own in trials if abs(own.first_arrival_ns - self.zero_ns) <= TRIAL_SHIFT_S * SECOND]

    def _trial(self, source: np.ndarray) -> Trial:
        (latitude,), (longitude,) = self.layout.degrees(source)
        origin_ns = self.zero_ns + round(source[0, TIME] * SECOND)
        first_ns = origin_ns + round(self.layout.travel_times(self.locator.model, source).min() * SECOND)
        return Trial(float(latitude), float(longitude), float(source[0, DEPTH]), origin_ns, first_ns)

    def front(self) -> Front | None:
        return self._fitted(self.onsets)

    def along(self, front: Front) -> Solution | None:
        """The P picks along a `front` and their direction, unless they may be chance or give none."""
        expected = np.full(self.errors.shape, np.nan)
        expected[0, :, P] = front.times + self.layout.corrections[:, P]
        step = self.locator.settings.step
        onsets = _onsets(self.powers, expected, FRONT_LEEWAY_SIGMAS * self.errors, step)
        onsets = onsets.only(~np.isnan(expected))
        closer = self._fitted(onsets)
        if not closer:
            return None
        misfits = (self._times(onsets) - closer.times[:, None]) / self._errors(onsets)
        heard = (self.powers.windows["length"][..., P] > 0).sum()
        strength = acceptance.worth_of(onsets.clarities, misfits).sum() - acceptance.CHANCE_WORTH * heard
        slowness = max(np.hypot(*closer.slowness), 2 * STEEPEST_P_S_KM)
        is_p_wave = closer.direction.slowness_s_per_deg <= CRUSTAL_S_PER_DEG
        is_resolved = closer.slowness_error <= DIRECTION_ERROR_SHARE * slowness
        if not (strength >= acceptance.LEAST_SUPPORT and is_p_wave and is_resolved):
            return None
        fits = abs(misfits) <= acceptance.OUTLIER_SIGMAS
        (picks,) = picks_of(self.powers, onsets, np.array([self.zero_ns]), fits)
        return Solution(picks, None, closer.direction)

    def _fitted(self, onsets: Onsets) -> Front | None:
        xy = self.layout.places[0, :, :DEPTH]
        return fit_front(xy, self._times(onsets)[0, :, P], self._errors(onsets)[0, :, P])

    def _times(self, onsets: Onsets) -> np.ndarray:
        return onsets.times - self.layout.corrections

    def _errors(self, onsets: Onsets) -> np.ndarray:
        return np.hypot(onsets.uncertainties, self.errors)


def wide_margins(locator: Locator) -> tuple[float, float]:
    """The most seconds before and after an event's first arrival that the wide scale's picking reads."""
    before, after = on_scale(locator, LOW_SCALE).margins()
    return before + TRIAL_SHIFT_S + WIDE_LEEWAY_S, after + TRIAL_SHIFT_S + WIDE_LEEWAY_S


def on_scale(locator: Locator, scale: dict[str, float]) -> Locator:
    return replace(locator, scale=locator.network.settings.model_copy(update=scale))


def _width_km(layout: Layout) -> float:
    return float(np.ptp(layout.places[0, :, :DEPTH], axis=0).max())


def _onsets(powers: Powers, expected: np.ndarray, leeway: np.ndarray, step: float) -> Onsets:
    onsets = Onsets(*np.full((4, *expected.shape), np.nan))
    pick_onsets(powers, expected, leeway, step, np.ones(1, bool), onsets)
    return onsets
