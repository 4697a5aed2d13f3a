"""The errors that this package raises on purpose."""


class ScusumError(Exception):
    """The work cannot be done: no usable data, a failed service, an unreadable file (exit status 1)."""


class SettingsError(ScusumError, ValueError):
    """A setting or an argument is unknown or impossible (exit status 2)."""


class TooLittleData(ScusumError):
    """The waveforms are too few or too short to search. A scan tells this from a failure."""
