"""When the first P wave of a regional or distant earthquake arrives, on a round Earth."""

import functools

import numpy as np

from obspy_scusum.earth.round_earth import DEEPEST_SOURCE_KM, FARTHEST_SOURCE_KM, KM_PER_DEGREE
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings

LONGEST_TRAVEL_S = 1215.0  # through the Earth's centre
# Beyond this distance, the wave that bends around the core has no short periods left, and PKP is the onset.
CORE_SHADOW_DEG = 110.0
MANTLE_PHASES = ("P", "Pdiff")
CORE_PHASES = ("PKIKP", "PKiKP", "PKP")
# The time is nearly linear in the depth between these, so a catalogue of any size needs few TauP models.
DEPTHS_KM = np.array([0.0, 35.0, 120.0, 210.0, 410.0, 660.0, DEEPEST_SOURCE_KM])
DISTANCES_DEG = np.arange(20, 180.1, 0.25)


def first_p_seconds(distances_km: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
    """In an ordinary crust on iasp91. A network's own layers are no guide to so long a path."""
    depths_km = np.clip(depths_km, 0, DEEPEST_SOURCE_KM)
    near = distances_km <= FARTHEST_SOURCE_KM
    seconds = np.zeros(len(distances_km))
    if near.any():
        usual = Settings()
        crust = VelocityModel.crust(usual.vp, usual.vp_vs)
        seconds[near] = travel_times(crust, distances_km[near], depths_km[near], 0.0)[:, 0]
    seconds[~near] = _teleseismic(distances_km[~near] / KM_PER_DEGREE, depths_km[~near])
    return seconds


def _teleseismic(degrees: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
    seconds = np.zeros(len(degrees))
    for depth, at_this_depth in zip(DEPTHS_KM.tolist(), np.eye(len(DEPTHS_KM)), strict=True):
        weights = np.interp(depths_km, DEPTHS_KM, at_this_depth)
        for phases, chosen in (
            (MANTLE_PHASES, degrees <= CORE_SHADOW_DEG),
            (CORE_PHASES, degrees > CORE_SHADOW_DEG),
        ):
            if weights[chosen].any():
                times = np.interp(degrees[chosen], DISTANCES_DEG, _earliest(depth, phases))
                seconds[chosen] += weights[chosen] * times
    return seconds


@functools.cache
def _earliest(depth_km: float, phases: tuple[str, ...]) -> np.ndarray:
    """Seconds to `DISTANCES_DEG`, along straight lines between TauP's rays. Infinite where none arrives."""
    from obspy.taup import TauPyModel  # it takes a second, which a local catalogue need not wait
    from obspy.taup.seismic_phase import SeismicPhase

    model = TauPyModel("iasp91").model.depth_correct(depth_km)
    earliest = np.full(len(DISTANCES_DEG), np.inf)
    for name in phases:
        rays = SeismicPhase(name, model)
        reached = np.degrees(rays.dist).round(6)
        for k in range(len(reached) - 1):
            ends = [k, k + 1] if reached[k] < reached[k + 1] else [k + 1, k]
            times = np.interp(DISTANCES_DEG, reached[ends], rays.time[ends], left=np.inf, right=np.inf)
            earliest = np.minimum(earliest, times)
    return earliest
