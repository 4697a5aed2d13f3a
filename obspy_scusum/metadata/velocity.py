"""Wave speeds in flat layers, from a number, a table or another program's model."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike, absolute, read_text
from obspy_scusum.metadata.layers import DEEPEST_KM, Layer, solid_part, thinned, without_gradients
from obspy_scusum.metadata.programs.models import bare_layers, marked_layers
from obspy_scusum.metadata.velocity_tables import table_layers

_FASTEST_KM_S = 20.0
_MOST_LAYERS = 50  # the cost of a travel time grows with the square of their count
_HIGHEST_KM = 9.0
# Layer tops in km, and speeds over 6 km/s. Below 20 km these are iasp91's.
_CRUST = {0.0: 5.4 / 6, 4.0: 6.1 / 6, 20.0: 6.5 / 6, 35.0: 8.04 / 6}


@dataclass(frozen=True)
class VelocityModel:
    """Flat layers. The first extends upward and the last downward, without end.

    More than 50 layers are thinned to 40, with nearly the same travel times.

    Parameters
    ----------
    tops : tuple of float
        Each layer's top in km below sea level, from the highest down.
    vp, vs : tuple of float
        Each layer's P and S speeds in km/s.
    """

    tops: tuple[float, ...]
    vp: tuple[float, ...]
    vs: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("tops", "vp", "vs"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if not len(self.tops) == len(self.vp) == len(self.vs) > 0:
            raise SettingsError("a velocity model needs one or more layers, each with a top, a vp and a vs")
        for above, top, vp, vs in zip((-math.inf, *self.tops), self.tops, self.vp, self.vs, strict=False):
            _check_layer(above, top, vp, vs)
        if len(self.tops) > _MOST_LAYERS:
            for name, column in zip(("tops", "vp", "vs"), thinned(self.tops, self.vp, self.vs), strict=True):
                object.__setattr__(self, name, tuple(column))

    @classmethod
    def uniform(cls, vp: float, vp_vs: float) -> "VelocityModel":
        """One P speed in km/s everywhere, and the ratio of P to S speed."""
        return cls((0.0,), (vp,), (_s_speed(vp, vp_vs),))

    @classmethod
    def crust(cls, vp: float, vp_vs: float) -> "VelocityModel":
        """An ordinary continental crust over the mantle, with a P speed near `vp` from 4 to 20 km."""
        speeds = [round(vp * share, 4) for share in _CRUST.values()]
        return cls(tuple(_CRUST), tuple(speeds), tuple(_s_speed(speed, vp_vs) for speed in speeds))


Velocity: TypeAlias = VelocityModel | float | pd.DataFrame | PathLike


def read_velocity(given: Velocity, vp_vs: float) -> VelocityModel:
    """A model from a P speed in km/s, a table ``depth_km,vp_km_s,vs_km_s`` of layer tops, or a model file.

    The table is a DataFrame or a file. A model file is TauP's, NonLinLoc's, VELEST's or Hypoinverse's.
    Where no S speed is given, it is the P speed over the column ``vp_vs``, or else over the argument.
    """
    if isinstance(given, VelocityModel):
        return given
    if isinstance(given, pd.DataFrame):
        return _from_text(given.to_csv(index=given.index.name is not None), "the velocity table", vp_vs)
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return VelocityModel.uniform(float(given), vp_vs)
    if not isinstance(given, str | os.PathLike):
        raise SettingsError(f"velocity must be a P speed in km/s or a table of layers, not {given!r:.60}")
    name = os.fspath(given)
    try:
        speed = float(name.replace(",", "."))
    except ValueError:
        if not os.path.exists(absolute(name)):  # noqa: PTH110 (Path's raises on a long name)
            raise SettingsError(
                f"there is no velocity table {name!r}. Give a file, or a P speed in km/s such as 6.0."
            ) from None
        return _from_text(read_text(absolute(name)), name, vp_vs)
    return VelocityModel.uniform(speed, vp_vs)


def _from_text(text: str, name: str, vp_vs: float) -> VelocityModel:
    layers = marked_layers(text, name)
    # A comment may name the columns of TauP's points, which are no tops for that.
    if layers is None and not name.lower().endswith((".nd", ".tvel", ".crh", ".cre")):
        layers = table_layers(text, name)
    if layers is None:
        layers = bare_layers(text, name)
    if not layers:
        raise ScusumError(f"{name} needs the header depth_km,vp_km_s,vs_km_s and a row for each layer's top")
    has_s = any(layer.vs for layer in layers)  # programs that take a ratio leave a column of zeros
    layers = solid_part([_with_s(layer, vp_vs, has_s) for layer in layers])
    flat = without_gradients(layers)
    for listed in (layers, flat):
        for above, layer in zip((-math.inf, *(layer.top for layer in listed)), listed, strict=False):
            try:
                _check_layer(above, layer.top, layer.vp, layer.vs)
            except SettingsError as error:
                raise ScusumError(f"{layer.place}: {error}") from None
    return VelocityModel(*zip(*((layer.top, layer.vp, layer.vs) for layer in flat), strict=True))


def _with_s(layer: Layer, vp_vs: float, has_s: bool) -> Layer:
    if has_s and not math.isnan(layer.vs + layer.vs_gradient):
        return layer
    vs = layer.vs if has_s and not math.isnan(layer.vs) else _s_speed(layer.vp, vp_vs)
    return layer._replace(vs=vs, vs_gradient=_s_speed(layer.vp_gradient, vp_vs))


def _s_speed(vp: float, vp_vs: float) -> float:
    if not 1 < vp_vs < math.inf:
        raise SettingsError(f"the ratio of P to S speed must be above 1, not {vp_vs:g}")
    return vp / vp_vs


def _check_layer(above: float, top: float, vp: float, vs: float) -> None:
    for phase, speed in (("P", vp), ("S", vs)):
        if not speed > 0:
            raise SettingsError(f"the {phase} speed must be above 0, not {speed:g}")
        if speed > _FASTEST_KM_S:
            raise SettingsError(f"the {phase} speed {speed:g} is too high. Give km/s, not m/s.")
    if vs >= vp:
        raise SettingsError(f"the S speed {vs:g} is not below the P speed {vp:g}; are the columns swapped?")
    if not -_HIGHEST_KM <= top <= DEEPEST_KM:
        raise SettingsError(f"a layer cannot start at a depth of {top:g} km. Give km, not m.")
    if top == above:
        raise SettingsError(f"the depth {top:g} km is repeated. Give each layer once, by its top.")
    if top < above:
        raise SettingsError(
            f"the depth {top:g} km follows {above:g} km. List the layers from the highest down, "
            "with depths positive below sea level."
        )
