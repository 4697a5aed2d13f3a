"""QuakeML, written one event at a time.

The text is what ObsPy writes for `Detection.to_event`, as a test shows. Going by way of ObsPy's objects
takes many times as long, and holds the whole document in memory.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from xml.sax.saxutils import escape

from obspy_scusum.errors import ScusumError
from obspy_scusum.events import quakeml
from obspy_scusum.events.detection import (
    Detection,
    accounts_of,
    comments_of,
    direction_of,
    discarded_picks,
    type_of,
)
from obspy_scusum.events.quakeml import Account, Direction, metres, pick_path, uri
from obspy_scusum.events.records import CONFIDENCE, LocalMagnitude, PhasePick, Reading
from obspy_scusum.times import iso

LONGEST_CODE = 8
_HEAD = f"""<?xml version='1.0' encoding='utf-8'?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="{quakeml.AUTHORITY}/catalog">
"""
_TAIL = "  </eventParameters>\n</q:quakeml>\n"
_AUTOMATIC = "<evaluationMode>automatic</evaluationMode>"


def quakeml_text(detections: Iterable[Detection]) -> Iterator[str]:
    yield _HEAD
    for detection in detections:
        yield f"    {_event(detection)}\n"
    yield _TAIL


def _element(depth: int, tag: str, children: Iterable[str], attributes: str = "") -> str:
    """With a line for each child that is not empty. `depth` is the element's own, where an event's is 2."""
    line = "\n" + "  " * depth
    inner = line + "  "
    return f"<{tag}{attributes}>{inner}{inner.join(filter(None, children))}{line}</{tag}>"


def _resource(depth: int, tag: str, public_id: str, *children: str) -> str:
    return _element(depth, tag, children, f' publicID="{public_id}"')


def _word(tag: str, text: str | None) -> str:
    return f"<{tag}>{escape(text)}</{tag}>" if text else ""


def _number(tag: str, value: float | None) -> str:
    return f"<{tag}>{float(value)!r}</{tag}>" if value is not None and math.isfinite(value) else ""


def _quantity(
    tag: str, value: float | None, error: float | None = None, confidence: float | None = None
) -> str:
    return _with_error(tag, _number("value", value), error, confidence)


def _time(time_ns: int, error: float | None, confidence: float | None = None) -> str:
    return _with_error("time", f"<value>{iso(time_ns)}</value>", error, confidence)


def _with_error(tag: str, value: str, error: float | None, confidence: float | None) -> str:
    uncertainty = _number("uncertainty", error)
    return value and _element(
        4, tag, (value, uncertainty, uncertainty and _number("confidenceLevel", confidence))
    )


def _comment(depth: int, comment_id: str, text: str, creator: str = "") -> str:
    return _element(depth, "comment", [_word("text", text), creator], f' id="{comment_id}"')


@functools.cache
def _creator(depth: int, author: str | None = None) -> str:
    names = _word("agencyID", quakeml.AGENCY), _word("author", author or quakeml.AUTHOR)
    return _element(depth, "creationInfo", names)


@functools.lru_cache(maxsize=16_384)
def _waveform(seed_id: str) -> str:
    codes = quakeml.codes(seed_id)
    if max(map(len, codes)) > LONGEST_CODE:
        raise ScusumError(
            f"cannot write {quakeml.printable(seed_id)} as valid QuakeML, which allows codes of at most "
            f"{LONGEST_CODE} characters: use .csv"
        )
    names = "networkCode", "stationCode", "locationCode", "channelCode"
    texts = (escape(code, {'"': "&quot;"}) for code in codes)
    attributes = " ".join(f'{name}="{text}"' for name, text in zip(names, texts, strict=False))
    return f"<waveformID {attributes}></waveformID>"


def _event(event: Detection) -> str:
    name, picks, accounts = event.event_id, event.all_phases, accounts_of(event)
    preferred = accounts[0] if event.origin else None
    sizes = [
        (account.name, kind, own)
        for account in accounts
        for kind, own in quakeml.magnitudes_of(account.magnitude).items()
    ]
    readings = [(owner, reading) for owner, _, own in sizes for reading in own.readings]
    pick_ids, snr_ids = uri("pick", name), uri("snr", name)
    direction = direction_of(event)
    event_type, certainty = type_of(event)
    return _resource(
        2,
        "event",
        uri("event", name),
        _word("preferredOriginID", preferred and uri("origin", preferred.name)),
        _word("preferredMagnitudeID", preferred and preferred.magnitude and uri("magnitude", preferred.name)),
        _word("type", event_type),
        _word("typeCertainty", certainty),
        *(_comment(3, uri("comment", name, fact), text) for fact, text in comments_of(event).items()),
        event.comment and _comment(3, uri("remark", name), event.comment, _creator(4, event.reviewer)),
        _creator(3),
        *(_origin(account, pick_ids) for account in accounts),
        *(_magnitude(*size) for size in sizes),
        *(_station_magnitude(*reading) for reading in readings),
        *(_pick(pick_ids, pick, direction.of(pick)) for pick in picks),
        *(_pick(pick_ids, pick, direction.of(pick), "rejected") for pick in discarded_picks(event)),
        *(_snr(snr_ids, pick_ids, pick) for pick in picks),
        *(_amplitude(*reading) for reading in readings),
    )


def _origin(account: Account, pick_ids: str) -> str:
    name, origin = account.name, account.origin
    used = [pick for pick in account.picks if pick.residual_s is not None]
    distances = [distance for distance in map(quakeml.distance_deg, used) if distance is not None]
    north_error, east_error = quakeml.degree_errors(origin)
    quality = (
        f"<associatedPhaseCount>{len(used)}</associatedPhaseCount>",
        f"<usedPhaseCount>{origin.p_count + origin.s_count}</usedPhaseCount>",
        f"<associatedStationCount>{len({pick.station for pick in used})}</associatedStationCount>",
        f"<usedStationCount>{origin.station_count}</usedStationCount>",
        _number("standardError", origin.rms_s),
        _number("azimuthalGap", origin.gap_deg),
        _number("minimumDistance", min(distances, default=None)),
        _number("maximumDistance", max(distances, default=None)),
    )
    ellipse = quakeml.ellipse_of(origin)
    uncertainty = (
        f"<preferredDescription>{quakeml.uncertainty_description(origin)}</preferredDescription>",
        _number("horizontalUncertainty", metres(origin.horizontal_error_km)),
        _number("minHorizontalUncertainty", ellipse.minor_m) if ellipse else "",
        _number("maxHorizontalUncertainty", ellipse.major_m) if ellipse else "",
        _number("azimuthMaxHorizontalUncertainty", ellipse.azimuth_deg) if ellipse else "",
        _number("confidenceLevel", CONFIDENCE),
    )
    arrival_ids = uri("arrival", name)
    return _resource(
        3,
        "origin",
        uri("origin", name),
        _time(origin.time_ns, origin.time_error_s, CONFIDENCE),
        _quantity("latitude", origin.latitude, north_error, CONFIDENCE),
        _quantity("longitude", origin.longitude, east_error, CONFIDENCE),
        _quantity("depth", 1000 * origin.depth_km, metres(origin.depth_error_km), CONFIDENCE),
        f"<depthType>{'operator assigned' if origin.depth_fixed else 'from location'}</depthType>",
        _element(4, "quality", quality),
        "<type>hypocenter</type>",
        _word("evaluationMode", account.mode),
        _word("evaluationStatus", account.status),
        *(_comment(4, uri(kind, name), text) for kind, text in quakeml.origin_comments(origin).items()),
        _creator(4, account.author),
        _element(4, "originUncertainty", uncertainty),
        *(_arrival(arrival_ids, pick_ids, pick) for pick in used),
    )


def _arrival(arrival_ids: str, pick_ids: str, pick: PhasePick) -> str:
    path = pick_path(pick)
    return _resource(
        4,
        "arrival",
        arrival_ids + path,
        f"<pickID>{pick_ids}{path}</pickID>",
        f"<phase>{pick.phase}</phase>",
        _number("timeCorrection", pick.correction_s),
        _number("azimuth", pick.azimuth_deg),
        _number("distance", quakeml.distance_deg(pick)),
        _number("timeResidual", pick.residual_s),
        _number("timeWeight", quakeml.TIME_WEIGHT),
    )


def _pick(pick_ids: str, pick: PhasePick, direction: Direction, status: str | None = None) -> str:
    return _resource(
        3,
        "pick",
        pick_ids + pick_path(pick),
        _time(pick.time_ns, pick.uncertainty_s),
        _waveform(pick.seed_id),
        "" if pick.author else f"<methodID>{quakeml.PICK_METHOD}</methodID>",
        _quantity("horizontalSlowness", direction.slowness_s_per_deg),
        _quantity("backazimuth", direction.back_azimuth_deg),
        f"<phaseHint>{pick.phase}</phaseHint>",
        "<evaluationMode>manual</evaluationMode>" if pick.author else _AUTOMATIC,
        _word("evaluationStatus", status),
        _creator(4, pick.author),
    )


def _snr(snr_ids: str, pick_ids: str, pick: PhasePick) -> str:
    path, ratio = pick_path(pick), _quantity("genericAmplitude", pick.snr)
    return ratio and _resource(
        3,
        "amplitude",
        snr_ids + path,
        ratio,
        "<type>snr</type>",
        "<unit>dimensionless</unit>",
        _number("snr", pick.snr),
        f"<pickID>{pick_ids}{path}</pickID>",
        _waveform(pick.seed_id),
        _AUTOMATIC,
    )


def _magnitude(name: str, kind: str, magnitude: LocalMagnitude) -> str:
    shares = (
        (
            f"<stationMagnitudeID>{uri('station_magnitude', name, reading.seed_id)}</stationMagnitudeID>",
            _number("residual", round(reading.magnitude - magnitude.value, 2)),
        )
        for reading in magnitude.readings
    )
    return _resource(
        3,
        "magnitude",
        uri(kind, name),
        _quantity("mag", round(magnitude.value, 2), magnitude.uncertainty),
        f"<type>{magnitude.type}</type>",
        f"<originID>{uri('origin', name)}</originID>",
        f"<stationCount>{magnitude.station_count}</stationCount>",
        _AUTOMATIC,
        *(_element(4, "stationMagnitudeContribution", share) for share in shares),
        _comment(4, uri(f"{kind}_bound", name), quakeml.LOWER_BOUND) if magnitude.lower_bound else "",
        _creator(4),
    )


def _station_magnitude(name: str, reading: Reading) -> str:
    return _resource(
        3,
        "stationMagnitude",
        uri("station_magnitude", name, reading.seed_id),
        f"<originID>{uri('origin', name)}</originID>",
        _quantity("mag", round(reading.magnitude, 2)),
        "<type>ML</type>",
        f"<amplitudeID>{uri('amplitude', name, reading.seed_id)}</amplitudeID>",
        _waveform(reading.seed_id),
    )


def _amplitude(name: str, reading: Reading) -> str:
    window = f"<reference>{iso(reading.time_ns)}</reference>", "<begin>0.0</begin>", "<end>0.0</end>"
    return _resource(
        3,
        "amplitude",
        uri("amplitude", name, reading.seed_id),
        _quantity("genericAmplitude", reading.amplitude_nm / 1e9),
        "<type>AML</type>",
        "<category>point</category>",
        "<unit>m</unit>",
        _quantity("period", reading.period_s),
        _element(4, "timeWindow", window),
        _waveform(reading.seed_id),
        "<magnitudeHint>ML</magnitudeHint>",
        _AUTOMATIC,
    )
