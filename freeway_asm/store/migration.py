"""Turning a store of format 1 into one of format 2.

The new files and the catalog are made beside the old ones, which are not touched. Replacing store.json then turns the
whole store at once. Until that, it is a sound store of format 1, and the next run starts the migration afresh.
"""

import os
import shutil
from dataclasses import replace
from datetime import date

import duckdb
import pyarrow as pa
import pyarrow.parquet

from .. import database, files
from ..database import Connection, literal
from ..road import FreewayDay, Selection
from . import compaction, format_1, jams, locks, sealing, tables
from .catalog import FILE_COLUMNS, Catalog
from .entries import Part, RunEntry, id_of
from .layout import Layout
from .tables import Piece, TableFile, Workspace
from .transaction import Transaction

_OF_FORMAT_1 = ("deliveries", "runs", "calibrations", "stations.json", "stations.cache.json", "views.json", "days")


def _row_count(file: TableFile) -> int | None:
    """None if the file is missing or is no Parquet."""
    try:
        return int(pyarrow.parquet.read_metadata(file.path).num_rows)
    except (FileNotFoundError, pa.ArrowInvalid):
        return None


def _readable(pieces: list[Piece]) -> bool:
    return bool(pieces) and all(_row_count(piece.file) is not None for piece in pieces)


def _delivered(catalog: Catalog, part: Part, old_records: str | None) -> str | None:
    """The query for a part's records: from their own files, or else from the day's raw_records."""
    pieces = catalog.pieces([part.id])
    if _readable(pieces):
        return f"select {part.id} as part, * from {tables.read_files(piece.file.path for piece in pieces)}"
    if old_records is None:
        return None
    stored = f"""
        select *, {part.id} as _part, true as _interval_stated, true as _count_stated, null::double as _flow_vph,
            null::varchar as _site,
            flag is not distinct from 'zero_speed' as _zero_speed
        from {old_records} where source_file = {literal(part.name)}"""
    return f"(with stored_records as ({stored}) {database.query('store/as_delivered')}\n)"


def _migrate_records(transaction: Transaction, connection: Connection, workspace: Workspace, key: FreewayDay) -> None:
    """Format 1 kept each record twice. Of a day that is current, only raw_records and its duplicates remain."""
    catalog, owner = transaction.catalog, id_of(*key)
    entry, parts, raw = catalog.day(key), catalog.parts(key), catalog.pieces_of(key, "raw_records")
    old_records = tables.read_files([raw[0].file.path]) if _readable(raw) else None
    queries = {part: query for part in parts if (query := _delivered(catalog, part, old_records))}
    if not (old_records and entry and entry.digests.records == format_1.records_digest(parts)):
        for part, query in queries.items():
            pieces = workspace.write(connection, "_delivered", query)
            transaction.drop_pieces(part.id)
            transaction.add_pieces(part.id, key.day, pieces)
        return
    ranks = [(part.id, part.name, rank) for rank, part in enumerate(parts)]
    database.view(
        connection, "parts", database.literal_rows("part bigint, source_file varchar, source_rank integer", ranks)
    )
    database.view(connection, "delivered", " union all by name ".join(queries.values()))
    database.view(connection, "old_records", f"from {old_records}")
    database.derive(connection, "store/migrated_records")
    if database.count(connection, "migrated_records") != database.count(connection, "old_records"):
        transaction.put_day(replace(entry, digests=replace(entry.digests, records="")))
        transaction.enqueue(key)
        _migrate_records(transaction, connection, workspace, key)
        return
    losers = (
        "from delivered anti join (select _part as part, line, lane from migrated_records) using (part, line, lane)"
    )
    pieces = workspace.write(connection, "raw_records", "from migrated_records", key)
    pieces += workspace.write(connection, "_delivered", losers)
    transaction.drop_pieces(owner, ["raw_records"])
    transaction.add_pieces(owner, key.day, pieces)
    for part in parts:
        transaction.drop_pieces(part.id)


def _link_other_files(transaction: Transaction, layout: Layout) -> None:
    """Give each remaining file a second name among the new ones, which takes no room, and its checksum."""
    catalog = transaction.catalog
    for number, day, *cells in catalog.rows(
        f"select id, day, {FILE_COLUMNS} from files where sha256 = '' and not retired"
    ):
        old = catalog.table_file(*cells)
        name, rows = layout.new_name(old.table, date.fromisoformat(day)), _row_count(old)
        new = replace(old, path=layout.root / name, sha256="unknown")  # `verify` reports it as missing
        if rows == 0:
            transaction.retire(number)
            continue
        if rows:
            new.path.parent.mkdir(exist_ok=True)
            try:
                os.link(old.path, new.path)
            except OSError:
                files.flush(shutil.copyfile(old.path, new.path))
            new = TableFile.of(new.path, old.table)
        elif old.path.exists():
            layout.quarantine.mkdir(exist_ok=True)
            shutil.copyfile(old.path, layout.quarantine / new.path.name)
        sql = "update files set name = ?, sha256 = ?, modified_ns = ? where id = ?"
        catalog.rows(sql, [name, new.sha256, new.modified_ns, number])


def _record_runs(transaction: Transaction, connection: Connection) -> None:
    found = transaction.catalog.rows(f"select {FILE_COLUMNS} from files where table_name = 'runs' and not retired")
    paths = [path for cells in found if (path := transaction.catalog.table_file(*cells).path).exists()]
    for run in database.rows(connection, RunEntry, f"from {tables.read_files(paths)}") if paths else []:
        transaction.put_run(replace(run, inputs=None if run.inputs is None else tuple(run.inputs)))


def migrate(layout: Layout, workspace: Workspace) -> None:
    """Write all of format 2 but store.json and the views."""
    for leftover in (layout.catalog, layout.catalog_copy, layout.tables):
        files.remove(leftover)
    layout.tables.mkdir(exist_ok=True)
    catalog = format_1.as_catalog(layout)

    def place(file: TableFile, day: date) -> str:
        name = layout.new_name(file.table, day)
        (layout.root / name).parent.mkdir(exist_ok=True)
        os.replace(file.path, layout.root / name)
        return name

    transaction, keys = Transaction(catalog, place), catalog.delivered_days(Selection())
    with database.connect() as connection:
        for key in keys:
            try:
                _migrate_records(transaction, connection, workspace, key)
            except duckdb.InvalidInputException as error:
                raise tables.Damaged(
                    f"The records of {key} cannot be read ({error}). Restore that file or delete it, and run again."
                ) from None
        _link_other_files(transaction, layout)
        _record_runs(transaction, connection)
    for corridor in catalog.spans():  # one at a time, to bound the memory
        transaction.changed_results = {key for key in keys if key.corridor == corridor}
        jams.derive_around(transaction, workspace)
    for batch in compaction.batches(catalog):
        compaction.pack(transaction, workspace, batch)
    for (name,) in catalog.rows("delete from files where retired returning name"):
        if (layout.root / name).is_relative_to(layout.tables):
            files.remove(layout.root / name)
    for folder in [*layout.tables.iterdir(), layout.tables]:
        files.flush(folder)
    sealing.seal(catalog.connection)
    sealing.save(catalog.connection, layout.catalog_copy)
    sealing.save(catalog.connection, layout.catalog)


def remove_format_1(layout: Layout) -> None:
    """Once the views no longer read its files."""
    if not locks.has_readers(layout):
        for name in _OF_FORMAT_1:
            files.remove(layout.root / name)
