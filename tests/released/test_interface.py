"""A program written against a release keeps working. Additions pass; removals and changes fail."""

import subprocess
import sys
import tomllib
from importlib import import_module, metadata
from pathlib import Path
from pkgutil import resolve_name

import pytest
from support.interface import attributes, breaks, commands, parameters

HERE = Path(__file__).parent
RELEASES = [tomllib.loads(file.read_text()) for file in sorted(HERE.glob("interface_*.toml"))]


def each(section):
    items = [pytest.param(*item, id=item[0]) for release in RELEASES for item in release[section].items()]
    assert items
    return pytest.mark.parametrize(("name", "released"), items)


def imported(path):
    """What ``from module import name`` gives."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


@each("commands")
def test_commands_keep_their_arguments_and_flags(name, released):
    assert breaks(released, commands()[name]) == []


@each("entry_points")
def test_entry_points_load(name, released):
    points = metadata.distribution("obspy_scusum").entry_points.select(group=name)
    assert all(callable(points[point].load()) for point in released)


@each("exports")
def test_modules_keep_their_exports(name, released):
    module = import_module(name)
    assert set(released) <= set(module.__all__)
    assert all(hasattr(module, export) for export in released)


@each("names")
def test_classes_and_functions_keep_their_paths_parameters_and_attributes(name, released):
    thing = imported(name)
    assert all(imported(path) is thing for path in released.get("also", ()))
    if "parameters" in released:
        assert breaks(released["parameters"], parameters(thing)) == []
    assert all(issubclass(thing, resolve_name(base)) for base in released.get("bases", ()))
    if "unpacks" in released:  # a further field would break ``a, b = thing``
        assert list(thing._fields) == released["unpacks"]
    if "attributes" in released:
        assert set(released["attributes"]) <= set(attributes(thing))
    for method, words in released.get("methods", {}).items():
        assert breaks(words, parameters(getattr(thing, method))) == [], method


@pytest.mark.parametrize("program", sorted(HERE.glob("program_*.py")), ids=lambda path: path.name)
def test_a_program_written_against_a_release_runs(program, tmp_path):
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, new=0, *, other=0, c=2: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda renamed, b=1, *, c=2: 0, False),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda b=1, a=0, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=10, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(now, allowed):
    assert (breaks(["a", "b=1", "*", "c=2"], parameters(now)) == []) == allowed
