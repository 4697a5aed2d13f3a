"""The layers of a velocity table with a header, in km and km/s whatever units it has."""

import logging
import math
import re
from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise, product

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.layers import DEEPEST_KM, Layer, between_points, reaches_mantle
from obspy_scusum.metadata.table import Layout, Lookalike, Row, key_of, read_rows

log = logging.getLogger(__name__)

_LENGTHS = {"km": 1.0, "m": 1e-3}
_SPEEDS = {"kms": 1.0, "ms": 1e-3, "kms1": 1.0, "ms1": 1e-3, "msec": 1e-3}
_QUANTITIES = {
    "depth": (("depth", "top", "layertop", "topdepth", "depthtop", "depthtotop", "z"), _LENGTHS),
    "thickness": (("thickness", "thick", "h"), _LENGTHS),
    "P speed": (("vp", "pvelocity", "pspeed", "pvel", "pwavevelocity", "vptop", "velocity"), _SPEEDS),
    "S speed": (("vs", "svelocity", "sspeed", "svel", "swavevelocity", "vstop"), _SPEEDS),
}
_GRADIENTS = {
    f"{phase.upper()} gradient": tuple(
        title + unit
        for title in (f"v{phase}gradient", f"v{phase}grad", f"gradv{phase}", f"dv{phase}dz")
        for unit in ("", "1s", "kmskm")
    )
    for phase in "ps"
}
_ALIASES = {
    **{
        column: tuple(title + unit for title in titles for unit in (*units, ""))
        for column, (titles, units) in _QUANTITIES.items()
    },
    # A title with a unit stands for a second column too, by which the unit is known.
    **{
        f"{column} in {unit}": tuple(title + unit for title in titles)
        for column, (titles, units) in _QUANTITIES.items()
        for unit in units
    },
    **_GRADIENTS,
    "ratio": ("vpvs", "vpvsratio"),
}
_LOOKALIKES = (
    Lookalike("vs|svel|sspeed|swave|shear", ("S speed", "ratio"), "Call it vs_km_s."),
    Lookalike(".*grad", tuple(_GRADIENTS), "Call it vp_gradient, in km/s for each km."),
)
_SLOWEST_M_S = 100.0  # a greater number is no speed in km/s
_DEEP_LOG_M = 100.0
_THICKEST_CRUST_KM, _FASTEST_CRUST_KM_S = 100.0, 7.0


def _is_header(columns: Collection[str]) -> bool:
    return "P speed" in columns and ("depth" in columns or "thickness" in columns)


def table_layers(text: str, name: str) -> list[Layer] | None:
    """None if no line is a header."""
    text = re.sub(r"(?<=[A-Za-z]) +(?=[(\[]k?m(/s)?[)\]])", "", text)  # spaces may part the columns too
    found = read_rows(text, name, Layout(_ALIASES, _is_header, lookalikes=_LOOKALIKES))
    if found is None:
        return None
    rows = list(found)
    units = _stated_units(rows[0]) if rows else {}
    if rows and _is_of_units(rows[0]):
        del rows[0]
    if not rows:
        return []
    p_speeds = [row.required("P speed") for row in rows]
    vp_scale = units.get("P speed") or _speed_scale(p_speeds)
    p_speeds = [speed * vp_scale for speed in p_speeds]
    s_speeds = [row.number("S speed", -math.inf, math.inf) for row in rows]
    vs_scale = units.get("S speed") or _speed_scale(s_speeds)
    length = "depth" if "depth" in rows[0].cells else "thickness"
    if length == "depth":
        tops = [row.required("depth") for row in rows]
    else:
        tops = [0.0, *accumulate(row.required("thickness") for row in rows[:-1])]
    scale = units.get(length) or _depth_scale(tops, p_speeds, vp_scale, f"{name}: the {length}")
    # Decimals in metres are real in a deep log, where the other rows show that they are no thousands.
    doubted = {length: scale if max(tops) < _DEEP_LOG_M else 1.0, "P speed": vp_scale, "S speed": vs_scale}
    _refuse_thousands(rows, [column for column, factor in doubted.items() if factor != 1])
    layers = [
        _layer(row, round(top * scale, 9), vp, vs * vs_scale)
        for row, top, vp, vs in zip(rows, tops, p_speeds, s_speeds, strict=True)
    ]
    if any(upper == lower for upper, lower in pairwise(tops[1:])):
        log.warning("%s repeats a depth, so its rows are read as points, with gradients between them", name)
        return between_points(layers)
    return layers


def _refuse_thousands(rows: Sequence[Row], columns: Sequence[str]) -> None:
    for row, column in product(rows, columns):
        if re.fullmatch(r"-?[1-9]\d?[.,]\d{3}", row.text(column)):
            raise row.error(
                f"the {column} {row.text(column)} may have a mark for thousands, or be in km. "
                "Write metres with no such mark."
            )


def _layer(row: Row, top: float, vp: float, vs: float) -> Layer:
    ratio = row.number("ratio", 1.01, 20) if math.isnan(vs) else math.nan
    vp_gradient = 0.0 if row.is_blank("P gradient") else row.required("P gradient")
    vs = vp / ratio if math.isnan(vs) else vs
    # With no gradient of its own, S keeps its ratio to P.
    in_step = vp_gradient * vs / vp if vp and vp_gradient else 0.0
    vs_gradient = in_step if row.is_blank("S gradient") else row.required("S gradient")
    return Layer(row.place, top, vp, vs, vp_gradient, vs_gradient)


def _is_of_units(row: Row) -> bool:
    return key_of(row.text("P speed")) in _SPEEDS


def _stated_units(first: Row) -> dict[str, float]:
    """By column, the km or km/s in one of its units, where its title or a row under the titles says."""
    stated = {}
    for column, (_, units) in _QUANTITIES.items():
        for unit, scale in units.items():
            if f"{column} in {unit}" in first.cells and column not in stated:
                stated[column] = scale
        if _is_of_units(first) and not first.is_blank(column):
            if key_of(first.text(column)) not in units:
                raise first.error(f"the {column} is in {first.text(column)[:20]!r}. Give km or m.")
            stated[column] = units[key_of(first.text(column))]
    return stated


def _speed_scale(speeds: Sequence[float]) -> float:
    given = [speed for speed in speeds if speed > 0]
    return 1e-3 if given and min(given) > _SLOWEST_M_S / 4 and max(given) > _SLOWEST_M_S else 1.0


def _depth_scale(tops: Sequence[float], p_speeds: Sequence[float], speed_scale: float, what: str) -> float:
    """Km, unless the speeds show that the depths cannot be."""
    if reaches_mantle(tops, p_speeds) or not any(tops):
        return 1.0
    if max(map(abs, tops)) > DEEPEST_KM:
        log.warning("%s has no unit, and is read as metres", what)
        return 1e-3
    is_too_slow = any(
        top > _THICKEST_CRUST_KM and above != vp < _FASTEST_CRUST_KM_S
        for top, (above, vp) in zip(tops[1:], pairwise(p_speeds), strict=True)
    )
    if is_too_slow or speed_scale != 1:
        raise ScusumError(f"{what} may be in metres or in km. End its title in _m or _km.")
    return 1.0
