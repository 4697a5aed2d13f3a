"""Times of the first P and S waves in flat layers."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.metadata.velocity import VelocityModel

# The time is stationary in the ray parameter, so a ray that lands this near is right to microseconds.
_LANDS_WITHIN = 1e-4
_MOST_STEPS = 50


def travel_times(
    model: VelocityModel, distance_km: ArrayLike, source_depth_km: ArrayLike, receiver_depth_km: ArrayLike
) -> np.ndarray:
    """Seconds that the first P and the first S take, as a direct or a head wave.

    The arguments broadcast, and the result has one more axis, for P and S. Distances are horizontal.
    Depths are below sea level, and the top layer extends upward without end.
    """
    distance, source, receiver = (
        np.asarray(values, dtype=float) for values in (distance_km, source_depth_km, receiver_depth_km)
    )
    if len(model.tops) == 1:
        length = np.sqrt(distance**2 + (source - receiver) ** 2)
        return length[..., np.newaxis] / np.array([model.vp[0], model.vs[0]])
    shape = np.broadcast_shapes(distance.shape, source.shape, receiver.shape)
    pairs = np.empty((3, *shape))
    pairs[0], pairs[1], pairs[2] = distance, source, receiver
    return _first_arrivals(*_layers(model), pairs.reshape(3, -1)).reshape(*shape, 2)


def rays(model: VelocityModel, sources: np.ndarray, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """As (event, station, phase, 4): the time's slopes in s/km as the source moves, and then the time.

    `sources` (event, 3 or more) and `places` (event, station, 3) are in km east, north and down.
    Only the rays that are `wanted`, as (event, station, phase), are filled in.
    """
    return _rays(*_layers(model), sources, places, wanted)


@functools.lru_cache(16)
def _layers(model: VelocityModel) -> tuple[np.ndarray, np.ndarray]:
    """The edges between the layers, and their speeds as (phase, layer)."""
    return np.array([-np.inf, *model.tops[1:], np.inf]), np.array([model.vp, model.vs])


@kernel
def _first_arrivals(edges: np.ndarray, speeds: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    times, ratio, same_path = np.empty((pairs.shape[1], 2)), speeds[0, 0] / speeds[1, 0], True
    for layer in range(speeds.shape[1]):
        same_path &= abs(speeds[0, layer] / speeds[1, layer] - ratio) < 1e-12
    for k in range(pairs.shape[1]):
        for phase in range(1 if same_path else 2):
            times[k, phase] = _first_ray(edges, speeds, phase, pairs[0, k], pairs[1, k], pairs[2, k])[0]
        if same_path:
            times[k, 1] = ratio * times[k, 0]
    return times


@kernel
def _rays(
    edges: np.ndarray, speeds: np.ndarray, sources: np.ndarray, places: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """dt/dx = p along the way from the station, and dt/dz = sqrt(1/v^2 - p^2) if the ray leaves upward."""
    out = np.empty((len(places), places.shape[1], 2, 4))
    for event in range(len(places)):
        depth, layer = sources[event, 2], 0
        while layer + 1 < speeds.shape[1] and edges[layer + 1] <= depth:
            layer += 1
        for k in range(places.shape[1]):
            east, north = sources[event, 0] - places[event, k, 0], sources[event, 1] - places[event, k, 1]
            distance = math.sqrt(east**2 + north**2)
            for phase in range(2):
                if wanted[event, k, phase]:
                    time, p, toward = _first_ray(edges, speeds, phase, distance, depth, places[event, k, 2])
                    vertical = math.sqrt(max(0.0, 1 / speeds[phase, layer] ** 2 - p**2))
                    out[event, k, phase, 0] = p * east / max(distance, 1e-9)
                    out[event, k, phase, 1] = p * north / max(distance, 1e-9)
                    out[event, k, phase, 2] = vertical if toward <= depth else -vertical
                    out[event, k, phase, 3] = time
    return out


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
