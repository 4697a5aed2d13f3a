"""The options of a trigger and of a report, which several commands share. Importing this is cheap.

A group of options is a dataclass with one field for each.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obspy_scusum.errors import SettingsError

if TYPE_CHECKING:
    from obspy_scusum.options import Setup


Preset = Annotated[
    str,
    typer.Option(
        "--preset",
        metavar="NAME",
        help="local (earthquakes, volcanic ones too), regional, icequake, volcano (tremor) or geyser.",
    ),
]
SettingsFile = Annotated[
    Path | None, typer.Option("--settings", metavar="FILE", help="TOML, as `scusum settings` prints it.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Replace one setting; may be repeated."),
]
Method = Annotated[str, typer.Option("--method", metavar="scusum|stalta", help="Spectral-CUSUM or STA/LTA.")]
Threshold = Annotated[
    float | None,
    typer.Option("--threshold", metavar="SCORE", help="The lowest score; 0 lists every candidate."),
]
NoLearn = Annotated[
    bool, typer.Option("--no-learn", help="Learn neither the source areas nor the threshold from the data.")
]
CommunitiesFile = Annotated[
    Path | None,
    typer.Option("--communities", metavar="FILE", help="Source areas to search for, from `scusum learn`."),
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="FILE", help="False alarms by score, from `scusum calibrate`."),
]
Rate = Annotated[
    float | None,
    typer.Option("--false-alarms-per-day", metavar="RATE", help="Set the threshold by this rate on noise."),
]
Velocity = Annotated[
    str | None,
    typer.Option(
        "--velocity",
        metavar="KM/S|FILE",
        help="A P speed, or layers as depth_km,vp_km_s,vs_km_s; by default the preset's.",
    ),
]
NoLocate = Annotated[bool, typer.Option("--no-locate", help="Ignore the stations' coordinates.")]

Reference = Annotated[
    str | None,
    typer.Option(
        "--reference",
        metavar="FILE|SERVICE",
        help="Known events: QuakeML, FDSN text, CSV, or an event service such as USGS.",
    ),
]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="A page that works offline.")
]

Command = Callable[..., None]


@dataclass(frozen=True)
class TriggerOptions:
    """What decides which events are found. Each field is a flag: see `with_groups`."""

    preset: Preset = "local"
    settings: SettingsFile = None
    assignments: Set = None
    method: Method = "scusum"
    threshold: Threshold = None
    no_learn: NoLearn = False
    communities: CommunitiesFile = None
    calibration: CalibrationFile = None
    false_alarms_per_day: Rate = None
    velocity: Velocity = None
    no_locate: NoLocate = False

    def overrides(self) -> dict[str, Any]:
        """The settings that --settings and then --set replace."""
        from obspy_scusum.files import read_toml

        values = read_toml(self.settings) if self.settings else {}
        if (version := values.pop("version", 1)) not in (1, "1"):
            raise SettingsError(f"{self.settings} has format version {version}, and this release reads 1")
        for assignment in self.assignments or ():
            name, equals, value = assignment.partition("=")
            if not equals:
                raise SettingsError(f"--set takes NAME=VALUE, as in freqmin=2, not {assignment!r}")
            values[name.strip().replace("-", "_")] = value.strip()
        return values

    def setup(self) -> "Setup":
        """The options, checked together. Call it before any waveform is read, and `Setup.at` after."""
        from obspy_scusum.options import Setup

        return Setup.resolve(
            self.preset,
            self.overrides(),
            self.method,
            self.threshold,
            self.communities,
            self.calibration,
            self.false_alarms_per_day,
            velocity=self.velocity,
            locate=not self.no_locate,
        )


def check_page(path: Path) -> None:
    """Refuse a bad file name before the work. The ending also keeps a slip from overwriting an input."""
    if path.is_dir():
        raise SettingsError(f"{path} is a folder; name a file")
    if path.suffix.lower() not in (".html", ".htm"):
        raise SettingsError(f"the report is a web page: end {path} in .html")


def with_groups(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Show typer each dataclass parameter of a command as its fields, and hand the command the dataclass.

    A field named in `without` gets no flag, and keeps its default. A command that needs other help or
    another default for a field declares a parameter of that name, whose value reaches the group too.
    """

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        groups = {name: item.annotation for name, item in own.items() if _is_group(item)}
        fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
        flat = {
            name: own.get(name, item).replace(kind=item.KEYWORD_ONLY)
            for outer in own
            for name, item in fields.get(outer, {outer: own[outer]}).items()
            if name not in without
        }

        @functools.wraps(command)
        def run(**values: Any) -> None:
            for name, group in groups.items():
                values[name] = group(**{field: values[field] for field in fields[name] if field in flat})
            command(**{name: values[name] for name in own})

        run.__signature__ = inspect.Signature(list(flat.values()))  # type: ignore[attr-defined]
        run.__annotations__ = {name: item.annotation for name, item in flat.items()}
        return run

    return decorate


def _is_group(parameter: inspect.Parameter) -> bool:
    return dataclasses.is_dataclass(parameter.annotation)
