"""`scusum demo`."""

from obspy_scusum.cli import outputs


def demo(out: outputs.EventsOut = None, picks: outputs.PicksOut = None, plot: outputs.PlotOut = None) -> None:
    """Find and locate the events on four real stations that ship with ObsPy."""
    import obspy_scusum as scusum

    outputs.check_outputs(out, picks, plot)
    result = scusum.detect(scusum.demo_stream(), learn=False, stations="demo")
    outputs.write_outputs(result, out, picks, plot)
