"""`scusum detect`."""

from obspy_scusum.cli import inputs, options, outputs, report_options
from obspy_scusum.cli.groups import with_groups


@with_groups()
def detect(
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
    out: outputs.EventsOut = None,
    picks: outputs.PicksOut = None,
    plot: outputs.PlotOut = None,
    format: outputs.Format = None,
    report: report_options.Report = None,
) -> None:
    """Find the events in waveform files, an SDS archive or a data centre."""
    from obspy_scusum.detecting import run

    outputs.check_outputs(out, picks, plot, format)
    if report:
        report_options.check_page(report)
    setup = trigger.setup()
    result = run(source.load_stream(), source.with_responses(setup), learn=not trigger.no_learn)
    outputs.write_outputs(result, out, picks, plot, format)
    if report:
        result.write_report(report)
