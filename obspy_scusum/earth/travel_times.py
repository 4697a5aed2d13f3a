"""Times of the first P and S waves: exact in flat layers near a source, and on a round Earth beyond."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.earth.round_earth import TABLE_STEP_KM, time_table
from obspy_scusum.metadata.velocity import VelocityModel

# The Earth is flat up to this distance and depth. Over a further share of each, the round one takes over.
FLAT_DISTANCE_KM = 150.0
FLAT_DEPTH_KM = 45.0
BLENDED_SHARE = 1 / 3
# The time is stationary in the ray parameter, so a ray that lands this near is right to microseconds.
_LANDS_WITHIN = 1e-4
_MOST_STEPS = 50


class _Earth(NamedTuple):
    """The `edges` between the flat layers, their `speeds` as (phase, layer), and the `time_table`."""

    edges: np.ndarray
    speeds: np.ndarray
    table: np.ndarray


def travel_times(
    model: VelocityModel, distance_km: ArrayLike, source_depth_km: ArrayLike, receiver_depth_km: ArrayLike
) -> np.ndarray:
    """Seconds that the first P and the first S take.

    The arguments broadcast, and the result has one more axis, for P and S. Distances are along the surface.
    Depths are below sea level, and the top layer extends upward without end.
    """
    shape = np.broadcast_shapes(*map(np.shape, (distance_km, source_depth_km, receiver_depth_km)))
    pairs = np.empty((3, *shape))
    pairs[0], pairs[1], pairs[2] = distance_km, source_depth_km, receiver_depth_km
    return _first_arrivals(_earth(model), pairs.reshape(3, -1)).reshape(*shape, 2)


def rays(model: VelocityModel, sources: np.ndarray, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """As (event, station, phase, 4): the time's slopes in s/km as the source moves, and then the time.

    `sources` (event, 3 or more) and `places` (event, station, 3) are in km east, north and down.
    Only the rays that are `wanted`, as (event, station, phase), are filled in.
    """
    return _rays(_earth(model), sources, places, wanted)


@functools.lru_cache(16)
def _earth(model: VelocityModel) -> _Earth:
    edges = np.array([-np.inf, *model.tops[1:], np.inf])
    return _Earth(edges, np.array([model.vp, model.vs]), time_table(model))


@kernel
def _first_arrivals(earth: _Earth, pairs: np.ndarray) -> np.ndarray:
    speeds = earth.speeds
    times, ratio, same_path = np.empty((pairs.shape[1], 2)), speeds[0, 0] / speeds[1, 0], True
    for layer in range(speeds.shape[1]):
        same_path &= abs(speeds[0, layer] / speeds[1, layer] - ratio) < 1e-12
    for k in range(pairs.shape[1]):
        distance, source, receiver = pairs[0, k], pairs[1, k], pairs[2, k]
        times[k, 0] = _ray(earth, 0, distance, source, receiver)[0]
        if same_path and not _roundness(distance, source):
            times[k, 1] = ratio * times[k, 0]
        else:
            times[k, 1] = _ray(earth, 1, distance, source, receiver)[0]
    return times


@kernel
def _rays(earth: _Earth, sources: np.ndarray, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    out = np.zeros((len(places), places.shape[1], 2, 4))
    for event in range(len(places)):
        for k in range(places.shape[1]):
            east, north = sources[event, 0] - places[event, k, 0], sources[event, 1] - places[event, k, 1]
            distance = math.sqrt(east**2 + north**2)
            for phase in range(2):
                if wanted[event, k, phase]:
                    time, p, downward = _ray(earth, phase, distance, sources[event, 2], places[event, k, 2])
                    out[event, k, phase, 0] = p * east / max(distance, 1e-9)
                    out[event, k, phase, 1] = p * north / max(distance, 1e-9)
                    out[event, k, phase, 2] = downward
                    out[event, k, phase, 3] = time
    return out


@inlined
def _roundness(distance: float, depth: float) -> float:
    """The round Earth's share in a time, from 0 to 1."""
    beyond = max(distance / FLAT_DISTANCE_KM, depth / FLAT_DEPTH_KM) - 1
    return min(max(beyond / BLENDED_SHARE, 0.0), 1.0)


@inlined
def _ray(
    earth: _Earth, phase: int, distance: float, source: float, receiver: float
) -> tuple[float, float, float]:
    """The time, and its slopes as the source moves away and as it moves down.

    In flat layers those are p, and sqrt(1/v^2 - p^2) if the ray leaves upward.
    """
    edges, speeds, table = earth
    share = _roundness(distance, source)
    time = p = downward = 0.0
    if share < 1:
        time, p, toward = _first_ray(edges, speeds, phase, distance, source, receiver)
        layer = 0
        while layer + 1 < speeds.shape[1] and edges[layer + 1] <= source:
            layer += 1
        vertical = math.sqrt(max(0.0, 1 / speeds[phase, layer] ** 2 - p**2))
        downward = vertical if toward <= source else -vertical
    if share > 0:
        far_time, far_p, far_downward = _looked_up(table, phase, distance, source)
        far_time -= receiver * math.sqrt(max(0.0, 1 / speeds[phase, 0] ** 2 - far_p**2))
        p += share * (far_p - p)
        downward += share * (far_downward - downward)
        if share < 1:  # the share itself grows as the source moves
            if distance / FLAT_DISTANCE_KM > source / FLAT_DEPTH_KM:
                p += (far_time - time) / (BLENDED_SHARE * FLAT_DISTANCE_KM)
            else:
                downward += (far_time - time) / (BLENDED_SHARE * FLAT_DEPTH_KM)
        time += share * (far_time - time)
    return time, p, downward


@inlined
def _looked_up(table: np.ndarray, phase: int, distance: float, depth: float) -> tuple[float, float, float]:
    """The bilinear time and its two slopes. Beyond the table's edges it goes on straight."""
    x, z = distance / TABLE_STEP_KM, depth / TABLE_STEP_KM
    column = min(max(int(x), 0), table.shape[2] - 2)
    row = min(max(int(z), 0), table.shape[1] - 2)
    upper, lower = table[phase, row, column], table[phase, row + 1, column]
    upper_slope, lower_slope = (
        table[phase, row, column + 1] - upper,
        table[phase, row + 1, column + 1] - lower,
    )
    upper += (x - column) * upper_slope
    lower += (x - column) * lower_slope
    slope = upper_slope + (z - row) * (lower_slope - upper_slope)
    return upper + (z - row) * (lower - upper), slope / TABLE_STEP_KM, (lower - upper) / TABLE_STEP_KM


@inlined
def _first_ray(
    edges: np.ndarray, speeds: np.ndarray, phase: int, distance: float, source: float, receiver: float
) -> tuple[float, float, float]:
    """t = min(direct wave, head wave in each layer that lies below or above both ends).

    Also that ray's parameter p, and the depth toward which it leaves the source.
    """
    upper, lower = min(source, receiver), max(source, receiver)
    time, slowness = _direct(edges, speeds, phase, distance, upper, lower)
    toward = receiver
    for layer in range(speeds.shape[1]):
        beyond = edges[layer] >= lower or edges[layer + 1] <= upper
        if beyond and distance < time * speeds[phase, layer]:
            head = _head(edges, speeds, phase, layer, distance, upper, lower)
            if head < time:
                time, slowness, toward = head, 1 / speeds[phase, layer], edges[layer]
    return time, slowness, toward


@inlined
def _crossed(edges: np.ndarray, layer: int, one: float, other: float) -> float:
    """h: the thickness of the layer that lies between two depths."""
    return max(0.0, min(max(one, other), edges[layer + 1]) - max(min(one, other), edges[layer]))


@inlined
def _direct(
    edges: np.ndarray, speeds: np.ndarray, phase: int, distance: float, upper: float, lower: float
) -> tuple[float, float]:
    """t = p x + sum h sqrt(1/v^2 - p^2), and the ray parameter p that reaches the distance x.

    With w the tangent of the ray's angle in the fastest layer and r = v / v_fastest, the reach is
    sum h r w / sqrt(1 + (1 - r^2) w^2). That is concave in w, so Newton's steps from below cannot overshoot.
    """
    first = last = 0
    for layer in range(1, speeds.shape[1]):
        first += edges[layer] <= upper
        last += edges[layer] < lower
    if last <= first:
        length = math.sqrt(distance**2 + (lower - upper) ** 2)
        return length / speeds[phase, first], distance / max(length, 1e-9) / speeds[phase, first]
    fastest = 0.0
    for layer in range(first, last + 1):
        fastest = max(fastest, speeds[phase, layer])
    tangent = min(distance / (lower - upper), 1e9)
    for _ in range(_MOST_STEPS):
        reach = slope = 0.0
        for layer in range(first, last + 1):
            ratio = speeds[phase, layer] / fastest
            bend = 1 / (1 + (1 - ratio) * (1 + ratio) * tangent**2)
            share = _crossed(edges, layer, upper, lower) * ratio * math.sqrt(bend)
            reach += share * tangent
            slope += share * bend
        if distance - reach <= _LANDS_WITHIN * distance or tangent >= 1e9:
            break
        tangent += (distance - reach) / slope
    slowness = tangent / math.sqrt(1 + tangent**2) / fastest
    time = slowness * distance
    for layer in range(first, last + 1):
        vertical = math.sqrt(max(0.0, 1 / speeds[phase, layer] ** 2 - slowness**2))
        time += _crossed(edges, layer, upper, lower) * vertical
    return time, slowness


@inlined
def _head(
    edges: np.ndarray, speeds: np.ndarray, phase: int, guide: int, distance: float, upper: float, lower: float
) -> float:
    """t = p x + sum h sqrt(1/v^2 - p^2) over both legs, with p = 1 / v of the guiding layer.

    Infinite where there is no such wave: within the critical distance, or past a layer that is as fast.
    """
    depth = edges[guide] if edges[guide] >= lower else edges[guide + 1]
    slowness = 1 / speeds[phase, guide]
    time, critical = slowness * distance, 0.0
    for layer in range(speeds.shape[1]):
        thickness = _crossed(edges, layer, upper, depth) + _crossed(edges, layer, lower, depth)
        if thickness > 0:
            if speeds[phase, layer] >= speeds[phase, guide]:
                return math.inf
            vertical = math.sqrt(1 / speeds[phase, layer] ** 2 - slowness**2)
            time += thickness * vertical
            critical += thickness * slowness / vertical
    return time if distance >= critical else math.inf
