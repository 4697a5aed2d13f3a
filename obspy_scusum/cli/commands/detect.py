"""The commands on one record: `scusum detect`, `learn`, `calibrate` and `demo`, and their `settings`."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options, outputs
from obspy_scusum.cli.options import with_groups


@with_groups()
def detect(
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
    out: outputs.EventsOut = None,
    picks: outputs.PicksOut = None,
    plot: outputs.PlotOut = None,
    format: outputs.Format = None,
    report: options.Report = None,
    store: Annotated[
        Path | None,
        typer.Option(
            "--store", metavar="FILE", help="Save the run to review it. Its decisions outlast a rerun."
        ),
    ] = None,
) -> None:
    """Find the events in waveform files, an SDS archive or a data centre."""
    from obspy_scusum.detecting import run

    outputs.check_outputs(out, picks, plot, format)
    if report:
        options.check_page(report)
    if store:
        from obspy_scusum.store.report import check_not_store
        from obspy_scusum.store.save import check_target

        for path in (out, picks, plot, report):
            check_not_store(path, store)
        check_target(store)
    setup = trigger.setup()
    stream = source.load_stream()
    result = run(stream, source.with_responses(setup), not trigger.no_learn, source.asked_span())
    if store:
        result.save(store, source.open())
    outputs.write_outputs(result, out, picks, plot, format)
    if report:
        result.write_report(report)


@with_groups(
    without=("method", "threshold", "no_learn", "communities", "calibration", "false_alarms_per_day")
)
def learn(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The communities, as JSON.")],
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
) -> None:
    """Learn the source areas from a record's clearest events, and save them.

    Each is saved as a "community": the pattern in which its waves reach the stations. Give the file to
    --communities to find weaker events from the same places.
    """
    from obspy_scusum.detecting import learn_with

    setup = trigger.setup()
    communities = learn_with(source.load_stream(), setup.at(source.station_list))
    communities.save(out)
    logging.getLogger(__name__).info("%r", communities)


@with_groups(without=("threshold", "no_learn", "calibration"))
def calibrate(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The calibration, as JSON.")],
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
    false_alarms_per_day: Annotated[
        float | None,
        typer.Option(
            "--false-alarms-per-day",
            metavar="RATE",
            help="The rate to calibrate for. By default 1, or the lowest that the record can measure.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", help="Seeds the time shifts.")] = 0,
) -> None:
    """Measure false alarms per day against score on your own noise, and save it."""
    from obspy_scusum.detecting import calibrate_with

    setup = replace(trigger, false_alarms_per_day=false_alarms_per_day).setup()
    calibration = calibrate_with(source.load_stream(), setup.at(source.station_list), seed)
    calibration.save(out)
    logging.getLogger(__name__).info("%r", calibration)


def demo(out: outputs.EventsOut = None, picks: outputs.PicksOut = None, plot: outputs.PlotOut = None) -> None:
    """Find and locate the events on four real stations that ship with ObsPy."""
    import obspy_scusum as scusum

    outputs.check_outputs(out, picks, plot)
    # The stations stand on slow sediments, in which the default crust scatters the epicentres by kilometres.
    result = scusum.detect(
        scusum.demo_stream(), learn=False, stations="demo", velocity=4.2, settings={"vp_vs": 1.85}
    )
    outputs.write_outputs(result, out, picks, plot)


def settings(
    preset: options.Preset = "local", settings: options.SettingsFile = None, assignments: options.Set = None
) -> None:
    """Print a preset's settings as TOML, to edit and pass to --settings."""
    from obspy_scusum.settings import Settings

    chosen = Settings.from_preset(preset, options.TriggerOptions(preset, settings, assignments).overrides())
    print(f"{'version = 1':28} # of this file's format")
    for name, field in Settings.model_fields.items():
        print(f"{f'{name} = {json.dumps(getattr(chosen, name))}':28} # {field.description}")
