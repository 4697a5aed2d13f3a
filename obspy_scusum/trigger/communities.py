"""Learned communities, and the small versioned JSON files that hold them and calibrations."""

import copy
import functools
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from obspy_scusum.compiled.jit import brief
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike, atomic_path, parse_json, read_text
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


MAX_FILE_BYTES = 256 * 2**20

# Version 1 has a profile for each station, and none for its P and S nodes. Version 2 has no terms for ML.
VERSION = 3
SHAPING_SETTINGS = ("feature", "freqmin", "freqmax", "step", "smoothing", "background", "moveout")
ACTIVE_PEAK_SHARE = 0.4  # an event lasts while some station is above this share of the peak
FAINTEST_ARRIVAL_SHARE = 0.15  # an arrival reaches this share of the peak
ARRIVAL_GAP_STEPS = 7  # steps between two arrivals at a station

Value = Annotated[float, Field(ge=-100, le=100)]
Delay = Annotated[float, Field(ge=-3600, le=3600)]


class JsonRecord(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Model = TypeVar("Model", bound=JsonRecord)


def write_json(path: PathLike, kind: str, version: int, record: JsonRecord) -> None:
    content = {
        "format": f"obspy_scusum {kind}",
        "version": version,
        **record.model_dump(exclude_defaults=True),
    }
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(content, separators=(",", ":")) + "\n", encoding="utf-8")


def read_json(path: PathLike, kind: str, version: int, model: type[Model]) -> Model:
    """`model` must also take every version before `version`."""
    try:
        content = parse_json(read_text(path, MAX_FILE_BYTES), str(path))
    except ValueError as error:
        raise ScusumError(f"{path} is not a {kind} file, or is cut short: {error}") from None
    if not isinstance(content, dict) or content.pop("format", None) != f"obspy_scusum {kind}":
        raise ScusumError(f"{path} is not a {kind} file")
    found = content.pop("version", None)
    if str(found) not in map(str, range(1, version + 1)):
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


def longest_event(settings: Settings) -> float:
    """Seconds from the first arrival to the last that any community may span."""
    return max(settings.max_duration, settings.moveout)


def profile_lead(settings: Settings) -> int:
    """Steps of a profile that lie before the first arrival: the quiet that an event starts from."""
    return settings.steps(settings.moveout / 8)


@brief
def local_peaks(profile: np.ndarray, least: float) -> np.ndarray:
    """The mask of the steps, of `least` or more, that top their surroundings; of equal ones, the first."""
    tops = np.zeros(profile.shape, np.bool_)
    for i in range(len(profile)):
        row = profile[i]
        for t in range(len(row)):
            if row[t] >= least and (t == 0 or row[t] > row[t - 1]):
                higher = 0
                for near in range(max(t - ARRIVAL_GAP_STEPS, 0), min(t + ARRIVAL_GAP_STEPS + 1, len(row))):
                    higher += row[near] > row[t]
                tops[i, t] = not higher
    return tops


@dataclass(frozen=True, eq=False)
class Community:
    """The stations that one source area lights up, and when.

    Attributes
    ----------
    name : str
    events : int
        How many events it was learned from.
    stations : tuple of str
        ``NET.STA``.
    profile : ndarray, (station, step)
        The mean feature of those events, on the node that shows more.
    step : float
        Seconds between the columns of `profile`.
    first : int
        The column that holds the first arrival.
    phases : ndarray, (station, phase, step), or None
        The same for the P node and the S node apart. Files of format version 1 lack it.
    """

    name: str
    events: int
    stations: tuple[str, ...]
    profile: np.ndarray
    step: float
    first: int
    phases: np.ndarray | None = None

    @functools.cached_property
    def arrivals(self) -> tuple[np.ndarray, np.ndarray]:
        """For each peak of the profile, its row and the steps from the first arrival to its rise.

        That is where it passes a third of its height.
        """
        peaks = self.profile[:, self.first :].astype(np.float32, order="C")
        rows, columns = np.nonzero(local_peaks(peaks, float(FAINTEST_ARRIVAL_SHARE * peaks.max())))
        earlier = columns[:, None] - np.arange(1, ARRIVAL_GAP_STEPS + 1)
        below = (earlier >= 0) & (peaks[rows[:, None], earlier.clip(0)] < peaks[rows, columns, None] / 3)
        return rows, np.where(below, earlier + 1, (columns[:, None] - ARRIVAL_GAP_STEPS).clip(0)).max(axis=1)

    @functools.cached_property
    def duration(self) -> int:
        """Steps from the first arrival to the last."""
        last = np.flatnonzero(self.profile.max(axis=0) >= ACTIVE_PEAK_SHARE * self.profile.max())[-1]
        return max(int(last) + 1 - self.first, 1)

    @functools.cached_property
    def weights(self) -> dict[str, float]:
        """Each station's part in the score; the squares sum to one."""
        sizes = np.linalg.norm(self.profile, axis=1)
        return dict(zip(self.stations, (sizes / np.linalg.norm(sizes)).tolist(), strict=True))

    @functools.cached_property
    def delays(self) -> dict[str, float]:
        """Seconds from the first arrival in the network to that at each station."""
        peaks = self.profile[:, self.first :].max(axis=1, keepdims=True)
        # Low enough to catch a weak P wave, but above what noise leaves in a profile.
        arrivals = np.argmax(
            self.profile[:, self.first :] >= np.minimum(np.maximum(0.2 * peaks, 0.4), peaks), axis=1
        )
        return dict(zip(self.stations, np.round(arrivals * self.step, 9).tolist(), strict=True))


@dataclass(frozen=True)
class StationCorrections:
    """By upper-case ``NET.STA``, the seconds by which P and S come later than `model` says.

    The `delays` include the `clock_errors`, the seconds by which a station's time stamps are late.
    `ml_terms` are what each station's ML lies above the network's, whatever the model.
    """

    model: VelocityModel
    delays: dict[str, tuple[Delay, Delay]]
    clock_errors: dict[str, Delay]
    ml_terms: dict[str, Value] = field(default_factory=dict)


class _Member(JsonRecord):
    name: str = Field(min_length=1, max_length=100)
    events: int = Field(ge=1)
    profile: dict[str, list[Value]] = Field(default={})
    phases: dict[str, tuple[list[Value], list[Value]]] = Field(default={})

    def rows(self) -> dict[str, list[float]]:
        """Each station's profile, with P and S run together."""
        return self.profile or {name: p + s for name, (p, s) in self.phases.items()}

    def community(self, step: float, first: int) -> Community:
        phases = np.array(list(self.phases.values()), np.float32) if self.phases else None
        profile = np.array(list(self.profile.values()), np.float32) if phases is None else phases.max(axis=1)
        return Community(self.name, self.events, tuple(self.rows()), profile, step, first, phases)


class _File(JsonRecord):
    settings: dict[str, str | float]
    autocorrelation: list[Value] = Field(min_length=1)
    communities: list[_Member] = Field(min_length=1, max_length=64)
    corrections: StationCorrections | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.settings) != set(SHAPING_SETTINGS):
            raise ValueError(f"settings must hold {', '.join(SHAPING_SETTINGS)}")
        step, moveout = float(self.settings["step"]), float(self.settings["moveout"])
        if not (0.001 <= step <= moveout <= 1e6 and self.autocorrelation[0] > 0):
            raise ValueError("step, moveout or autocorrelation is impossible")
        phased = bool(self.communities[0].phases)
        lead = profile_lead(self.grid)
        for member in self.communities:
            if bool(member.phases) != phased or bool(member.profile) == phased:
                raise ValueError(f"{member.name} must have {'phases' if phased else 'a profile'} alone")
            rows = [row for pair in member.phases.values() for row in pair] or list(member.profile.values())
            length = max(len(rows[-1]), lead + 1) if phased else lead + self.grid.steps(moveout)
            if any(len(row) != length for row in rows) or any(
                not max(row) > max(min(row), 0) for row in member.rows().values()
            ):
                raise ValueError(f"each profile of {member.name} must have {length} values and a peak")
        return self

    @property
    def grid(self) -> Settings:
        return Settings.model_construct(
            step=float(self.settings["step"]), moveout=float(self.settings["moveout"])
        )


class Communities(Sequence[Community]):
    """What `learn` found: a sequence of `Community`, with the noise and the settings that they belong to.

    With coordinates it also holds `corrections`, which change the origins and not the events.
    """

    corrections: StationCorrections | None = None

    def __init__(
        self, members: Sequence[Community], autocorrelation: np.ndarray, settings: dict[str, Any]
    ) -> None:
        self._members = tuple(members)
        self.autocorrelation = autocorrelation
        self._settings = {name: settings[name] for name in SHAPING_SETTINGS}
        self.lead = members[0].first
        self.length = max(member.profile.shape[1] for member in members)

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: Any) -> Any:
        return self._members[index]

    def __iter__(self) -> Iterator[Community]:
        return iter(self._members)

    def __repr__(self) -> str:
        parts = ", ".join(f"{c.name} ({c.events} events, {len(c.stations)} stations)" for c in self)
        kind = "community (learned source area)" if len(self) == 1 else "communities (learned source areas)"
        return f"{len(self)} {kind}: {parts}"

    def with_corrections(self, corrections: StationCorrections | None) -> Self:
        other = copy.copy(self)
        other.corrections = corrections
        return other

    def check(self, settings: Settings) -> None:
        """Raise SettingsError unless `settings` give the feature that these were learned on."""
        require_same("communities", self._settings, settings)

    @functools.cached_property
    def digest(self) -> str:
        """A short fingerprint of what the trigger uses, the same before saving and after loading."""
        parts = [self.autocorrelation.tobytes()]
        for member in self:
            values = member.profile if member.phases is None else member.phases
            parts += [repr((member.name, member.stations)).encode(), values.astype("<f4").tobytes()]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each station of each community: its weight, and its delay in seconds."""
        import pandas as pd

        rows = [
            (c.name, c.events, name, c.weights[name], c.delays[name]) for c in self for name in c.stations
        ]
        return pd.DataFrame(rows, columns=["community", "events", "station", "weight", "delay"])

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` and ``--communities`` read."""
        members = []
        for member in self:
            key, values = ("profile", member.profile) if member.phases is None else ("phases", member.phases)
            rows = dict(zip(member.stations, values.astype(float).round(2).tolist(), strict=True))
            members.append(_Member.model_validate({"name": member.name, "events": member.events, key: rows}))
        record = _File(
            settings=self._settings,
            autocorrelation=self.autocorrelation.tolist(),
            communities=members,
            corrections=self.corrections,
        )
        write_json(path, "communities", VERSION, record)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or ``scusum learn`` wrote."""
        record = read_json(path, "communities", VERSION, _File)
        step = record.grid.step
        first = profile_lead(record.grid)
        members = [member.community(step, first) for member in record.communities]
        return cls(members, np.array(record.autocorrelation), record.settings).with_corrections(
            record.corrections
        )


def as_communities(given: "Communities | PathLike | None", settings: Settings) -> Communities | None:
    """Load `given` if it is a path, and check it against `settings`."""
    if given is None:
        return None
    communities = given if isinstance(given, Communities) else Communities.load(given)
    communities.check(settings)
    return communities
