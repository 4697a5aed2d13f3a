"""Responses for the made-up network, and a short record with a located and an unlocated event."""

from obspy.core.inventory import Channel, InstrumentSensitivity, Response
from support.located import SITES, inventory, sequence

GAIN = 1e9  # counts per m/s
SOURCES = [(3.0, -2.0, 8.0, 40.0), (-5.0, 4.0, 6.0, 90.0)]


def flat(gain=GAIN, units="M/S"):
    return Response(instrument_sensitivity=InstrumentSensitivity(gain, 1.0, units, "COUNTS"))


def with_responses(*epochs, band="HH"):
    """Each epoch is a response, its start and its end."""
    listed = inventory(SITES)
    for station in listed[0]:
        place = station.latitude, station.longitude, station.elevation, 0
        station.channels = [
            Channel(band + code, "", *place, response=response, start_date=start, end_date=end)
            for code in "ZNE"
            for response, start, end in epochs or [(flat(), None, None)]
        ]
    return listed


def two_events():
    stream = sequence(SOURCES)
    for trace in stream:
        trace.data = trace.data.round().astype("int32")
    return stream
