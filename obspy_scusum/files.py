"""Paths as users give them, decoding their text files, and output that is written whole or not at all."""

import codecs
import json
import os
import re
import secrets
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from obspy_scusum.errors import ScusumError, SettingsError, raise_machine_fault

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 128 * 2**20
MAX_SETTINGS_BYTES = 2**20
MAX_NAME_PARTS = 8  # tomllib's memory grows with the square of a dotted name's parts
MAX_SETTINGS_NAMES = 2000
MAX_JSON_CONTAINERS = 2_000_000  # an empty one takes 25 times its text in memory
UNDECODED = "\ufffd"

# A string may lack its end, so that no text is gone through twice.
_TOML_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.?|[^\\"]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:\\.?|[^\\"\n])*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "a workbook or an archive; save it as CSV"),
    ((b"\x1f\x8b",), "compressed; unpack it first"),
    ((b"{\\rtf", b"%PDF"), "a formatted document; save it as plain text"),
)


def absolute(path: PathLike) -> Path:
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises on ~nobody)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` once the block ends without error."""
    given = Path(path).expanduser()
    try:
        if given.is_char_device() or given.is_fifo():  # /dev/stdout must be written to, not replaced
            yield given
            return
        target = given.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise ScusumError(f"cannot write {path}: {error.strerror or error}") from error


def decode(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with no byte-order mark left and every line ended by a line feed.

    A legacy code page is not guessed. Its letters become `UNDECODED`, which does no harm in a comment
    or a site name, and which a reader refuses in a value that it uses.
    """
    for magic, what in _NOT_TEXT:
        if data.startswith(magic):
            raise ScusumError(f"{name} is {what}")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:  # UTF-16 with no mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ScusumError(f"{name} is not a text file")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read and `decode` a file of at most `max_bytes` bytes."""
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:  # noqa: PTH111 (Path's raises on ~nobody)
            data = bytearray()
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe, which is measured as it is read
            while size <= max_bytes and (block := file.read(2**20)):
                data += block
                size = len(data)
    except (OSError, ValueError) as error:
        raise_machine_fault(error)
        raise ScusumError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    if size > max_bytes:
        raise ScusumError(
            f"{path} is over the limit of {max_bytes / 2**20:g} MiB for this kind of file. "
            "Check that it is the right file, or keep only the part that you need."
        )
    return decode(bytes(data), str(path))


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a settings file. A fault in it is a SettingsError that names the line."""
    text = read_text(path, MAX_SETTINGS_BYTES)
    _check_names(str(path), text)
    try:
        settings = tomllib.loads(text)
        is_undecoded = UNDECODED in repr(settings)
    except RecursionError:
        raise SettingsError(f"{path}: the settings are nested too deeply") from None
    except ValueError as error:
        raise SettingsError(_toml_fault(str(path), text, str(error))) from error
    if is_undecoded:
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if UNDECODED in line and line.lstrip()[0] != "#"), 1)
        raise SettingsError(f"{path}, line {number}: this is not UTF-8. Save the file as UTF-8.")
    return settings


def _check_names(name: str, text: str) -> None:
    bare = _TOML_STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, line in enumerate(bare.split("\n"), 1):
        if any(piece.count(".") >= MAX_NAME_PARTS for piece in re.split("[=,]", line)):
            raise SettingsError(
                f"{name}, line {number}: a name has more than the limit of {MAX_NAME_PARTS} dotted parts. "
                "Put text in quotes."
            )
    if bare.count("=") + bare.count("[") > MAX_SETTINGS_NAMES:
        raise SettingsError(
            f"{name} has more than the limit of {MAX_SETTINGS_NAMES:,} names and lists. "
            "Check that it is the right file."
        )


def parse_json(text: str, name: str) -> Any:
    """Text that is no JSON raises ValueError, which the caller puts in its own words."""
    if text.count("[") + text.count("{") > MAX_JSON_CONTAINERS:
        raise ScusumError(
            f"{name} has more than the limit of {MAX_JSON_CONTAINERS:,} lists and objects. "
            "Check that it is the right file."
        )
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _toml_fault(name: str, text: str, fault: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", fault)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1]
    if "\\" in line:
        hint = "Put a Windows path in single quotes."
    elif re.search("[\u2018\u2019\u201c\u201d]", line):
        hint = "Use straight quotes."
    elif re.search("[\u00a0\u200b]", line):
        hint = "Retype the spaces: the line holds an invisible character."
    else:
        hint = 'Write name = "text", name = 1.5 or name = true, and each name once.'
    # The line is not quoted: it may hold a password that would then reach a log.
    return f"{name}, line {number}: {fault.split(' (at ')[0]}. {hint}"
