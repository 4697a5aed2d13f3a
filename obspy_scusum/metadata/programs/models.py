"""The velocity models of NonLinLoc, VELEST, TauP and Hypoinverse. All are in km and km/s."""

import logging
import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.layers import Layer, between_points
from obspy_scusum.metadata.table import Line, Row, is_number, numbered_lines

log = logging.getLogger(__name__)

_NONLINLOC = re.compile(r"^[ \t]*LAYER[ \t]+[-+.\d]+([ \t]+[-+.\deE]+){4}", re.MULTILINE)
_NOT_LAYERED = re.compile(r"^[ \t]*(2DTO3DTRANS|POLYGON2|POLYGON3|SOLID|SURFACE|VGINP)[ \t]", re.MULTILINE)
_CRH_WIDTH = 5  # Fortran's F5.2


def marked_layers(text: str, name: str) -> list[Layer] | None:
    """The layers of a file whose statements or layout name its program; else None."""
    if found := _NOT_LAYERED.search(text):
        raise ScusumError(f"{name} is a NonLinLoc model with {found[1]}, so not of flat layers. Give LAYERs.")
    lines, ending = numbered_lines(text, name), PurePath(name).suffix.lower()
    if _NONLINLOC.search(text):
        return [_nonlinloc_layer(line) for line in lines if line.words[0] == "LAYER"]
    for start, (line, following) in enumerate(pairwise(lines[:3])):
        is_count = line.words[0].isdecimal() and not any(map(is_number, line.words[1:2]))
        # VELEST's rows begin with a speed, and TauP's with a depth of 0.
        if is_count and _is_numeric(following, 2) and _value(following, 0) > 0 and ending != ".crh":
            return _velest(lines[start:])
    return None


def bare_layers(text: str, name: str) -> list[Layer] | None:
    """The layers of a file of numbers with no header, by its ending or its layout; else None."""
    ending = PurePath(name).suffix.lower()
    if ending == ".tvel":  # its first two lines are titles, whatever they hold
        text = re.sub(r"\A(\s*\n)?.*\n.*", lambda titles: "\n" * titles[0].count("\n"), text)
    lines = numbered_lines(re.sub(r"//.*|/\*.*?\*/", "", text), name)
    if ending in (".crh", ".cre"):
        has_title = bool(lines) and not re.fullmatch(r"[-\d.\s]+", lines[0].text)
        return _hypoinverse(lines[has_title:], name)
    start = next((k for k, line in enumerate(lines) if _is_numeric(line, 2)), None)
    if start is None:
        return None
    rows = [line for line in lines[start:] if len(line.words) > 1 or is_number(line.words[0])]
    has_steps = any(upper.words[0] == lower.words[0] for upper, lower in pairwise(rows))
    if ending in (".nd", ".tvel") or (has_steps and _is_numeric(rows[0], 3) and _value(rows[0], 0) <= 0):
        columns = "depth", "P speed", "S speed"
        return between_points([Layer(line.place, *_values(line, columns)) for line in rows])
    # A speed is never 0, so a first row that ends in 0 has the depth last.
    if len(rows[0].words) == 2 and _value(rows[0], 1) <= 0 < _value(rows[0], 0):
        return _hypoinverse(lines[start:], name)
    raise ScusumError(
        f"{rows[0].place}: with no header that is known, these may be tops, thicknesses or the points of a "
        "gradient. Add a header such as depth_km,vp_km_s,vs_km_s, or for points end the name in .nd."
    )


def _is_numeric(line: Line, count: int) -> bool:
    return len(line.words) >= count and all(map(is_number, line.words[:count]))


def _value(line: Line, index: int) -> float:
    return float(line.words[index].replace(",", "."))


def _values(line: Line, columns: Sequence[str], skipped: int = 0) -> list[float]:
    row = Row(line.place, dict(zip(columns, line.words[skipped:], strict=False)))
    return [row.required(column) for column in columns]


def _nonlinloc_layer(line: Line) -> Layer:
    columns = "depth", "P speed", "P gradient", "S speed", "S gradient"
    top, vp, vp_gradient, vs, vs_gradient = _values(line, columns, skipped=1)
    return Layer(line.place, top, vp, vs, vp_gradient, vs_gradient)


def _velest(lines: Sequence[Line]) -> list[Layer]:
    """A count and that many rows of speed, top and damping for P; then perhaps the same for S."""
    p_layers, rest = _velest_block(lines)
    if not rest:
        return p_layers
    s_layers, _ = _velest_block(rest)

    def holding(layers: list[Layer], depth: float) -> Layer:
        return layers[max(bisect_right(layers, depth, key=lambda layer: layer.top) - 1, 0)]

    return [
        holding(p_layers, top)._replace(top=top, vs=holding(s_layers, top).vp)
        for top in sorted({layer.top for layer in (*p_layers, *s_layers)})
    ]


def _velest_block(lines: Sequence[Line]) -> tuple[list[Layer], Sequence[Line]]:
    count = int(lines[0].words[0]) if lines[0].words[0].isdecimal() else 0
    if not 0 < count < len(lines):
        raise ScusumError(f"{lines[0].place}: a VELEST model needs the count of the layers that follow")
    layers: list[Layer] = []
    for line in lines[1 : count + 1]:
        speed, top = _values(line, ("speed", "depth"))
        if layers and top <= layers[-1].top:
            raise ScusumError(f"{line.place}: the depth {top:g} km follows {layers[-1].top:g} km")
        layers.append(Layer(line.place, top, speed, math.nan))
    return layers, lines[count + 1 :]


def _hypoinverse(lines: Sequence[Line], name: str) -> list[Layer]:
    layers = []
    for line in lines:
        cells = line.words
        if len(cells) < 2 or not all(map(is_number, cells[:2])):  # the fields may touch
            cells = [line.text[:_CRH_WIDTH].strip(), line.text[_CRH_WIDTH : 2 * _CRH_WIDTH].strip()]
        row = Row(line.place, dict(zip(("P speed", "depth"), cells, strict=False)))
        vp, top = row.required("P speed"), row.required("depth")
        if cells[0].isdecimal() and vp >= 100:  # with no point, Fortran takes the last two digits as decimals
            vp, top = vp / 100, top / 100 if cells[1].isdecimal() else top
        layers.append(Layer(line.place, top, vp, math.nan))
    log.warning(
        "%s: read as Hypoinverse's P speeds and tops. Its depths are taken as below sea level; "
        "if they are below the stations, take off their height.",
        name,
    )
    return layers
