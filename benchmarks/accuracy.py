"""Accuracy on every record with a reference, STA/LTA's, and whether communities carry over to unseen data.

SCUSUM_RECORDS=folder python benchmarks/accuracy.py [part ...] [record ...]

The parts are table, methods, baseline, injections, picks and halves. Records limit the first three. Parts
that are run together share their searches.
"""

import contextlib
import functools
import logging
import sys
from typing import NamedTuple
from unittest import mock

import numpy as np
import obspy
import pandas as pd
from records import SEQUENCES, Case, catalogued, epoch_seconds, folder, injected, waveforms, with_reference
from stalta_settings import textbook, tuned

import obspy_scusum as scusum
from obspy_scusum.trigger.blind import drift, energy

LOWEST = 3.5  # score among which the best cut is looked for, where a lower one is slow to search
ALPINE_OFFSET = 0.12  # s; the analysts' picks lie this much before the onsets in the files


def candidates(result: scusum.Result, threshold: float = LOWEST) -> tuple[np.ndarray, np.ndarray]:
    times, scores = result.onsets(threshold)
    return times / 1e9, scores


@contextlib.contextmanager
def plain_sum():
    """A sum over the stations in place of the eigenvector."""
    forget_noise()
    with mock.patch.object(
        energy, "leading_projection", lambda v, m, window, quick: v[:-window].sum(axis=1) / v.shape[1] ** 0.5
    ):
        yield
    forget_noise()


def forget_noise() -> None:
    energy._on_noise.cache_clear()
    drift._noise_level.cache_clear()


def search(case: Case, **options) -> list[scusum.Result]:
    return [scusum.detect(stream, case.preset, progress=False, **options) for stream in case.streams]


def listed(results: list[scusum.Result]) -> list[scusum.Detection]:
    return [event for result in results for event in result]


def all_candidates(results: list[scusum.Result], grid: bool) -> np.ndarray:
    """Times and scores, as two rows."""
    lowest = LOWEST if results[0].communities or grid else 0
    return np.hstack([candidates(result, lowest) for result in results])


def best(case: Case, **options) -> float:
    """The figure at the best cut."""
    return case.best(*all_candidates(search(case, **options), "stations" in options))


class Figures(NamedTuple):
    as_listed: dict[str, float]
    best_cut: dict[str, float]


@functools.cache
def default_run(name: str, coordinates: bool) -> Figures:
    """Spectral-CUSUM with no options. The best cut is that with the best dated F1."""
    case = catalogued(name)
    results = search(case, stations=case.stations if coordinates else None)
    cut = case.best_cut(*all_candidates(results, coordinates))
    reaching = [result if cut >= result.threshold else result.with_threshold(cut) for result in results]
    chosen = [event for event in listed(reaching) if event.score >= cut]
    return Figures(case.both_figures(listed(results)), case.both_figures(chosen))


def row(name: str) -> dict[str, float]:
    """Dated F1, at the best cut unless it says otherwise."""
    case, learned, everything = catalogued(name), default_run(name, False), default_run(name, True)
    with plain_sum():
        sums = {"blind, sum": best(case, learn=False), "learned, sum": best(case, threshold=99)}
    return {
        "blind": best(case, learn=False),
        "learned": learned.best_cut["F1 dated"],
        "learned, as listed": learned.as_listed["F1 dated"],
        **sums,
        "grid": best(case, learn=False, threshold=99, stations=case.stations),
        "all": everything.best_cut["F1 dated"],
        "all, as listed": everything.as_listed["F1 dated"],
    }


def show(rows: dict) -> None:
    print(pd.DataFrame(rows).T.to_string(na_rep="", float_format=lambda x: f"{round(x, 3):g}"), flush=True)


def wanted(names: list[str] | tuple[str, ...]) -> list[str]:
    """Of `names`, those on the command line, or all if it names no record."""
    named = set(sys.argv) & set(with_reference())
    return [name for name in names if name in named or not named]


def table() -> None:
    show({name: row(name) for name in wanted(with_reference())})


def methods() -> None:
    """Seen and dated, for both methods as they come, on every record."""
    rows = {}
    for name in wanted(with_reference()):
        case = catalogued(name)
        for coordinates, label in ((True, "Spectral-CUSUM"), (False, "the same, no coordinates")):
            rows[name, label], rows[name, f"{label}, best cut"] = default_run(name, coordinates)
        for label, settings in (("STA/LTA", None), ("STA/LTA, textbook", textbook(case))):
            rows[name, label] = case.both_figures(listed(search(case, method="stalta", settings=settings)))
    show(rows)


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
            hits.append({way: best(case, threshold=99, **chosen) for way, chosen in ways.items()})
        rows[f"{name}, hits of 137"] = pd.DataFrame(hits).mean().to_dict()
    show(rows)


def baseline() -> None:
    """Seen and dated, for STA/LTA with the best of many settings for each of the two."""
    rows = {}
    for name in wanted(SEQUENCES):
        case = catalogued(name)
        for aim, settings in tuned(case).items():
            found = listed(search(case, method="stalta", settings=settings))
            rows[name, f"STA/LTA, tuned for {aim}"] = case.both_figures(found)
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
    parts = {part.__name__: part for part in (table, methods, baseline, injections, picks, halves)}
    if unknown := set(sys.argv[1:]) - {*parts, *with_reference()}:
        sys.exit(f"neither a part nor a record with a reference: {', '.join(sorted(unknown))}")
    for name in [name for name in parts if name in sys.argv] or parts:
        parts[name]()
