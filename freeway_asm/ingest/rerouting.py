"""Following mended stations without the files: records that waited join their days, and moved ones their corridor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from .. import database
from ..database import Connection, literal
from ..road import Inventory
from ..settings import Input, Settings
from ..store import tables
from ..store.entries import Delivery, Rejection, new_id
from ..store.tables import Piece, Workspace
from ..store.transaction import NewPart
from . import readers
from .deliveries import Move, Reading
from .gathering import load_delivered
from .part_files import SharedFiles, new_part
from .readers.batch import Batch
from .readers.source import NamedSource
from .readers.stamps import Stamps
from .readers.table import Chunk, Coded
from .reading import Sorter
from .routing import VALUES, Router
from .stations import KnownStations


def _as_batch(rows: pa.Table, inventory: Inventory) -> Batch:
    """From the columns of _waiting, with the text of each line. A detector that is known now gets its place."""

    def numbers(name: str) -> np.ndarray:
        return rows[name].to_numpy().astype(float)

    line, ids, lanes = rows["line"].to_numpy(), Coded.of(rows["station"]), Coded.of(rows["lane"])
    places = [inventory.place_of(name) if not inventory.described(name) else (name, "") for name in ids.values]
    stations = Coded(ids.codes, [station for station, _ in places])
    found_lane = np.array([bool(lane) for _, lane in places])[ids.codes]
    lanes = Coded(
        np.where(found_lane, len(lanes.values) + ids.codes, lanes.codes), lanes.values + [lane for _, lane in places]
    )
    wall, offset = numbers("wall_s"), numbers("offset_s")
    zones = Coded.of(rows["zone_name"])
    distinct = np.column_stack([wall, np.nan_to_num(offset, nan=np.inf), zones.codes])
    _, first, codes = np.unique(distinct, return_index=True, return_inverse=True, axis=0)
    return Batch(
        Chunk(line, {}, lambda wanted: rows["text"].take(np.searchsorted(line, wanted)).to_pylist()),
        stations,
        lanes,
        Stamps(codes.ravel(), wall[first], offset[first], rows["epoch"][0].as_py(), zones.take(first).cells()),
        {name: numbers(name) for name in (*VALUES, "imputed")},
        marks_end=rows["marks_end"][0].as_py(),
    )


def _waiting_batches(connection: Connection, pieces: tuple[Piece, ...], inventory: Inventory) -> Iterator[Batch]:
    for piece in pieces:
        if piece.table == "_waiting":
            texts = "select line, any_value(text) as text from old_rejected group by line"
            rows = f"from {tables.scan('_waiting', [piece])} join ({texts}) using (line) order by line, lane"
            yield _as_batch(database.arrow(connection, rows), inventory)


def rejoin(
    delivery: Delivery, pieces: tuple[Piece, ...], inventory: Inventory, settings: Settings, workspace: Workspace
) -> Reading:
    """Route a delivery's waiting records again. The result's parts are added to it, and its pieces replace these."""
    source = NamedSource(delivery.name, Input(max_span_days=10**6))
    file_format = readers.known()[delivery.format]
    router = Router(source, file_format.TIMEZONE, KnownStations(inventory), settings)
    router.interval_s = delivery.interval_s
    with database.connect() as connection:
        database.view(connection, "old_rejected", f"from {tables.scan('rejected_records', pieces)}")
        shared = SharedFiles(connection, workspace)
        sorter = Sorter(shared, source, router)
        for batch in _waiting_batches(connection, pieces, inventory):
            sorter.add(file_format.rejoined(batch, inventory) if hasattr(file_format, "rejoined") else batch)
        parts = sorter.finish()
        others = f"from old_rejected anti join {tables.scan('_waiting', pieces)} using (line)"
        new_pieces = (*workspace.write(connection, "rejected_records", others), *sorter.pieces)
        rejected = tables.scan("rejected_records", new_pieces)
        first = database.rows(connection, Rejection, f"from {rejected} order by line limit 1")
        updated = replace(
            delivery,
            rejected=dict(
                connection.execute(f"select reason, count(*) from {rejected} group by 1 order by 1").fetchall()
            ),
            first_rejected=first[0] if first else None,
            waiting_ids=sorter.waiting_ids(),
            unknown_ids=sorter.unknown_ids(),
            stated_zone=delivery.stated_zone or router.stated_zone,
        )
        return shared.completed(Reading(updated, parts, new_pieces))


def split(move: Move, workspace: Workspace) -> list[NewPart]:
    """The parts that take the place of the stored one: one for each corridor."""
    (old,), parts = move.day.parts, []
    with database.connect() as connection:
        load_delivered(connection, move.day)
        if move.corridor:
            number = new_id()
            rows = f"select * replace ({number} as part) from delivered"
            pieces = workspace.write(connection, "_delivered_probes", rows)
            return [new_part(connection, number, move.corridor.on(old.key.day), old.kind, old.timezone, pieces)]
        for corridor in sorted({station.corridor for station in move.stations}):
            stations, number = tuple(row for row in move.stations if row.corridor == corridor), new_id()
            ids = literal([station.station for station in stations])
            rows = f"select * replace ({number} as part) from delivered where list_contains({ids}, station)"
            if pieces := workspace.write(connection, "_delivered", rows):
                key = corridor.on(old.key.day)
                parts.append(new_part(connection, number, key, old.kind, old.timezone, pieces, stations))
    return parts
