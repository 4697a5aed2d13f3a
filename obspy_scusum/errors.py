"""The errors that this package raises on purpose, and how messages list names."""

import errno
from collections.abc import Iterable

from obspy_scusum.messages import printable

_MACHINE_FAULTS = {
    errno.ENOSPC: "Free some space, or set TMPDIR to a folder that has more",
    errno.EDQUOT: "Free some space, or set TMPDIR to a folder that has more",
    errno.EFBIG: "Raise the limit on the size of a file (ulimit -f)",
    errno.EMFILE: "Raise the limit on open files (ulimit -n)",
    errno.ENFILE: "Close other programs",
}


class ScusumError(Exception):
    """The work cannot be done: no usable data, a failed service, an unreadable file (exit status 1)."""


class SettingsError(ScusumError, ValueError):
    """A setting or an argument is unknown or impossible (exit status 2)."""


class MachineFault(ScusumError):
    """The machine has run short of disk or of open files. The input is not at fault."""


class TooLittleData(ScusumError):
    """The waveforms are too few or too short to search. A scan tells this from a failure."""


def raise_machine_fault(error: BaseException) -> None:
    """Raise if `error` comes from a lack of memory, disk or the like, so that no input is blamed for it."""
    number = error.errno if isinstance(error, OSError) else None
    is_unloaded = isinstance(error, ImportError | OSError) and "failed to map segment" in str(error)
    if isinstance(error, MemoryError) or number == errno.ENOMEM or is_unloaded:
        raise MemoryError(str(error)) from error
    if isinstance(error, MachineFault):
        raise error
    if number in _MACHINE_FAULTS:
        raise MachineFault(f"this machine has run short ({error}). {_MACHINE_FAULTS[number]}.") from error


def abridge(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and a count of the others."""
    listed = list(names)
    others = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return printable(", ".join(listed[:most])) + others
