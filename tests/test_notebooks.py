"""The example notebooks run, offline and against a data centre on loopback."""

from pathlib import Path

import nbclient
import nbformat
import pytest
from obspy import UTCDateTime
from support.fdsn_server import FaultyServer
from support.synthetic import add_event, noise

from obspy_scusum.sources import read_stations

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))
OFFLINE = "DATA_CENTRE = None"
START = UTCDateTime("2017-06-16T00:30")


@pytest.fixture(autouse=True)
def plain_jupyter(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))


def execute(notebook, folder):
    """The text that the notebook shows, once it is known that every plot showed exactly once."""
    nbclient.execute(notebook, cwd=folder, timeout=600)
    text = []
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        shown = [output.get("data", {}) for output in cell.outputs]
        plotting = any(mark in cell.source for mark in (".plot_", ".plot(", "pyplot.show"))
        assert sum("image/png" in data for data in shown) == plotting, cell.source
        text += [data.get("text/plain", "") for data in shown]
    return "\n".join(text)


def test_there_are_three_and_none_holds_output():
    assert len(NOTEBOOKS) == 3
    for path in NOTEBOOKS:
        assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells)


@pytest.mark.parametrize(
    ("number", "expected"), [(0, "on 4 stations"), (1, "reference: 70"), (2, "estimated")]
)
def test_offline(number, expected, tmp_path):
    assert expected in execute(nbformat.read(NOTEBOOKS[number], 4), tmp_path)


@pytest.mark.parametrize(("number", "expected"), [(0, "8 events"), (1, "reference: 8")])
def test_one_line_points_them_at_a_data_centre(number, expected, tmp_path):
    names, times = ("YHB", "YHH", "YHL", "YDC", "YGC", "YFT"), [START + 60 + 160 * k for k in range(8)]
    stream = noise(seconds=1500, rate=50.0, start=START)
    for time in times:
        add_event(stream, time)
    for trace, name in zip(stream, names, strict=True):
        trace.id = f"WY.{name}.01.HHZ"
    place = read_stations("yellowstone").coordinates["WY.YHB"]
    notebook = nbformat.read(NOTEBOOKS[number], 4)
    with FaultyServer(stream, events=[(f"e{k}", t - 1, *place, 6, 1) for k, t in enumerate(times)]) as server:
        (cell,) = (cell for cell in notebook.cells if cell.source.startswith(OFFLINE))
        cell.source = cell.source.replace(OFFLINE, f"DATA_CENTRE = {server.url!r}")
        assert expected in execute(notebook, tmp_path)
