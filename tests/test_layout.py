"""Imports point one way and form no circle, and the wheel holds every package."""

import configparser
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parent.parent
BASE = {"errors", "atomic", "jit", "progress", "settings", "textfile"}
OLD_PATH = '"""A released import path.'
LAYERS = ["changepoint", "metadata", "sources", "features", "trigger", "events", "results", "scan", "cli"]


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    texts = [file.read_text() for file in (ROOT / "obspy_scusum" / layer).rglob("*.py")]
    text = "".join(text for text in texts if not text.startswith(OLD_PATH))
    imported = set(re.findall(r"(?:from|import) obspy_scusum\.(\w+)", text))
    assert imported & BASE
    assert not imported & set(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.fixture(scope="module")
def imports():
    """What each file imports, be it at the top, inside a function or under TYPE_CHECKING."""
    graph = grimp.build_graph("obspy_scusum", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def test_no_file_is_in_an_import_circle(imports):
    assert "obspy_scusum.plots" in imports["obspy_scusum.results.result"]  # inside a function
    assert "obspy_scusum.detecting" in imports["obspy_scusum"]  # under TYPE_CHECKING
    graphlib.TopologicalSorter(imports).prepare()  # its error names the files of a circle


def test_the_package_uses_no_old_import_path(imports):
    files = [file for file in ROOT.glob("obspy_scusum/**/*.py") if file.read_text().startswith(OLD_PATH)]
    old = {".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for file in files}
    assert "obspy_scusum.trigger.detection" in old
    assert {module: used & old for module, used in imports.items() if used & old} == {}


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
    found = {f"{file.parent.name}/" for file in ROOT.glob("obspy_scusum/*/__init__.py")}
    found |= {file.stem for file in ROOT.glob("obspy_scusum/[a-z]*.py")}
    assert named == found | {"sources/fdsn/"}
