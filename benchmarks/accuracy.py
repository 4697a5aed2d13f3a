"""Accuracy on every record with a reference, STA/LTA's, and whether communities carry over to unseen data.

SCUSUM_RECORDS=folder python benchmarks/accuracy.py [table] [injections] [baseline] [picks] [halves]
"""

import contextlib
import itertools
import logging
import sys
from unittest import mock

import numpy as np
import obspy
import pandas as pd
from records import SEQUENCES, Case, catalogued, epoch_seconds, folder, injected, waveforms, with_reference

import obspy_scusum as scusum
from obspy_scusum.drivers.record import Record
from obspy_scusum.trigger import blind, stalta
from obspy_scusum.trigger.options import Setup

LEVELS = (2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10)
LOWEST = 3.5  # score among which the best cut is looked for, where a lower one is slow to search
ALPINE_OFFSET = 0.12  # s; the analysts' picks lie this much before the onsets in the files


def candidates(result: scusum.Result, threshold: float = LOWEST) -> tuple[np.ndarray, np.ndarray]:
    times, scores = result.onsets(threshold)
    return times / 1e9, scores


def stalta_grid(
    case: Case, bands: list, windows: list, stations: tuple, deads: tuple, levels: tuple
) -> float:
    """The best figure of any STA/LTA setting, chosen on the very record that it is scored on."""
    best = 0.0
    for (low, high), (sta, lta) in itertools.product(bands, windows):
        chosen = {"freqmin": low, "freqmax": high, "sta": sta * case.scale, "lta": lta * case.scale}
        record = Record(case.stream, Setup.resolve(case.preset, chosen, "stalta"), lambda done: None)
        for least, level in itertools.product(stations, levels):
            settings = record.setup.settings.model_copy(update={"min_stations": least, "dead_time": 0})
            onsets = [
                item.onset * settings.step for item in stalta.coincidences(record.blocks[0], settings, level)
            ]
            for dead in deads:
                kept = onsets[:1]
                for onset in onsets:
                    kept += [onset] * (onset - kept[-1] > dead * case.scale)
                best = max(best, case.best(np.array(kept), np.ones(len(kept))))
    return best


@contextlib.contextmanager
def plain_sum():
    """A sum over the stations in place of the eigenvector."""
    blind._on_noise.cache_clear()
    with mock.patch.object(
        blind, "leading_projection", lambda v, m, window, quick: v[:-window].sum(axis=1) / v.shape[1] ** 0.5
    ):
        yield
    blind._on_noise.cache_clear()


def scored(case: Case, **options) -> tuple[float, float]:
    """The figure at the best cut, and F1 at the default threshold."""
    results = [scusum.detect(stream, case.preset, **options) for stream in case.streams]
    listed = np.array([event.time.timestamp for result in results for event in result])
    lowest = LOWEST if results[0].communities or "stations" in options else 0
    times, scores = np.hstack([candidates(result, lowest) for result in results])
    return case.best(times, scores), case.f1(listed)


def row(case: Case) -> dict[str, float]:
    figures = {"blind": scored(case, learn=False)[0]}
    figures["learned"], figures["learned, as listed"] = scored(case)
    with plain_sum():
        figures["blind, sum"], figures["learned, sum"] = (
            scored(case, learn=False)[0],
            scored(case, threshold=99)[0],
        )
    if case.stations:
        figures["grid"] = scored(case, learn=False, threshold=99, stations=case.stations)[0]
        figures["all"], figures["all, as listed"] = scored(case, stations=case.stations)
    return figures


def show(rows: dict[str, dict[str, float]]) -> None:
    print(pd.DataFrame(rows).T.round(3).to_string(na_rep=""), flush=True)


def table() -> None:
    show({name: row(catalogued(name)) for name in with_reference()})


def injections() -> None:
    made = {
        "one area": {},
        "four areas": {"areas": 4},
        "other noise": {"quiet": waveforms("colombia-vmm-2017")},
    }
    rows = {}
    for name, options in made.items():
        hits = []
        for case in (injected(seed, **options) for seed in range(3)):
            ways = {"blind": {"learn": False}, "learned": {}} | (
                {"all": {"stations": case.stations}} if case.stations else {}
            )
            hits.append({way: scored(case, threshold=99, **chosen)[0] for way, chosen in ways.items()})
        rows[f"{name}, hits of 137"] = pd.DataFrame(hits).mean().to_dict()
    show(rows)


def baseline() -> None:
    """STA/LTA with textbook settings, and with the best of many."""
    rows, windows = {}, list(itertools.product((0.2, 0.5, 1), (3, 10)))
    for name in SEQUENCES:
        case = catalogued(name)
        usual, own = (2, 15) if case.scale == 1 else (20, 124), scusum.Settings.from_preset(case.preset)
        rows[name] = {
            "textbook": stalta_grid(case, [usual], [(0.5, 10)], (3,), (0,), (3.5,)),
            "tuned": stalta_grid(
                case, [usual, (own.freqmin, own.freqmax)], windows, (3, 4, 6), (0, 3, 5), LEVELS
            ),
        }
    show(rows)


def picks() -> None:
    analysts = pd.read_csv(folder("alpine-dfdp-2013") / "picks.csv").query("phase == 'P'")
    analysts = analysts.assign(
        at=epoch_seconds(analysts["time"]) + ALPINE_OFFSET, id=analysts["network"] + "." + analysts["station"]
    )
    for method in ("scusum", "stalta"):
        events, others, errors = 0, 0, []
        for file, known in analysts.groupby("file"):
            found = scusum.detect(
                obspy.read(str(folder("alpine-dfdp-2013") / "waveforms" / str(file))), method=method
            )
            matched = [d for d in found if -1.5 <= d.time.timestamp - known["at"].min() <= 3.5][:1]
            events, others = events + len(matched), others + len(found) - len(matched)
            times = dict(zip(known["id"], known["at"], strict=True))
            errors += [
                a.time_ns / 1e9 - times.get(a.seed_id.rsplit(".", 2)[0], np.nan)
                for d in matched
                for a in d.arrivals
            ]
        right, wrong = (np.abs(errors) <= 0.1).sum(), (np.abs(errors) > 0.1).sum()
        print(
            f"{method}: {events} of {analysts['file'].nunique()} events and {others} others; "
            f"{right} of {len(analysts)} P picks within 0.1 s ({right / len(analysts):.0%}); "
            f"{wrong} wrong ({wrong / (right + wrong):.0%} of those that can be checked); "
            f"{np.isnan(errors).sum()} on stations with no analyst's pick"
        )


def halves() -> None:
    """Learn on one half of the known events' span, and score on the other."""
    cases = {name: catalogued(name) for name in ("ridgecrest-0704", "rutford-2009")} | {
        "injected from 4": injected(0, 4)
    }
    for name, case in cases.items():
        middle = float(np.median(case.known)) - 5
        parts = [
            (case.stream.slice(None, obspy.UTCDateTime(middle)), case.known < middle),
            (case.stream.slice(obspy.UTCDateTime(middle)), case.known >= middle),
        ]
        for half, ((teach, _), (stream, inside)) in zip(
            ("second", "first"), (parts, parts[::-1]), strict=True
        ):
            test = Case(stream, case.known[inside], case.preset, case.scale, case.exact)
            figures = [
                test.best(
                    *candidates(scusum.detect(stream, case.preset, learn=False, communities=communities))
                )
                for communities in (None, scusum.learn(teach, case.preset))
            ]
            print(f"{name}, {half} half: blind {figures[0]:.2f}, with communities {figures[1]:.2f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (table, injections, baseline, picks, halves):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
