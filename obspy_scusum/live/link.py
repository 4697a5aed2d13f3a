"""One connection to a SeedLink server, of version 3 or 4, on which each station begins at its own time."""

import socket
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime

from seedlink_client import SeedLink, SeedLinkError, _commands

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import printable
from obspy_scusum.metadata.stations import has_wildcard
from obspy_scusum.times import SECOND

TIMEOUT_S = 30.0  # for an answer, or the rest of a packet; the library would wait for ever
IDLE_S = 300.0  # with no data at all, after which the link counts as dead
KEEPALIVE_S = 60.0


def selectors_of(patterns: Iterable[str]) -> dict[str, list[str]]:
    """By ``NET_STA``, the channels to ask for. An empty list asks for all.

    The two versions write a blank location differently, and servers disagree on it. So no location is named,
    and the recorder drops what the station list does not want.
    """
    asked: dict[str, set[str]] = {}
    for pattern in patterns:
        network, station, _, channel = pattern.split(".")
        if channel.endswith("*") and "*" not in channel[:-1]:
            channel = channel[:-1].ljust(3, "?")
        is_plain = len(channel) == 3 and not has_wildcard(channel.replace("?", ""))
        asked.setdefault(f"{network}_{station}", set()).add(channel if is_plain else "???")
    return {name: [] if "???" in channels else sorted(channels) for name, channels in asked.items()}


class Link(SeedLink):
    """The library frames the packets. Its own reconnecting can lose data in silence, so that is not used."""

    @classmethod
    def to(cls, address: str) -> "Link":
        """Not yet connected. Raises SettingsError unless `address` is HOST or HOST:PORT."""
        try:
            if not address.strip() or address.strip()[0] in ":@" or "/" in address:
                raise ValueError  # the library would take the local machine
            link = cls.from_server_string(
                address, timeout=TIMEOUT_S, idle_timeout=IDLE_S, keepalive=KEEPALIVE_S, clientname="scusum"
            )
            link.host.encode("idna")
        except ValueError:
            raise SettingsError(f"the SeedLink server must be given as HOST:PORT, not {address!r}") from None
        return link

    def ask(self, selectors: Mapping[str, list[str]], starts: Mapping[str, int]) -> dict[str, str]:
        """Start the flow from each station's time (ns). Returns the stations that were refused, and why.

        The library has one time for all. The station that has been dead longest would set it, and so every
        new connection would begin by bringing the server's whole buffer again.
        """
        assert self.protocol  # connecting has settled it
        refused = {}
        for name, channels in selectors.items():
            self.add_stream(name, channels)
            *commands, end = _commands.plan_negotiation(
                self.protocol,
                self.streams[-1:],
                dialup=False,
                multistation=True,
                resume=False,
                lastpkttime=False,
                batch_active=False,
                start_time=datetime.fromtimestamp(starts[name] // SECOND, UTC),
            )
            if reason := self._refusal(commands):
                refused[name] = printable(reason)
        if len(refused) == len(selectors):
            raise SeedLinkError(f"it refuses every station: {next(iter(refused.values()))}")
        self._send_command(end)
        self._streaming = True
        return refused

    def _refusal(self, commands: Iterable[_commands.Command]) -> str:
        for command in commands:
            try:
                reply = self._send_command(command)
            except SeedLinkError as error:
                if type(error) is not SeedLinkError or not self.is_connected:
                    raise
                return f"{command.text}: {error}"
            if not reply:
                return f"{command.text}: {reply.message or 'ERROR'}"
        return ""

    def interrupt(self) -> None:
        """From another thread, end a wait for the server."""
        if connection := self._sock:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
