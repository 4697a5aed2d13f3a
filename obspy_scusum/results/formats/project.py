"""What a folder for another locator must know before it is written: its stations, delays and extent."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.earth.places import are_astray
from obspy_scusum.errors import ScusumError, abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import finite, printable
from obspy_scusum.events.records import PhasePick
from obspy_scusum.metadata.sites import Site
from obspy_scusum.results.formats.bulletins import fits_in_words, name_labels
from obspy_scusum.results.formats.labels import Labels

log = logging.getLogger(__name__)

Files = dict[str, Iterable[str]]  # the text of each file, piece by piece, by its name


class Project:
    """The events that a program `takes`, with the picks of stations that have coordinates.

    `detections` is gone through more than once, so that a store's events need not all be in memory.

    Attributes
    ----------
    sites : dict
        By label.
    delays : dict
        By label and phase, the correction in seconds that most picks have, clock errors included.
    corners : ndarray
        The least and the greatest km east, north and down in `frame`, of the stations and the origins.
    """

    def __init__(
        self,
        program: str,
        detections: Iterable[Detection],
        geometry: Geometry,
        takes: Callable[[Detection], bool],
        needs: str,
    ) -> None:
        self._detections, self._takes, self.model = detections, takes, geometry.model
        self._labels = Labels(geometry.sites)
        self._label_of: dict[str, str] = {}  # by SEED id
        self.sites: dict[str, Site] = {}
        self.stations: dict[str, str] = {}  # NET.STA by label
        self._place_stations(geometry, program)

        corrections: dict[tuple[str, str], Counter[float]] = defaultdict(Counter)
        self.pick_counts: Counter[int] = Counter()  # the events that have each number of picks
        origins = []
        for event in self:
            self.pick_counts[len(event.phases)] += 1
            if event.origin:
                origins.append((event.origin.latitude, event.origin.longitude, event.origin.depth_km))
            for pick in event.phases:
                if (late := finite(pick.correction_s)) is not None:
                    corrections[self.label(pick), pick.phase][round(late, 4)] += 1
        self.count = self.pick_counts.total()
        if not self.count:
            raise ScusumError(f"{program} needs events with {needs}, and there are none")
        if self.count < self._offered:
            lost = self._offered - self.count
            log.warning("%s needs %s: %d of %d events left out", program, needs, lost, self._offered)
        self.delays = {key: counts.most_common(1)[0][0] for key, counts in sorted(corrections.items())}
        self.origin_depths_km = [depth for _, _, depth in origins]
        places = np.array([*self.sites.values(), *origins])
        self.frame = Frame.around(*places[: len(self.sites), :2].T)
        points = np.column_stack([self.frame.to_km(*places[:, :2].T), places[:, 2]])
        self.corners = np.array([points.min(axis=0), points.max(axis=0)])

    def _place_stations(self, geometry: Geometry, program: str) -> None:
        seed_ids: set[str] = set()
        self._offered = 0
        for event in self._detections:
            self._offered += 1
            seed_ids.update(pick.seed_id for pick in event.all_phases)
        names = {seed_id: seed_id.rsplit(".", 2)[0] for seed_id in sorted(seed_ids)}
        placed = {name: site for name in names.values() if (site := geometry.site(name))}
        for name in list(compress(placed, are_astray(tuple(placed.values())))) if placed else ():
            del placed[name]
        for seed_id, name in names.items():
            if name in placed and fits_in_words(seed_id):
                label = self._label_of[seed_id] = self._labels[seed_id]
                self.sites[label], self.stations[label] = placed[name], name
        if lost := sorted({printable(names[seed_id]) for seed_id in seed_ids - self._label_of.keys()}):
            log.warning("%s gets no picks of these, whose place or code is unfit: %s", program, abridge(lost))
        name_labels(self._labels, program)

    def __iter__(self) -> Iterator[Detection]:
        """The events, each with all its usable picks in `phases`."""
        for event in self._detections:
            picks = tuple(pick for pick in event.all_phases if pick.seed_id in self._label_of)
            held = replace(event, phases=picks, arrivals=())
            if self._takes(held):
                yield held

    def label(self, pick: PhasePick) -> str:
        return self._label_of[pick.seed_id]

    @property
    def width_km(self) -> float:
        """The diagonal of the map that holds the stations and the origins."""
        return float(np.hypot(*(self.corners[1] - self.corners[0])[:2]))

    def station_table(self) -> Iterator[str]:
        """Which station each label stands for, and its delays."""
        yield "label,station,p_delay_s,s_delay_s\n"
        for label, station in self.stations.items():
            p_delay, s_delay = (self.delays.get((label, phase), 0.0) for phase in "PS")
            yield f"{as_cell(label)},{as_cell(station)},{p_delay:.4f},{s_delay:.4f}\n"


def as_cell(text: str) -> str:
    """For a CSV file, in which a spreadsheet must not take it for a formula."""
    text = "'" * text.lstrip().startswith(("=", "+", "-", "@")) + printable(text)
    return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text


def script(*commands: str) -> list[str]:
    """A shell script that runs the commands in its own folder, and stops at the first that fails."""
    return [f"{line}\n" for line in ("#!/bin/sh", "set -e", 'cd "$(dirname "$0")"', *commands)]
