"""Which new events are alerts, and the operator's command that hears of them."""

import contextlib
import functools
import logging
import math
import os
import shlex
import signal
import sqlite3
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from numbers import Real

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection, printable
from obspy_scusum.events.flags import PRELIMINARY
from obspy_scusum.sources.base import Span
from obspy_scusum.store.monitor import alert_queue
from obspy_scusum.store.read import events_in

log = logging.getLogger(__name__)

COMMAND_TIMEOUT_S = 60.0
MOST_FAILURES = 3  # in a row, after which the rest wait for the next run
SHOWN_OUTPUT_BYTES = 300
COMPARED_EVENTS = 10  # the largest, which tell how loud an alert would be while the store has none
ROUNDING = 0.05  # a magnitude that is printed as 4.0 reaches 4
_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>>", "2>&1"}

_UNALERTED = """SELECT e.event_id, time_ns, kind, magnitude, amplitude
    FROM events e JOIN news n ON n.event_id = e.event_id JOIN sizes ON detection = e.id
    WHERE watched AND {} AND NOT EXISTS (SELECT 1 FROM alerts a WHERE a.event_id = e.event_id AND state = ?)
    ORDER BY time_ns"""
_SIZED = """SELECT magnitude, amplitude FROM sizes JOIN events ON id = detection
    WHERE amplitude > 0 AND magnitude >= ? ORDER BY magnitude DESC LIMIT ?"""


def command_words(command: str | Sequence[str]) -> list[str]:
    """The program and its arguments. Text is split as a shell would split it, but no shell is run."""
    if not isinstance(command, str):
        words = list(map(os.fspath, command)) if isinstance(command, Sequence) else []
    else:
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise SettingsError(f"on_event cannot be split into words: {str(error).lower()}") from None
        if operators := _SHELL_WORDS.intersection(words):
            raise SettingsError(
                f"on_event is run without a shell, so {min(operators)} would do nothing. Put it in a script."
            )
    if not words or not words[0] or any("\0" in word for word in words):
        raise SettingsError("on_event must name a program, with any arguments")
    return words


def run_command(words: Sequence[str], message: str) -> str:
    """Run it with `message` on its standard input. Returns what went wrong, or ""."""
    # Files and not pipes: a child that the command leaves running would hold a pipe open, and a kill of the
    # scan would cut the message short.
    try:
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as output:
            given.write(f"{message}\n".encode())
            given.seek(0)
            process = subprocess.Popen(
                words, stdin=given, stdout=output, stderr=output, start_new_session=True
            )
            problem = _wait_for(process)
            output.seek(max(output.seek(0, os.SEEK_END) - SHOWN_OUTPUT_BYTES, 0))
            said = " ".join(output.read(SHOWN_OUTPUT_BYTES).decode(errors="replace").split())
    except OSError as error:
        return printable(f"{words[0]} could not be run: {error.strerror}")
    return problem and printable(f"{words[0]} {problem}" + (said and f" ({said})"))


def _wait_for(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(COMMAND_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        return f"was stopped after {COMMAND_TIMEOUT_S:g} s"
    finally:
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
            process.wait()
    if status < 0:
        return f"was ended by signal {-status}"
    return f"ended with exit status {status}" if status else ""


class Alerter:
    """With no `magnitude`, the `command` hears of every new event. With neither, there are no alerts."""

    def __init__(self, magnitude: float | None, command: str | Sequence[str] | None) -> None:
        is_number = isinstance(magnitude, Real) and not isinstance(magnitude, bool)
        if magnitude is not None and not (is_number and -10 <= magnitude <= 10):
            raise SettingsError(f"alert_magnitude must be a number from -10 to 10, not {magnitude!r}")
        self.magnitude = magnitude
        self._words = None if command is None else command_words(command)
        self.is_on = magnitude is not None or command is not None
        self._has_failed = False

    def queue_within(self, db: sqlite3.Connection, span: Span) -> None:
        """Inside the caller's transaction, queue the new events in `span` that qualify."""
        self._queue(db, "time_ns >= ? AND time_ns < ?", span)

    def queue_untold(self, db: sqlite3.Connection) -> None:
        """The same for all since the last digest. Later magnitudes may show that an event was large."""
        self._queue(db, "NOT told", ())

    def queue_preliminary(self, db: sqlite3.Connection, event: Detection) -> None:
        """The same for an early event, once. The digest has final events only, so this takes a command."""
        magnitude = event.magnitude.value if event.magnitude else None
        if self._words and self._qualifier(db)(event.kind, magnitude, event.amplitude):
            alert_queue.queue(db, event.event_id, PRELIMINARY, alert_queue.row_of(event))

    def send_at_once(self, db: sqlite3.Connection) -> None:
        """Between chunks. After one failure it waits for `send_the_rest`, so a hang cannot stall the scan."""
        if not self._has_failed:
            self._send(db, most_failures=1)

    def send_the_rest(self, db: sqlite3.Connection, most_failures: int = MOST_FAILURES) -> None:
        self._send(db, most_failures)

    def _queue(self, db: sqlite3.Connection, condition: str, parameters: Sequence[int]) -> None:
        if not self.is_on:
            return
        qualifies = self._qualifier(db)
        rows = db.execute(_UNALERTED.format(condition), (*parameters, alert_queue.FINAL)).fetchall()
        for event_id, time_ns, kind, magnitude, amplitude in rows:
            if qualifies(kind, magnitude, amplitude):
                (event,) = (e for e in events_in(db, (time_ns, time_ns + 1)) if e.event_id == event_id)
                row = alert_queue.row_of(event)
                alert_queue.queue(db, event_id, alert_queue.FINAL, row, to_send=bool(self._words))

    def _qualifier(self, db: sqlite3.Connection) -> Callable[[str | None, float | None, float | None], bool]:
        least_amplitude = functools.cache(functools.partial(_typical_amplitude, db))

        def qualifies(kind: str | None, magnitude: float | None, amplitude: float | None) -> bool:
            if self.magnitude is None:
                return True
            if magnitude is not None:
                return magnitude >= self.magnitude - ROUNDING
            return kind != "teleseism" and (amplitude or 0) > least_amplitude(self.magnitude)

        return qualifies

    def _send(self, db: sqlite3.Connection, most_failures: int) -> None:
        failed: set[int] = set()
        in_a_row = 0
        while self._words and in_a_row < most_failures and (alert := alert_queue.next_due(db, failed)):
            error = run_command(self._words, alert.message)
            alert_queue.settle(db, alert, error)
            in_a_row = in_a_row + 1 if error else 0
            if error:
                failed.add(alert.id)
                log.warning("the alert for %s will be tried again: %s", alert.event_id, error)
            self._has_failed = bool(error)


def _typical_amplitude(db: sqlite3.Connection, least_magnitude: float) -> float:
    """The median of the events that reach a magnitude; while none does, of the largest, scaled up to it."""
    sized = db.execute(_SIZED, (least_magnitude - ROUNDING, -1)).fetchall()
    sized = sized or db.execute(_SIZED, (-math.inf, COMPARED_EVENTS)).fetchall()
    scaled = [amplitude * 10 ** max(least_magnitude - magnitude, 0) for magnitude, amplitude in sized]
    return statistics.median(scaled) if scaled else math.inf
