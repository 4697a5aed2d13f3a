"""`scusum compare`."""

from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options, outputs
from obspy_scusum.cli.options import with_groups
from obspy_scusum.errors import SettingsError

Window = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--window",
        metavar="BEFORE AFTER",
        help="Seconds around the expected arrival that count as dated correctly; by default the preset's.",
    ),
]
Table = Annotated[
    Path | None, typer.Option("--out", metavar="FILE.csv", help="Every event, and which method found it.")
]


@with_groups(without=("method", "threshold", "calibration"))
def compare(
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
    reference: options.Reference = None,
    window: Window = None,
    out: Table = None,
    plot: outputs.PlotOut = None,
    report: options.Report = None,
) -> None:
    """Run Spectral-CUSUM and STA/LTA on the same data, and score both against a catalogue."""
    from obspy_scusum import comparing
    from obspy_scusum.results.formats import export

    _check_outputs(out, plot, report, reference, source.stations)
    options = comparing.ComparisonOptions.resolve(
        source.with_responses(trigger.setup()), reference, source.station_list, window, trigger.velocity
    )
    comparison = options.run(source.load_stream(), learn=not trigger.no_learn)
    outputs.print_text(str(comparison))
    if out:
        export.write_table(comparison.events, out)
    if plot:
        outputs.save_plot(comparison.plot(), plot)
    if report:
        comparison.write_report(report)


def _check_outputs(out: Path | None, plot: Path | None, report: Path | None, *read: str | None) -> None:
    if out and out.suffix.lower() not in (".csv", ".txt", ""):
        raise SettingsError(f"the table is CSV: end {out} in .csv")
    if out and out.expanduser().resolve() in {Path(name).expanduser().resolve() for name in read if name}:
        raise SettingsError(f"{out} is also an input, which would be overwritten. Name another file.")
    outputs.check_outputs(out, None, plot)
    if report:
        options.check_page(report)
