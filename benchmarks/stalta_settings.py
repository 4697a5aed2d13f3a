"""Settings for STA/LTA: a textbook's, and the best of 1,296 on the very record that they are scored on."""

import itertools
from collections.abc import Iterator

import numpy as np
from records import Case

from obspy_scusum import Settings
from obspy_scusum.drivers.record import Record
from obspy_scusum.options import Setup
from obspy_scusum.scoring.verdicts import Timing
from obspy_scusum.trigger import stalta

SHORT, LONG, DEAD = (0.2, 0.5, 1), (3, 10), (0, 3, 5)  # s, before the record's scale
STATIONS = (3, 4, 6)
LEVELS = (2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10)


def textbook(case: Case) -> dict[str, float]:
    """With the least dead time that there can be, since ObsPy's trigger has none."""
    low, high = (2, 15) if case.scale == 1 else (20, 124)
    windows = {"sta": 0.5 * case.scale, "lta": 10 * case.scale}
    rules = {"min_stations": 3, "stalta_on": 3.5, "dead_time": Settings.from_preset(case.preset).step}
    return {"freqmin": low, "freqmax": high} | windows | rules


def tuned(case: Case) -> dict[str, dict[str, float]]:
    """The settings with the best F1 on events "dated", and on events "seen".

    Picking at every setting would be slow, so the choice for "seen" takes a trigger's end for its last pick.
    """
    tried, dated, seen = [], [], []
    for settings, timing in _trials(case):
        tried.append(settings)
        dated.append(case.f1(timing.start / 1e9))
        seen.append(case.seen(timing) / (len(timing.start) + len(case.known)))
    return {"dated": tried[np.argmax(dated)], "seen": tried[np.argmax(seen)]}


def _trials(case: Case) -> Iterator[tuple[dict[str, float], Timing]]:
    usual, own = textbook(case), Settings.from_preset(case.preset)
    bands = (usual["freqmin"], usual["freqmax"]), (own.freqmin, own.freqmax)
    for (low, high), sta, lta in itertools.product(bands, SHORT, LONG):
        chosen = {"freqmin": low, "freqmax": high, "sta": sta * case.scale, "lta": lta * case.scale}
        record = Record(case.stream, Setup.resolve(case.preset, chosen, "stalta"), lambda done: None)
        for least, level in itertools.product(STATIONS, LEVELS):
            settings = record.setup.settings.model_copy(update={"min_stations": least, "dead_time": 0})
            found = stalta.coincidences(record.blocks[0], settings, level)
            for dead in (max(seconds * case.scale, own.step) for seconds in DEAD):
                kept, steps = found[:1], own.steps(dead)
                for item in found:
                    if item.onset - kept[-1].onset > steps:
                        kept.append(item)
                spans = np.array([(item.onset, item.end) for item in kept], np.int64).reshape(-1, 2)
                starts, ends = spans.T * own.step_ns
                rules = {"min_stations": least, "stalta_on": level, "dead_time": dead}
                yield chosen | rules, Timing(starts, ends, ends)
