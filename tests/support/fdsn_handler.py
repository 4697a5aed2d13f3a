"""The HTTP side of `FaultyServer`: routes, logins and broken transfers."""

import hashlib
import re
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from urllib.parse import urlsplit

RECORD = 512
_NEVER_ENDING = {
    "slow-headers": b"HTTP/1.1 200 OK\r\nX-Padding: ",
    "slow-chunk": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n",
    "endless-redirect": b"HTTP/1.1 307 Moved\r\nLocation: query\r\n\r\n",
    "endless-401": b'HTTP/1.1 401 No\r\nWWW-Authenticate: Digest realm="FDSN", nonce="1"\r\n\r\n',
}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        with suppress(ConnectionError):
            self._serve(urlsplit(self.path).query)

    def do_POST(self):
        with suppress(ConnectionError):
            self._serve(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def _serve(self, query):
        owner = self.server.owner
        path = urlsplit(self.path).path
        owner.seen.append((self.command, path, dict(self.headers), query))
        if owner.moved_to:
            return self._send(307, b"", {"Location": owner.moved_to + self.path})
        route = re.fullmatch("/fdsnws/(dataselect|station|event)/1/(version|query|queryauth|auth)", path)
        if not route or route[2] in owner.lacks:
            return self._send(404, b"<html>Not found</html>")
        if route[2] == "version":
            return self._send(200, b"1.1.0\n")
        if route[2] == "auth":
            if query.strip() != owner.token:
                return self._send(400, f"Error 400: bad token {query[30:]}".encode())
            return self._send(200, ":".join(owner.login).encode())
        if route[2] == "queryauth" and not self._is_logged_in(owner.login):
            return self._send(401, b"", {"WWW-Authenticate": 'Digest realm="FDSN", nonce="1"'})
        if route[1] == "dataselect" and self.command in owner.method_faults:
            return self._send(owner.method_faults[self.command], b"")
        fault, body = owner.answer(route[1], query, logged_in=route[2] == "queryauth")
        half = len(body) // 2 // RECORD * RECORD
        match fault:
            case None:
                self._send(200, body)
            case int():
                wait = {"Retry-After": owner.retry_after} if owner.retry_after else {}
                self._send(fault, b"" if fault == 204 else f"Error {fault}: {owner.excuse}".encode(), wait)
            case "stall":
                owner._closing.wait()
            case "stall-body" | "trickle":
                self._send(200, body[:100], length=len(body))
                while not owner._closing.wait(0.02):
                    self.wfile.write(b"0" if fault == "trickle" else b"")
            case "slow-headers" | "slow-chunk" | "endless-redirect" | "endless-401":
                self.wfile.write(_NEVER_ENDING[fault])
                while not owner._closing.wait(0.02):
                    self.wfile.write(b"0")
            case "cut":
                self._send(200, body[:half], length=len(body))
            case "cut-unframed" | "cut-at-record" | "unframed":
                size = {"cut-unframed": half + 100, "cut-at-record": half, "unframed": None}[fault]
                self._send(200, body[:size], length=False)
            case "html":
                self._send(200, b"<!DOCTYPE html>\n<html><body>Down for maintenance</body></html>\n" * 5)
            case "empty":
                self._send(200, b"")
            case "damaged":
                self._send(200, body[:half] + b"\xff" * RECORD + body[half + RECORD :])
            case "redirect":
                self._send(301, b"", {"Location": self.path})
            case _:
                assert fault == "drop", f"unknown fault {fault}"

    def _send(self, status, body, headers=None, length=None):
        self.send_response(status)
        if length is not False:
            self.send_header("Content-Length", str(length or len(body)))
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _is_logged_in(self, login):
        def md5(text):
            return hashlib.md5(text.encode()).hexdigest()

        user, password = login or ("", "")
        right = md5(f"{md5(f'{user}:FDSN:{password}')}:1:{md5(f'{self.command}:{self.path}')}")
        return f'response="{right}"' in self.headers.get("Authorization", "")
