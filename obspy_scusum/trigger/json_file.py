"""Reads and writes the small versioned JSON files: communities and calibration."""

import json
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from obspy_scusum.atomic import atomic_path
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.paths import PathLike
from obspy_scusum.settings import Settings
from obspy_scusum.textfile import read_text

MAX_BYTES = 256 * 2**20


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Model = TypeVar("Model", bound=Record)


def write(path: PathLike, kind: str, version: int, record: Record) -> None:
    content = {
        "format": f"obspy_scusum {kind}",
        "version": version,
        **record.model_dump(exclude_defaults=True),
    }
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(content, separators=(",", ":")) + "\n", encoding="utf-8")


def read(path: PathLike, kind: str, version: int, model: type[Model]) -> Model:
    """`model` must also take every version before `version`."""
    try:
        content = json.loads(read_text(path, MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise ScusumError(f"{path} is not a {kind} file, or is cut short: {error}") from None
    if not isinstance(content, dict) or content.pop("format", None) != f"obspy_scusum {kind}":
        raise ScusumError(f"{path} is not a {kind} file")
    if str(found := content.pop("version", None)) not in map(str, range(1, version + 1)):
        raise ScusumError(
            f"{path} has format version {found}, and this release reads up to {version}: upgrade obspy_scusum"
        )
    try:
        return model.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ScusumError(
            f"{path} is damaged at {'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        ) from None


def require_same(kind: str, stored: dict[str, Any], settings: Settings) -> None:
    """Refuse a file that was made with other settings than those in use."""
    now = settings.model_dump()
    changed = [
        f"{name} {value} (now {now.get(name)})" for name, value in stored.items() if now.get(name) != value
    ]
    if changed:
        raise SettingsError(
            f"other settings were used for the {kind}: {', '.join(changed)}. "
            "Use the same preset and settings, or make the file again."
        )
