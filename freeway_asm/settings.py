"""The settings in freeway-asm.toml. docs/settings.md describes each key."""

import difflib
import os
import re
import tomllib
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from . import clock, files
from .errors import UsageError
from .road import KM_PER_MILE, Corridor

FILE_NAME = "freeway-asm.toml"
ALERT_VARIABLE = "FREEWAY_ASM_ALERT_URLS"


def _zone(name: str) -> str:
    clock.zone(name)
    return name


def _moving(speed: float) -> float:
    if not abs(speed) > 0:
        raise ValueError("waves must move. Write a speed other than 0")
    return speed


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f'"{name}" is not a text encoding. Write one such as cp1250') from None
    return name


Zone = Annotated[str, AfterValidator(_zone)]
Share = Annotated[float, Field(gt=0, le=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
AtLeastZero = Annotated[float, Field(ge=0)]
WaveSpeed = Annotated[float, AfterValidator(_moving)]
Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Method = Literal["auto", "asm", "isotropic"]
Scheme = Literal["leave_one_out", "even_odd", "thinning", "named", "outage", "dead_station"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, ser_json_inf_nan="strings")


class Smoothing(Section):
    """Departures from the paper's values, which asm_core.Parameters holds."""

    sigma_km: AtLeastZero | None = None
    tau_s: AtLeastZero | None = None
    c_free_kmh: WaveSpeed | None = None
    c_cong_kmh: WaveSpeed | None = None
    v_crit_kmh: AtLeastZero | None = None
    v_width_kmh: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None


class Grid(Section):
    step_km: Annotated[float, Field(ge=0.001, le=100)] = 0.1
    step_s: Annotated[int, Field(ge=1, le=3600)] | None = None
    reach_km: Positive = 3.0
    end_reach_km: Positive = 1.0
    reach_s: Annotated[float, Field(gt=0, le=7200)] = 600.0


class Health(Section):
    enabled: bool = True
    from_hour: Annotated[int, Field(ge=0, le=23)] = 5
    to_hour: Annotated[int, Field(ge=1, le=24)] = 22
    min_samples_share: Annotated[float, Field(ge=0, le=1)] = 0.6
    card_off_share: Share = 0.59
    high_occupancy: Share = 0.7
    high_occupancy_share: Share = 0.2
    occupancy_without_count_share: Share = 0.02
    count_without_occupancy_share: Share = 0.5
    impossible_share: Share = 0.02
    zero_speed_share: Share = 0.2
    stuck_hours: Positive = 4.0
    repeated_hours: Positive = 1.0
    busy_lane_flow_vph: Positive = 400.0
    speed_bias: Share = 0.18
    count_bias: Share = 0.12
    max_lane_flow_vph: Positive = 3000.0
    max_speed_kmh: Positive = 250.0


class Records(Section):
    absent: Literal["missing", "zero"] = "missing"
    duplicates: Literal["refuse", "last", "add"] = "refuse"


class SingleLoops(Section):
    estimate: bool = True
    free_speed_kmh: Positive = 112.0  # the middle of the range that Caltrans assumes
    vehicle_length_m: Positive = 6.7


class Validation(Section):
    schemes: Annotated[list[Scheme], Listed] = ["leave_one_out"]
    withhold: Annotated[list[str], Listed] = []
    outage_hours: Positive = 2.0
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0

    @model_validator(mode="after")
    def _named_needs_names(self) -> Self:
        if "named" in self.schemes and not self.withhold:
            raise ValueError('the scheme "named" needs stations. List them in withhold')
        return self


class Traffic(Section):
    congested_kmh: Positive = 60.0
    free_speed_kmh: Positive | None = None


class Limits(Section):
    max_rmse_kmh: Positive | None = None
    min_coverage: Share | None = None


class Detector(Section):
    """An operator's ruling on a station or one of its lanes."""

    station: str
    lane: str | None = None
    action: Literal["exclude", "keep"]
    first: date = Field(date.min, alias="from")
    last: date = Field(date.max, alias="to")
    note: str = ""
    model_config = ConfigDict(serialize_by_alias=True)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.last < self.first:
            raise ValueError('"to" is before "from". Swap them')
        return self


ColumnName = Literal[
    "timestamp", "date", "time", "station", "lane", "count", "flow_vph", "flow", "speed", "occupancy", "imputed",
    "observed", "freeway", "direction", "position", "lanes", "travel", "valid_from", "valid_to", "vehicle_class",
    "trip", "latitude", "longitude", "from", "to", "travel_time_s", "from_latitude", "from_longitude", "to_latitude",
    "to_longitude",
]  # fmt: skip


def _codes(value: object) -> object:
    """For all columns, or by column. They are compared as text in lower case."""
    if isinstance(value, dict):
        return {name: _codes(codes) for name, codes in value.items()}
    return [str(code).strip().casefold() for code in (value if isinstance(value, list | tuple) else [value])]


class Input(Section):
    columns: dict[ColumnName, str | list[str]] = {}
    quantity: Literal["count", "flow_vph", "flow", "speed", "occupancy"] | None = None
    flow_unit: Literal["veh/interval", "veh/h"] | None = None
    speed_unit: Literal["km/h", "mph", "m/s"] | None = None
    position_unit: Literal["km", "mi", "m"] | None = None
    occupancy_unit: Literal["fraction", "percent"] | None = None
    missing: Annotated[list[str] | dict[str, list[str]], BeforeValidator(_codes)] = []
    time_marks: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    interval_s: Annotated[int, Field(ge=10, le=3600)] | None = None
    freeway: str | None = None
    direction: str | None = None
    travel: Literal["increasing", "decreasing"] | None = None
    simulation_start: datetime = datetime(2000, 1, 1)
    max_line_bytes: Annotated[int, Field(ge=100, le=2**28)] = 65536
    max_unpacked_gb: Positive = 100.0
    max_packing_ratio: Positive = 200.0
    max_span_days: Annotated[int, Field(ge=1)] = 1100

    def names_of(self, role: str) -> list[str]:
        """What the users' files call a column."""
        names = {str(key): value for key, value in self.columns.items()}.get(role, [])
        return list(filter(None, [names] if isinstance(names, str) else names))

    def says_absent(self, role: str) -> bool:
        return role in self.columns and not self.names_of(role)

    def missing_codes(self, *names: str) -> list[str]:
        """For a column that goes by these names: its role's, and its own."""
        if isinstance(self.missing, list):
            return self.missing
        wanted = {"all", *(name.casefold() for name in names)}
        return [code for name, codes in self.missing.items() if name.casefold() in wanted for code in codes]


class Report(Section):
    units: Literal["metric", "us"] = "metric"


class Alerts(Section):
    urls: Annotated[list[str], Listed] = []


class CentreLine(Section):
    """What turns a latitude and a longitude into a position on a corridor."""

    file: Path
    start_km: Annotated[float, Field(allow_inf_nan=False)] | None = None
    start_mi: Annotated[float, Field(allow_inf_nan=False)] | None = None
    positions: Literal["increasing", "decreasing"] = "increasing"  # from the line's first point to its last
    traffic: Literal["along", "against"] = "along"
    max_offset_m: Annotated[float, Field(gt=0, le=1000)] = 40.0

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.start_km is not None and self.start_mi is not None:
            raise ValueError("it has both start_km and start_mi. Remove one")
        return self

    @property
    def first_km(self) -> float:
        return self.start_km or (self.start_mi or 0.0) * KM_PER_MILE

    @property
    def travel(self) -> str:
        """As a station has it."""
        return "increasing" if (self.positions == "increasing") == (self.traffic == "along") else "decreasing"


class CorridorSettings(Section):
    """The settings that may differ by corridor."""

    timezone: Zone | None = None
    centre_line: CentreLine | None = None
    method: Method = "auto"
    lanes: bool = False
    conserve: bool = False
    expected: bool = True
    smoothing: Smoothing = Smoothing()
    grid: Grid = Grid()
    health: Health = Health()
    records: Records = Records()
    single_loops: SingleLoops = SingleLoops()
    validation: Validation = Validation()
    traffic: Traffic = Traffic()
    limits: Limits = Limits()
    detectors: list[Detector] = []


class Settings(CorridorSettings):
    name: str | None = None
    store: Path | None = None
    inbox: Path | None = None
    stations: Annotated[list[Path], Listed] = []
    data_contracts: Path | None = None
    format: str | None = None
    schedule: str = "0 3 * * *"
    calibration_schedule: str | None = None
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    memory_gb: Annotated[float, Field(ge=0.1, allow_inf_nan=False)] | None = None
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 5.0
    input: Input = Input()
    report: Report = Report()
    corridors: dict[str, CorridorSettings] = {}
    # Settings are stored and logged, and these hold secrets. So here they are only checked: see load_recipients.
    alerts: Alerts = Field(default=Alerts(), exclude=True, repr=False)

    @field_validator("centre_line")
    @classmethod
    def _of_one_corridor(cls, line: CentreLine | None) -> None:
        if line:
            raise ValueError('a line belongs to one corridor. Move it to a section such as [corridors."A13 S"]')

    def centre_lines(self) -> dict[str, CentreLine]:
        """By their corridors' keys."""
        return {name: own.centre_line for name, own in self.corridors.items() if own.centre_line}

    def centre_lines_digests(self) -> list[str]:
        """Each changes with a line's settings and its file's content, wherever that lies."""
        return [
            files.digest(name, line.model_dump(exclude={"file"}), line.file.is_file() and files.checksum(line.file))
            for name, line in sorted(self.centre_lines().items())
        ]

    def store_path(self) -> Path:
        if self.store is None:
            raise UsageError(f"No store is named. Give --store DIR, or set store in {FILE_NAME}.")
        return self.store

    def worker_count(self) -> int:
        return self.workers or min(os.cpu_count() or 1, 4)

    def timezone_of(self, freeway: str, direction: str) -> str | None:
        """As in `of_corridor`, which takes longer than a small file's routing."""
        has_own = any("timezone" in override.model_fields_set for override in self.corridors.values())
        return self.of_corridor(freeway, direction).timezone if has_own else self.timezone

    def of_corridor(self, freeway: str, direction: str) -> CorridorSettings:
        values = self.model_dump(include=set(CorridorSettings.model_fields))
        for name, override in self.corridors.items():
            if names_corridor(name, Corridor(freeway, direction)):
                changed = override.model_dump(exclude_unset=True)
                changed["detectors"] = values["detectors"] + changed.get("detectors", [])
                values = _merged(values, changed)
        return CorridorSettings.model_validate(values)


def names_corridor(name: str, corridor: Corridor) -> bool:
    """Whether a key such as "A13 S" or "a13/s" means this corridor."""
    return re.sub(r"[\s/_-]", "", name).casefold() == re.sub(r"[\s/_-]", "", str(corridor)).casefold()


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(base.get(key, {}), dict):
            merged[key] = _merged(base.get(key, {}), value)
        elif value is not None:
            merged[key] = value
    return merged


def _explain(problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    if problem["type"] != "extra_forbidden":
        return f"{key}: {problem['msg'].removeprefix('Value error, ')}."
    sections: list[type[Section]] = [Settings, *Section.__subclasses__()]
    known = {name for section in sections for name in section.model_fields}
    if problem["loc"][-1] in known:
        return f"{key} does not belong in that section. Move it; docs/settings.md lists the sections."
    close = difflib.get_close_matches(problem["loc"][-1], known, 1)
    return f"{key} is not a setting. " + (f"Did you mean {close[0]}?" if close else "Remove it.")


def _text_of(path: Path) -> str:
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_text_of(path))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. `freeway-asm init` writes a settings file.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}. Write TOML: text in quotes, and / in paths.") from None


def _validated(values: dict[str, Any], place: str, folder: Path) -> Settings:
    """Relative paths are taken from `folder`."""
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        raise UsageError("\n".join(place + _explain(problem) for problem in error.errors())) from None

    def anchored(path: Path | None) -> Path | None:
        return path and (folder / path.expanduser()).resolve()

    paths = {"store": anchored(settings.store), "inbox": anchored(settings.inbox)}
    paths["data_contracts"] = anchored(settings.data_contracts)
    more: dict[str, Any] = {"stations": [anchored(path) for path in settings.stations]}
    for name, line in settings.centre_lines().items():
        own = {"centre_line": line.model_copy(update={"file": anchored(line.file)})}
        more.setdefault("corridors", dict(settings.corridors))[name] = settings.corridors[name].model_copy(update=own)
    return settings.model_copy(update=paths | more)


def _given_or_here(path: Path | None) -> Path | None:
    return Path(FILE_NAME) if path is None and Path(FILE_NAME).is_file() else path


def load(path: Path | None = None, **flags: Any) -> Settings:
    """The settings file, by default the one in this folder if there is one, overridden by `flags`."""
    path = _given_or_here(path)
    values: dict[str, Any] = {}
    if path is not None:
        defaults = {"data_contracts": "data_contracts"} if (path.parent / "data_contracts").is_dir() else {}
        values = _validated(defaults | _read_toml(path), f"{path}: ", path.parent).model_dump(exclude_unset=True)
    everywhere = {key: value for key, value in flags.items() if key in CorridorSettings.model_fields}
    corridors = dict.fromkeys(values.get("corridors", {}), everywhere)
    return _validated(_merged(values, flags | {"corridors": corridors}), "", Path.cwd())


class Recipients(NamedTuple):
    project: str  # as alerts name it
    urls: list[str]


def _alerts_section(path: Path) -> dict[str, Any]:
    """The name and the alerts. Their section is read by itself if another part of the file is no valid TOML."""
    try:
        return {key: value for key, value in _read_toml(path).items() if key in ("name", "alerts")}
    except UsageError:
        with suppress(OSError, tomllib.TOMLDecodeError):
            if section := re.search(r"^\[alerts\].*?(?=^\[|\Z)", _text_of(path), re.MULTILINE | re.DOTALL):
                return tomllib.loads(section[0])
        return {}


def load_recipients(path: Path | None = None, *, required: bool = False) -> Recipients:
    """From the settings file and the environment. A mistake in the other settings does not keep an alert back."""
    path, urls = _given_or_here(path), os.environ.get(ALERT_VARIABLE, "").split()
    folder = (path.parent if path else Path()).resolve()
    settings = Settings()
    try:
        if path:
            settings = _validated(_read_toml(path) if required else _alerts_section(path), f"{path}: ", folder)
    except UsageError:
        if required or not urls:
            raise
    urls = list(dict.fromkeys([*settings.alerts.urls, *urls]))
    if required and not urls:
        raise UsageError(
            f"No alert URL is set. List some as urls under [alerts] in {FILE_NAME}, or in {ALERT_VARIABLE}."
        )
    return Recipients(settings.name or folder.name, urls)
