"""What an accepted event explains: the stretch around each of its arrivals, and how clearly each showed."""

import statistics
from dataclasses import replace

import numpy as np

from obspy_scusum.jit import inlined, kernel
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import CLEAR
from obspy_scusum.trigger.candidates import BLIND, GRID, Arrivals, Candidate, Showing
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
    if settings.feature != "energy":
        everyone, dead = np.arange(len(nodes.stations)), settings.steps(settings.dead_time)
        starts, ends = (np.full(len(everyone), found.onset + side) for side in (1 - dead, dead))
        return replace(found, explained=Spans(nodes.stations, everyone, starts, ends))
    width, at, (rows, steps) = settings.steps(settings.smoothing), nodes.activity.first, arrivals
    peaks, expected = shown(nodes.phases.values, at, rows, steps, found.onset, known, width, DOUBT)
    unknown = np.ones(len(peaks), bool)
    unknown[rows] = False
    if found.community == BLIND:  # what lay under the clear level helped to lift the sum
        expected[:], others = np.nan, np.flatnonzero(unknown)
        rows, steps = np.append(rows, others), np.append(steps, np.full(len(others), found.onset))
    elif unknown.any() and (found.community == GRID or _is_loud(peaks[rows])):
        own = own_arrivals(nodes, found.onset, settings)[1]
        new = unknown[own.rows]
        rows, steps = np.append(rows, own.rows[new]), np.append(steps, own.steps[new])
    level = CLEAR if found.community == BLIND else RISING  # a blind event is made of its clear rises
    margins = round(BEFORE * width), round(AFTER * width), DOUBT
    starts, ends = spans(nodes.activity.values, at, rows, steps, found.onset, known, *margins, level, SETTLED)
    showing = Showing(nodes.stations, peaks, expected)
    return replace(found, showing=showing, explained=Spans(nodes.stations, rows, starts, ends))


def _is_loud(peaks: np.ndarray) -> bool:
    return len(peaks) > 0 and statistics.median(np.fmax(peaks, 0).tolist()) >= LOUD


@kernel
def shown(
    phases: np.ndarray,
    at: int,
    rows: np.ndarray,
    steps: np.ndarray,
    onset: int,
    known: int,
    width: int,
    doubt: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's highest node around its arrivals, and its first arrival; NaN if it has none.

    `phases` begin at step `at`. An arrival is looked for half a `width` on each side, and `doubt` times its
    delay more. It peaks up to a `width` later.
    """
    peaks, firsts = np.full(len(phases) // 2, np.nan), np.full(len(phases) // 2, np.nan)
    for k in range(len(rows)):
        row, step = rows[k], steps[k]
        if step < known:
            reach = width // 2 + int(doubt * (step - onset))
            for t in range(
                max(step - reach - at, 0), min(min(step + reach, known) + width - at, phases.shape[1])
            ):
                peaks[row] = np.fmax(peaks[row], np.fmax(phases[row, t], phases[len(peaks) + row, t]))
            firsts[row] = np.fmin(firsts[row], step)
    return peaks, firsts


@kernel
def spans(
    activity: np.ndarray,
    at: int,
    rows: np.ndarray,
    steps: np.ndarray,
    onset: int,
    known: int,
    before: int,
    after: int,
    doubt: float,
    rising: float,
    settled: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The steps from `before` each arrival to `after` it, and `doubt` times its delay more on each side.

    Where the `activity` is then over `rising`, the span goes on until it is under `settled`.
    """
    starts, ends = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        more = int(doubt * (steps[k] - onset))
        starts[k], ends[k] = steps[k] - before - more, steps[k] + after + more
        if ends[k] < known and _value(activity, rows[k], ends[k] - at) > rising:
            while ends[k] < known and _value(activity, rows[k], ends[k] - at) >= settled:
                ends[k] += 1
    return starts, ends


@inlined
def _value(z: np.ndarray, row: int, column: int) -> float:
    return z[row, column] if 0 <= column < z.shape[1] else np.nan
