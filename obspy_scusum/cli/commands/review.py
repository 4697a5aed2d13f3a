"""`scusum review`."""

from pathlib import Path
from typing import Annotated

import typer


def review(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="From `scusum scan` or `detect --store`.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="By default any free one.", show_default=False)
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    source: Annotated[
        str | None,
        typer.Option(metavar="PATH|NAME", help="Where the waveforms are, if they have moved."),
    ] = None,
    author: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who decides; by default your login name.")
    ] = None,
) -> None:
    """Review a store's events in a browser: confirm, reject, repick and add them."""
    from obspy_scusum.review.server import serve
    from obspy_scusum.store.opened import open_store

    serve(open_store(store, source=source, author=author), port, browser=not no_browser)
