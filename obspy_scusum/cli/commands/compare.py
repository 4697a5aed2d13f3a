"""`scusum compare`."""

from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options, report_options
from obspy_scusum.errors import SettingsError

Window = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--window",
        metavar="BEFORE AFTER",
        help="Seconds around the expected arrival in which a detection matches; by default from the preset.",
    ),
]
Velocity = Annotated[
    float | None,
    typer.Option("--velocity", metavar="KM/S", help="Of P waves, for travel times; by default 6."),
]
Table = Annotated[
    Path | None, typer.Option("--out", metavar="FILE.csv", help="Every event, and which method found it.")
]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="A page that works offline.")
]


def compare(
    paths: inputs.Paths = None,
    reference: report_options.Reference = None,
    stations: inputs.Stations = None,
    fdsn: inputs.Fdsn = None,
    sds: inputs.Sds = None,
    start: inputs.Start = None,
    end: inputs.End = None,
    cache: inputs.Cache = None,
    network: inputs.Network = None,
    latitude: inputs.Latitude = None,
    longitude: inputs.Longitude = None,
    radius_km: inputs.RadiusKm = None,
    preset: options.Preset = "local",
    settings: options.SettingsFile = None,
    assignments: options.Set = None,
    no_learn: options.NoLearn = False,
    communities: options.CommunitiesFile = None,
    rate: options.Rate = None,
    window: Window = None,
    velocity: Velocity = None,
    out: Table = None,
    plot: options.PlotOut = None,
    report: Report = None,
) -> None:
    """Run Spectral-CUSUM and STA/LTA on the same data, and score both against a catalogue."""
    from obspy_scusum import comparing
    from obspy_scusum.atomic import atomic_path
    from obspy_scusum.results import export
    from obspy_scusum.scoring import known_events

    _check_outputs(out, plot, report, reference, stations)
    chosen = inputs.resolve_stations(
        stations,
        fdsn=fdsn,
        start=start,
        end=end,
        network=network,
        latitude=latitude,
        longitude=longitude,
        radius_km=radius_km,
    )
    plan = comparing.Plan.resolve(
        reference,
        preset,
        options.overrides(settings, assignments),
        communities,
        rate,
        chosen,
        window,
        known_events.VELOCITY if velocity is None else velocity,
    )
    stream = inputs.load_stream(paths, stations=chosen, fdsn=fdsn, sds=sds, start=start, end=end, cache=cache)
    comparison = plan.run(stream, learn=not no_learn)
    print(comparison)
    if out:
        export.write_table(comparison.events, out)
    if plot:
        with atomic_path(plot) as scratch:
            comparison.plot().savefig(scratch, dpi=150)
    if report:
        comparison.write_report(report)


def _check_outputs(out: Path | None, plot: Path | None, report: Path | None, *read: str | None) -> None:
    if out and out.suffix.lower() not in (".csv", ".txt", ""):
        raise SettingsError(f"the table is CSV: end {out} in .csv")
    if out and out.expanduser().resolve() in {Path(name).expanduser().resolve() for name in read if name}:
        raise SettingsError(f"{out} is also an input, which would be overwritten. Name another file.")
    options.check_outputs(out, None, plot)
    if report:
        report_options.check_page(report)
