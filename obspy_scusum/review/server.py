"""Serves a store's review page on this machine's loopback address."""

import logging
import secrets
import tempfile
import threading
import webbrowser
from html import escape
from pathlib import Path

from waitress.server import create_server

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import ScusumError
from obspy_scusum.events.relocation import Basis, solutions_of
from obspy_scusum.review import event_list
from obspy_scusum.review.app import LARGEST_REQUEST_BYTES, make_app
from obspy_scusum.review.event_view import event_view
from obspy_scusum.store.opened import Store

HOST = "127.0.0.1"
THREADS = 16  # most of them wait for a slow source, and a verdict must not wait with them


def serve(store: Store, port: int, browser: bool) -> None:
    """Print the page's address, and answer until interrupted. Port 0 is any free one."""
    token = secrets.token_urlsafe(32)
    app = make_app(store, token)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server = create_server(
            app, host=HOST, port=port, threads=THREADS, max_request_body_size=LARGEST_REQUEST_BYTES
        )
    except OSError as error:
        raise ScusumError(
            f"cannot listen on port {port}: {error.strerror}. Choose another with --port."
        ) from error
    _warm_up(store)
    address = f"http://{HOST}:{server.effective_port}/?token={token}"  # type: ignore[union-attr]
    print(address, flush=True)
    logging.getLogger(__name__).info("Each decision is saved as you make it. Press Ctrl-C to stop.")
    with tempfile.TemporaryDirectory(prefix="scusum-review-") as folder:
        if browser:
            _open(address, Path(folder))
        server.run()


def _warm_up(store: Store) -> None:
    """Load the locator's kernels now, so that the first pick is answered as quickly as the others."""
    event = next((own for own in event_list.before(store).events if own.origin), None)
    if event and store.velocity:
        basis = Basis(store.settings, Geometry(store.velocity, store.sites), {})
        solutions_of([list(event.phases)], [event.origin], basis)
        event_view(store, event)


def _open(address: str, folder: Path) -> None:
    """By way of a private file, since every user of the machine can read a browser's command line."""
    page = folder / "open.html"
    page.write_text(f'<meta http-equiv="refresh" content="0; url={escape(address)}">', encoding="utf-8")
    threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
