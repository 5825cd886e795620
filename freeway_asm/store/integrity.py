"""Finding the files of a store that are missing, cut or altered, and restoring those that describe the store."""

import os
import shutil
import sqlite3
import time
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from .. import files
from ..errors import DataError
from ..road import FreewayDay, days_in_words
from . import listing, locks, runs, sealing, views
from .catalog import FILE_COLUMNS, Catalog
from .entries import Delivery, Part
from .layout import FORMAT_VERSION, DamagedMarker, Layout
from .reader import reading
from .tables import OF_KIND, RECORD_TABLES
from .writer import Writer


@dataclass(frozen=True)
class Damage:
    name: str  # within the store
    kind: str  # such as "missing", "cut" or "altered"
    affects: str
    table: str | None = None
    days: tuple[FreewayDay, ...] = ()
    parts: tuple[Part, ...] = ()  # whose records it held
    deliveries: tuple[Delivery, ...] = ()  # whose rejected lines it held

    def __str__(self) -> str:
        return f"{self.name} is {self.kind}. It affects {self.affects}."


@dataclass
class Findings:
    files_checked: int = 0
    damages: list[Damage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _catalog_damage(path: Path, *, at_rest: bool) -> str | None:
    try:
        with closing(sealing.opened(path, at_rest=at_rest)) as connection:
            connection.execute("begin")
            sealing.check(connection, path, structure=True)
    except sealing.DamagedCatalog:
        return "cut or altered" if path.exists() else "missing"
    return None


def _marker_is_damaged(layout: Layout) -> bool:
    try:
        layout.format_version()
    except DamagedMarker:
        return True
    return False


def _damage_of_table(catalog: Catalog, number: int, name: str, table: str, kind: str) -> Damage:
    """With all that the file held."""
    owners = "(select owner from pieces where file = ? and state <> 'dropped')"
    found = catalog.rows(f"select freeway, direction, day from days where id in {owners}", [number])
    days = [FreewayDay(freeway, direction, date.fromisoformat(day)) for freeway, direction, day in found]
    ids = [owner for (owner,) in catalog.rows(f"select owner from {owners}", [number])]
    parts = list(filter(None, map(catalog.part, ids)))
    if table in RECORD_TABLES:
        of_days = (part for key in days for part in catalog.parts(key) if table in OF_KIND[part.kind])
        parts += [part for part in of_days if not catalog.pieces([part.id])]
    days = sorted({*days, *(part.key for part in parts)})
    deliveries = list(filter(None, map(catalog.delivery, ids)))
    words = {"_delivered": "records", "_waiting": "waiting records", "_unused_intervals": "aggregates"}
    words["_delivered_probes"] = "records of probes"
    whose = [days_in_words(days)] * bool(days) + [delivery.name for delivery in deliveries[:8]]
    affects = words.get(table, table) + (f" of {', '.join(whose)}" if whose else "")
    return Damage(name, kind, affects, table, tuple(days), tuple(parts), tuple(deliveries))


def check_tables(catalog: Catalog, findings: Findings) -> None:
    for number, *cells in catalog.rows(f"select id, {FILE_COLUMNS} from files where not retired order by name"):
        file = catalog.table_file(*cells)
        findings.files_checked += 1
        if kind := file.damage():
            findings.damages.append(_damage_of_table(catalog, number, cells[0], file.table, kind))


def _listing_is_wrong(layout: Layout) -> bool:
    """A run may be committing, so the two get a few chances to agree."""
    for _ in range(3):
        with reading(layout.root) as catalog:
            lines = listing.read(layout)
            if lines is not None and (listing.holding(lines) == listing.wanted(catalog) or layout.arrivals.exists()):
                return False
        time.sleep(0.2)
    return True


def _check_views(catalog: Catalog, findings: Findings) -> None:
    layout, affects = catalog.layout, "queries through traffic.duckdb"
    damaged = views.damaged_files(catalog)
    if catalog.fact("views", dict[str, str]) and _listing_is_wrong(layout):
        damaged[layout.listing] = "altered" if layout.listing.exists() else "missing"
    findings.damages += [
        Damage(path.relative_to(layout.root).as_posix(), kind, affects) for path, kind in damaged.items()
    ]
    if layout.arrivals.exists() or not (damaged or views.is_current(catalog)):
        findings.notes.append(
            "traffic.duckdb may be behind: the store has moved, or a run was interrupted. "
            "The next run or `freeway-asm verify --repair` brings it up to date."
        )
        return
    known = {name for (name,) in catalog.rows("select name from files")}
    found = (path.relative_to(layout.root).as_posix() for path in layout.tables.glob("*/*.*.parquet"))
    if (strangers := sorted(set(found) - known)) and not locks.is_held(layout.lock("run")):
        findings.notes.append(
            f"The catalog does not know {len(strangers)} files, such as {strangers[0]}. They are in no table, and "
            "are left alone."
        )


def check(root: Path) -> Findings:
    """Read every file. This changes nothing, and makes no run wait."""
    layout, findings = Layout(root.resolve()), Findings()
    if _marker_is_damaged(layout):
        return Findings(
            1, [Damage(layout.marker.name, "altered" if layout.marker.exists() else "missing", "every command")]
        )
    if layout.format_version() == FORMAT_VERSION:
        findings.files_checked += 3
        if kind := _catalog_damage(layout.catalog_copy, at_rest=True):
            findings.damages.append(Damage(layout.catalog_copy.name, kind, "only the catalog's spare copy"))
        if kind := _catalog_damage(layout.catalog, at_rest=False):
            findings.damages.append(
                Damage(layout.catalog.name, kind, "every command, and the check of the other files")
            )
            return findings
    with reading(root) as catalog:
        check_tables(catalog, findings)
        if catalog.format_version == 1:
            findings.notes.append("A store of format 1 has no checksums, so only missing files can be found.")
        else:
            _check_views(catalog, findings)
    return findings


def _set_aside(layout: Layout, path: Path) -> None:
    """Only a person deletes, also what is damaged."""
    if path.exists():
        layout.quarantine.mkdir(exist_ok=True)
        os.replace(path, layout.quarantine / f"{uuid.uuid4().hex[:8]}.{path.name}")


def restore_catalog(root: Path, say: Callable[[str], object]) -> None:
    """What must be sound before a store can be opened at all: its marker and its catalog."""
    layout = Layout(root.resolve())
    damaged_marker = _marker_is_damaged(layout)
    with locks.Turn(layout, say, patient=False):
        if damaged_marker:
            layout.mark(1 if not layout.catalog.exists() and (layout.root / "days").exists() else FORMAT_VERSION)
        if layout.format_version() != FORMAT_VERSION or not _catalog_damage(layout.catalog, at_rest=False):
            return
        if _catalog_damage(layout.catalog_copy, at_rest=True):
            raise DataError(
                f"Both {layout.catalog} and its copy are damaged. Restore the store from a backup. Until then, "
                "traffic.duckdb still reads the tables."
            )
        files.remove(layout.arrivals)  # what it names may have been committed since the copy was made
        for ending in ("-wal", "-shm", ""):
            _set_aside(layout, Path(f"{layout.catalog}{ending}"))
        with files.replacing(layout.catalog) as temporary:
            shutil.copyfile(layout.catalog_copy, temporary)


def restore_derived(writer: Writer, damages: list[Damage]) -> None:
    """Take damaged files out of the views' way, and write again those that the catalog and other tables imply."""
    layout, catalog = writer.layout, writer.catalog
    with writer.transaction() as transaction:
        for damage in damages:
            if damage.table:
                _set_aside(layout, layout.root / damage.name)
            if damage.table == "jams":
                month = date.fromisoformat(catalog.rows("select day from files where name = ?", [damage.name])[0][0])
                transaction.changed_results.add(FreewayDay("", "", month))
        lost_runs = {damage.name for damage in damages if damage.table == "runs"}
        for run in catalog.runs() if lost_runs else []:
            pieces = catalog.pieces([runs.owner(run)])
            if any(piece.file.damage() for piece in pieces):
                runs.record(transaction, writer.workspace, run)
    if views.damaged_files(catalog):
        writer.write_views()


def remember(root: Path, damages: list[Damage]) -> None:
    """Make the quick look of `status` and of runs read these files, although their size and time seem right."""
    layout = Layout(root.resolve())
    names = [[damage.name] for damage in damages if damage.table and damage.kind == "altered"]
    if names and layout.format_version() == FORMAT_VERSION:
        with (
            suppress(OSError, DataError, sqlite3.OperationalError),
            closing(sealing.opened(layout.catalog)) as connection,
        ):
            sealing.keep_sealed(connection)
            connection.executemany("update files set modified_ns = 0 where name = ?", names)
