"""Nanoseconds since 1970 as dates. These round as `UTCDateTime` does, at a fraction of its cost."""

from datetime import datetime, timedelta

_EPOCH = datetime(1970, 1, 1)


def moment(time_ns: int) -> datetime:
    """In UTC, to the nearest microsecond."""
    return _EPOCH + timedelta(0, 0, round(int(time_ns), -3) // 1000)


def iso(time_ns: int) -> str:
    return moment(time_ns).isoformat("T", "microseconds") + "Z"
