"""What a method makes of one event, and the network's value from those of its stations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median

from obspy_scusum.events.records import LocalMagnitude, MagnitudeType

# The flags for no magnitude. Where the stations have different reasons, the event is given the first.
REASONS = ("mixed_waves", "below_noise", "not_counts", "no_response", "no_amplitude")
BOUND_EXCESS = 0.1  # lower bounds that raise the median by more than this make it one too


@dataclass
class Estimate:
    """A magnitude, or the `reason` for none, which is one of the flags."""

    magnitude: LocalMagnitude | None = None
    reason: str = ""
    is_too_far: bool = False  # whether no station is near enough for the method
    reads_until: int = 0  # the time (ns) after which no sample mattered
    notes: set[tuple[str, str]] = field(default_factory=set)  # for `Network.note`
    # How each station read beside a majority that agreed: "high", "low", or "" if it was no outlier.
    verdicts: dict[str, str] = field(default_factory=dict)

    def conclude(self, magnitude: LocalMagnitude | None, faults: Iterable[str]) -> None:
        """`faults` are the stations' reasons for giving no value."""
        self.magnitude = magnitude
        self.reason = "" if magnitude else min(faults, key=REASONS.index, default="no_amplitude")


def network_value(
    kind: MagnitudeType, values: Sequence[float], bounds: Sequence[float]
) -> LocalMagnitude | None:
    """The median of the stations' `values`, unless those that give only lower `bounds` show it to be more.

    The stations that escape clipping are the quietest, so they alone would understate a large event.
    """
    if not values and not bounds:
        return None
    every = [*values, *bounds]
    is_bound = not values or median(every) > median(values) + BOUND_EXCESS
    used = every if is_bound else values
    middle = median(used)
    scatter = 1.48 * median(abs(value - middle) for value in used) if len(used) > 1 else None
    return LocalMagnitude(middle, scatter, len(used), readings=(), type=kind, lower_bound=is_bound)
