"""Requests to one FDSN service: polite, retried, logged in, and bounded in time and size."""

import email.utils
import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar
from urllib.parse import urlencode, urljoin, urlsplit

import requests
import urllib3
from requests.auth import HTTPDigestAuth

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.messages import one_line
from obspy_scusum.sources.fdsn.address import PASSWORD_VARIABLE, USER_VARIABLE, secured
from obspy_scusum.sources.fdsn.gate import Gate
from obspy_scusum.sources.fdsn.login import TOKEN_VARIABLE, Login, issued, without_secrets
from obspy_scusum.sources.fdsn.transport import Overdue, session_until

MAX_REPLY_BYTES = 256 * 2**20
TOO_LARGE = (413, 414)
TOO_MANY = 429
_TRANSIENT = (408, 425, TOO_MANY, 500, 502, 503, 504)
_REDIRECTS = (301, 302, 303, 307, 308)

T = TypeVar("T")
Query = str | Mapping[str, object]  # a bulk text to POST, or the parameters of a GET

_REFUSED = (401, 403)
_LONGEST_WAIT = 60.0  # s
_RATE_BACKOFF = 5  # so that the default four waits outlast a limit that is counted by the minute


class Failure(ScusumError):
    """A request gave no usable answer. With no HTTP `status`, the fault was in the transfer."""

    def __init__(self, reason: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.status = status
        self.retry_after = retry_after

    @property
    def may_pass(self) -> bool:
        return self.status is None or self.status in _TRANSIENT


class NoAnswer(Failure):
    """The connection was refused, or closed before any reply."""


class DeadEnd(Failure):
    """Asking again or asking for less cannot help: a wrong address, a refused login, no time left."""

    @property
    def may_pass(self) -> bool:
        return False


@dataclass(frozen=True)
class Message:
    """A POST of `body`, or a GET if there is none."""

    url: str
    body: bytes | None = None
    auth: HTTPDigestAuth | None = None
    content_type: str = "text/plain"


@dataclass(frozen=True)
class Reply:
    status: int  # 200, 204 or 404
    body: bytearray
    framed: bool  # whether HTTP itself would have shown a cut
    challenged: bool  # whether the server asked for the login first


def host_of(url: str) -> str:
    """With the port, and without any login that a redirect has put there."""
    return urlsplit(url).netloc.rpartition("@")[2]


def exchange(message: Message, timeout: float, stop: float) -> Reply | str:
    """The reply, or the URL that it redirects to. Every wait ends when `time.monotonic` reaches `stop`."""
    host = host_of(message.url)
    headers = {"User-Agent": "obspy_scusum"}
    if message.body is not None:
        headers["Content-Type"] = message.content_type
    try:
        with (
            session_until(stop) as session,
            session.request(
                "GET" if message.body is None else "POST",
                message.url,
                data=message.body,
                auth=message.auth,
                headers=headers,
                timeout=timeout,
                stream=True,
                allow_redirects=False,
            ) as response,
        ):
            if response.status_code in _REDIRECTS and "Location" in response.headers:
                return urljoin(message.url, response.headers["Location"])
            if response.status_code not in (200, 204, 404):
                raise _refusal(response, host)
            framed = response.raw.chunked or "Content-Length" in response.headers
            return Reply(response.status_code, _read(response), framed, bool(response.history))
    except Overdue:
        raise DeadEnd(f"{host} did not finish its reply within the deadline") from None
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise Failure(f"{host} was silent for {timeout:.3g} s") from None
    except urllib3.exceptions.HTTPError:
        raise Failure(f"the reply from {host} was cut short") from None
    except (OSError, ValueError) as error:
        cause: BaseException = error
        while cause.__context__ is not None:  # the innermost message is the one that people can read
            cause = cause.__context__
        raise NoAnswer(f"no answer from {host}: {one_line(without_secrets(str(cause)))}") from None


def _read(response: requests.Response) -> bytearray:
    body = bytearray()
    size = response.raw.length_remaining or 0
    while size <= MAX_REPLY_BYTES and (block := response.raw.read1(2**20, decode_content=True)):
        body += block
        size = len(body)
    if size > MAX_REPLY_BYTES:
        raise Failure(f"the reply is over the limit of {MAX_REPLY_BYTES / 2**20:g} MiB; ask for less", 413)
    return body


def _refusal(response: requests.Response, host: str) -> Failure:
    status = response.status_code
    text = (response.raw.read1(2000, decode_content=True) or b"").decode(errors="replace")
    detail = one_line(without_secrets(response.reason if "<" in text or not text.strip() else text))
    return Failure(
        f"{host} answered HTTP {status}: {detail}", status, _seconds(response.headers.get("Retry-After", ""))
    )


def _seconds(retry_after: str) -> float:
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0


@dataclass(frozen=True)
class Patience:
    """How long to go on trying; `FDSNSource` describes the fields."""

    timeout: float = 120.0
    deadline: float = 900.0
    retries: int = 4
    backoff: float = 1.0

    def __post_init__(self) -> None:
        finite = all(
            0 <= value < math.inf for value in (self.timeout, self.deadline, self.retries, self.backoff)
        )
        if not (finite and self.timeout and self.deadline):
            raise SettingsError("timeout and deadline must be above 0; retries and backoff 0 or more")


class Conversation:
    """The requests that serve one call. They share one deadline, which stands still at the gate.

    Attributes
    ----------
    login_dropped : str
        Empty, or a sentence on the redirect that the login could not follow.
    """

    def __init__(self, url: str, gate: Gate, patience: Patience, login: Login | None = None) -> None:
        self.url = url
        self.patience = patience
        self.login_dropped = ""
        self._gate = gate
        self._login = login
        self._stop = time.monotonic() + patience.deadline
        self._says_404 = False  # known to be this server's word for "no data"

    def ask(self, query: Query, parse: Callable[[Reply], T], retry: bool = True) -> T | None:
        """None means no data; `parse` may raise Failure. A rate limit is waited out even without `retry`."""
        waits = 0
        while True:
            try:
                reply = self._query(query)
                return None if reply is None else parse(reply)
            except Failure as failure:
                if failure.status == TOO_MANY:
                    self._gate.slow_down(host_of(self.url))
                    if not self.wait_after(failure, waits):
                        advice = "Set a lower rate with --requests-per-minute"
                        raise DeadEnd(f"{str(failure).rstrip('.')}. {advice}", TOO_MANY) from None
                elif not (retry and self.wait_after(failure, waits)):
                    raise
            waits += 1

    def wait_after(self, failure: Failure, waits: int) -> bool:
        """Wait before another attempt, twice as long for each earlier wait. False if there is to be none."""
        first = self.patience.backoff
        if failure.status == TOO_MANY and failure.retry_after <= 0:
            first *= _RATE_BACKOFF
        wait = max(failure.retry_after, min(first * 2 ** min(waits, 20), _LONGEST_WAIT))
        if not failure.may_pass or waits >= self.patience.retries or time.monotonic() + wait >= self._stop:
            return False
        time.sleep(wait)
        return True

    def _query(self, query: Query) -> Reply | None:
        try:
            reply = self._logged_in(query, self._login) if self._login else self._send(self._message(query))
        except Failure as failure:
            if failure.status in _REFUSED and not isinstance(failure, DeadEnd):
                raise self._refusal(failure) from None
            raise
        if reply.status == 404 and not self._says_404:
            self._check_404(query, reply)
            self._says_404 = True
        return reply if reply.status == 200 else None

    def _message(self, query: Query, auth: HTTPDigestAuth | None = None) -> Message:
        url = f"{self.url}/{'queryauth' if auth else 'query'}"
        if isinstance(query, str):
            return Message(url, query.encode(), auth)
        return Message(f"{url}?{urlencode(query, safe=':,*?')}", None, auth)

    def _logged_in(self, query: Query, login: Login) -> Reply:
        if not login.token:
            return self._send(self._message(query, HTTPDigestAuth(login.user, login.password)))
        key = (self.url, login.name)
        if key in issued:
            try:
                return self._send(self._message(query, HTTPDigestAuth(*issued[key])))
            except Failure as failure:
                if failure.status != 401:  # which means that the issued password has run out
                    raise
        issued[key] = self._redeem(login.token)
        return self._send(self._message(query, HTTPDigestAuth(*issued[key])))

    def _redeem(self, token: str) -> tuple[str, str]:
        """The temporary user name and password that an EIDA node gives for a token."""
        url = secured(f"{self.url}/auth")
        try:
            reply = self._send(Message(url, token.encode(), None, "application/octet-stream"), secret=True)
        except DeadEnd:
            raise
        except Failure as failure:
            if failure.status is None:
                raise
            # The server's own words are left out, since they may quote the token.
            reason = f"{url} answered HTTP {failure.status} to the token in {TOKEN_VARIABLE}"
            if failure.may_pass:
                raise Failure(reason, failure.status, failure.retry_after) from None
            raise DeadEnd(f"{reason}, which may have expired") from None
        pair = re.fullmatch(r"([^\s:<]+):([^\s<]+)", reply.body.decode(errors="replace").strip())
        if reply.status != 200 or not pair:
            raise DeadEnd(f"{url} gives no login for an EIDA token; unset {TOKEN_VARIABLE} for this centre")
        return pair[1], pair[2]

    def _refusal(self, failure: Failure) -> Failure:
        if self.login_dropped:
            return DeadEnd(f"access is refused (HTTP {failure.status}): {self.login_dropped}")
        start = f"{host_of(self.url)} answered HTTP {failure.status}: access is refused"
        if not self._login:
            needs = f"{USER_VARIABLE} and {PASSWORD_VARIABLE}, or {TOKEN_VARIABLE}"
            return Failure(f"{start}; restricted data needs {needs}", 403)
        kind = DeadEnd if failure.status == 401 else Failure  # 403 may be about one station alone
        return kind(f"{start}; check {self._login.variables}", failure.status)

    def _check_404(self, query: Query, reply: Reply) -> None:
        """404 is some servers' "no data", but also the answer to a wrong address or an unwanted login."""
        version = self._send(Message(f"{self.url}/version"))
        if version.status != 200 or not re.match(rb"\s*v?\d", version.body):
            raise DeadEnd(f"there is no FDSN service at {self.url} (HTTP 404); check the address")
        if self._login and not (reply.challenged and self._is_404_without_login(query)):
            raise DeadEnd(
                self.login_dropped
                or f"{self.url} takes no login (queryauth answered HTTP 404); "
                f"unset {self._login.variables} to get its open data"
            )

    def _is_404_without_login(self, query: Query) -> bool:
        try:
            return self._send(self._message(query)).status == 404
        except Failure as failure:
            if failure.status in _REFUSED:  # the data is restricted, so the login was heard
                return True
            raise

    def _send(self, message: Message, secret: bool = False) -> Reply:
        # requests would turn a redirected POST into a GET, so redirects are followed here.
        for _ in range(5):
            outcome = self._through_gate(message)
            if isinstance(outcome, Reply):
                return outcome
            if (secret or message.auth) and _leaves(message.url, outcome):
                self.login_dropped = (
                    f"{self.url} redirects to {_origin(outcome)}, and a login is not passed on to another "
                    "address. If you trust that one, give it as the data centre"
                )
                if secret:
                    raise DeadEnd(self.login_dropped)
                message = replace(message, auth=None)
            message = replace(message, url=outcome)
        raise DeadEnd(f"{self.url} redirects in a circle")

    def _through_gate(self, message: Message) -> Reply | str:
        host = host_of(message.url)
        arrived = time.monotonic()
        with self._gate.connection(host):
            for _ in range(2 if message.auth else 1):  # digest authentication takes two requests
                self._gate.pace(host)
            self._stop += time.monotonic() - arrived
            left = self._stop - time.monotonic()
            if left <= 0:
                raise DeadEnd(
                    f"{self.url} did not finish within the deadline of {self.patience.deadline:g} s"
                )
            return exchange(message, min(self.patience.timeout, left), self._stop)


def _leaves(url: str, target: str) -> bool:
    """Whether `target` is another host, port or scheme. Going from http to https alone is not."""
    with requests.Session() as session:
        try:
            return session.should_strip_auth(url, target)
        except ValueError:  # a port that is no number
            return True


def _origin(url: str) -> str:
    return one_line(without_secrets(f"{urlsplit(url).scheme}://{host_of(url)}"))
