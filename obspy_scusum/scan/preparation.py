"""Makes one version, in a worker: learns and calibrates on a sample, as `detect` does on its record."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from obspy import Stream

from obspy_scusum import detecting
from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import ScusumError, TooLittleData
from obspy_scusum.scan.sample import Sample
from obspy_scusum.scan.versions import Occasion, Stations, Version
from obspy_scusum.sources import Fetched
from obspy_scusum.sources.spans import Span
from obspy_scusum.trigger.options import Setup


@dataclass(frozen=True)
class Order:
    """Asks for a version from the stretches in `rounds`, to follow `previous`.

    `stations` are those of the day before, where the store knows them. `faulty` names what the source is
    known to fail on.
    """

    occasion: Occasion
    rounds: list[list[Span]]
    previous: Version | None = None
    stations: Stations | None = None
    faulty: tuple[str, ...] = ()


def make_version(order: Order, setup: Setup, fetch: Callable[[Span], Fetched]) -> Version:
    """Raises ScusumError where the source fails, or where the result would be worse than `previous`."""
    sample, previous = Sample(fetch, setup.settings, order.faulty), order.previous
    sample.gather(order.rounds)
    blank = Version(
        order.occasion, fixed_threshold(setup), sample.seconds, sample.full, {}, "", None, None, None
    )
    learns, setup = detecting.can_learn(setup), replace(setup, stated=False)
    try:
        record, threshold, notes = _prepared(sample.stream, setup, learns)
    except TooLittleData as error:
        if sample.fault or previous:
            raise ScusumError(sample.fault or str(error)) from None
        return replace(blank, notes=f"not calibrated: {error}", communities=setup.communities)
    if learns and previous and previous.communities and not record.setup.communities:
        del record  # a quiet month must not make the store forget
        kept = previous.communities.with_corrections(previous.corrections)
        record, threshold, notes = _prepared(sample.stream, replace(setup, communities=kept), learns)
        notes.append(f"too few events to learn from, so it keeps version {previous.number}'s communities")
    if previous and previous.calibration and not record.setup.calibration:
        raise ScusumError("; ".join(notes))
    return replace(
        blank,
        threshold=threshold,
        stations=order.stations or placed(_live_stations(record), setup),
        notes="; ".join(notes),
        communities=record.setup.communities,
        calibration=record.setup.calibration,
        corrections=record.corrections or (previous.corrections if previous else None),
    )


def placed(names: Iterable[str], setup: Setup) -> Stations:
    return {name: bool(setup.geometry and setup.geometry.site(name)) for name in sorted(names)}


def _prepared(stream: Stream, setup: Setup, learns: bool) -> tuple[Record, float, list[str]]:
    record = Record(stream, setup, _unseen)
    try:
        return record, *detecting.prepare(record, learns, False)
    except ScusumError as error:
        if setup.rate is None:
            raise
        reason = str(error)
    # The sample is too short to count false alarms at the stated rate, and a scan must go on all the same.
    threshold, note = fixed_threshold(setup), f"not calibrated: {reason}"
    if setup.method == "scusum" and not isinstance(estimate := record.noise.estimate(_unseen), str):
        record.setup = replace(record.setup, calibration=estimate)
        threshold, note = estimate.threshold(), "the threshold is extrapolated from higher false-alarm rates"
    if learns:
        record.learn_corrections(threshold)
    return record, threshold, [note]


def fixed_threshold(setup: Setup) -> float:
    return setup.settings.threshold if setup.method == "scusum" else setup.settings.stalta_on


def _live_stations(record: Record) -> list[str]:
    """Those that are live for half of the time or more."""
    least = record.setup.settings.min_stations
    searched = sum(int((block.live_counts >= least).sum()) for block in record.blocks)
    steps = [sum(own) for own in zip(*(block.live.sum(axis=1) for block in record.blocks), strict=True)]
    return [name for name, own in zip(record.network.stations, steps, strict=True) if 2 * own >= searched]


def _unseen(share: float) -> None:
    """A worker shows no progress."""
