"""The options that define a trigger, shared by the commands. Importing this is cheap."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obspy_scusum.errors import SettingsError

if TYPE_CHECKING:
    from obspy_scusum.trigger.options import Setup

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
        from obspy_scusum.textfile import read_toml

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
        from obspy_scusum.trigger.options import Setup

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
