"""The lines that the digest and `scusum status` share."""

from collections.abc import Iterable, Mapping

from obspy_scusum.events.detection import Detection
from obspy_scusum.health.faults import Fault
from obspy_scusum.metadata.sites import Site
from obspy_scusum.results.account import Account, outage_text
from obspy_scusum.times import moment

LABEL_WIDTH = 11


def labelled(label: str, texts: Iterable[str], most: int | None = None) -> list[str]:
    """The first line has the label. Beyond the `most`, texts are only counted."""
    shown = list(texts)
    if most is not None and len(shown) > most:
        shown[most:] = [f"and {len(shown) - most:,} more"]
    return [f"{'' if k else label:{LABEL_WIDTH}}{text}" for k, text in enumerate(shown)]


def time_of(time_ns: int) -> str:
    return moment(time_ns).isoformat(timespec="seconds")


def event_text(event: Detection, sites: Mapping[str, Site]) -> str:
    """Its time, size and place, what is doubtful in it, and its id."""
    from obspy_scusum.report import wording  # the report's package is slow to import

    if event.magnitude:
        facts = [event.magnitude.label]
    elif event.kind == "teleseism" or not event.amplitude:
        facts = [] if event.kind == "teleseism" else ["no magnitude"]
    else:
        facts = [f"no magnitude, amplitude {wording.amplitude(event.amplitude)}"]
    if event.kind in ("regional", "teleseism"):
        facts.append(str(event.kind))
    if origin := event.origin:
        facts.append(wording.from_nearest(origin.latitude, origin.longitude, sites))
        facts.append(wording.position(origin.latitude, origin.longitude))
        facts.append(wording.depth(origin.depth_km, origin.depth_error_km))
    elif event.back_azimuth_deg is not None:
        facts.append(f"from the {wording.compass(event.back_azimuth_deg)}")
    else:
        facts.append("not located")
    doubts = f" ({' '.join(event.flags)})" if event.flags else ""
    return f"{time_of(event.time.ns)}  {', '.join(filter(None, facts))}{doubts}  {event.event_id}"


def account_lines(account: Account, most: int | None) -> list[str]:
    outages = (
        f"{outage_text([own])}, between {time_of(own.spans.min())} and {time_of(own.spans.max())}"
        for own in account.outages
    )
    return [*labelled("searched", [account.searched_text]), *labelled("OUTAGE", outages, most)]


def fault_lines(faults: Iterable[Fault], most: int | None) -> list[str]:
    return labelled("STATIONS", (f"{moment(fault.day).date()}  {fault}" for fault in faults), most)
