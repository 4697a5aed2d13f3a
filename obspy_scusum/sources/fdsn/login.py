"""The login for restricted data. It comes from the environment, and is never stored, logged or pickled."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import read_text
from obspy_scusum.sources.fdsn.address import PASSWORD_VARIABLE, USER_VARIABLE

TOKEN_VARIABLE = "SCUSUM_FDSN_TOKEN"

_TOKEN = re.compile(r"-----BEGIN PGP (SIGNED )?MESSAGE-----", re.IGNORECASE)

# The user name and password that a service gave for a token, by the service's URL and `Login.name`.
# They are kept here and not in a source, since sources are pickled.
issued: dict[tuple[str, str], tuple[str, str]] = {}


@dataclass(frozen=True)
class Login:
    """A user name with its password, or an EIDA token."""

    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)
    token: str = field(default="", repr=False)

    @property
    def name(self) -> str:
        """Tells logins apart in a cache. No password goes into it, since a short one could be guessed."""
        return hashlib.sha256((self.token or self.user).encode(errors="replace")).hexdigest()[:12]

    @property
    def variables(self) -> str:
        return TOKEN_VARIABLE if self.token else f"{USER_VARIABLE} and {PASSWORD_VARIABLE}"


def current_login() -> Login | None:
    """The login that the environment holds now."""
    user, password = os.environ.get(USER_VARIABLE, ""), os.environ.get(PASSWORD_VARIABLE, "")
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if bool(user) != bool(password):
        raise SettingsError(f"set both {USER_VARIABLE} and {PASSWORD_VARIABLE}, or neither")
    if user and token:
        raise SettingsError(f"set {TOKEN_VARIABLE}, or {USER_VARIABLE} and {PASSWORD_VARIABLE}, but not both")
    if token:
        return Login(token=_read_token(token))
    return Login(user, password) if user else None


def _read_token(given: str) -> str:
    """The token itself, from its text or its file. Errors do not quote `given`: it may be a cut token."""
    try:
        text = given if _TOKEN.search(given) else read_text(given)
    except (ScusumError, OSError, ValueError):
        raise SettingsError(
            f"{TOKEN_VARIABLE} is neither an EIDA token nor a file that can be read"
        ) from None
    if not _TOKEN.search(text):
        raise SettingsError(
            f"the file that {TOKEN_VARIABLE} names is no EIDA token, which starts with -----BEGIN PGP"
        )
    return text.strip() + "\n"


def without_secrets(text: str) -> str:
    """Somebody else's message with the login blanked out, since error pages quote the request."""
    secrets = [os.environ.get(name, "") for name in (PASSWORD_VARIABLE, TOKEN_VARIABLE)]
    secrets += [word for pair in list(issued.values()) for word in pair]
    patterns = {secret: _spellings(secret) for secret in secrets if secret}
    if user := os.environ.get(USER_VARIABLE):  # as a word, or the user "ed" would blank half of "failed"
        patterns.setdefault(user, rf"(?:(?<![A-Za-z])|(?<=%..))(?:{_spellings(user)})(?![A-Za-z])")
    for secret in sorted(patterns, key=len, reverse=True):
        text = re.sub(patterns[secret], "***", text)
    # A digest's response would let a reader try passwords at leisure.
    return re.sub(r"(?s)-----BEGIN PGP.*|response=\"?[0-9a-f]{32,}\"?", "***", text)


def _spellings(secret: str) -> str:
    """A regular expression for `secret` as it is, and as it stands in a URL."""
    return "|".join(map(re.escape, (secret, quote(secret, safe="", errors="replace"))))
