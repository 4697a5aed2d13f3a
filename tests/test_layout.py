"""Imports point one way, and the wheel holds every package."""

import configparser
import re
from pathlib import Path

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


def test_setup_cfg_lists_every_package():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {
        ".".join(file.parent.relative_to(ROOT).parts) for file in ROOT.glob("obspy_scusum/**/__init__.py")
    }
    assert set(config["options"]["packages"].split()) == found | {"obspy_scusum.station_lists"}
