"""`scusum detect`."""

from obspy_scusum.cli import inputs, options


def detect(
    paths: inputs.Paths = None,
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
    method: options.Method = "scusum",
    threshold: options.Threshold = None,
    no_learn: options.NoLearn = False,
    communities: options.CommunitiesFile = None,
    calibration: options.CalibrationFile = None,
    rate: options.Rate = None,
    out: options.EventsOut = None,
    picks: options.PicksOut = None,
    plot: options.PlotOut = None,
) -> None:
    """Find the events in waveform files, an SDS archive or a data centre."""
    from obspy_scusum.detecting import run
    from obspy_scusum.trigger.options import Setup

    options.check_outputs(out, picks, plot)
    setup = Setup.resolve(
        preset, options.overrides(settings, assignments), method, threshold, communities, calibration, rate
    )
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
    stream = inputs.load_stream(paths, stations=chosen, fdsn=fdsn, sds=sds, start=start, end=end, cache=cache)
    options.write_outputs(run(stream, setup, learn=not no_learn), out, picks, plot)
