"""What an accepted event explains: the stretch around each of its arrivals, and how clearly each showed."""

from dataclasses import replace

import numpy as np

from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import CLEAR
from obspy_scusum.trigger.candidates import BLIND, GRID, Arrivals, Candidate, Showing
from obspy_scusum.trigger.kernels import first_outside, peaks_at
from obspy_scusum.trigger.nodes import Nodes, Spans
from obspy_scusum.trigger.wadati import own_arrivals

BEFORE, AFTER = 3.0, 3.0  # an arrival explains this many times `smoothing` around it
DOUBT = 0.03  # and this share of its delay more on each side
LOUD = 5.0  # an event that its stations show this clearly reaches others than its community's too
RISING, SETTLED = (
    6.0,
    1.5,
)  # a rise that is then still above the first is explained until it is under the second


def explained(
    found: Candidate, arrivals: Arrivals, nodes: Nodes, known: int, settings: Settings
) -> Candidate:
    """`found` with its `showing` and what it `explained`. The `nodes` are read up to step `known`."""
    everyone = np.arange(len(nodes.stations))
    if settings.feature != "energy":
        dead = settings.steps(settings.dead_time)
        starts, ends = (np.full(len(everyone), found.onset + side) for side in (1 - dead, dead))
        return replace(found, explained=Spans(nodes.stations, everyone, starts, ends))
    showing, unknown = (
        _showing(found, arrivals, nodes, known, settings),
        np.setdiff1d(everyone, arrivals.rows),
    )
    if found.community == BLIND:  # what lay under the clear level helped to lift the sum
        arrivals = _joined(arrivals, unknown, np.full(len(unknown), found.onset))
    elif len(unknown) and (found.community == GRID or _is_loud(showing, arrivals)):
        rows, steps = own_arrivals(nodes, found.onset, settings)[1]
        new = np.isin(rows, unknown)
        arrivals = _joined(arrivals, rows[new], steps[new])
    return replace(found, showing=showing, explained=_spans(found, arrivals, nodes, known, settings))


def _is_loud(showing: Showing, arrivals: Arrivals) -> bool:
    return len(arrivals.rows) > 0 and bool(np.median(np.nan_to_num(showing.peaks[arrivals.rows])) >= LOUD)


def _joined(arrivals: Arrivals, rows: np.ndarray, steps: np.ndarray) -> Arrivals:
    return Arrivals(np.append(arrivals.rows, rows), np.append(arrivals.steps, steps))


def _doubt(found: Candidate, steps: np.ndarray) -> np.ndarray:
    return (DOUBT * (steps - found.onset)).astype(np.int64)


def _spans(found: Candidate, arrivals: Arrivals, nodes: Nodes, known: int, settings: Settings) -> Spans:
    (rows, steps), width = arrivals, settings.steps(settings.smoothing)
    doubt, z, at = _doubt(found, steps), nodes.activity.values, nodes.activity.first
    starts, ends = steps - round(BEFORE * width) - doubt, steps + round(AFTER * width) + doubt
    level = CLEAR if found.community == BLIND else RISING  # a blind event is made of its clear rises
    rising = (ends < known) & (peaks_at(z, rows, ends - at, ends - at + 1) > level)
    ends[rising] = at + first_outside(z, rows[rising], ends[rising] - at, known - at, SETTLED, np.inf)
    return Spans(nodes.stations, rows, starts, ends)


def _showing(found: Candidate, arrivals: Arrivals, nodes: Nodes, known: int, settings: Settings) -> Showing:
    width, at = settings.steps(settings.smoothing), nodes.phases.first
    rows, steps = arrivals.rows[arrivals.steps < known], arrivals.steps[arrivals.steps < known]
    doubt = width // 2 + _doubt(found, steps)
    starts, ends = steps - doubt - at, np.minimum(steps + doubt, known) + width - at
    peaks, expected = np.full((2, len(nodes.stations)), np.nan)
    for phase in range(2):
        np.fmax.at(peaks, rows, peaks_at(nodes.phases.values, 2 * rows + phase, starts, ends))
    if found.community != BLIND:
        np.fmin.at(expected, rows, steps)
    return Showing(nodes.stations, peaks, expected)
