"""The commands on a store: `scusum mark`, `relocate`, `export`, `report` and `status`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options, outputs
from obspy_scusum.errors import SettingsError

log = logging.getLogger(__name__)


StorePath = Annotated[Path, typer.Argument(metavar="STORE", help="From `scusum scan` or `detect --store`.")]
Author = Annotated[str | None, typer.Option(metavar="NAME", help="Who decides; by default your login name.")]


def mark(
    store: StorePath,
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="As in the first column of the export.")],
    status: Annotated[str | None, typer.Option(metavar="confirmed|rejected|automatic")] = None,
    event_type: Annotated[
        str | None, typer.Option("--type", metavar="TYPE", help='One of QuakeML\'s, such as "quarry blast".')
    ] = None,
    comment: Annotated[str | None, typer.Option(metavar="TEXT", help="Replaces the event's comment.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take back each event's last decision.")] = False,
    author: Author = None,
) -> None:
    """Confirm, reject, type or comment on a store's events."""
    from obspy_scusum.store.opened import open_store

    if undo and (status, event_type, comment) != (None, None, None):
        raise SettingsError("give --undo or a verdict, not both")
    opened, names = open_store(store, author=author), list(dict.fromkeys(ids))
    for event in [opened.event(name) for name in names]:  # so that a slip in one id changes nothing
        if undo and not event.reviewer:
            raise SettingsError(f"there is no decision to undo on {event.event_id}")
    for name in names:
        if undo:
            log.info("%s: undid %s", name, opened.undo(name).summary)
        else:
            opened.mark(name, status, event_type, comment)
            log.info("%s: %s", name, opened.history(name)[-1].summary)


def relocate(
    store: StorePath,
    velocity: Annotated[
        str | None,
        typer.Option(metavar="KM/S|FILE", help="A P speed, or layers as depth_km,vp_km_s,vs_km_s."),
    ] = None,
    stations: inputs.Stations = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Replace a constant of ML, such as ml_constant."),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the last relocation.")] = False,
    author: Author = None,
) -> None:
    """Give a store's events new origins and magnitudes from their picks, with the same ids."""
    from obspy_scusum.store.opened import open_store

    opened = open_store(store, author=author)
    constants = options.TriggerOptions(assignments=assignments).overrides()
    if not undo:
        count = opened.relocate(velocity, stations, constants)
        log.info("%d event%s an origin", count, " has" if count == 1 else "s have")
        return
    if velocity or stations or constants:
        raise SettingsError("give --undo or what to relocate with, not both")
    standing = [own for own in opened.history() if own.action == "relocate" and not own.undone_by]
    if not standing:
        raise SettingsError(f"{store} has no relocation to undo")
    log.info("undid: %s", opened.undo(number=standing[-1].number).summary)


def export(
    store: StorePath,
    out: outputs.EventsOut = None,
    picks: outputs.PicksOut = None,
    start: inputs.Start = None,
    end: inputs.End = None,
    method: Annotated[
        str | None, typer.Option(metavar="scusum|stalta", help="By default the scan's main method.")
    ] = None,
    format: outputs.Format = None,
    status: Annotated[
        str | None,
        typer.Option(metavar="confirmed|automatic|rejected|all", help="By default all but the rejected."),
    ] = None,
    min_magnitude: Annotated[
        float | None, typer.Option(metavar="M", help="Leave out smaller events, and those with no magnitude.")
    ] = None,
    waveforms: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each event's raw data, as miniSEED.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="PATH|NAME", help="Where --waveforms reads, if the data has moved.")
    ] = None,
) -> None:
    """Write a store's events as CSV, QuakeML, FDSN event text, Nordic, or for hypoDD or NonLinLoc."""
    from obspy_scusum.store.export import export_store
    from obspy_scusum.store.report import check_not_store

    for path in (out, picks):
        check_not_store(path, store)
    outputs.check_outputs(out, picks, None, format)
    count = export_store(
        store,
        out,
        start,
        end,
        picks=picks,
        method=method,
        format=format,
        status=status,
        min_magnitude=min_magnitude,
        waveforms=waveforms,
        source=source,
    )
    log.info("%d event%s", count, "s" * (count != 1))


def report(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store that `scusum scan` wrote.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="The page to write.")],
    reference: options.Reference = None,
    start: inputs.Start = None,
    end: inputs.End = None,
) -> None:
    """Write a scan's summary, map, events and gaps as one HTML file that works offline."""
    from obspy_scusum.store.report import report_store

    options.check_page(out)
    report_store(store, out, reference, start, end)
    logging.getLogger(__name__).info("wrote %s", out)


def status(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="From `scusum scan`.")],
    start: inputs.Start = None,
    end: inputs.End = None,
    everything: Annotated[bool, typer.Option("--all", help="List every gap.")] = False,
) -> None:
    """Show a store's latest and largest events, what was searched, and what is wrong with its stations."""
    from obspy_scusum.store.status import describe

    outputs.print_text(describe(store, start, end, everything))
