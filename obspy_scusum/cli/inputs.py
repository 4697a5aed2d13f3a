"""The options that say where waveforms come from, shared by the commands. Importing this is cheap."""

import functools
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obspy_scusum.errors import ScusumError, SettingsError

if TYPE_CHECKING:
    from obspy import Stream

    from obspy_scusum.metadata.stations import StationList
    from obspy_scusum.options import Setup
    from obspy_scusum.sources import FDSNSource, Source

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
RequestsPerMinute = Annotated[
    float | None,
    typer.Option("--requests-per-minute", metavar="RATE", help="Ask --fdsn at most this often (300)."),
]


@dataclass(frozen=True)
class SourceOptions:
    """Where the waveforms are, and which of them to use. Each field is a flag: see `with_groups`."""

    paths: Paths = None
    stations: Stations = None
    fdsn: Fdsn = None
    sds: Sds = None
    start: Start = None
    end: End = None
    cache: Cache = None
    network: Network = None
    latitude: Latitude = None
    longitude: Longitude = None
    radius_km: RadiusKm = None
    requests_per_minute: RequestsPerMinute = None

    @functools.cached_property
    def station_list(self) -> "StationList":
        """The chosen stations, read or fetched once. For local data, choosing none means all."""
        from obspy_scusum.metadata.station_files import read_stations
        from obspy_scusum.metadata.stations import StationList
        from obspy_scusum.sources import fetch_stations

        circle = any(value is not None for value in (self.latitude, self.longitude, self.radius_km))
        if self.stations is not None:
            if self.network or circle:
                raise SettingsError("give --stations, or --network and the circle, but not both")
            return read_stations(self.stations)
        if self.fdsn:
            if not (self.network or circle):
                raise SettingsError(
                    "--fdsn needs --stations, --network, or --latitude, --longitude and --radius-km"
                )
            return fetch_stations(
                self.fdsn,
                self.start,
                self.end,
                network=self.network,
                latitude=self.latitude,
                longitude=self.longitude,
                radius_km=self.radius_km,
                requests_per_minute=self.requests_per_minute,
            )
        if circle:
            raise SettingsError(
                "a circle of stations needs --fdsn. For local data use --stations or --network."
            )
        return StationList(f"{code}.*" for code in (self.network or "*").split(","))

    def with_responses(self, setup: "Setup") -> "Setup":
        """`setup` at the chosen stations. Responses that their list lacks come from --fdsn."""
        from obspy_scusum.sources.fdsn.responses import with_responses

        stations = self.station_list
        if self.fdsn and setup.geometry:
            self._check_origin()
            stations = with_responses(stations, self._centre(self.fdsn), self.required_span())
        return setup.at(stations)

    def open(self) -> "Source":
        """The source that exactly one of PATH, --fdsn and --sds names."""
        from obspy_scusum.sources import FileSource, SDSSource

        self._check_origin()
        if self.fdsn:
            return self._centre(self.fdsn)
        return SDSSource(self.sds) if self.sds else FileSource(self.paths or [])

    def load_stream(self) -> "Stream":
        """The chosen waveforms, up to 10^9 samples. One warning names what did not come."""
        from obspy_scusum.sources import files
        from obspy_scusum.sources.base import ALL_TIME, account
        from obspy_scusum.sources.client import load

        self._check_origin()
        span = ALL_TIME if self.paths else self.required_span()
        stations = self.station_list
        if self.paths:
            stream = files.read_waveforms(
                self.paths, stations, self.start, self.end, max_samples=files.MAX_SAMPLES
            )
            fetched = account(stream, stations, span, {})
        else:
            fetched = load(self.open(), stations, span, files.MAX_SAMPLES)
        if not fetched.stream:
            raise ScusumError(f"nothing to work on from {self.start} to {self.end}: {fetched.summary()}")
        if fetched.summary():
            log.warning("%s", fetched.summary())
        return fetched.stream

    def asked_span(self) -> tuple[float, float]:
        """--start and --end in nanoseconds since 1970, and infinite where they are not given."""
        from obspy_scusum.times import parse_time

        start = -math.inf if self.start is None else parse_time(self.start).ns
        return start, math.inf if self.end is None else parse_time(self.end).ns

    def required_span(self) -> tuple[int, int]:
        """--start and --end, in nanoseconds since 1970."""
        from obspy_scusum.sources.base import span_of

        if self.start is None or self.end is None:
            raise SettingsError("--fdsn and --sds need both --start and --end")
        return span_of(self.start, self.end)

    def _centre(self, name: str) -> "FDSNSource":
        from obspy_scusum.sources import FDSNSource

        return FDSNSource(name, cache=self.cache, requests_per_minute=self.requests_per_minute)

    def _check_origin(self) -> None:
        if sum(map(bool, (self.paths, self.fdsn, self.sds))) != 1:
            raise SettingsError("say where the waveforms are with one of: PATH, --fdsn NAME, --sds DIR")
        if self.cache and not self.fdsn:
            raise SettingsError("--cache keeps downloads, so it needs --fdsn")
        if self.requests_per_minute is not None and not self.fdsn:
            raise SettingsError("--requests-per-minute limits downloads, so it needs --fdsn")


def load_stream(paths: list[str] | None = None, **options: Any) -> "Stream":
    """A released name for `SourceOptions.load_stream`, with the flags as arguments."""
    return SourceOptions(paths, **options).load_stream()
