"""Codes for traces whose format has none. Traces that share an id would count as one channel."""

import re
from collections import Counter
from pathlib import Path

from obspy import Trace

_COMPONENT_IN_NAME = re.compile(
    r"(?<![A-Z0-9])(?:[A-Z][HLNP][ZNE123]|[ZNEU]|UD|NS|EW)(?![A-Z0-9])", re.IGNORECASE
)
_SEGY_COMPONENTS = {11: "H", 12: "Z", 13: "2", 14: "1", 15: "Z", 16: "T", 17: "R"}  # by identification code
_WITHIN_DEGREES = 10


def name_traces(traces: list[Trace], path: Path) -> str:
    """Fill in blank station and channel codes. Returns what the user should know of it, or ""."""
    unnamed = [trace for trace in traces if not trace.stats.station.strip()]
    if unnamed and unnamed[0].stats.get("_format") == "WIN":
        for trace in unnamed:
            trace.stats.station, trace.stats.channel = trace.stats.channel, ""
        return "WIN has no station codes, so each channel counts as a station"
    for trace in traces:
        if not trace.stats.channel.strip():
            trace.stats.channel = _stated_channel(trace) or (
                _channel_in(path.name) if len(traces) == 1 else ""
            )
    if not unnamed:
        return ""
    numbers: Counter[tuple[int, str]] = Counter()  # each shot of a survey starts again at its first receiver
    places = []
    for trace in unnamed:
        key = trace.stats.starttime.ns, trace.stats.channel
        numbers[key] += 1
        places.append(numbers[key])
    stem = re.sub(r"[^A-Za-z0-9]+", "_", _COMPONENT_IN_NAME.sub("", path.stem)).strip("_")
    for trace, place in zip(unnamed, places, strict=True):
        stated = re.sub(r"[^\w-]", "", trace.stats.get("seg2", {}).get("STATION_NAME", ""))
        trace.stats.station = f"T{place:03}" if max(places) > 1 else stated or stem or "T001"
    if max(places) > 1:
        return (
            f"its traces have no station codes, so they are called T001 to T{max(places):03} in their order"
        )
    return f"it has no station code, so its station is called {unnamed[0].stats.station}"


def _stated_channel(trace: Trace) -> str:
    stats = trace.stats
    if "seg2" in stats:
        return str(stats.seg2.get("REGISTRATION_DIRECTION", "")).strip().replace(".", "")
    for form in ("segy", "su"):
        if "trace_header" in stats.get(form, {}):
            return _SEGY_COMPONENTS.get(stats[form].trace_header.trace_identification_code, "")
    header = stats.get("sac", {})
    if "cmpinc" not in header:
        return ""
    if abs(abs(header["cmpinc"] - 90) - 90) <= _WITHIN_DEGREES:
        return "Z"
    return (
        f"{round(header['cmpaz']) % 360:03}".replace("000", "N").replace("090", "E")
        if "cmpaz" in header
        else ""
    )


def _channel_in(name: str) -> str:
    found = _COMPONENT_IN_NAME.findall(name)
    return max(reversed(found), key=len, default="").upper()
