"""What the catalog records. A new field needs a default, so that the entries of earlier releases still load."""

import hashlib
import secrets
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import TypeAdapter

from ..road import FreewayDay, Station
from ..settings import CorridorSettings, Input

Entry = TypeVar("Entry")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def to_json(entry: object, kind: object = None) -> str:
    return _adapter(kind or type(entry)).dump_json(entry, exclude_defaults=True).decode()


def from_json(kind: type[Entry], text: str) -> Entry:
    return _adapter(kind).validate_json(text)  # type: ignore[arg-type]


def new_id() -> int:
    """Random, so that a worker can choose it without asking the catalog."""
    return secrets.randbits(62)


def id_of(*names: object) -> int:
    """The id of something that is known by its names, such as a freeway-day."""
    return int.from_bytes(hashlib.sha256("\0".join(map(str, names)).encode()).digest()[:8]) >> 2


class Rejection(NamedTuple):
    line: int
    reason: str
    text: str


@dataclass(frozen=True)
class SourceFile:
    """A path, as it was when last read."""

    identity: str  # the path; within the inbox if it is there, so that the inbox can move
    name: str  # what source_file shows
    signature: tuple[int, ...]
    reading_digest: str  # of the settings that it was read with
    inventory_digest: str  # of the stations that it was read with
    sha256: str | None = None
    error: str | None = None
    is_given_up: bool = False  # it gave no records, and a person has said to do without this content


@dataclass(frozen=True)
class Delivery:
    """One content of a file, as it was read."""

    id: int
    identity: str
    name: str
    sha256: str
    format: str
    lines: int  # records and rejected lines together
    first_day: date
    last_day: date
    sequence: int = 0  # among the deliveries of this identity
    span_s: tuple[float, float] | None = None  # of its timestamps, as the file wrote them
    interval_s: int | None = None
    stated_zone: str | None = None  # the offset of its timestamps, if that is all that is known of the road's zone
    rejected: dict[str, int] = field(default_factory=dict)  # lines, by reason
    first_rejected: Rejection | None = None
    waiting_ids: tuple[str, ...] = ()  # of the stations that some of its lines wait for
    unknown_ids: tuple[str, ...] = ()  # a few of those, which no stations file described at all
    withdrawn_days: tuple[FreewayDay, ...] = ()  # which its waiting records are not to bring back
    station_files: tuple[str, ...] = ()
    options: Input | None = None  # what its lines were taken to mean; format 1 did not keep that
    ends_in_mid_line: bool = False
    reading_digest: str = ""
    routing_digest: str = ""


PartState = Literal["kept", "pruned", "withdrawn"]
RecordKind = Literal["detectors", "probes", "segments"]
ProbeKind = Literal["probes", "segments"]
PROBE_KINDS: tuple[ProbeKind, ...] = ("probes", "segments")


@dataclass(frozen=True)
class Part:
    """What one delivery holds for one freeway-day, of one kind of records."""

    id: int
    key: FreewayDay
    records: int
    digest: str  # starts with the kind, unless that is "detectors"
    timezone: str
    stations: tuple[Station, ...]  # as they were described then
    state: PartState = "kept"
    # The rest is its delivery's.
    delivery: int = 0
    identity: str = ""
    name: str = ""
    sha256: str = ""
    sequence: int = 0
    interval_s: int | None = None

    @property
    def kind(self) -> RecordKind:
        return next((kind for kind in PROBE_KINDS if self.digest.startswith(kind)), "detectors")


@dataclass(frozen=True)
class Frame:
    """How a freeway-day's aggregates lie in place and time. sql/aggregate/day_timing.sql explains the bins."""

    timezone: str
    travel: str
    bin_s: int
    origin_s: int
    bins: int
    regular: bool

    @property
    def sign(self) -> int:
        """position_km = sign * along_km, where along_km rises in the direction of travel."""
        return -1 if self.travel == "decreasing" else 1


@dataclass(frozen=True)
class Notice:
    """A reason to check a freeway-day, in words that follow its name. A row of notices."""

    kind: str
    message: str


@dataclass(frozen=True)
class Expectation:
    """An entry of a table's contract."""

    table: str
    name: str
    type: str
    kwargs: dict[str, Any]  # Great Expectations' own arguments, with times as text
    severity: str
    description: str
    enabled: bool = True
    place: str = ""  # the file and the entry, if it is the user's own

    @property
    def column(self) -> str | None:
        return self.kwargs.get("column")

    @property
    def named_columns(self) -> list[str]:
        """Those whose values it judges."""
        listed = [] if self.type.startswith("expect_table_") else self.kwargs.get("column_list", [])
        single = [self.kwargs[key] for key in ("column", "column_A", "column_B") if key in self.kwargs]
        return single + (listed if isinstance(listed, list) else [listed])

    @property
    def is_conditional(self) -> bool:
        return bool(self.kwargs.get("row_condition"))

    def without(self, *arguments: str) -> "Expectation":
        return replace(self, kwargs={name: value for name, value in self.kwargs.items() if name not in arguments})


OwnContracts = tuple[Expectation, ...]  # how the user's contracts differ from the built-in ones


@dataclass(frozen=True)
class Screening:
    """What the stages up to `aggregate` found."""

    records: int  # of detectors
    duplicates: int = 0
    conflicting_duplicates: int = 0
    lanes: int | None = None
    faulty_lanes: int | None = None
    warnings: int = 0
    failure: str | None = None  # the critical contracts that it broke
    frame: Frame | None = None
    morning_margin: str | None = None  # a digest of the aggregates that the day before is smoothed with
    evening_margin: str | None = None  # and of those for the day after
    notices: tuple[Notice, ...] = ()
    day_share: float | None = None  # of the day's hours that have records
    probe_points: int = 0  # the usable ones
    segment_speeds: int = 0  # likewise
    own_contracts: OwnContracts = ()  # those that the day is held to, also when upkeep makes it again

    @property
    def probe_records(self) -> int:
        """The usable points and segment speeds together."""
        return self.probe_points + self.segment_speeds


@dataclass(frozen=True)
class Totals:
    free_speed_kmh: float
    vehicle_km: float | None = None
    vehicle_hours: float | None = None
    delay_veh_h: float | None = None


@dataclass(frozen=True)
class Result:
    """What made a stored grid, and its headline figures."""

    frame: Frame
    settings: CorridorSettings
    calibration: int | None
    method: str
    coverage: float
    rmse_by_method: dict[str, float | None]  # of speed, leaving out one station at a time
    totals: Totals
    warnings: int = 0
    notices: tuple[str, ...] = ()

    @property
    def rmse_kmh(self) -> float | None:
        return self.rmse_by_method.get(self.method)


@dataclass(frozen=True)
class Digests:
    """Of each thing that went into a freeway-day. The day is current while none of them changes."""

    records: str = ""
    stations: str = ""
    screening_settings: str = ""
    smoothing_settings: str = ""
    method: str = ""
    margin_before: str | None = None
    margin_after: str | None = None
    own_contracts: str = ""

    @property
    def of_screening(self) -> tuple[str, ...]:
        """Those that the stages before `smooth` depend on."""
        return self.records, self.stations, self.screening_settings, self.own_contracts


@dataclass(frozen=True)
class DayEntry:
    """A freeway-day's last attempt, and its last result. After a failure the two differ."""

    key: FreewayDay
    digests: Digests = Digests()
    screening: Screening | None = None
    result: Result | None = None
    failure: str | None = None  # why the data gave no result
    error: str | None = None  # why the last run broke off; the next one tries again
    pruned: tuple[str, ...] = ()  # tables
    stations: tuple[Station, ...] = ()


@dataclass(frozen=True)
class CalibrationErrors:
    """RMSE of speed, at stations that the scored model was not fitted on."""

    fitted: float
    asm: float
    linear: float


@dataclass(frozen=True)
class Calibration:
    model: dict[str, Any]  # as asm_core.Model.to_dict serialises it
    days: tuple[date, ...]
    rmse: CalibrationErrors
    version: int = 0
    station_history: dict[str, Any] = field(default_factory=dict)  # how each station differs from its neighbours
    usual_balance: dict[str, Any] = field(default_factory=dict)  # how neighbours' counts and speeds usually compare

    @property
    def gain(self) -> float:
        """Against the paper's method."""
        return 1 - self.rmse.fitted / self.rmse.asm if self.rmse.asm else 0.0


@dataclass(frozen=True)
class RunEntry:
    """A row of the table `runs`."""

    run_id: str
    started: datetime
    settings: str
    version: str
    command: str
    status: str = "started"
    finished: datetime | None = None
    inputs: tuple[str, ...] | None = None
    message: str | None = None
