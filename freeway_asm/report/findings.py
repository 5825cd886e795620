"""What the report says about all its days together: jams, bottlenecks, and the lanes that need repair."""

import csv
import io
from dataclasses import astuple, dataclass
from datetime import date, timedelta
from itertools import groupby

import pyarrow as pa

from .. import database
from ..database import Connection
from ..road import FreewayDay
from ..store import views
from ..store.catalog import Catalog
from . import jam_list
from .jam_list import Jam
from .spreadsheets import as_text

_FAULT_HISTORY = timedelta(57)  # how far back a lane's fault is followed
_MOST_BOTTLENECKS = 15


@dataclass(frozen=True)
class Bottleneck:
    freeway: str
    direction: str
    head_km: float
    days: int
    jams: int
    delay_veh_h: float | None
    max_length_km: float
    discharge_vph: float | None
    share_of_days: float | None
    head_beyond_data: bool | None


@dataclass(frozen=True)
class Repair:
    """A row of sql/report/repairs.sql."""

    freeway: str
    direction: str
    station: str
    lane: str
    position_km: float | None
    fault: str
    evidence: str
    since: date
    last_day: date
    days: int
    still_faulty: bool


@dataclass(frozen=True)
class Findings:
    jams: dict[FreewayDay, list[Jam]]
    bottlenecks: list[Bottleneck]
    repairs: list[Repair]

    @property
    def incidents(self) -> list[Jam]:
        """The weightiest first."""
        jams = (jam for of_day in self.jams.values() for jam in of_day)
        return jam_list.by_weight([jam for jam in jams if jam.possible_incident and not jam.started_earlier])

    def repairs_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows([Repair.__annotations__, *(map(as_text, astuple(row)) for row in self.repairs)])
        return "\ufeff" + text.getvalue()  # the mark tells a spreadsheet that this is UTF-8


def _bottlenecks(connection: Connection) -> list[Bottleneck]:
    """Of the days in `zones`."""
    database.derive(connection, "report/chosen_jams")
    database.view(connection, "jams", "from chosen_jams")
    database.view(connection, "freeway_days", "from zones")
    ranked = f"from ({database.query('store/bottlenecks')}) order by rank, head_km limit {_MOST_BOTTLENECKS}"
    return database.rows(connection, Bottleneck, ranked)


def _repairs(
    connection: Connection, catalog: Catalog, keys: list[FreewayDay], with_history: list[FreewayDay]
) -> list[Repair]:
    connection.execute(f"create table detector_health as from {catalog.sound_rows('detector_health', with_history)}")
    if not database.count(connection, "detector_health where verdict <> 'good'"):
        return []
    database.view(connection, "stations", f"from {catalog.sound_rows('stations', keys)}")
    return database.rows(connection, Repair, database.query("report/repairs"))


def find(catalog: Catalog, keys: list[FreewayDay]) -> Findings:
    """`keys` are in order."""
    with_history = []
    for corridor, of_corridor in groupby(keys, lambda key: key.corridor):
        days = [key.day for key in of_corridor]
        with_history += catalog.days_between(corridor, days[0] - _FAULT_HISTORY, days[-1])
    kinds = pa.schema({"freeway": pa.string(), "direction": pa.string(), "day": pa.date32()})
    with views.connect(catalog, "jams", warn=lambda _: None) as connection:  # a damaged day is shown as failed
        connection.register("chosen", pa.Table.from_pylist([key._asdict() for key in keys], kinds))
        connection.execute(f"create table zones as from {catalog.sound_rows('freeway_days', keys)}")
        jams = jam_list.listed(connection)
        return Findings(
            jams=jams,
            bottlenecks=_bottlenecks(connection) if jams else [],
            repairs=_repairs(connection, catalog, keys, with_history),
        )
