"""From the name or URL of a data centre to the URL of one of its services. Nothing here connects."""

import re
from urllib.parse import urlsplit

from obspy import UTCDateTime
from obspy.clients.fdsn.header import URL_DEFAULT_SUBPATH, URL_MAPPING_SUBPATHS, URL_MAPPINGS

from obspy_scusum.errors import SettingsError

USER_VARIABLE = "SCUSUM_FDSN_USER"
PASSWORD_VARIABLE = "SCUSUM_FDSN_PASSWORD"

_EARTHSCOPE = URL_MAPPINGS["EARTHSCOPE"]
_CENTRES = {**URL_MAPPINGS, "IRIS": _EARTHSCOPE}  # ObsPy is to drop the old name, which users' files hold


def is_service(text: str) -> bool:
    return "://" in text or text.strip().upper() in _CENTRES


def service_url(service: str, kind: str) -> str:
    """The URL under which the ``dataselect``, ``station`` or ``event`` service has its ``query``."""
    given = service.strip()
    name = given.upper()
    if name in _CENTRES:
        if kind == "event" and _CENTRES[name] == _EARTHSCOPE:
            name = "USGS"  # EarthScope has retired its event service
        return f"{_CENTRES[name]}{URL_MAPPING_SUBPATHS.get(name, URL_DEFAULT_SUBPATH)}/{kind}/1"
    if "@" in given or "?" in given:  # not echoed: it may hold a secret
        raise SettingsError(
            "the service's URL must hold no password and no query. "
            f"Put credentials in the environment variables {USER_VARIABLE} and {PASSWORD_VARIABLE}."
        )
    try:
        parts = urlsplit(given)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"\s", given):
        raise SettingsError(
            f"{given[:80]!r} is not a known data centre. Give a URL that starts with https:// or http://, "
            f"or one of {', '.join(sorted(_CENTRES))}."
        )
    path = parts.path.rstrip("/")
    root = re.fullmatch(r"(.*)/(?:dataselect|station|event)/1(?:/query|/queryauth)?", path)
    prefix = root[1] if root else path.removesuffix("/fdsnws") + "/fdsnws"
    return f"{parts.scheme}://{parts.netloc}{prefix}/{kind}/1"


def secured(url: str) -> str:
    """`url` with https, so that no token crosses a network in the clear."""
    if urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1"):
        return url
    return re.sub(r"^http://([^/]*?)(:80)?/", r"https://\1/", url)


def query_time(nanoseconds: int) -> str:
    return UTCDateTime(ns=nanoseconds).strftime("%Y-%m-%dT%H:%M:%S.%f")
