"""The errors that this package raises on purpose, and how messages list names."""

from collections.abc import Iterable


class ScusumError(Exception):
    """The work cannot be done: no usable data, a failed service, an unreadable file (exit status 1)."""


class SettingsError(ScusumError, ValueError):
    """A setting or an argument is unknown or impossible (exit status 2)."""


class TooLittleData(ScusumError):
    """The waveforms are too few or too short to search. A scan tells this from a failure."""


def abridge(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and a count of the others."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
