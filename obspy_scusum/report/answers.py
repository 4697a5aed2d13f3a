"""The five answers that the page opens on."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import is_doubtful
from obspy_scusum.report.reasons import why_none
from obspy_scusum.report.subject import Subject
from obspy_scusum.report.wording import (
    amplitude,
    clock,
    compass,
    count,
    depth,
    duration,
    from_nearest,
    length,
    percent,
    position,
    rounded,
)
from obspy_scusum.results import sizes
from obspy_scusum.results.bearings import distant_kinds
from obspy_scusum.results.coverage import to_ns
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.scoring.scorecard import missed_names
from obspy_scusum.times import DAY

CENTRES = 200  # epicentres that are tried as the middle of the activity
SAMPLED = 5000  # epicentres that each of them is measured against
FEW = 5  # with fewer epicentres, the largest's place says more than their spread


class Answer(NamedTuple):
    """`key` names it in the page's markup, and `event` is one that it links to."""

    key: str
    question: str
    headline: str
    details: list[str]
    event: Detection | None = None


def answers(subject: Subject) -> list[Answer]:
    if not (subject.coverage.searched or subject.events):
        return []
    of_events = [_largest(subject), _where(subject)] if subject.events else []
    return [_how_many(subject), *of_events, _by_chance(subject), _data(subject)]


def _how_many(subject: Subject) -> Answer:
    events, scoring = subject.events, subject.scoring
    if events:
        doubtful = sum(is_doubtful(event.flags) for event in events)
        details = [
            f"by {METHOD_NAMES[subject.method]}, {f'{doubtful:,}' if doubtful else 'none'} of them doubtful"
        ]
        if distant := distant_kinds(events):
            details.append(f"among them {distant}")
    else:
        details = ["No event reached the threshold in the time that was searched."]
    if scoring.known:
        details += _against_reference(subject)
    for other in list(scoring.found)[1:]:
        alone = scoring.rows[subject.method] < 0
        added, repeats = (
            int((alone & (scoring.repeats < 0)).sum()),
            int((alone & (scoring.repeats >= 0)).sum()),
        )
        extra = f"and adds {added:,} to these" if added else "and adds none"
        extra += f", besides {count(repeats, 'repeat')}" if repeats else ""
        details.append(f"{METHOD_NAMES[other]} has {len(scoring.found[other]):,}, {extra}")
    return Answer("count", "Events", f"{len(events):,}", details)


def _against_reference(subject: Subject) -> list[str]:
    scoring = subject.scoring
    seen, missed, new, repeats = scoring.summary.loc[subject.method, ["seen", "missed", "new", "repeats"]]
    found = f"{seen:,.0f} of the reference's {seen + missed:,.0f}, and {new:,.0f} new"
    lines = [found + (f", besides {count(int(repeats), 'repeat')}" if repeats else "")]
    if names := missed_names(scoring, subject.method):
        lines.append(f"missed {names[0]}" + (f" and {len(names) - 1:,} more" if names[1:] else ""))
    return lines


def _largest(subject: Subject) -> Answer:
    event = sizes.largest(subject.events)
    assert event
    details = [clock(event.time.ns)]
    if origin := event.origin:
        place = from_nearest(origin.latitude, origin.longitude, subject.sites)
        details += [
            place or position(origin.latitude, origin.longitude),
            depth(origin.depth_km, origin.depth_error_km),
        ]
    if event.kind in ("regional", "teleseism"):
        details[0] += f", {event.kind}"
    if event.magnitude:
        headline = event.magnitude.label
        loudest = max(subject.events, key=lambda item: item.amplitude or 0)
        if not loudest.magnitude and (loudest.amplitude or 0) > (event.amplitude or 0):
            details.append(f"An event with no magnitude was louder, at {clock(loudest.time.ns)}.")
    elif event.amplitude:
        headline = amplitude(event.amplitude)
        details.insert(0, "in the data's units, as there are no magnitudes")
    else:
        headline = "Unknown"
        details = [f"No event has a size. The highest score is at {clock(event.time.ns)}."]
    question = "Largest amplitude" if event.amplitude and not event.magnitude else "Largest"
    return Answer("largest", question, headline, details, event)


def _directions(subject: Subject) -> list[float]:
    """The back-azimuths of the events that have no origin."""
    return [e.back_azimuth_deg for e in subject.events if e.back_azimuth_deg is not None and not e.origin]


def _nowhere(subject: Subject) -> Answer:
    """Where no event has an origin."""
    events = subject.events
    ((reason, _),) = Counter(why_none(event, "origin") for event in events).most_common(1)
    if reason:
        details = [f"{'Mostly because' if len(events) > 1 else 'Because'} {reason}."]
    elif subject.method in subject.locating:
        details = ["No reason was recorded."]
    else:
        details = ["The search used no coordinates."]
    firsts = [event.arrivals[0].seed_id.rsplit(".", 2)[0] for event in events if event.arrivals]
    if directions := _directions(subject):
        ((point, number),) = Counter(map(compass, directions)).most_common(1)
        details.append(f"{number:,} of {len(events):,} came from the {point}.")
    elif firsts:
        names, counts = np.unique(firsts, return_counts=True)
        details.append(f"{counts.max():,} of {len(events):,} reached {names[counts.argmax()]} first.")
    return Answer("where", "Where", "Not located", details)


def _where(subject: Subject) -> Answer:
    origins = [(o.latitude, o.longitude, o.depth_km) for event in subject.events if (o := event.origin)]
    if not origins:
        return _nowhere(subject)
    north, east, depths = np.array(origins).T
    places = Frame.around(north, east).to_km(north, east)
    # An epicentre rather than a mean, which would lie in the empty ground between two clusters.
    tried = range(0, len(places), -(-len(places) // CENTRES))
    sample = places[:: -(-len(places) // SAMPLED)]
    middle = min(tried, key=lambda k: float(np.median(np.hypot(*(sample - places[k]).T))))
    apart = np.hypot(*(places - places[middle]).T)
    latitude, longitude, _ = origins[middle]
    near = from_nearest(latitude, longitude, subject.sites)
    details = [near] if near else []
    if len(origins) >= FEW:
        half, most = (length(np.quantile(apart, share, method="higher")) for share in (0.5, 0.9))
        details.append(
            f"half within {half} of there, 90% within {most}; median depth {np.median(depths):z.1f} km"
        )
    elif len(origins) > 1:
        details.append(f"all within {length(apart.max())} of there")
    directions = _directions(subject)
    more = f", and {len(directions):,} with only a direction" if directions else ""
    details.append(f"{len(origins):,} of {len(subject.events):,} located{more}")
    headline = position(latitude, longitude, 2 if apart.max() > 2 else 3)
    return Answer("where", "Where", headline, details)


def _by_chance(subject: Subject) -> Answer:
    coverage, table = subject.coverage, subject.versions
    if table is None:
        rates = np.array([subject.rates.get(subject.method, np.nan)])
        thresholds = np.array([subject.scoring.thresholds.get(subject.method, np.nan)])
        days = np.array([coverage.searched / DAY])
    else:
        rates, thresholds = table["false_alarms_per_day"].to_numpy(), table["threshold"].to_numpy()
        edges = np.r_[coverage.asked.min(), to_ns(table["start"])[1:], coverage.asked.max()]
        days = coverage.searched_between(np.clip(edges, edges[0], edges[-1])) / DAY
    level, known = _range([f"{x:.3g}" for x in sorted(thresholds)]), ~np.isnan(rates)
    if not known.any():
        at = "" if np.isnan(thresholds).all() else f" at threshold {level}"
        return Answer(
            "chance",
            "By chance",
            "Unknown",
            [f"The false-alarm rate{at} is unknown: it needs a calibration."],
        )
    expected, rate = float(rates[known] @ days[known]), _range([rounded(x) for x in sorted(rates[known])])
    details = [
        "expected from noise alone.",
        f"Threshold {level} gives {rate} false alarm{'s' * (rate != '1')} a day.",
    ]
    if not known.all():
        details.append(
            f"The rate is unknown for {duration(days[~known].sum() * DAY)}, which this leaves out."
        )
    return Answer(
        "chance", "By chance", "Under 0.1" if expected < 0.1 else f"About {rounded(expected)}", details
    )


def _range(rising: list[str]) -> str:
    return rising[0] if rising[0] == rising[-1] else f"{rising[0]} to {rising[-1]}"


def _data(subject: Subject) -> Answer:
    coverage = subject.coverage
    share, whole = coverage.searched / max(coverage.length, 1), duration(coverage.length)
    if share >= 0.99:  # the two lengths would be rounded alike
        details = [f"Searched {percent(share)} of {whole}."]
    else:
        details = [f"Searched {duration(coverage.searched)} of {whole} ({percent(share)})."]
    stations = count(len(coverage.stations), "station")
    if coverage.out:
        details.append(f"{len(coverage.out):,} of {stations} had an outage.")
    else:
        details.append(f"{stations}{', with only short gaps' if coverage.lacking else ''}.")
    return Answer("data", "Data", "Some missing" if coverage.outages else "No outage", details)
