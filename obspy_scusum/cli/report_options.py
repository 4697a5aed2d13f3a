"""The options that `detect`, `compare` and `report` share. Importing this is cheap."""

from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.errors import SettingsError

Reference = Annotated[
    str | None,
    typer.Option(
        "--reference",
        metavar="FILE|SERVICE",
        help="Known events: QuakeML, FDSN text, CSV, or an event service such as USGS.",
    ),
]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="A page that works offline.")
]


def check_page(path: Path) -> None:
    """Refuse a bad file name before the work. The ending also keeps a slip from overwriting an input."""
    if path.is_dir():
        raise SettingsError(f"{path} is a folder; name a file")
    if path.suffix.lower() not in (".html", ".htm"):
        raise SettingsError(f"the report is a web page: end {path} in .html")
