"""The options that say where waveforms come from, shared by the commands. Importing this is cheap."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obspy_scusum.errors import ScusumError, SettingsError

if TYPE_CHECKING:
    from obspy import Stream

    from obspy_scusum.metadata.stations import StationList
    from obspy_scusum.sources import Source

log = logging.getLogger(__name__)

Paths = Annotated[
    list[str] | None,
    typer.Argument(metavar="[PATH]...", help="Waveform files, folders or globs.", show_default=False),
]
Stations = Annotated[
    str | None,
    typer.Option(
        "--stations",
        metavar="FILE|NAME",
        help="StationXML, FDSN text, CSV, SEED ids, or yellowstone, ridgecrest, piton-de-la-fournaise, demo.",
    ),
]
Fdsn = Annotated[
    str | None, typer.Option("--fdsn", metavar="NAME|URL", help="A data centre, such as EARTHSCOPE or IRIS.")
]
Sds = Annotated[Path | None, typer.Option("--sds", metavar="DIR", help="An SDS archive.")]
Start = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="The start in UTC, as in 2019-07-04T17:00.")
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="The end in UTC, not included.")]
Cache = Annotated[
    Path | None,
    typer.Option("--cache", metavar="DIR", help="Keep what --fdsn downloads in this SDS archive."),
]
Network = Annotated[
    str | None, typer.Option("--network", metavar="CODES", help="Use these networks' stations, as in CI,PB.")
]
Latitude = Annotated[
    float | None, typer.Option("--latitude", metavar="DEGREES", help="The centre of a circle of stations.")
]
Longitude = Annotated[
    float | None, typer.Option("--longitude", metavar="DEGREES", help="The centre of a circle of stations.")
]
RadiusKm = Annotated[
    float | None,
    typer.Option("--radius-km", metavar="KM", help="Ask --fdsn for the stations in this circle."),
]


def open_source(
    paths: Sequence[str] | None = None,
    *,
    fdsn: str | None = None,
    sds: Path | None = None,
    cache: Path | None = None,
) -> "Source":
    """The source that exactly one of PATH, --fdsn and --sds names."""
    from obspy_scusum.sources import FDSNSource, FileSource, SDSSource

    _check_origin(paths, fdsn, sds, cache)
    if fdsn:
        return FDSNSource(fdsn, cache=cache)
    return SDSSource(sds) if sds else FileSource(paths or [])


def resolve_stations(
    stations: str | None = None,
    *,
    fdsn: str | None = None,
    start: str | None = None,
    end: str | None = None,
    network: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    radius_km: float | None = None,
) -> "StationList":
    """The stations that the options choose. For local data, choosing none means all."""
    from obspy_scusum.metadata.station_files import read_stations
    from obspy_scusum.metadata.stations import StationList
    from obspy_scusum.sources import fetch_stations

    circle = any(value is not None for value in (latitude, longitude, radius_km))
    if stations is not None:
        if network or circle:
            raise SettingsError("give --stations, or --network and the circle, but not both")
        return read_stations(stations)
    if fdsn:
        if not (network or circle):
            raise SettingsError(
                "--fdsn needs --stations, --network, or --latitude, --longitude and --radius-km"
            )
        return fetch_stations(
            fdsn, start, end, network=network, latitude=latitude, longitude=longitude, radius_km=radius_km
        )
    if circle:
        raise SettingsError("a circle of stations needs --fdsn. For local data use --stations or --network.")
    return StationList(f"{code}.*" for code in (network or "*").split(","))


def load_stream(
    paths: Sequence[str] | None = None,
    *,
    stations: "str | StationList | None" = None,
    fdsn: str | None = None,
    sds: Path | None = None,
    start: str | None = None,
    end: str | None = None,
    cache: Path | None = None,
    network: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    radius_km: float | None = None,
) -> "Stream":
    """The waveforms that the options choose, up to 10^9 samples. One warning names what did not come.

    A command that needs coordinates too calls `resolve_stations` first, and passes the list as `stations`.
    """
    from obspy_scusum.metadata.stations import StationList
    from obspy_scusum.sources import files
    from obspy_scusum.sources.base import account
    from obspy_scusum.sources.load import load
    from obspy_scusum.sources.spans import ALL_TIME

    _check_origin(paths, fdsn, sds, cache)
    span = ALL_TIME if paths else required_span(start, end)
    if not isinstance(stations, StationList):
        stations = resolve_stations(
            stations,
            fdsn=fdsn,
            start=start,
            end=end,
            network=network,
            latitude=latitude,
            longitude=longitude,
            radius_km=radius_km,
        )
    if paths:
        stream = files.read_waveforms(paths, stations, start, end, max_samples=files.MAX_SAMPLES)
        fetched = account(stream, stations, span, {})
    else:
        fetched = load(open_source(fdsn=fdsn, sds=sds, cache=cache), stations, span, files.MAX_SAMPLES)
    if not fetched.stream:
        raise ScusumError(f"nothing to work on from {start} to {end}: {fetched.summary()}")
    if fetched.summary():
        log.warning("%s", fetched.summary())
    return fetched.stream


def required_span(start: str | None, end: str | None) -> tuple[int, int]:
    """--start and --end, in nanoseconds since 1970."""
    from obspy_scusum.sources.base import span_of

    if start is None or end is None:
        raise SettingsError("--fdsn and --sds need both --start and --end")
    return span_of(start, end)


def _check_origin(
    paths: Sequence[str] | None, fdsn: str | None, sds: Path | None, cache: Path | None
) -> None:
    if sum(map(bool, (paths, fdsn, sds))) != 1:
        raise SettingsError("say where the waveforms are with one of: PATH, --fdsn NAME, --sds DIR")
    if cache and not fdsn:
        raise SettingsError("--cache keeps downloads, so it needs --fdsn")
