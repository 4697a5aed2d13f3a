"""`scusum demo`."""

from obspy_scusum.cli import options


def demo(out: options.EventsOut = None, picks: options.PicksOut = None, plot: options.PlotOut = None) -> None:
    """Find the events on four real stations that ship with ObsPy."""
    import obspy_scusum as scusum

    options.check_outputs(out, picks, plot)
    options.write_outputs(scusum.detect(scusum.demo_stream(), learn=False), out, picks, plot)
