"""Plain records: arrivals, what the locator is given and finds, and a magnitude with its readings."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

Phase: TypeAlias = Literal["P", "S"]
EventKind: TypeAlias = Literal["local", "regional", "teleseism"]
Status: TypeAlias = Literal["automatic", "confirmed", "rejected"]
MagnitudeType: TypeAlias = Literal["ML", "Mw", "Md"]
PHASES: tuple[Phase, Phase] = ("P", "S")
P, S = range(2)  # their places in an array or a pair
LOCAL_KM = 100.0  # from the nearest station. Farther out or down, rays pass through the mantle.
CONFIDENCE = 68.3  # per cent; how often the truth lies within each of an origin's errors
# The squared radius of the circle that holds it so often, in units of one coordinate's variance.
CIRCLE_CHI_SQUARE = -2 * math.log(1 - CONFIDENCE / 100)

# Upper-case NET.STA to the seconds by which its P and its S come later than the model says.
Corrections: TypeAlias = Mapping[str, tuple[float, float]]


def station_of(seed_id: str) -> str:
    """Upper-case ``NET.STA``."""
    return seed_id.rsplit(".", 2)[0].upper()


class Arrival(NamedTuple):
    """The numbers of one automatic P pick, which is cheaper to hold than an ObsPy Pick."""

    seed_id: str
    time_ns: int
    uncertainty: float  # s
    snr: float  # RMS amplitude just after the onset over that before it


class Trial(NamedTuple):
    """A rough source that explains a detection, and the detection's first arrival."""

    latitude: float
    longitude: float
    depth_km: float
    origin_ns: int
    first_arrival_ns: int


class PhasePick(NamedTuple):
    """A P or S pick. The four fields after `snr` relate it to the origin, and are None if there is none."""

    seed_id: str
    phase: Phase
    time_ns: int
    uncertainty_s: float
    snr: float  # RMS amplitude just after the onset over that before it
    residual_s: float | None = None  # the pick less the predicted time, which includes the correction
    correction_s: float | None = None
    distance_km: float | None = None  # from the epicentre
    azimuth_deg: float | None = None  # of the station, from the epicentre
    author: str | None = None  # who made it; None for an automatic pick

    @property
    def station(self) -> str:
        """Upper-case ``NET.STA``."""
        return station_of(self.seed_id)


class Hypocentre(NamedTuple):
    """An origin. Its errors hold at 68% confidence, and allow for an error of the velocity model.

    `time_ns` is in nanoseconds since 1970, and `depth_km` is below sea level. `gap_deg` is the widest angle,
    seen from the epicentre, that holds no station with a pick.
    """

    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    time_error_s: float
    horizontal_error_km: float  # the radius of a circle
    depth_error_km: float | None  # None where the depth is fixed
    rms_s: float
    gap_deg: float
    p_count: int
    s_count: int
    station_count: int
    # The ellipse of the epicentre's error: its half axes, and the longer one's angle east of north.
    major_error_km: float | None = None
    minor_error_km: float | None = None
    major_azimuth_deg: float | None = None

    @property
    def depth_fixed(self) -> bool:
        """Whether the picks left the depth open, or would have put the source above the ground."""
        return self.depth_error_km is None

    @property
    def outside_network(self) -> bool:
        """Whether the stations with picks all lie to one side."""
        return self.gap_deg > 180


class Direction(NamedTuple):
    """Where a P wave came from, as seen from the network's centre, and how steeply."""

    back_azimuth_deg: float
    slowness_s_per_deg: float


class Solution(NamedTuple):
    """An event's picks, earliest first, and its origin. With no origin, the picks are P only."""

    picks: tuple[PhasePick, ...]
    origin: Hypocentre | None
    direction: Direction | None = None
    has_rival: bool = False  # whether another origin, far from this one, fits the picks about as well
    support: float = 0.0  # the worth of its picks above chance

    @property
    def nearest_km(self) -> float:
        """From its source to the nearest station with a pick. It needs an origin."""
        assert self.origin
        distances_km = (pick.distance_km for pick in self.picks if pick.distance_km is not None)
        return math.hypot(min(distances_km), self.origin.depth_km)


UNSOLVED = Solution((), None)


class Reading(NamedTuple):
    """The largest swing of one channel on a Wood-Anderson seismograph of magnification 1."""

    seed_id: str
    time_ns: int
    amplitude_nm: float
    period_s: float
    magnitude: float


class LocalMagnitude(NamedTuple):
    """The network's preferred magnitude, of the given `type`, from `station_count` stations.

    `readings` are those of the event's ML, whichever type is preferred. An event with both ML and Mw has
    the other as its `second`. A `lower_bound` comes from clipped or cut records.
    """

    value: float
    uncertainty: float | None  # the stations' scatter; None for a single station
    station_count: int
    readings: tuple[Reading, ...]
    type: MagnitudeType = "ML"
    lower_bound: bool = False
    second: "LocalMagnitude | None" = None

    @property
    def local(self) -> "LocalMagnitude | None":
        """The event's ML, whether it is preferred or not."""
        return self if self.type == "ML" else self.second

    @property
    def prefix(self) -> str:
        """The `type`, with ``≥`` after it for a lower bound."""
        return f"{self.type} ≥" if self.lower_bound else self.type

    @property
    def label(self) -> str:
        """Such as ``Mw 6.4`` or ``ML ≥ 5.9``."""
        return f"{self.prefix} {self.value:z.1f}"
