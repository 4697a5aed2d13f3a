"""`scusum demo`."""

from obspy_scusum.cli import outputs


def demo(out: outputs.EventsOut = None, picks: outputs.PicksOut = None, plot: outputs.PlotOut = None) -> None:
    """Find and locate the events on four real stations that ship with ObsPy."""
    import obspy_scusum as scusum

    outputs.check_outputs(out, picks, plot)
    # The stations stand on slow sediments, in which the default crust scatters the epicentres by kilometres.
    result = scusum.detect(
        scusum.demo_stream(), learn=False, stations="demo", velocity=4.2, settings={"vp_vs": 1.85}
    )
    outputs.write_outputs(result, out, picks, plot)
