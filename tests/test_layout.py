"""Imports point one way and form no circle, and the wheel holds every package."""

import ast
import configparser
import graphlib
import importlib
import pickle
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import grimp
import pytest

from obspy_scusum.old_paths import MOVED

ROOT = Path(__file__).parent.parent
MOST_FILES = 17


@pytest.fixture(scope="module")
def imports():
    """What each file imports, be it at the top, inside a function or under TYPE_CHECKING."""
    graph = grimp.build_graph("obspy_scusum", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def test_no_file_is_in_an_import_circle(imports):
    assert "obspy_scusum.plots" in imports["obspy_scusum.results.result"]  # inside a function
    assert "obspy_scusum.detecting" in imports["obspy_scusum"]  # under TYPE_CHECKING
    graphlib.TopologicalSorter(imports).prepare()  # its error names the files of a circle


def test_no_folder_holds_too_many_files():
    files = [*ROOT.glob("obspy_scusum/**/*.py"), *ROOT.glob("tests/**/*.py")]
    counts = Counter(file.parent for file in files)
    assert counts[ROOT / "obspy_scusum" / "trigger" / "blind"]
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_no_old_import_path_is_used_or_hides_a_file(imports):
    old = {f"obspy_scusum.{name}" for name in MOVED}
    assert not old & imports.keys()
    for file in ROOT.glob("obspy_scusum/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not old & {node.module, *(f"{node.module}.{item.name}" for item in node.names)}, file


@pytest.mark.parametrize("old", MOVED)
def test_an_old_import_path_gives_the_objects_of_the_new(old):
    names, home = {}, importlib.import_module(f"obspy_scusum.{MOVED[old]}")
    exec(f"from obspy_scusum.{old} import *", names)
    del names["__builtins__"]
    assert names
    assert all(value is getattr(home, name) for name, value in names.items())


@pytest.mark.parametrize(
    "path",
    [
        "events.magnitude.LocalMagnitude",
        "events.magnitude.Reading",
        "events.picker.Arrival",
        "events.solution.Hypocentre",
        "metadata.periods.Period",
        "results.snippet.Snippet",
        "scan.contents.Contents",
        "trigger.calibration.Calibration",
        "trigger.detection.Detection",
    ],
)
def test_a_pickle_may_name_a_class_by_its_old_path(path):
    module, _, name = path.rpartition(".")
    assert pickle.loads(f"cobspy_scusum.{module}\n{name}\n.".encode()).__name__ == name


def test_each_heading_of_the_method_leads_to_one_file_or_folder():
    page = (ROOT / "docs" / "method.md").read_text()
    headings = re.findall("^## (.+)", page.partition("## Where it loses")[0], re.MULTILINE)
    places = dict(
        re.findall(r"^\| (.+?) \| `([^`]+)` \|", page.partition("## Where the code is")[2], re.MULTILINE)
    )
    assert list(places) == headings
    assert [place for place in places.values() if not (ROOT / "obspy_scusum" / place).exists()] == []


def test_the_papers_detectors_load_no_obspy():
    code = "import sys, obspy_scusum.changepoint; sys.exit('obspy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_setup_cfg_lists_every_package():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {
        ".".join(file.parent.relative_to(ROOT).parts) for file in ROOT.glob("obspy_scusum/**/__init__.py")
    }
    assert set(config["options"]["packages"].split()) == found | {"obspy_scusum.station_lists"}


def test_setup_cfg_installs_every_data_file():
    """The tests run on an editable install, which would hide a file that `pip install .` leaves out."""
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    patterns = ["*.py", "*.md", *map(str.strip, config["options.package_data"]["*"].split(","))]
    files = [*ROOT.glob("obspy_scusum/**/*.*"), *ROOT.glob("station_lists/*.*")]
    shipped = [file for file in files if "__pycache__" not in file.parts and not file.name.startswith(".")]
    assert [file for file in shipped if not any(map(file.match, patterns))] == []


def test_the_contributors_table_names_every_folder_and_module():
    table = (ROOT / "CONTRIBUTING.md").read_text().partition("## Layout")[2].split("\n\n")[2]
    named = {name for row in table.splitlines()[2:] for name in re.findall("`(.+?)`", row.split("|")[1])}
    found = {
        f"{file.parent.relative_to(ROOT / 'obspy_scusum')}/"
        for file in ROOT.glob("obspy_scusum/*/**/__init__.py")
    }
    found |= {file.stem for file in ROOT.glob("obspy_scusum/[a-z]*.py")}
    assert named == found
