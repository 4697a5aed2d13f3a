"""Who may use the server: a browser on this machine that was given the token, and no other site's page."""

import hmac
import re

from flask import Flask, Response, abort, request

# Any port, since a tunnel may have another. A name that someone else's DNS points here is refused.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the page's own policy is in its head
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(app: Flask, token: str) -> None:
    """Check every request before it is routed.

    The token is in no cookie, which a browser would also hand to any other server on 127.0.0.1.
    """

    @app.before_request
    def check() -> None:
        host = request.headers.get("Host", "")
        if not _OWN_HOST.fullmatch(host):
            abort(403, "This server answers only as 127.0.0.1 or localhost.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "This server answers only its own page.")
        in_address = request.args.get("token", "") if request.method == "GET" else ""
        given = request.headers.get("Authorization", "").removeprefix("Bearer ") or in_address
        if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "Open the address that `scusum review` printed. Its token is new at each start.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response
