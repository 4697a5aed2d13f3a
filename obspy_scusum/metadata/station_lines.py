"""Station lists that are no table: one SEED id a line, NonLinLoc's statements, and JSON."""

import io
import json
import logging
import re
from collections.abc import Iterator

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.station_tables import STATION_TABLE
from obspy_scusum.metadata.table import Row, clean
from obspy_scusum.metadata.titles import find_columns

log = logging.getLogger(__name__)

NONLINLOC = re.compile(r"^[ \t]*(?:GT|LOC|EQ)SRCE[ \t]+\S+[ \t]+(?:LATLON|XYZ)", re.MULTILINE | re.IGNORECASE)
_ANGLE_WORDS = {"LATLON": 1, "LATLONDM": 3, "LATLONDS": 4, "XYZ": 1}
_NETWORK_IN_LABEL = re.compile(r"([A-Z0-9]{2})_(\d*[A-Z][A-Z0-9]*)(?:_[A-Z0-9-]{0,2}(?:_[A-Z0-9]{2,3})?)?")


def id_rows(text: str, name: str) -> Iterator[Row]:
    started = False
    for number, line in enumerate(io.StringIO(text), 1):
        content = clean(line.partition("#")[0].strip(' \t\n,;"'))
        if not content:
            continue
        place = f"{name}, line {number}"
        words = [clean(word) for word in re.split(r"[,;\s]+", content)]
        if not started and "." not in content.rstrip(".") and not content.isupper() and len(words) > 1:
            log.warning("%s: read %r as a title", place, content[:60])
        elif all("." in word for word in words):
            yield from (Row(place, {"seed_id": word}) for word in words)
        else:
            raise ScusumError(
                f"{place}: {content[:60]!r} is not a SEED id such as CI.CCC..HH? or CI.CCC. "
                "A table needs a header, such as network,station,location,channel."
            )
        started = True


def nonlinloc_rows(text: str, name: str) -> Iterator[Row]:
    """``GTSRCE label LATLON latitude longitude depth elevation``, in km, among any other statements."""
    said = False
    for number, line in enumerate(io.StringIO(text), 1):
        words = line.partition("#")[0].upper().split()
        if not words or words[0] not in ("GTSRCE", "LOCSRCE"):
            continue
        row = Row(f"{name}, line {number}", {})
        size = _ANGLE_WORDS.get("".join(words[2:3]))
        if not size or len(words) < 5 + 2 * size:
            raise row.error(f"write {words[0]} label LATLON latitude longitude depth elevation")
        label, values = words[1], words[3:]
        codes = _NETWORK_IN_LABEL.fullmatch(label)
        row.cells["station"] = f"{codes[1]}.{codes[2]}" if codes else label
        if words[2] == "XYZ":
            if not said:
                log.warning(
                    "%s: XYZ gives no latitude and longitude, so no coordinates; use LATLON", row.place
                )
            said = True
        else:
            depth, elevation = (_number(row, word) for word in values[2 * size : 2 * size + 2])
            row.cells["latitude"] = _degrees(row, values[:size])
            row.cells["longitude"] = _degrees(row, values[size : 2 * size])
            row.cells["elevation in km"] = str(elevation - depth)
        yield row


def _number(row: Row, word: str) -> float:
    return Row(row.place, {"value": word}).number("value", -1e4, 1e4)


def _degrees(row: Row, words: list[str]) -> str:
    """From degrees alone, or from degrees, minutes, perhaps seconds, and a letter."""
    if len(words) == 1:
        return words[0]
    return f"{sum(_number(row, word) / 60**k for k, word in enumerate(words[:-1]))}{words[-1]}"


def json_rows(text: str, name: str) -> Iterator[Row]:
    """Stations by id, as QuakeFlow and EQTransformer keep them, or a list of them."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ScusumError(f"{name} is not valid JSON: {error}") from None
    for label, entry in content.items() if isinstance(content, dict) else enumerate(content, 1):
        place = f"{name}, entry {label}"
        if not isinstance(entry, dict):
            raise ScusumError(f"{place}: expected a station's fields, such as latitude and longitude")
        fields = {"id": label, **entry} if isinstance(content, dict) else dict(entry)
        if isinstance(fields.get("coords"), list):
            fields |= dict(zip(("latitude", "longitude", "elevation"), fields["coords"], strict=False))
        values = ["" if value is None else str(value) for value in fields.values()]
        yield Row(
            place, {key: values[at] for key, at in find_columns(list(fields), STATION_TABLE.aliases).items()}
        )
