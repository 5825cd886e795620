"""The tables that are held to contracts, and what is expected of each.

To hold a further table of sql/store/schema.sql to contracts, list it in TABLES, write data_contracts/TABLE.yml, and
pass its rows to `checked_rows.hold`. Users' own contracts then work for it too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import yaml

from .. import files
from ..database import resource
from ..store import tables
from ..store.entries import Expectation, OwnContracts


class Derived(NamedTuple):
    """A column that contracts can use, but that is not stored."""

    kind: str
    sql: str


@dataclass(frozen=True)
class CheckedTable:
    named_by: tuple[str, ...]  # the columns that order its rows, and by which a person finds one
    derived: Mapping[str, Derived] = field(default_factory=dict)


TABLES = {
    "stations": CheckedTable(
        ("position_km", "station"),
        {
            "from_first_km": Derived("DOUBLE", "position_km - min(position_km) over ()"),
            "gap_km": Derived("DOUBLE", "position_km - lag(position_km) over (order by position_km, station)"),
        },
    ),
    "raw_records": CheckedTable(
        ("station", "lane", "start_time", "source_file", "line"),
        {
            "vehicle_speed_kmh": Derived("DOUBLE", "if(count = 0, null, speed_kmh)"),
            "impossible_count": Derived("INTEGER", "flag is not distinct from 'impossible_count'"),
        },
    ),
    "probe_records": CheckedTable(("timestamp", "position_km", "source_file", "line")),
    "segment_records": CheckedTable(
        ("timestamp", "from_km", "to_km", "source_file", "line"),
        {"length_km": Derived("DOUBLE", "abs(to_km - from_km)")},
    ),
    "station_intervals": CheckedTable(("station", "start_time")),
    "grid": CheckedTable(("position_km", "time")),
}


def stored_columns(table: str) -> dict[str, str]:
    return {name: kind for name, kind in tables.schema()[table].items() if tables.is_public(name)}


def columns(table: str) -> dict[str, str]:
    """The type of each column that an expectation may name."""
    return stored_columns(table) | {name: derived.kind for name, derived in TABLES[table].derived.items()}


@cache
def built_in(table: str) -> dict[str, Expectation]:
    entries = yaml.safe_load(resource(f"data_contracts/{table}.yml"))["expectations"]
    return {
        name: Expectation(table, name, entry["type"], entry["kwargs"], entry["severity"], entry["description"])
        for entry in entries
        for name in [entry["meta"]["name"]]
    }


def suite(table: str, own: OwnContracts = ()) -> list[Expectation]:
    """The built-in expectations, as the user's own change and extend them."""
    by_name = built_in(table) | {item.name: item for item in own if item.table == table}
    return [item for item in by_name.values() if item.enabled]


def digest(own: OwnContracts) -> str:
    """Empty without any. It does not depend on where an entry stands."""
    ordered = sorted(own, key=lambda item: (item.table, item.name))
    return files.digest([vars(replace(item, place="")) for item in ordered]) if own else ""
