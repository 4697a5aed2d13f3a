"""Requests to one FDSN service: polite, retried, and bounded in time and size."""

import email.utils
import math
import os
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import urlencode, urljoin, urlsplit

import requests
import urllib3
from requests.auth import HTTPDigestAuth

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.library_messages import one_line
from obspy_scusum.sources.fdsn.address import PASSWORD_VARIABLE, USER_VARIABLE
from obspy_scusum.sources.fdsn.gate import Gate

T = TypeVar("T")

MAX_REPLY_BYTES = 256 * 2**20
TOO_LARGE = (413, 414)
_TRANSIENT = (408, 425, 429, 500, 502, 503, 504)
_REDIRECTS = (301, 302, 303, 307, 308)


class Failure(ScusumError):
    """A request gave no usable answer. With no HTTP `status`, the fault was in the transfer."""

    def __init__(self, reason: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.status = status
        self.retry_after = retry_after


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


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytearray
    framed: bool  # whether HTTP itself would have shown a cut


class Conversation:
    """The requests that serve one call. They share one deadline, which stands still at the gate."""

    def __init__(self, url: str, gate: Gate, patience: Patience) -> None:
        self.url = url
        self._gate = gate
        self._patience = patience
        self._stop = time.monotonic() + patience.deadline
        self._exists = False

    def ask(self, query: str | Mapping[str, object], parse: Callable[[Reply], T]) -> T | None:
        """POST a bulk text, or GET with parameters. None means no data; `parse` may raise Failure."""
        attempt = 0
        while True:
            try:
                reply = self._query(query)
                return None if reply is None else parse(reply)
            except Failure as failure:
                wait = max(failure.retry_after, min(self._patience.backoff * 2 ** min(attempt, 20), 60))
                hopeless = failure.status is not None and failure.status not in _TRANSIENT
                if hopeless or attempt >= self._patience.retries or time.monotonic() + wait >= self._stop:
                    raise
            time.sleep(wait)
            attempt += 1

    def _query(self, query: str | Mapping[str, object]) -> Reply | None:
        if isinstance(query, str):
            auth = _credentials()
            reply = self._send(f"{self.url}/{'queryauth' if auth else 'query'}", query.encode(), auth)
        else:
            reply = self._send(f"{self.url}/query?{urlencode(query, safe=':,*?')}")
        if reply.status == 404 and not self._exists:  # some servers' "no data", but also any wrong address
            version = self._send(f"{self.url}/version")
            if version.status != 200 or not re.match(rb"\s*v?\d", version.body):
                raise Failure(f"there is no FDSN service at {self.url} (HTTP 404); check the address", 404)
            self._exists = True
        return reply if reply.status == 200 else None

    def _send(self, url: str, body: bytes | None = None, auth: HTTPDigestAuth | None = None) -> Reply:
        # requests would turn a redirected POST into a GET, so redirects are followed here.
        for _ in range(5):
            host = urlsplit(url).netloc
            arrived = time.monotonic()
            with self._gate.connection(host):
                for _ in range(2 if auth else 1):  # digest authentication takes two requests
                    self._gate.pace(host)
                self._stop += time.monotonic() - arrived
                outcome = self._exchange(url, body, auth)
            if isinstance(outcome, Reply):
                return outcome
            url = outcome
            if urlsplit(url).hostname != urlsplit(self.url).hostname:
                auth = None
        raise Failure(f"{self.url} redirects in a circle", 310)

    def _exchange(self, url: str, body: bytes | None, auth: HTTPDigestAuth | None) -> Reply | str:
        host = urlsplit(url).netloc
        timeout = min(self._patience.timeout, self._time_left())
        try:
            with requests.request(
                "GET" if body is None else "POST",
                url,
                data=body,
                auth=auth,
                headers={"User-Agent": "obspy_scusum"},
                timeout=timeout,
                stream=True,
                allow_redirects=False,
            ) as response:
                if response.status_code in _REDIRECTS and "Location" in response.headers:
                    return urljoin(url, response.headers["Location"])
                if response.status_code not in (200, 204, 404):
                    raise _refusal(response, host)
                framed = response.raw.chunked or "Content-Length" in response.headers
                return Reply(response.status_code, self._read(response), framed)
        except (requests.Timeout, urllib3.exceptions.TimeoutError):
            raise Failure(f"{host} was silent for {timeout:.3g} s") from None
        except urllib3.exceptions.HTTPError:
            raise Failure(f"the reply from {host} was cut short") from None
        except (OSError, ValueError) as error:
            cause: BaseException = error
            while cause.__context__ is not None:  # the innermost message is the one that people can read
                cause = cause.__context__
            raise Failure(f"no answer from {host}: {one_line(cause)}") from None

    def _read(self, response: requests.Response) -> bytearray:
        body = bytearray()
        size = response.raw.length_remaining or 0
        # read1 returns as soon as anything arrives, so a trickle cannot outlast the deadline.
        while size <= MAX_REPLY_BYTES and (block := response.raw.read1(2**20, decode_content=True)):
            body += block
            size = len(body)
            self._time_left()
        if size > MAX_REPLY_BYTES:
            raise Failure(
                f"the reply is over the limit of {MAX_REPLY_BYTES / 2**20:g} MiB; ask for less", 413
            )
        return body

    def _time_left(self) -> float:
        left = self._stop - time.monotonic()
        if left <= 0:
            raise Failure(f"{self.url} did not finish within the deadline of {self._patience.deadline:g} s")
        return left


def _credentials() -> HTTPDigestAuth | None:
    user, password = os.environ.get(USER_VARIABLE), os.environ.get(PASSWORD_VARIABLE)
    if bool(user) != bool(password):
        raise SettingsError(f"set both {USER_VARIABLE} and {PASSWORD_VARIABLE}, or neither")
    return HTTPDigestAuth(user, password) if user and password else None


def _refusal(response: requests.Response, host: str) -> Failure:
    status = response.status_code
    if status in (401, 403):
        detail = f"access is refused; check {USER_VARIABLE} and {PASSWORD_VARIABLE}"
    else:
        text = (response.raw.read1(2000, decode_content=True) or b"").decode(errors="replace")
        for name in (PASSWORD_VARIABLE, USER_VARIABLE):  # error pages quote the request
            text = text.replace(os.environ[name], "...") if os.environ.get(name) else text
        detail = one_line(response.reason if "<" in text or not text.strip() else text)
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
