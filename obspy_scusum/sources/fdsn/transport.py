"""An HTTP session that ends at a deadline, whatever it is waiting for.

A socket's time-out starts again with each byte, so headers that trickle in would never meet it.
"""

import io
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter


class Overdue(Exception):
    """The deadline came before the reply was whole."""


@contextmanager
def session_until(stop: float) -> Iterator[requests.Session]:
    """When `time.monotonic` reaches `stop`, the connections are cut and the block ends in `Overdue`."""
    adapter = _CuttableAdapter()
    timer = threading.Timer(min(stop - time.monotonic(), threading.TIMEOUT_MAX), adapter.cut)
    timer.daemon = True
    with requests.Session() as session:
        session.mount("http://", adapter)
        session.mount("https://", adapter)
        timer.start()
        try:
            yield session
        except Exception:
            if not adapter.is_cut:
                raise
        finally:
            timer.cancel()
            timer.join()
            for handle in adapter.handles:
                handle.close()
    if adapter.is_cut:  # even with no error, since a cut can look like the reply's end
        raise Overdue


class _CuttableAdapter(HTTPAdapter):
    def __init__(self) -> None:
        super().__init__()
        self.handles: list[socket.socket] = []
        self.is_cut = False

    def cut(self) -> None:
        self.is_cut = True
        for handle in list(self.handles):
            with suppress(OSError):  # the server has closed it already
                handle.shutdown(socket.SHUT_RDWR)

    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        adapter = self

        class Connection(type(pool).ConnectionCls):  # type: ignore[misc]
            def _new_conn(self) -> socket.socket:
                opened: socket.socket = super()._new_conn()
                adapter.handles.append(opened.dup())  # TLS takes the original over
                if adapter.is_cut:
                    adapter.cut()
                return opened

        pool.ConnectionCls = Connection
        return pool

    def build_response(self, req: requests.PreparedRequest, resp: Any) -> requests.Response:
        """Drop the body of a redirect or a call for the login, which requests would read with no limit."""
        response = super().build_response(req, resp)
        if response.is_redirect or response.status_code == 401:
            response.close()
            response.raw = urllib3.HTTPResponse(
                io.BytesIO(),
                preload_content=False,
                original_response=resp._original_response,  # for its cookies
            )
        return response
