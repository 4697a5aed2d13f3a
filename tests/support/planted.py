"""Scans of plain noise with planted events, so that no test hangs on what the trigger finds."""

import functools
from dataclasses import replace
from unittest import mock

from support import reports, synthetic
from support.synthetic import T0

from obspy_scusum.scan import scan, worker

SECONDS = 600


def sized(seconds, magnitude=None, amplitude=None):
    return reports.plainly_named(reports.located(seconds, magnitude=magnitude, amplitude=amplitude))


@functools.cache
def quiet():
    return synthetic.noise(4, SECONDS + 700, 50.0, start=T0 - 500)


def planting(events):
    def search(self, task, fetched, real=worker.Work._search):
        start, end = task.span
        own = [event for event in events if start <= event.time.ns < end]
        return replace(real(self, task, fetched), detections=own)

    return mock.patch.object(worker.Work, "_search", search)


def scan_with(events, store, end=SECONDS, **options):
    with planting(events):
        return scan(quiet(), store, None, T0, T0 + end, **{"chunk": 200, "threshold": 1000} | options)
