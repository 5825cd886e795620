"""Reading one file into the store: its records by freeway-day, and its rejected lines."""

import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa

from .. import database, files
from ..database import Connection, literal
from ..errors import DataError
from ..pipeline.deliveries import Delivery, IngestOrder, checksum, reading_digest, routing_digest
from ..store import tables
from . import readers
from .readers.batch import Batch
from .readers.source import Source
from .readers.table import Rejection, is_filler
from .routing import Router


def _ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Unpack and parse the next batch while this one is being written."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


class _Writer:
    """Writes one delivery's folder, a batch at a time, so that memory does not grow with the file."""

    def __init__(self, connection: Connection, folder: Path, source: Source) -> None:
        self.connection, self.folder, self.source = connection, folder, source
        self.rejected: Counter[str] = Counter()
        self.example: Rejection | None = None
        self.held: list[pa.Table] = []
        self.pieces = 0

    def _keep(self, records: str) -> None:
        self.pieces += 1
        self.connection.execute(
            f"""copy (
                select part, line, station, lane, start_s, interval_s, count, flow_vph, speed_kmh, occupancy, imputed
                from {records}
            ) to {literal(self.folder)} (
                format parquet, parquet_version v2, compression zstd, compression_level 1, write_bloom_filter false,
                partition_by part, overwrite_or_ignore, filename_pattern 'records{self.pieces}_{{i}}'
            )"""
        )

    def _reject(self, rejections: list[Rejection]) -> None:
        if rejections:
            self.pieces += 1
            self.example = self.example or min(rejections)
            self.rejected.update(reason for _, reason, _ in rejections)
            columns = dict(zip(("line", "reason", "text"), map(list, zip(*rejections))))
            table = pa.table(columns | {"source_file": [self.source.name] * len(rejections)})
            tables.write(self.connection, self.folder / f"rejected.{self.pieces}.parquet", "rejected_records", table)

    def add(self, batch: Batch, router: Router) -> None:
        rejections = list(batch.chunk.rejected)
        if len(batch.chunk.line):
            for name, table in zip(("parsed", "routes"), router(batch)):
                self.connection.register(name, table)
            database.derive(self.connection, "ingest/ingested", "view")
            self.connection.execute(
                "create or replace table bad as select line, min(problem) as reason from ingested "
                "where problem is not null group by line"
            )
            bad = self.connection.execute("from bad order by line").fetchnumpy()
            rejections += zip(bad["line"].tolist(), bad["reason"], batch.chunk.text(np.asarray(bad["line"])))
            good = "ingested anti join bad using (line)" if len(bad["line"]) else "ingested"
            self._keep(f"{good} where start_s = later_start_s")
            twice = self.connection.sql(f"from {good} where start_s <> later_start_s").to_arrow_table()
            if len(twice):
                self.held.append(twice.append_column("text", pa.array(batch.chunk.text(twice["line"].to_numpy()))))
        header = batch.header
        self._reject([row for row in rejections if not (header and is_filler(self.source, header, row[0], row[2]))])

    def finish(self, router: Router) -> None:
        if self.held:
            self.connection.register("twice", pa.concat_tables(self.held))
            self.connection.execute(
                f"create view held as select *, {-1 if router.newest_first else 1} * line as turn from twice"
            )
            database.derive(self.connection, "ingest/repeated_hour")
            self._keep("repeated_hour where problem is null")
            self._reject(
                self.connection.execute(
                    "select distinct line, problem, text from repeated_hour where problem is not null"
                ).fetchall()
            )
        for path in [*self.folder.rglob("*"), self.folder]:
            files.flush(path)


def _parts(connection: Connection, folder: Path, router: Router) -> list[dict[str, object]]:
    """What the file holds for each freeway-day. The digest tells whether a corrected file changed that day."""
    parts = []
    for key, number in sorted(router.parts.items()):
        if (folder / f"part={number}").exists():
            records, content = connection.execute(
                f"select count(*), sum(hash(*columns(*)))::varchar "
                f"from {database.parquet(folder / f'part={number}', pattern='/*.parquet')}"
            ).fetchall()[0]
            parts.append(
                {
                    "key": key,
                    "number": number,
                    "records": records,
                    "digest": content,
                    "timezone": router.zones[key],
                }
            )
    return parts


def _read(order: IngestOrder, folder: Path) -> Delivery:
    source = Source(order.path, order.settings.input, order.name)
    module, kind = readers.identify(source, order.settings.format)
    if kind == "stations":
        raise source.error("it describes stations, not records. Give it with --stations, or set stations.")
    router = Router(source, module, order.catalog, order.settings)
    folder.mkdir(parents=True)
    with database.connect() as connection:
        writer = _Writer(connection, folder, source)
        for batch in _ahead(module.records(source, order.catalog)):
            writer.add(batch, router)
        writer.finish(router)
        parts = _parts(connection, folder, router)
    if not parts and not writer.rejected:
        raise source.error("it has a header, but no records. Fetch it again, or take it away.")
    if not parts and order.earlier.get("parts") and writer.example:
        line, reason, text = writer.example
        raise source.error(
            f'every line is rejected, this one as {reason}: "{text[:100]}". What the file delivered before stays. '
            "Mend it, or withdraw it with `freeway-asm forget`.",
            line,
        )
    files.write_json(folder / "names.json", sorted(router.names))
    return {
        "folder": folder.name,
        "format": module.NAME,
        "parts": parts,
        "interval_s": router.interval_s,
        "stations": [vars(row) for row in router.own_stations.stations if row.main_line],
        "rejected": dict(writer.rejected),
        "example": writer.example,
        "unknown": sorted(filter(None, router.unknown))[:5] if writer.rejected["unknown_station"] else [],
        "stated_zone": router.stated_zone,
        "routing": routing_digest(order.catalog, sorted(router.names), parts, bool(writer.rejected)),
    }


def ingest(order: IngestOrder) -> Delivery | None:
    """Read a file that is new or has changed. Returns its record, or None if it is still being written.

    A file that cannot be read leaves what it delivered before in place, and its record gets an `error`.
    """
    before = files.signature(order.path)
    record = order.earlier | {"name": order.name, "path": order.identity, "signature": before, "error": None}
    record |= {"reading": reading_digest(order.settings), "catalog": order.catalog_digest}
    try:
        Source(order.path, order.settings.input, order.name)
        record["sha256"] = checksum(order.path)
    except DataError as error:
        record |= {"error": str(error), "sha256": None}
    folder = order.folder / uuid.uuid4().hex[:20]
    try:
        if not record["error"] and (
            order.reread or order.earlier.get("error") or record["sha256"] != order.earlier.get("sha256")
        ):
            try:
                record |= _read(order, folder)
                record["content"] = files.digest(record["sha256"], record["parts"], record["rejected"])
            except DataError as error:
                record["error"] = str(error)
        if files.signature(order.path) != before:
            return None
        files.write_json(order.record_path, record)
        return record
    finally:
        in_use = (files.read_json(order.record_path) or {}).get("folder")
        for name in {folder.name, order.earlier.get("folder")} - {in_use, None}:
            files.remove(order.folder / str(name))
