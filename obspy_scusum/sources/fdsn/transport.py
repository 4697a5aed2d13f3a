"""One HTTP request and its reply, bounded in time and size."""

import email.utils
import time
from dataclasses import dataclass
from urllib.parse import urljoin, urlsplit

import requests
import urllib3
from requests.auth import HTTPDigestAuth

from obspy_scusum.errors import ScusumError
from obspy_scusum.library_messages import one_line
from obspy_scusum.sources.fdsn.login import without_secrets

MAX_REPLY_BYTES = 256 * 2**20
TOO_LARGE = (413, 414)
TOO_MANY = 429
_TRANSIENT = (408, 425, TOO_MANY, 500, 502, 503, 504)
_REDIRECTS = (301, 302, 303, 307, 308)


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
    """The reply, or the URL that it redirects to. Reading ends when `time.monotonic` reaches `stop`."""
    host = host_of(message.url)
    headers = {"User-Agent": "obspy_scusum"}
    if message.body is not None:
        headers["Content-Type"] = message.content_type
    try:
        with requests.request(
            "GET" if message.body is None else "POST",
            message.url,
            data=message.body,
            auth=message.auth,
            headers=headers,
            timeout=timeout,
            stream=True,
            allow_redirects=False,
        ) as response:
            if response.status_code in _REDIRECTS and "Location" in response.headers:
                return urljoin(message.url, response.headers["Location"])
            if response.status_code not in (200, 204, 404):
                raise _refusal(response, host)
            framed = response.raw.chunked or "Content-Length" in response.headers
            return Reply(response.status_code, _read(response, host, stop), framed, bool(response.history))
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise Failure(f"{host} was silent for {timeout:.3g} s") from None
    except urllib3.exceptions.HTTPError:
        raise Failure(f"the reply from {host} was cut short") from None
    except (OSError, ValueError) as error:
        cause: BaseException = error
        while cause.__context__ is not None:  # the innermost message is the one that people can read
            cause = cause.__context__
        raise NoAnswer(f"no answer from {host}: {one_line(without_secrets(str(cause)))}") from None


def _read(response: requests.Response, host: str, stop: float) -> bytearray:
    body = bytearray()
    size = response.raw.length_remaining or 0
    # read1 returns as soon as anything arrives, so a trickle cannot outlast the deadline.
    while size <= MAX_REPLY_BYTES and (block := response.raw.read1(2**20, decode_content=True)):
        body += block
        size = len(body)
        if time.monotonic() >= stop:
            raise DeadEnd(f"{host} did not finish its reply within the deadline")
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
