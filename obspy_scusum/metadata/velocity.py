"""Wave speeds in flat layers, from a number or a table."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike, absolute, read_text
from obspy_scusum.metadata.table import Layout, Lookalike, Row, read_rows

_FASTEST_KM_S = 20.0
_DEEPEST_KM = 800.0
_HIGHEST_KM = 9.0
# Layer tops in km, and speeds over 6 km/s. Below 20 km these are iasp91's.
_CRUST = {0.0: 5.4 / 6, 4.0: 6.1 / 6, 20.0: 6.5 / 6, 35.0: 8.04 / 6}
_ALIASES = {
    "depth": ("depthkm", "topkm", "depth", "top", "layertop", "zkm", "z"),
    "P speed": (*(title + unit for title in ("vp", "pvelocity", "pspeed") for unit in ("kms", "")), "vpms"),
    "S speed": (*(title + unit for title in ("vs", "svelocity", "sspeed") for unit in ("kms", "")), "vsms"),
    "ratio": ("vpvs", "vpvsratio"),
}
_TABLE = Layout(
    _ALIASES,
    lambda columns: "depth" in columns and "P speed" in columns,
    lookalikes=[Lookalike("vs|svel|sspeed|swave|shear", ("S speed", "ratio"), "Call it vs_km_s.")],
)


@dataclass(frozen=True)
class VelocityModel:
    """Flat layers. The first extends upward and the last downward, without end.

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
    """A model from a P speed in km/s, or from a table ``depth_km,vp_km_s,vs_km_s`` of layer tops.

    The table is a DataFrame or a file. Where no S speed is given, it is the P speed over the
    column ``vp_vs``, or else over the argument.
    """
    if isinstance(given, VelocityModel):
        return given
    if isinstance(given, pd.DataFrame):
        return _from_table(given.to_csv(index=given.index.name is not None), "the velocity table", vp_vs)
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
        return _from_table(read_text(absolute(name)), name, vp_vs)
    return VelocityModel.uniform(speed, vp_vs)


def _from_table(text: str, name: str, vp_vs: float) -> VelocityModel:
    rows = read_rows(text, name, _TABLE)
    tops: list[float] = []
    p_speeds, s_speeds = [], []
    for row in rows or ():
        top, vp = _number(row, "depth"), _number(row, "P speed")
        ratio = vp_vs if row.is_blank("ratio") else row.number("ratio", 1.01, 20)
        vs = _s_speed(vp, ratio) if row.is_blank("S speed") else _number(row, "S speed")
        try:
            _check_layer(tops[-1] if tops else -math.inf, top, vp, vs)
        except SettingsError as error:
            raise row.error(error) from None
        tops.append(top)
        p_speeds.append(vp)
        s_speeds.append(vs)
    if not tops:
        raise ScusumError(f"{name} needs the header depth_km,vp_km_s,vs_km_s and a row for each layer's top")
    return VelocityModel(tuple(tops), tuple(p_speeds), tuple(s_speeds))


def _number(row: Row, column: str) -> float:
    if row.is_blank(column):
        raise row.error(f"the {column} is missing")
    return row.number(column, -math.inf, math.inf)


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
    if not -_HIGHEST_KM <= top <= _DEEPEST_KM:
        raise SettingsError(f"a layer cannot start at a depth of {top:g} km. Give km, not m.")
    if top == above:
        raise SettingsError(f"the depth {top:g} km is repeated. Give each layer once, by its top.")
    if top < above:
        raise SettingsError(
            f"the depth {top:g} km follows {above:g} km. List the layers from the highest down, "
            "with depths positive below sea level."
        )
