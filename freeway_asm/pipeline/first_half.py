"""The end of a freeway-day's first half: writing the tables that `contracts`, `health` and `aggregate` have made."""

from dataclasses import replace

from .. import clock, database
from ..database import Connection
from ..ingest.gathering import Records
from ..reconstruction.samples import MARGIN_S
from ..screening import probe_notices
from ..screening.contracts import ContractResults
from ..screening.cross_sections import Aggregates, with_start_time
from ..screening.day import DayOnRoad
from ..screening.health import Health
from ..screening.probes import CheckedProbes
from ..screening.records import CheckedRecords
from ..store import tables
from ..store.entries import ProbeKind, Screening
from .work import Screened, ScreenWork

# What counts of a probe in a margin. The hash of its trip is left out, because it differs between stores.
_IN_MARGINS = {
    "probes": "start_s, position_km, speed_kmh",
    "segments": "start_s, interval_s, from_km, to_km, speed_kmh",
}


def _margin_digests(connection: Connection, day: DayOnRoad, rows: str, columns: str) -> list[str | None]:
    """Of the rows in the day's first hours, and in its last. None where there are none."""
    start_s, end_s = clock.day_bounds(day.key.day, day.timezone)
    margins = f"start_s < {start_s + MARGIN_S}", f"start_s >= {end_s - MARGIN_S}"
    sums = ", ".join(f"(sum(digest) filter ({margin}))::varchar" for margin in margins)
    hashed = f"select start_s, hash({columns}) as digest from {rows} where {' or '.join(margins)}"
    return list(connection.execute(f"select {sums} from ({hashed})").fetchall()[0])


def _write_detectors(
    work: ScreenWork, records: Records, checked: CheckedRecords, health: Health | None, aggregates: Aggregates | None
) -> tuple[Screened, ContractResults]:
    day = checked.day
    results = checked.contracts + (aggregates.contracts if aggregates else ContractResults())
    rows: dict[str, object] = {
        "stations": day.stations_table(),
        "raw_records": checked.raw_records,
        "rejected_records": records.duplicates,
        "_delivered": records.unused,
        "detector_health": health.lanes if health else (),
        "detector_outages": health.outages if health else (),
        "station_balance": aggregates.station_balance if aggregates else (),
    }
    frame = morning = evening = None
    with database.connect() as connection:
        if aggregates and not results.failure:
            connection.register("station_intervals", aggregates.station_intervals)
            rows["station_intervals"] = with_start_time(aggregates.station_intervals)
            morning, evening = _margin_digests(connection, day, "station_intervals", "*columns(*)")
            frame = aggregates.frame
        pieces = [piece for table in rows for piece in work.workspace.write(connection, table, rows[table], day.key)]
    screening = Screening(
        records=len(checked.raw_records),
        duplicates=len(records.duplicates),
        conflicting_duplicates=records.conflicting_duplicates,
        lanes=len(health.lanes) if health else None,
        faulty_lanes=len(health.faulty) if health else None,
        warnings=len(results.broken("warning")),
        failure=records.refusal or checked.refusal or results.failure,
        notices=records.notices + checked.notices + (health.notices if health else ()),
        day_share=health.day_share if health else None,
        frame=frame,
        morning_margin=morning,
        evening_margin=evening,
        own_contracts=day.own_contracts,
    )
    return Screened(screening, tuple(pieces), records.replacements, records.emptied_parts), results


def _without_detectors(work: ScreenWork, probes: CheckedProbes) -> Screened:
    day = work.day
    with database.connect() as connection:
        pieces = work.workspace.write(connection, "stations", day.stations_table(), day.key)
    screening = Screening(
        records=0,
        failure=probes.failure,
        frame=None if probes.failure else probes.frame(),
        day_share=probes.day_share(),
        notices=probe_notices.of_lone_probes(probes),
        own_contracts=day.own_contracts,
    )
    return Screened(screening, tuple(pieces), (), frozenset())


def _joined(*digests: str | None) -> str | None:
    return " ".join(filter(None, digests)) or None


def _with_probes(
    work: ScreenWork, screened: Screened, kind: ProbeKind, records: Records, probes: CheckedProbes
) -> Screened:
    """Write the records of one kind, and add what was found of them."""
    day, screening, (shown, delivered) = work.day, screened.screening, tables.OF_KIND[kind]
    morning = evening = None
    with database.connect() as connection:
        connection.register("flagged", probes.rows[kind])
        if screening.frame:
            usable = "(from flagged where flag is null)"
            morning, evening = _margin_digests(connection, day, usable, _IN_MARGINS[kind])
        rows = {shown: "from flagged", delivered: records.unused, "rejected_records": records.duplicates}
        pieces = [piece for table in rows for piece in work.workspace.write(connection, table, rows[table], day.key)]
    screening = replace(
        screening,
        duplicates=screening.duplicates + len(records.duplicates),
        conflicting_duplicates=screening.conflicting_duplicates + records.conflicting_duplicates,
        notices=screening.notices + records.notices,
        morning_margin=_joined(screening.morning_margin, morning),
        evening_margin=_joined(screening.evening_margin, evening),
    )
    return Screened(
        screening,
        (*screened.pieces, *pieces),
        screened.replacements + records.replacements,
        screened.emptied_parts | records.emptied_parts,
    )


def write_screened(
    work: ScreenWork,
    records: Records | None,
    checked: CheckedRecords | None,
    health: Health | None,
    aggregates: Aggregates | None,
    probe_records: dict[ProbeKind, Records] | None = None,
    probes: CheckedProbes | None = None,
) -> Screened:
    """Write the first half's tables, where the second half and the neighbouring days can read them.

    A day has the records of detectors, or those of probes, or both.
    """
    if records and checked:
        screened, results = _write_detectors(work, records, checked, health, aggregates)
    else:
        assert probes is not None
        screened, results = _without_detectors(work, probes), ContractResults()
    if probes and probe_records:
        for kind, gathered in probe_records.items():
            screened = _with_probes(work, screened, kind, gathered, probes)
        screening, results = screened.screening, results + probes.contracts
        notices = probes.notices
        if aggregates and screening.frame:
            notices += probe_notices.against_detectors(probes, aggregates.station_intervals)
        screening = replace(
            screening,
            warnings=len(results.broken("warning")),
            notices=screening.notices + notices,
            probe_points=probes.usable("probes"),
            segment_speeds=probes.usable("segments"),
        )
        screened = replace(screened, screening=screening)
    with database.connect() as connection:
        pieces = work.workspace.write(connection, "contract_results", results.rows, work.day.key)
    return replace(screened, pieces=(*screened.pieces, *pieces))
