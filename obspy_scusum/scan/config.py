"""A scan's options, as a TOML file and the command line give them."""

import datetime as dt
import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from obspy_scusum.errors import SettingsError
from obspy_scusum.files import read_toml
from obspy_scusum.scan.alerts import command_words
from obspy_scusum.scan.job import CHUNK, LATE_DAYS, LATENCY, REFRESH_DAYS
from obspy_scusum.settings import Settings
from obspy_scusum.times import parse_time

VERSION = 1
_FILES = ("store", "sds", "archive", "cache", "communities", "calibration", "report")
_FILES_OR_NAMES = ("stations", "reference", "velocity")
# A flag from one side puts aside what the file says on the other.
_RIVALS = (
    ({"fdsn"}, {"sds"}),
    ({"sds"}, {"fdsn", "cache", "requests_per_minute"}),
    ({"workers"}, {"scheduler"}),
    ({"scheduler"}, {"workers"}),
    ({"threshold"}, {"false_alarms_per_day"}),
    ({"false_alarms_per_day"}, {"threshold"}),
    ({"stations"}, {"network", "latitude", "longitude", "radius_km"}),
    ({"network", "latitude", "longitude", "radius_km"}, {"stations"}),
)


def _text(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or "\0" in value):
        raise ValueError("it is empty; to leave it out, put a # before the line")
    if isinstance(value, str) and any(c in value for c in "\t\n\r\b\f"):
        raise ValueError("a backslash in it made a control character; put a Windows path in single quotes")
    if isinstance(value, str):
        try:
            os.fsencode(value)
        except UnicodeEncodeError:
            raise ValueError("this locale cannot spell it; set PYTHONUTF8=1 in the environment") from None
    return value.strip() if isinstance(value, str) else value


def _joined(value: Any) -> Any:
    is_list = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return _text(",".join(value) if is_list else value)


def _time(value: Any) -> str:
    return str(parse_time(value if isinstance(value, dt.date) else str(value)))


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _speed_or_file(value: Any) -> Any:
    return str(value) if isinstance(_number(value), int | float) else _text(value)


def _command(value: Any) -> list[str]:
    words = value if isinstance(value, list) else [value]
    if not all(isinstance(word, str) for word in words):
        raise ValueError("it must be a command in quotes, or a list of its words")
    return command_words(value if isinstance(value, list) else _text(value))


Text = Annotated[str, BeforeValidator(_text)]
Codes = Annotated[str, BeforeValidator(_joined)]
Time = Annotated[str, BeforeValidator(_time)]
Number = Annotated[float, BeforeValidator(_number)]


class Config(BaseModel):
    """The names are those of the command's flags. examples/nightly.toml explains each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    store: Text = "scusum.sqlite"
    fdsn: Text | None = None
    sds: Text | None = None
    cache: Text | None = None
    requests_per_minute: Number | None = None
    stations: Codes | None = None
    network: Codes | None = None
    latitude: Number | None = None
    longitude: Number | None = None
    radius_km: Number | None = None
    start: Time | None = None
    end: Time | None = None
    chunk: Number = CHUNK
    latency: Number = LATENCY
    late_days: Number = LATE_DAYS
    workers: Annotated[int, BeforeValidator(_number)] = 1
    scheduler: Text | None = None
    preset: Text = "local"
    method: Text = "scusum"
    threshold: Number | None = None
    communities: Text | None = None
    calibration: Text | None = None
    false_alarms_per_day: Number | None = None
    velocity: Annotated[str, BeforeValidator(_speed_or_file)] | None = None
    no_locate: bool = False
    no_learn: bool = False
    refresh_days: Number = REFRESH_DAYS
    rescan: bool = False
    follow: bool = False
    seedlink: Text | None = None
    archive: Text | None = None
    keep_days: Number | None = None
    with_stalta: bool = False
    alert_magnitude: Number | None = None
    on_event: Annotated[list[str], BeforeValidator(_command)] | None = None
    report: Text | None = None
    report_days: Number = 7.0
    reference: Text | None = None
    settings: dict[str, Any] = {}

    @classmethod
    def load(cls, path: Path | None, flags: Mapping[str, Any], settings: Mapping[str, Any]) -> Self:
        """The file's options, replaced by the `flags` that are not None, and by `settings` one by one."""
        given = {
            name: os.fspath(v) if isinstance(v, Path) else v for name, v in flags.items() if v is not None
        }
        values = cls._from_file(path) if path else {}
        for winners, losers in _RIVALS:
            if winners & given.keys():
                values = {name: value for name, value in values.items() if name not in losers}
        return cls._checked(values | given | {"settings": {**values.get("settings", {}), **settings}}, "")

    @classmethod
    def _from_file(cls, path: Path) -> dict[str, Any]:
        """A relative path starts at the file's folder, since cron starts somewhere else."""
        values = _tidied(read_toml(path), path)
        if (version := values.pop("version", VERSION)) not in (VERSION, str(VERSION)):
            raise SettingsError(f"{path} has format version {version}, and this release reads {VERSION}")
        if isinstance(values.get("settings"), dict):
            values["settings"] = _tidied(values["settings"], path)
            values["settings"].pop("version", None)  # as pasted from `scusum settings`
            if strays := (values["settings"].keys() & cls.model_fields.keys()) - {"threshold"}:
                raise SettingsError(f"{path}: move {min(strays)} above the line [settings]")
        config = cls._checked(values, f"{path}: ")
        values = config.model_dump(exclude_unset=True) | {"store": config.store}
        for name in values.keys() & {*_FILES, *_FILES_OR_NAMES}:
            beside = path.parent / os.path.expanduser(values[name])  # noqa: PTH111 (Path's raises on ~nobody)
            if name in _FILES or os.path.isfile(beside):  # noqa: PTH113 (Path's raises on a long name)
                values[name] = os.fspath(beside)
        if config.on_event and os.path.dirname(program := config.on_event[0]):  # noqa: PTH120 (Path drops ./)
            values["on_event"][0] = os.fspath(path.absolute().parent / os.path.expanduser(program))  # noqa: PTH111
        return values

    @classmethod
    def _checked(cls, values: dict[str, Any], place: str) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise SettingsError(place + "; ".join(map(_explain, error.errors()))) from None


def _tidied(values: dict[str, Any], path: Path) -> dict[str, Any]:
    tidy = {name.strip().lower().replace("-", "_"): value for name, value in values.items()}
    if len(tidy) < len(values):
        raise SettingsError(f"{path}: a name is given twice, in two spellings")
    return tidy


def _explain(error: Mapping[str, Any]) -> str:
    """The value is not quoted, since it may be a password under a wrong name."""
    name = str(error["loc"][0])
    if error["type"] != "extra_forbidden":
        return f"{name}: {error['msg'].removeprefix('Value error, ').replace('Input should', 'it must')}"
    if name in Settings.model_fields:
        return f"{name} belongs below a line [settings]"
    close = difflib.get_close_matches(name, Config.model_fields, 1)
    return f"unknown option {name!r}" + (f" (did you mean {close[0]!r}?)" if close else "")
