"""What a step either way in each tuned constant does to the best F1 on every catalogued sequence.

SCUSUM_RECORDS=folder python benchmarks/constants.py [CONSTANT ...]

Name a constant by its end, as in SOFT or energy.SOFT. Each row runs in a process of its own, in which the
constant has the other value from the start. So it reaches the modules that import it by name, the numbers
that are worked out from it, and the compiled kernels. A row that changes no score is an error.
"""

import ast
import logging
import multiprocessing
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType
from typing import NamedTuple

import numpy as np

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


class Row(NamedTuple):
    """By record, the best F1, and a checksum of the candidates' onsets and scores."""

    figures: dict[str, float]
    checksums: dict[str, int]


def changed(source: str, name: str, value: float) -> ast.Module:
    """A module's code, with `name` given `value` straight after the statement that defines it."""
    tree = ast.parse(source)
    places = [k for k, statement in enumerate(tree.body) if name in _assigned(statement)]
    if not places:
        raise LookupError(f"the module does not define {name}")
    tree.body.insert(places[-1] + 1, ast.parse(f"{name} = {value!r}").body[0])
    # Kernels are cached under the numbers that stand above the first of them, which `name` may not.
    mark = zlib.crc32(f"{name}={value}".encode())
    tree.body.insert(1, ast.parse(f"_CHANGED = {mark}").body[0])
    return tree


def _assigned(statement: ast.stmt) -> set[str]:
    targets = statement.targets if isinstance(statement, ast.Assign) else []
    return {node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)}


def change(constant: str, value: float) -> None:
    """Make `constant` have `value` in this process, which must not have imported its module yet."""
    module, _, name = f"obspy_scusum.{constant}".rpartition(".")
    if module in sys.modules:
        raise RuntimeError(f"{module} is already imported")

    class Loader(SourceFileLoader):
        def get_code(self, fullname: str) -> CodeType:  # so that no bytecode is read or written
            return compile(changed(self.get_source(fullname), name, value), self.path, "exec")

    class Finder:
        def find_spec(self, fullname: str, path: list[str] | None, target: None = None) -> ModuleSpec | None:
            if fullname != module:
                return None
            spec = PathFinder.find_spec(fullname, path)
            spec.loader = Loader(fullname, spec.origin)
            return spec

    sys.meta_path.insert(0, Finder())


def measure(located: bool, constant: str = "", value: float = 0) -> Row:
    """Run it in a fresh process."""
    if constant:
        change(constant, value)
    from records import SEQUENCES, catalogued

    from obspy_scusum.drivers.record import Record
    from obspy_scusum.options import Setup

    logging.disable(logging.WARNING)
    row = Row({}, {})
    for name in SEQUENCES:
        case = catalogued(name)
        record = Record(case.stream, Setup.resolve(case.preset, stations=case.stations), lambda done: None)
        if not located:
            record.setup = replace(record.setup, geometry=None)
        learned = record.find_communities()
        if not isinstance(learned, str):
            record.use_communities(learned)
        found = np.array([(item.onset, item.score) for block in record.candidates(4.5) for item in block])
        onsets, scores = found.T
        row.figures[name] = case.best(onsets * record.setup.settings.step, scores)
        row.checksums[name] = zlib.crc32(found.tobytes())
    return row


def measure_afresh(*arguments: object) -> Row:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, *arguments).result()


def chosen(ends: list[str]) -> set[str]:
    """The constants that end in one of `ends`; all, if there are none."""
    names = {*LEARNED, *GRID}
    matches = {end: {name for name in names if f".{name}".endswith(f".{end}")} for end in ends}
    if unknown := [end for end in ends if not matches[end]]:
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from {', '.join(sorted(names))}")
    return set().union(*matches.values()) or names


def main(ends: list[str]) -> None:
    wanted = chosen(ends)
    width = max(map(len, wanted)) + 9
    idle = []
    for located, constants in ((False, LEARNED), (True, GRID)):
        steps = [(name, value) for name in constants if name in wanted for value in constants[name]]
        if not steps:
            continue
        usual = measure_afresh(located)
        title = "with coordinates" if located else "without coordinates"
        print(" " * width, *usual.figures)
        print(title.ljust(width), *(f"{x:{len(record)}.3f}" for record, x in usual.figures.items()))
        for name, value in steps:
            row = measure_afresh(located, name, value)
            cells = [f"{x - usual.figures[record]:+{len(record)}.3f}" for record, x in row.figures.items()]
            print(f"{name} = {value}".ljust(width), *cells, flush=True)
            if row.checksums == usual.checksums:
                idle.append(f"{name} = {value}")
    if idle:
        sys.exit(f"these rows changed no score, so they test nothing: {', '.join(idle)}")


if __name__ == "__main__":
    main(sys.argv[1:])
