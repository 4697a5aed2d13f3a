"""The words that say why to doubt an event, or why it lacks an origin or a magnitude."""

from obspy_scusum.events.location.origins import POOR_MISFIT, misfit_of
from obspy_scusum.events.records import Solution
from obspy_scusum.settings import Settings

PRELIMINARY = "preliminary"

# Each word, and what it tells a reader. The tables, QuakeML and the report all use this list.
MEANINGS: dict[str, str] = {
    PRELIMINARY: "it was announced early, and the scan has yet to make it final or withdraw it",
    "low_score": "its score is close to the threshold, where noise is found too",
    "few_picks": "its origin rests on few picks",
    "wide_gap": "the stations that picked it all lie to one side",
    "large_residuals": "its picks fit the origin badly",
    "large_error": "its epicentre is poorly known",
    "fixed_depth": "the picks do not give its depth",
    "two_solutions": "another origin, far from this one, fits the picks about as well",
    "overlap": "another event's waves arrive among its own",
    "not_found_again": "a later scan did not find it, and it stays because it was reviewed",
    "no_coordinates": "no origin: too few stations have coordinates",
    "too_few_picks": "no origin: too few clear picks agree on one",
    "direction_only": "no origin: it lies far outside the network, and the picks do not fix its distance",
    "lower_bound": "its magnitude is a lower bound",
    "clipped": "too many of the stations clipped to measure its size",
    "magnitude_scatter": "the stations disagree about its magnitude",
    "no_response": "no magnitude: the stations near it have no usable response",
    "not_counts": "no magnitude: the waveforms are not in the units of their responses",
    "below_noise": "no magnitude: it does not stand out of the noise, or of an earlier event's coda",
    "mixed_waves": "no magnitude: a larger event's waves cover its own at every station",
    "no_amplitude": "no magnitude: no station within reach has whole data for its S wave",
}

# These tell what the station list lacks, often for every event. Alone they make none doubtful.
LACKS = ("no_coordinates", "no_response")

LOW_SCORE_FACTOR = 1.15  # times the threshold
FEW_PICKS = 8  # twice what a source has unknowns
WIDE_GAP_DEG = 270.0
LARGE_ERROR_STEPS = 15.0  # the way that P travels in this time: 9 km in the crust


def is_doubtful(flags: tuple[str, ...]) -> bool:
    return any(word not in LACKS for word in flags)


def score_flags(score: float, threshold: float) -> tuple[str, ...]:
    return ("low_score",) if score < LOW_SCORE_FACTOR * threshold else ()


def solution_flags(solution: Solution, settings: Settings) -> tuple[str, ...]:
    """What is weak in an origin, or why there is none."""
    origin = solution.origin
    if not origin:
        return ("direction_only" if solution.direction else "too_few_picks",)
    holds = {
        "few_picks": origin.p_count + origin.s_count < FEW_PICKS,
        "wide_gap": origin.gap_deg > WIDE_GAP_DEG,
        "large_residuals": misfit_of(solution, settings.step) > POOR_MISFIT,
        "large_error": origin.horizontal_error_km > LARGE_ERROR_STEPS * settings.step * settings.vp,
        "fixed_depth": origin.depth_fixed,
        "two_solutions": solution.has_rival,
    }
    return tuple(word for word, is_so in holds.items() if is_so)
