"""Responses for the made-up network, and a short record with a located and an unlocated event."""

from dataclasses import replace

import numpy as np
from obspy.core.inventory import Channel, InstrumentSensitivity, Response
from support.located import FRAME, MODEL, SITES, SOURCE, arrivals, inventory, locator_of, sequence
from support.synthetic import T0

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre, LocalMagnitude
from obspy_scusum.events.size.sizing import with_sizes
from obspy_scusum.options import Setup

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


def event_at(source=SOURCE):
    """A detection at its true origin, so that neither the trigger nor the locator plays a part."""
    (latitude,), (longitude,) = FRAME.to_degrees(np.array(source[:2]))
    origin = Hypocentre((T0 + source[3]).ns, latitude, longitude, source[2], *[1] * 8)
    first = T0 + arrivals(source).min()
    return Detection(f"made-up-{source[3]}", first, 9, first, 5, "scusum", "", {}, origin=origin)


def sized(stream, events, stations=None, settings=None):
    """The events with their sizes, and the notes."""
    setup = Setup.resolve(settings=settings, stations=stations or with_responses(), velocity=MODEL)
    network = locator_of(stream).network
    network.settings, network.notes = setup.settings, {}
    return with_sizes(events, network, setup), network.describe_notes()


def measure(stream, stations=None, settings=None):
    return sized(stream, [event_at()], stations, settings)[0][0].magnitude


def of_every_type(event):
    """An event that has an ML, again with an Mw over a clipped ML, an ML over an Mw, and an Md."""
    ml = event.magnitude
    magnitudes = (
        LocalMagnitude(6.4, 0.1, 3, ml.readings, "Mw", second=ml._replace(value=5.9, lower_bound=True)),
        ml._replace(value=4.6, second=LocalMagnitude(4.2, None, 1, (), "Mw")),
        LocalMagnitude(2.1, 0.3, 5, (), "Md", lower_bound=True),
    )
    return [
        replace(event, event_id=f"{event.event_id}-{k}", time=event.time + k + 1, magnitude=own)
        for k, own in enumerate(magnitudes)
    ]


def two_events():
    stream = sequence(SOURCES)
    for trace in stream:
        trace.data = trace.data.round().astype("int32")
    return stream
