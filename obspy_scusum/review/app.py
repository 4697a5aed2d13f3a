"""The page's requests, and what each does to the store. None names a file."""

from typing import Annotated, Any, Literal, TypeVar

from flask import Flask, Response, jsonify, request
from obspy import UTCDateTime
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from werkzeug.exceptions import HTTPException

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.report.page import asset, frame_values, templates
from obspy_scusum.report.sections import to_json
from obspy_scusum.results.selection import EVENT_TYPES
from obspy_scusum.review import event_list
from obspy_scusum.review.access import guard
from obspy_scusum.review.event_view import event_view, time_view
from obspy_scusum.review.traces import TraceReader, band_choices
from obspy_scusum.sources.base import ALL_TIME
from obspy_scusum.store.opened import StaleRevision, Store
from obspy_scusum.times import parse_time

SCRIPTS = ("requests.js", "picker.js", "waveforms.js", "reviewing.js")
LARGEST_REQUEST_BYTES = 200_000
USUAL_TYPES = ("earthquake", "quarry blast", "explosion", "ice quake", "landslide", "other event")

Seconds = Annotated[float, Field(gt=-4e9, lt=4e9)]  # since 1970, which a browser holds to a microsecond
Nanoseconds = Annotated[int, Field(gt=-4 * 10**18, lt=4 * 10**18)]
Hertz = Annotated[float, Field(ge=0, lt=1e6)]


class Asked(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Listing(Asked):
    """A span to list again, or else a place to list from. With neither, the latest events."""

    again: bool = False
    start: Nanoseconds = ALL_TIME[0]
    end: Nanoseconds = ALL_TIME[1]
    around: Seconds | None = None


class Named(Asked):
    id: str


class Beside(Named):
    time: Seconds  # the event's, in case a rescan has removed it
    backwards: bool
    show: str


class Sought(Asked):
    text: str


class Samples(Asked):
    stations: list[str]
    span: tuple[Seconds, Seconds]
    band: tuple[Hertz, Hertz]


class Change(Named):
    """The revision is required, so that no request can overwrite what its sender has not seen."""

    revision: int


class Verdict(Change):
    status: str | None = None
    event_type: str | None = None
    comment: str | None = None


class Pick(Change):
    channel: str
    phase: Literal["P", "S"]
    time: Seconds | None


class Undoing(Change):
    number: Annotated[int, Field(ge=0, lt=2**62)]


class Addition(Asked):
    time: Seconds


Form = TypeVar("Form", bound=Asked)


def _asked(form: type[Form]) -> Form:
    try:
        return form.model_validate_json(request.get_data())
    except ValidationError as error:
        first = error.errors()[0]
        raise SettingsError(f"bad request: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _time(seconds: float) -> UTCDateTime:
    return UTCDateTime(ns=round(seconds * 1e6) * 1000)


class Review:
    """Each public method answers the request of its name."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._traces = TraceReader(store)
        self._templates = templates(__package__)

    def page(self) -> str:
        store = self._store
        stamp = self._stamp()
        listed = event_list.before(store)
        charts = event_list.charts_for(store, listed)
        scripts = [asset(name, __package__) for name in SCRIPTS]
        return self._templates.get_template("review.html").render(
            frame_values(f"Review {store.path.name}", scripts, asset("review.css", __package__)),
            table=event_list.table_for(listed.events),
            charts=to_json(charts | {"stamp": stamp}),
            size=charts["size"]["kind"],
            located=bool(store.sites),
            directed=any(charts["events"]["bearing"]),
            any_out=False,
            flags={},
            author=store.author,
            choices=event_list.CHOICES,
            usual_types=USUAL_TYPES,
            other_types=sorted(set(EVENT_TYPES) - set(USUAL_TYPES)),
            bands=band_choices(store.settings),
        )

    def _view(self, event: Detection) -> dict[str, Any]:
        return event_view(self._store, event)

    def _stamp(self) -> str:
        """It changes with every write to the store. Take it before reading, so that none is missed."""
        status = self._store.path.stat()
        return f"{status.st_mtime_ns} {status.st_size}"

    def changes(self) -> dict[str, Any]:
        return {"stamp": self._stamp()}

    def events(self) -> dict[str, Any]:
        asked, store, stamp = _asked(Listing), self._store, self._stamp()
        if asked.around is not None:
            listed = event_list.around(store, _time(asked.around).ns)
        elif asked.again:
            listed = event_list.again(store, asked.start, asked.end)
        elif "start" in asked.model_fields_set:
            listed = event_list.within(store, asked.start, asked.end, event_list.LISTED)
        else:
            listed = event_list.before(store, asked.end)
        return {
            "rows": self._templates.get_template("rows.html").render(
                table=event_list.table_for(listed.events)
            ),
            "charts": event_list.charts_for(store, listed) | {"stamp": stamp},
        }

    def event(self) -> dict[str, Any]:
        return self._view(self._store.event(_asked(Named).id))

    def beside(self) -> dict[str, Any]:
        """The next event that the page's filter would show, anywhere in the store."""
        asked = _asked(Beside)
        if asked.show not in event_list.CHOICES:
            raise SettingsError(f"there is no choice {asked.show!r}")
        _, criteria = event_list.CHOICES[asked.show]
        try:
            event = self._store.beside(asked.id, asked.backwards, **criteria)
        except SettingsError:
            event = self._store.nearest(_time(asked.time))
        return {"found": event and self._view(event)}

    def find(self) -> dict[str, Any]:
        """The event with an id, or the one nearest to a time."""
        text = _asked(Sought).text.strip()
        try:
            event = self._store.nearest(parse_time(text))
        except SettingsError:
            event = self._store.event(text)
        if not event:
            raise SettingsError("the store has no events")
        return self._view(event)

    def moment(self) -> dict[str, Any]:
        return time_view(self._store, parse_time(_asked(Sought).text))

    def waveforms(self) -> dict[str, Any]:
        """A source that is out of reach is no failure of the request: the page then shows the sketches."""
        asked = _asked(Samples)
        start, end = map(_time, asked.span)
        try:
            return {"traces": self._traces.read(asked.stations, start, end, asked.band)}
        except SettingsError:
            raise
        except (ScusumError, OSError) as error:
            return {"reason": str(error)}

    def mark(self) -> dict[str, Any]:
        asked = _asked(Verdict)
        return self._view(
            self._store.mark(asked.id, asked.status, asked.event_type, asked.comment, revision=asked.revision)
        )

    def pick(self) -> dict[str, Any]:
        asked = _asked(Pick)
        time = None if asked.time is None else _time(asked.time)
        return self._view(
            self._store.set_pick(asked.id, asked.channel, asked.phase, time, revision=asked.revision)
        )

    def add(self) -> dict[str, Any]:
        return self._view(self._store.add(_time(_asked(Addition).time)))

    def undo(self) -> dict[str, Any]:
        """An added event is gone afterwards, and its time is shown instead."""
        asked, store = _asked(Undoing), self._store
        time = store.event(asked.id).time
        decision = store.undo(asked.id, number=asked.number, revision=asked.revision)
        try:
            view = self._view(store.event(asked.id))
        except SettingsError:
            view = time_view(store, time)
        return {"undone": decision.summary, "view": view}


def make_app(store: Store, token: str) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = LARGEST_REQUEST_BYTES
    guard(app, token)
    review = Review(store)
    app.get("/")(review.page)
    reading = (review.changes, review.events, review.event, review.beside, review.find, review.moment)
    for answer in (*reading, review.waveforms, review.mark, review.pick, review.add, review.undo):
        app.post(f"/{answer.__name__}")(answer)
    for kind in (HTTPException, ScusumError, OSError):
        app.register_error_handler(kind, _refusal)
    return app


def _refusal(error: Exception) -> tuple[Response, int]:
    if isinstance(error, HTTPException):
        status, text = error.code or 500, error.description or error.name
    else:
        status = 409 if isinstance(error, StaleRevision) else 400 if isinstance(error, SettingsError) else 503
        text = str(error)
    is_read_by_a_person = request.method == "GET"
    return Response(text, mimetype="text/plain") if is_read_by_a_person else jsonify(error=text), status
