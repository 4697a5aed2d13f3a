"""Times of the first P and S waves on a round Earth: the user's layers, and beneath them those of iasp91.

The Earth is flattened, which turns each shell into a flat layer that is the faster the deeper it lies. In
thin layers, the head wave along each stands for the ray that turns there.
"""

import functools
from importlib import resources

import numpy as np

from obspy_scusum.metadata.velocity import VelocityModel

RADIUS_KM = 6371.0
KM_PER_DEGREE = RADIUS_KM * np.pi / 180
DEEPEST_SOURCE_KM = 700.0
FARTHEST_SOURCE_KM = 2500.0
TABLE_STEP_KM = 10.0  # in distance and in depth
MOHO_KM = 35.0  # of iasp91, which takes over from here unless the user's layers reach deeper
DEEPEST_RAY_KM = 1000.0
CORE_KM = 2889.0
TELESEISMIC_DEGREES = (18, 99)
TAKE_OFF_ANGLES = 48  # of the rays that leave a source upward


@functools.lru_cache(16)
def time_table(model: VelocityModel) -> np.ndarray:
    """Seconds to sea level as (phase, depth, distance), at every `TABLE_STEP_KM` from 0."""
    depths = np.arange(0, DEEPEST_SOURCE_KM + 1, TABLE_STEP_KM)
    distances = np.arange(0, FARTHEST_SOURCE_KM + 1, TABLE_STEP_KM)
    edges, speeds = _shells(model)
    thicknesses, slownesses = _flattened(edges, speeds)
    sources = np.searchsorted(edges, depths)
    return np.array([_first_arrivals(thicknesses, own, sources, distances) for own in slownesses])


@functools.cache
def teleseismic_curve() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a shallow source in iasp91 out to the core's shadow: km, P's seconds, and its falling s/km."""
    depths, speeds, _ = _iasp91()
    edges = np.arange(0, CORE_KM, TABLE_STEP_KM)
    thicknesses, slownesses = _flattened(edges, np.interp(edges[1:] - TABLE_STEP_KM / 2, depths, speeds))
    distances = KM_PER_DEGREE * np.arange(*TELESEISMIC_DEGREES)
    (times,) = _first_arrivals(thicknesses, slownesses, np.array([1]), distances)
    return distances, times, np.gradient(times, distances)


def _flattened(edges: np.ndarray, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The thicknesses and the slownesses of the flat layers that stand for the shells between `edges`."""
    radii = RADIUS_KM - edges
    return RADIUS_KM * np.log(radii[:-1] / radii[1:]), (radii[:-1] + radii[1:]) / 2 / RADIUS_KM / speeds


def _shells(model: VelocityModel) -> tuple[np.ndarray, np.ndarray]:
    """The depths between thin shells, and their speeds as (phase, shell)."""
    depths, *standard = _iasp91()
    edges = np.concatenate([np.arange(0, DEEPEST_RAY_KM + 1, TABLE_STEP_KM), model.tops, [MOHO_KM]])
    edges = np.unique(edges[edges >= 0])
    middles = (edges[:-1] + edges[1:]) / 2
    layers = np.searchsorted(model.tops[1:], middles)
    own = np.array([model.vp, model.vs])[:, layers]
    mantle = np.array([np.interp(middles, depths, speeds) for speeds in standard])
    # The user's last layer holds for as long as its P wave is as fast as iasp91's, and for one step at least.
    is_below = middles > max(MOHO_KM, model.tops[-1] + TABLE_STEP_KM * (model.tops[-1] > MOHO_KM))
    return edges, np.where(is_below & (mantle[0] > own[0]), mantle, own)


@functools.cache
def _iasp91() -> np.ndarray:
    """Rows of depth, vp and vs, from ObsPy's TauP model. Importing TauP itself would take a second."""
    with (resources.files("obspy") / "taup" / "data" / "iasp91.tvel").open() as file:
        return np.loadtxt(file, skiprows=2, usecols=(0, 1, 2)).T


def _first_arrivals(
    thicknesses: np.ndarray, slownesses: np.ndarray, sources: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """``t = p x + tau(p)``, as (source, distance), for sources at the tops of the layers `sources`.

    Upward, the ray that arrives has the p that makes t greatest. A head wave has the p of its layer.
    """
    least_above = np.minimum.accumulate(slownesses)
    guides = np.flatnonzero(slownesses < np.append(np.inf, least_above[:-1]))
    rays = slownesses[guides, None]
    vertical = np.sqrt(np.maximum(slownesses**2 - rays**2, 1e-12))
    delays, reaches = (
        np.cumsum(np.pad(part, ((0, 0), (1, 0))), axis=1)
        for part in (thicknesses * vertical, thicknesses * rays / vertical)
    )
    sines = np.sin(np.linspace(0, np.pi / 2, TAKE_OFF_ANGLES))[:, None]
    times = np.empty((len(sources), len(distances)))
    for row, source in enumerate(sources):
        upward = sines * least_above[max(source - 1, 0)]
        rise = np.sqrt(slownesses[:source] ** 2 - upward**2) @ thicknesses[:source]
        direct = (upward * distances + rise[:, None]).max(axis=0)
        below = np.flatnonzero(guides >= source)
        delay = 2 * delays[below, guides[below]] - delays[below, source]
        critical = 2 * reaches[below, guides[below]] - reaches[below, source]
        heads = np.where(distances >= critical[:, None], rays[below] * distances + delay[:, None], np.inf)
        times[row] = np.minimum(direct, heads.min(axis=0, initial=np.inf))
    return times
