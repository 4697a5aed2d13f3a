"""Starts EarthScope's portable-fdsnws-dataselect on loopback. It serves waveforms only."""

import socket
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import requests

_PROGRAMS = Path(__file__).parents[2] / ".venv-server" / "bin"
_SETTINGS = """
[index_db]
path = {folder}/index.sqlite
table = tsindex
summary_table = tsindex_summary
[server]
interface = 127.0.0.1
port = {port}
request_limit = 0
[logging]
path = {folder}/server.log
"""


@contextmanager
def real_dataselect(stream, folder):
    """Serve `stream` from the scratch `folder`; yields the base URL."""
    indexer, server = _PROGRAMS / "mseedindex", _PROGRAMS / "portable-fdsnws-dataselect"
    if not (indexer.exists() and server.exists()):
        pytest.skip("the real server is not installed: run `make .venv-server/installed`")
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"{number}.mseed" for number in range(len(stream))]
    for trace, path in zip(stream, files, strict=True):
        trace.write(path, format="MSEED", reclen=512)
    subprocess.run([indexer, "-sqlite", folder / "index.sqlite", *files], check=True, capture_output=True)
    with closing(sqlite3.connect(folder / "index.sqlite")) as index, index:
        index.execute("UPDATE tsindex SET timeindex = NULL")  # with it, the server sends too little
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = folder / "server.ini"
    settings.write_text(_SETTINGS.format(folder=folder, port=port))
    subprocess.run([server, "-i", settings], check=True, capture_output=True)
    url = f"http://127.0.0.1:{port}"
    with (folder / "output.txt").open("w") as output:
        process = subprocess.Popen([server, settings], stdout=output, stderr=output)
    try:
        _wait_for(url, process, folder)
        yield url
    finally:
        process.kill()
        process.wait()


def _wait_for(url, process, folder):
    stop = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < stop:
        with suppress(requests.RequestException):
            requests.get(f"{url}/fdsnws/dataselect/1/version", timeout=5).raise_for_status()
            return
        time.sleep(0.05)
    pytest.fail(f"the server did not start: {(folder / 'output.txt').read_text()}")
