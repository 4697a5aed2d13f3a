"""From the layers that a file gives, with gradients, water or a core, to a few flat ones of solid rock."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from obspy_scusum.errors import ScusumError

DEEPEST_KM = 800.0
MANTLE_KM_S = 7.5  # no P wave in the crust is this fast
THINNED_LAYERS = 40

_FASTEST_WATER_KM_S = 2.0
_LIQUID_S_KM_S = 0.01  # some programs refuse a speed of 0, so users write a tiny one
_SLICES = 4000  # that the gradients are cut into together, before they are thinned
# A gradient in the last layer has no end, so it stops at this speed, or this far down.
_GRADIENT_END_KM_S, _GRADIENT_END_KM = 9.0, 100.0
_SHALLOW_KM = 5.0  # an error counts fully down to about here, and less below, where only long rays go


class Layer(NamedTuple):
    """A layer's top, its speeds there, and their growth for each unit of depth. `vs` is NaN if unknown."""

    place: str  # where the file gives it
    top: float
    vp: float
    vs: float
    vp_gradient: float = 0.0
    vs_gradient: float = 0.0

    def at(self, depth: float) -> "Layer":
        """The part from `depth` down."""
        below = depth - self.top
        return self._replace(
            top=depth, vp=self.vp + below * self.vp_gradient, vs=self.vs + below * self.vs_gradient
        )


def between_points(points: Sequence[Layer]) -> list[Layer]:
    """Layers whose speeds run straight from each point to the next. A repeated depth is a step."""
    layers = []
    for upper, lower in pairwise(points):
        if thickness := lower.top - upper.top:
            vp_gradient, vs_gradient = (lower.vp - upper.vp) / thickness, (lower.vs - upper.vs) / thickness
            layers.append(upper._replace(vp_gradient=vp_gradient, vs_gradient=vs_gradient))
    return [*layers, *points[-1:]]


def reaches_mantle(tops: Sequence[float], p_speeds: Sequence[float]) -> bool:
    """Whether the mantle begins at a depth that makes sense in km. In metres it then makes none."""
    return any(top <= DEEPEST_KM and vp >= MANTLE_KM_S for top, vp in zip(tops, p_speeds, strict=True))


def solid_part(layers: Sequence[Layer]) -> list[Layer]:
    """Without water on top, since no ray to a sensor on its floor crosses it, and without the deep Earth."""
    kept = list(layers)
    while len(kept) > 1 and 0 <= kept[0].vs <= _LIQUID_S_KM_S and 0 < kept[0].vp < _FASTEST_WATER_KM_S:
        del kept[0]
    tops = [layer.top for layer in kept]
    if tops == sorted(tops) and tops[-1] > DEEPEST_KM and reaches_mantle(tops, [layer.vp for layer in kept]):
        kept = [layer for layer in kept if layer.top < DEEPEST_KM]
        if kept[-1].vp_gradient or kept[-1].vs_gradient:
            kept.append(kept[-1].at(DEEPEST_KM)._replace(vp_gradient=0.0, vs_gradient=0.0))
    for layer in kept:
        if layer.vs == 0:
            raise ScusumError(
                f"{layer.place}: an S speed of 0 means a liquid, and only water on top of the rock can be "
                "one. Give this layer's S speed."
            )
    return kept


def without_gradients(layers: Sequence[Layer]) -> list[Layer]:
    """Each gradient as thin layers, which have the speeds of their middles."""
    flat = []
    for layer, bottom in zip(
        layers, [*(layer.top for layer in layers[1:]), _end_of(layers[-1])], strict=True
    ):
        if not (layer.vp_gradient or layer.vs_gradient) or bottom <= layer.top:
            flat.append(layer)
            continue
        count = max(_SLICES // len(layers), 1)
        edges = np.linspace(layer.top, bottom, count + 1).tolist()
        flat += [layer.at((top + base) / 2)._replace(top=top) for top, base in pairwise(edges)]
    return flat


def _end_of(last: Layer) -> float:
    if last.vp_gradient <= 0:
        return last.top
    thickness = min((_GRADIENT_END_KM_S - last.vp) / last.vp_gradient, _GRADIENT_END_KM)
    return min(last.top + thickness, DEEPEST_KM)


def thinned(
    tops: Sequence[float], vp: Sequence[float], vs: Sequence[float], most: int = THINNED_LAYERS
) -> tuple[list[float], list[float], list[float]]:
    """At `most` so many layers, through each of which a vertical ray takes as long as before.

    The stack is cut again and again where that most lessens the scatter of the slownesses within the parts.
    So steps are kept, and layers are thin where the speed changes quickly.
    """
    depths, slownesses = np.array(tops), 1 / np.array([vp, vs])[:, :-1]
    thicknesses = np.diff(depths)
    weights = thicknesses / (depths[:-1] - depths[0] + _SHALLOW_KM)
    values = np.log(slownesses)
    cuts = {(0, len(thicknesses)): _best_cut(values, weights)}
    while len(cuts) < most - 1:
        start, end = max(cuts, key=lambda part: cuts[part][0])
        gain, offset = cuts[start, end]
        if math.isclose(gain, 0, abs_tol=1e-15):
            break
        del cuts[start, end]
        for first, last in ((start, start + offset), (start + offset, end)):
            cuts[first, last] = _best_cut(values[:, first:last], weights[first:last])
    starts = sorted(start for start, _ in cuts)
    speeds = np.add.reduceat(thicknesses, starts) / np.add.reduceat(thicknesses * slownesses, starts, axis=1)
    # Rounded, so that a stored model is recognised on a machine whose sums differ in the last bit.
    p_speeds, s_speeds = speeds.round(6).tolist()
    return [*depths[starts].tolist(), tops[-1]], [*p_speeds, vp[-1]], [*s_speeds, vs[-1]]


def _best_cut(values: np.ndarray, weights: np.ndarray) -> tuple[float, int]:
    """The most by which two means fit better than one, in weighted squares, and where the second begins."""
    if len(weights) < 2:
        return 0.0, 0
    upper = np.cumsum(weights)[:-1]
    lower = np.cumsum(weights[::-1])[-2::-1]
    centred = values - np.average(values, axis=1, weights=weights)[:, None]
    sums = np.cumsum(centred * weights, axis=1)[:, :-1]
    gains = (sums**2).sum(axis=0) * (1 / upper + 1 / lower)
    return float(gains.max()), int(gains.argmax()) + 1
