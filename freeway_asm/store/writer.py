"""Opening a store to change it.

A commit moves finished files into the store, records them in the catalog, and then tells the views. No file is ever
changed, and none is deleted unless the catalog has retired it. So a crash at any point leaves the old or the new.
"""

import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date
from pathlib import Path

from .. import files
from ..budget import BUDGET
from . import compaction, jams, listing, locks, sealing, views
from .catalog import Catalog
from .layout import FORMAT_VERSION, UNMADE, Layout
from .reader import reading
from .tables import TableFile, Workspace, is_public
from .transaction import Transaction

_SMALL_CATALOG_BYTES = 8 * 2**20  # checking and copying one of this size takes no time worth saving
_ALIVE = "alive.lock"


class Draft:
    """What a run needs of a store. By itself it saves nothing, and shows what a run would do; a Writer saves."""

    def __init__(self, catalog: Catalog, workspace: Workspace) -> None:
        self.catalog, self.workspace = catalog, workspace

    @contextmanager
    def transaction(self, *, bookkeeping: bool = False) -> Iterator[Transaction]:
        yield Transaction(self.catalog, lambda file, _day: str(file.path))

    def pause(self) -> bool:
        """Between a long run's commits. Returns whether another run has had a turn, and may have changed anything."""
        return False

    def paused_run_started_ns(self) -> int | None:
        return None


@contextmanager
def drafting(root: Path) -> Iterator[Draft]:
    """Also for a store that does not exist yet."""
    layout = Layout(root)
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(Path(scratch))
        if not layout.exists():
            yield Draft(Catalog(layout, sealing.in_memory(), FORMAT_VERSION), workspace)
            return
        with reading(root) as catalog:
            yield Draft(Catalog(layout, sealing.in_memory(catalog.connection), catalog.format_version), workspace)


class Writer(Draft):
    def __init__(self, catalog: Catalog, workspace: Workspace, turn: locks.Turn) -> None:
        super().__init__(catalog, workspace)
        self.layout, self._turn = catalog.layout, turn
        self._seal_checked = False
        self._next_clearing = 0.0
        self._first_revision = self._revision()
        self._folders_to_flush: set[Path] = set()
        if self._is_small():
            self._check_seal()
        sealing.keep_sealed(catalog.connection)

    def _is_small(self) -> bool:
        return self.layout.catalog.stat().st_size < _SMALL_CATALOG_BYTES

    def _revision(self) -> int:
        return sealing.revision(self.catalog.connection)

    def _check_seal(self) -> None:
        """A catalog that has been altered is not built on, and does not replace its sound copy."""
        if not self._seal_checked:
            sealing.check(self.catalog.connection, self.layout.catalog)
            self._seal_checked = True

    def _place(self, file: TableFile, day: date) -> str:
        name = self.layout.new_name(file.table, day)
        with self.layout.arrivals.open("a") as arrivals:
            arrivals.write(f"{name}\n")
        target = self.layout.root / name
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(file.path, target)
        self._folders_to_flush |= {target.parent, self.layout.tables}
        return name

    def _retire_abandoned_arrivals(self) -> None:
        """Files that a failed transaction had moved in. Any other file that the catalog does not know is left alone."""
        self.layout.arrivals.touch()
        for name in self.layout.arrivals.read_text().split():
            if name.endswith(".parquet"):
                sql = "insert or ignore into files values (null, ?, ?, '', 0, '', 0, false, true)"
                self.catalog.rows(sql, [name, Path(name).parent.name])

    @contextmanager
    def transaction(self, *, bookkeeping: bool = False) -> Iterator[Transaction]:
        """`bookkeeping` changes no data, so that a night with nothing new need not check and copy a large catalog."""
        if not bookkeeping:
            self._check_seal()
        self.catalog.rows("begin immediate")
        try:
            self._retire_abandoned_arrivals()
            transaction = Transaction(self.catalog, self._place)
            yield transaction
            jams.derive_around(transaction, self.workspace)
            while self._folders_to_flush:
                files.flush(self._folders_to_flush.pop())
            if not bookkeeping:
                self.catalog.rows("update seal set revision = revision + 1")
            self.catalog.rows("commit")
        except BaseException:
            self.catalog.connection.rollback()
            self.catalog.known_descriptions.clear()
            raise
        listing.publish(self.catalog)
        self.layout.arrivals.unlink()

    def pause(self) -> bool:
        turns_given = self._turn.turns_given
        self._pack(thorough=False)
        if time.monotonic() >= self._next_clearing:  # copying a large catalog must not take up the run
            self._clear()
        self._turn.give_way()
        return self._turn.turns_given > turns_given

    def _other_workspaces(self) -> list[Path]:
        return [folder for folder in self.layout.work.iterdir() if folder.is_dir() and folder != self.workspace.folder]

    def paused_run_started_ns(self) -> int | None:
        """When the run began that is letting this one go first, if there is one."""
        alive = [folder / _ALIVE for folder in self._other_workspaces()]
        return min((lock.stat().st_mtime_ns for lock in alive if locks.is_held(lock)), default=None)

    def write_views(self) -> None:
        with self.transaction(bookkeeping=True) as transaction:  # or after a kill, the new files would seem altered
            transaction.set_fact("views", {}, dict[str, str])
        try:
            fact = views.write(self.layout, self.workspace.folder)
        except PermissionError:  # Windows, while an analyst has traffic.duckdb open
            if not self.layout.views.exists():
                raise
            return
        with self.transaction(bookkeeping=True) as transaction:
            transaction.set_fact("views", fact, dict[str, str])

    def recover(self) -> None:
        """Finish or clear away what a killed run left, and follow a store that has moved."""
        for folder in self._other_workspaces():
            if not locks.is_held(folder / _ALIVE):
                files.remove(folder)
        for leftover in [*self.layout.root.glob(".*.part*"), *self.layout.tables.glob(".*.part")]:
            files.remove(leftover)
        if (spills := self.layout.spills_of_readers()) and not locks.has_readers(self.layout):
            for folder in spills:
                files.remove(folder)
        if not views.is_current(self.catalog):
            for leftover in self.layout.tables.glob("*/.*.part"):  # of an empty table, which is written with the views
                files.remove(leftover)
            self.write_views()
        listing.publish(self.catalog)

    def copy_catalog(self) -> None:
        """The copy is what `verify --repair` restores from. No file that it names is deleted before it is renewed."""
        with suppress(sealing.DamagedCatalog), closing(sealing.opened(self.layout.catalog_copy, at_rest=True)) as copy:
            if sealing.revision(copy) == self._revision() and not self._is_small():
                return
        self._check_seal()
        sealing.save(self.catalog.connection, self.layout.catalog_copy)

    def _delete_retired(self) -> None:
        """Deleting a file that a query has just found would fail that query, so it waits for the readers."""
        deleted = []
        for number, name, table in self.catalog.rows("select id, name, table_name from files where retired"):
            if locks.has_readers(self.layout):
                break
            with locks.no_clients(self.layout) as alone:
                if alone or not is_public(table):
                    files.remove(self.layout.root / name)
            if not (self.layout.root / name).exists():
                deleted.append(number)
        if deleted:
            with self.transaction(bookkeeping=True):
                for number in deleted:
                    self.catalog.rows("delete from files where id = ?", [number])

    def _pack(self, *, thorough: bool) -> None:
        if thorough or self._revision() != self._first_revision:
            for batch in compaction.batches(self.catalog, thorough=thorough):
                with self.transaction() as transaction:
                    compaction.pack(transaction, self.workspace, batch)
                if self._turn.give_way():
                    break

    def _clear(self) -> None:
        started = time.monotonic()
        listing.publish(self.catalog)
        self.copy_catalog()
        self._delete_retired()
        self._next_clearing = started + 20 * (time.monotonic() - started)

    def tidy(self, *, thorough: bool = False) -> None:
        """Pack old days into few files, and free the space of what has been replaced. See compaction.batches."""
        self._pack(thorough=thorough)
        self._clear()

    def bytes_awaiting_deletion(self) -> int:
        return int(self.catalog.rows("select coalesce(sum(size), 0) from files where retired")[0][0])


@contextmanager
def writing(root: Path, say: Callable[[str], object], *, patient: bool = False) -> Iterator[Writer]:
    """Waits for its turn, and makes or migrates the store if need be. See locks.Turn for `patient`."""
    layout = Layout(root.resolve())
    layout.claim()
    with locks.Turn(layout, say, patient=patient) as turn:
        workspace = Workspace(layout.work / uuid.uuid4().hex[:12])
        for folder in (workspace.folder, layout.tables):
            folder.mkdir(parents=True, exist_ok=True)
        layout.lock("readers").touch()
        try:
            with locks.lock_on(workspace.folder / _ALIVE), BUDGET.spilling_into(workspace.folder):
                _bring_to_this_format(layout, workspace, say)
                with closing(sealing.opened(layout.catalog)) as connection:
                    writer = Writer(Catalog(layout, connection, FORMAT_VERSION), workspace, turn)
                    writer.recover()
                    if (layout.root / "days").exists() and views.is_current(writer.catalog):
                        from .migration import remove_format_1

                        remove_format_1(layout)
                    yield writer
        finally:
            files.remove(workspace.folder)


def _bring_to_this_format(layout: Layout, workspace: Workspace, say: Callable[[str], object]) -> None:
    version = layout.format_version()
    if version == FORMAT_VERSION:
        return
    if version == UNMADE and not layout.catalog.exists():
        with closing(sealing.in_memory()) as connection:
            sealing.save(connection, layout.catalog_copy)
            sealing.save(connection, layout.catalog)
    elif version == 1:
        from .migration import migrate

        say(f"Upgrading the store to format {FORMAT_VERSION}. This is done once, and may be interrupted.")
        migrate(layout, workspace)
    layout.mark(FORMAT_VERSION)
