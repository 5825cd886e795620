"""Packing the many small files of old days into few. A query's time grows with the files of its table.

Each pack holds one table for one month, of any corridors. Its rows carry the id of their piece, so that a day can be
replaced without rewriting the pack: the listing hides the old rows until it pays to pack them again.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from .. import database
from . import tables
from .catalog import FILE_COLUMNS, Catalog
from .tables import PIECE, TableFile, Workspace
from .transaction import Transaction

FEWEST_LOOSE_FILES = 8  # in a month that is still under way
_RECENT = timedelta(1)  # the next night smooths the newest days again, with their margins
_SMALL_PACK_BYTES = 8 * 2**20  # costs little to write again
_FULL_PACK_BYTES = 256 * 2**20
_MOST_FILES_AT_ONCE = 2000
_MOST_DROPPED_SHARE = 0.3


@dataclass(frozen=True)
class _Candidate:
    id: int
    file: TableFile
    day: date
    packed: bool


Pack = list[_Candidate]


def _candidates(catalog: Catalog) -> dict[tuple[str, date], list[_Candidate]]:
    """By table and month. Left out are jams, which are by month already, and records yet to be computed."""
    found = catalog.rows(
        f"select id, day, packed, {FILE_COLUMNS} from files where not retired and table_name <> 'jams' "
        "and (packed or exists (select 1 from pieces where file = files.id and state = 'shown' "
        "and owner not in (select id from parts))) order by day, id"
    )
    groups = defaultdict(list)
    for number, day, packed, *cells in found:
        candidate = _Candidate(number, catalog.table_file(*cells), date.fromisoformat(day), bool(packed))
        groups[candidate.file.table, candidate.day.replace(day=1)].append(candidate)
    return groups


def _dropped_shares(catalog: Catalog) -> dict[int, float]:
    sql = (  # the first condition is that of an index
        "select file, 1.0 * count(*) / (select count(*) from pieces as every where every.file = pieces.file) "
        "from pieces where state <> 'shown' and state = 'dropped' group by file"
    )
    return dict(catalog.rows(sql))


def _split(files: list[_Candidate]) -> Iterator[Pack]:
    pack, size = Pack(), 0
    for candidate in files:
        if pack and (size + candidate.file.size > _FULL_PACK_BYTES or len(pack) == _MOST_FILES_AT_ONCE):
            yield pack
            pack, size = Pack(), 0
        pack.append(candidate)
        size += candidate.file.size
    yield pack


def _packs(catalog: Catalog, thorough: bool) -> Iterator[Pack]:
    groups, dropped = _candidates(catalog), _dropped_shares(catalog)
    newest: dict[str, date] = {}
    for (table, _), group in sorted(groups.items()):
        newest[table] = group[-1].day
    for (table, month), group in sorted(groups.items()):
        loose = [found for found in group if not found.packed and found.file.size < _FULL_PACK_BYTES / 4]
        if table not in tables.UNKEYED:
            loose = [found for found in loose if found.day < newest[table] - _RECENT]
        small = [found for found in group if found.packed and found.file.size < _SMALL_PACK_BYTES]
        wasteful = [
            found
            for found in group
            if found.id in dropped and (thorough or found in small or dropped[found.id] > _MOST_DROPPED_SHARE)
        ]
        month_is_over = month < newest[table].replace(day=1)
        if not wasteful and not month_is_over and len(loose) + len(small[1:]) < FEWEST_LOOSE_FILES:
            continue
        chosen = list(dict.fromkeys(wasteful + small + loose))
        if wasteful or len(chosen) > 1:
            sound = [found for found in chosen if not found.file.damage()]  # packing would hide the damage
            yield from (pack for pack in _split(sound) if len(pack) > 1 or (pack and pack[0] in wasteful))


def batches(catalog: Catalog, *, thorough: bool = False) -> Iterator[list[Pack]]:
    """The packs to write, a few seconds' worth at a time. `thorough` leaves no dropped row on the disk."""
    batch: list[Pack] = []
    for pack in _packs(catalog, thorough):
        batch.append(pack)
        found = [candidate for pack in batch for candidate in pack]
        if sum(candidate.file.size for candidate in found) > _FULL_PACK_BYTES / 4 or len(found) > _MOST_FILES_AT_ONCE:
            yield batch
            batch = []
    if batch:
        yield batch


def _rows(catalog: Catalog, pack: Pack) -> str:
    """In the order of the files and of the rows in them, which a grid's readers rely on."""
    sources = [f"select *, null::bigint as {PIECE} from ({tables.no_rows(pack[0].file.table)})"]
    loose_ids = {}
    for candidate in pack:
        pieces = catalog.rows("select id, state from pieces where file = ?", [candidate.id])
        if candidate.packed:
            dropped = [number for number, state in pieces if state == "dropped"]
            kept = f"not list_contains({dropped}::bigint[], {PIECE})"
            sources.append(f"from {tables.read_files([candidate.file.path])} where {kept}")
        else:
            loose_ids[candidate.file.path] = pieces[0][0]
    if loose_ids:
        piece = f"list_extract({list(loose_ids.values())}, file_index::bigint + 1)"
        sources.append(f"select *, {piece} as {PIECE} from {tables.read_files(loose_ids)}")
    return " union all by name ".join(sources)


def pack(transaction: Transaction, workspace: Workspace, batch: list[Pack]) -> None:
    with database.connect() as connection:
        for files in batch:
            (packed,) = workspace.copy(connection, files[0].file.table, _rows(transaction.catalog, files))
            number = transaction.add_file(packed.file, max(candidate.day for candidate in files), packed=True)
            transaction.repack([candidate.id for candidate in files], number)
