"""What a step either way in each tuned constant does to the best F1 on every catalogued sequence.

SCUSUM_RECORDS=folder python benchmarks/constants.py
"""

import copy
import logging
from dataclasses import replace
from unittest import mock

import numpy as np
from records import SEQUENCES, Case, catalogued

from obspy_scusum.drivers.record import Record
from obspy_scusum.features import energy
from obspy_scusum.options import Setup
from obspy_scusum.trigger.stacking import grid

# The steps below and above. The first are tried without coordinates, where the grid cannot make up for them.
LEARNED = {
    "features.energy.SOFT": (2.0, 4.5),
    "trigger.search.EXPLAINED_BEFORE_SMOOTHINGS": (2.0, 4.0),
    "trigger.search.EXPLAINED_AFTER_SMOOTHINGS": (2.0, 4.5),
    "trigger.search.STILL_RISING_SIGMAS": (4.0, 8.0),
    "trigger.search.LOUD_EVENT_SIGMAS": (4.0, 6.0),
    "trigger.search.RECOVERY_BACKGROUNDS": (1, 4),
    "trigger.stacking.sum_kernels.MOST_CAP_FACTOR": (3.0, 6.0),
    "trigger.stacking.sum_kernels.CAP_FACTOR_PER_STATION": (0.33, 0.75),
    "trigger.stacking.learned.LEARNED_SCORE_GAIN": (1.05, 1.35),
    "training.grouping.EXAMPLE_SCORE": (4.5, 5.5),
    "training.grouping.SAME_PLACE_SIMILARITY": (0.35, 0.45),
    "training.grouping.SAME_COMMUNITY_SIMILARITY": (0.8, 0.9),
    "training.grouping.MEMBER_SCORE": (6.0, 8.0),
    "training.grouping.MOST_MEMBERS": (30, 100),
    "training.averaging.ARRIVAL_SIGMAS": (3.0, 4.0),
    "training.averaging.MAJORITY_MARGIN_EVENTS": (1, 3),
}
GRID = {
    "trigger.stacking.grid.GRID_SCORE_GAIN": (0.75, 0.95),
    "earth.grid.SHARPEST": (0.7, 1.5),
    "earth.grid.MODEL_ERROR": (0.007, 0.015),
    "earth.grid.COARSENESS": (1.1, 1.8),
    "earth.grid.FALL_OFF": (1.0, 1.5),
}


def features_of(case: Case) -> Record:
    return Record(case.stream, Setup.resolve(case.preset, stations=case.stations), lambda done: None)


def best_f1(case: Case, features: Record, located: bool) -> float:
    record = copy.copy(features)
    if not located:
        record.setup = replace(record.setup, geometry=None)
    learned = record.find_communities()
    if not isinstance(learned, str):
        record.use_communities(learned)
    found = [item for block in record.candidates(4.5) for item in block]
    onsets, scores = np.array([(item.onset, item.score) for item in found]).T
    return case.best(onsets * record.setup.settings.step, scores)


def main() -> None:
    cases = [catalogued(name) for name in SEQUENCES]
    ready = [features_of(case) for case in cases]

    def figures(located: bool, afresh: bool = False) -> np.ndarray:
        grid._bank.cache_clear()
        grid._smeared_noise.cache_clear()
        energy.node_on_noise.cache_clear()
        features = map(features_of, cases) if afresh else ready
        return np.array([best_f1(*pair, located) for pair in zip(cases, features, strict=True)])

    print(" " * 40, *SEQUENCES)
    for located, constants in ((False, LEARNED), (True, GRID)):
        usual = figures(located)
        print(f"{'with' if located else 'without'} coordinates".ljust(40), *(f"{x:.3f}" for x in usual))
        for name, steps in constants.items():
            for value in steps:
                with mock.patch(f"obspy_scusum.{name}", value):
                    changes = figures(located, name.startswith("features")) - usual
                print(f"{name} = {value}".ljust(40), *(f"{x:+.3f}" for x in changes), flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
