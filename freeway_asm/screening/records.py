"""The stage `contracts`: each record gets a flag for what is wrong with it, and the day is held to its contracts."""

from dataclasses import dataclass

import pyarrow as pa

from .. import database
from ..database import derive
from . import contracts
from .contracts import ContractResults
from .day import DayOnRoad


@dataclass(frozen=True)
class CheckedRecords:
    raw_records: pa.Table
    contracts: ContractResults

    def log_line(self) -> str:
        flagged = len(self.raw_records) - self.raw_records["flag"].null_count
        return f"{flagged:,} of {len(self.raw_records):,} records are flagged. {self.contracts.log_line()}"


def check_records(day: DayOnRoad, records: pa.Table) -> CheckedRecords:
    """`records` has the columns of sql/ingest/timed_records.sql."""
    with day.connect() as connection:
        connection.register("kept", records)
        derive(connection, "contracts/flagged_records", "view")
        derive(connection, "contracts/single_loops")
        derive(connection, "contracts/single_loop_speeds", empty=not database.count(connection, "single_loops"))
        raw_records = database.arrow(connection, database.query("contracts/raw_records"))
        connection.register("raw_records", raw_records)
        results = contracts.check("stations", connection.execute(database.query("contracts/stations_to_check")).df())
        results += contracts.check("raw_records", connection.execute(database.query("contracts/records_to_check")).df())
    return CheckedRecords(raw_records, results)
