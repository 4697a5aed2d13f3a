"""`scusum demo`."""

from obspy_scusum.cli import outputs


def demo(out: outputs.EventsOut = None, picks: outputs.PicksOut = None, plot: outputs.PlotOut = None) -> None:
    """Find the events on four real stations that ship with ObsPy."""
    import obspy_scusum as scusum

    outputs.check_outputs(out, picks, plot)
    outputs.write_outputs(scusum.detect(scusum.demo_stream(), learn=False), out, picks, plot)
