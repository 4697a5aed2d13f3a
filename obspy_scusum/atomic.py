"""Output files that are written whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from obspy_scusum.errors import ScusumError
from obspy_scusum.paths import PathLike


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
