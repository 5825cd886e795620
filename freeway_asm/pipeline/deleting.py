"""The two ways in which a person takes data out of a store: `forget` and `prune`."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

from ..errors import UsageError
from ..ingest.deliveries import records_digest
from ..ingest.inbox import InputFile
from ..road import FreewayDay, Selection, days_in_words
from ..settings import Settings
from ..store.catalog import Catalog
from ..store.entries import DayEntry, Delivery, Part
from ..store.layout import Layout
from ..store.reader import reading
from ..store.tables import PROBE_TABLES, Piece
from ..store.transaction import Transaction
from ..store.writer import writing
from .executing import execute_in, space_note
from .jobs import Job
from .outcome import Outcome
from .running import Runner

_PRUNABLE = ("raw_records", "rejected_records", "grid", "lane_grid", "station_intervals", "station_balance")
PRUNED_BY_DEFAULT = _PRUNABLE[:4]  # the aggregates are small, and give margins and calibrations


def _identity(catalog: Catalog, name: str, settings: Settings) -> str:
    for identity in (name, InputFile.at(Path(name).resolve(), settings).identity):
        if catalog.source(identity):
            return identity
    found = catalog.identities_named(name)
    if len(found) != 1:
        problem = f"It could be {' or '.join(found)}" if found else "No such file was delivered"
        raise UsageError(f"{name}: {problem}. Give its path.")
    return found[0]


def _parts_to_forget(catalog: Catalog, identities: list[str], selection: Selection) -> list[Part]:
    if not identities:
        return [part for key in catalog.delivered_days(selection) for part in catalog.parts(key)]
    deliveries = [delivery for identity in identities for delivery in catalog.deliveries_of(identity)]
    parts = (part for delivery in deliveries for part in catalog.parts_of(delivery))
    return [part for part in parts if part.key in selection and part.state != "withdrawn"]


def _keep_waiting_records_out(transaction: Transaction, identities: list[str], keys: set[FreewayDay]) -> None:
    """Or mending the stations would bring some of a withdrawn day back."""
    for delivery in transaction.catalog.deliveries_that_wait():
        concerned = {key for key in keys if delivery.first_day <= key.day <= delivery.last_day}
        if concerned and (not identities or delivery.identity in identities):
            transaction.put_delivery(
                replace(delivery, withdrawn_days=tuple(sorted({*concerned, *delivery.withdrawn_days})))
            )


def _refuse_part_of_a_pruned_day(catalog: Catalog, parts: list[Part]) -> None:
    """Its results would go on to hold what was withdrawn."""
    going = {part.id for part in parts}
    pruned = {part.key for part in parts if part.state == "pruned"}
    if keys := [
        key for key in pruned if any(part.state == "pruned" and part.id not in going for part in catalog.parts(key))
    ]:
        raise UsageError(
            f"The records of {days_in_words(keys)} have been pruned, so the results cannot be computed without these. "
            "Bring them back first, by naming their files in `freeway-asm run --force`, or withdraw the whole day."
        )


def forget(settings: Settings, names: list[str], selection: Selection, runner: Runner) -> tuple[list[str], Outcome]:
    """Withdraw whole files, or the selected days of some or all files. Returns a sentence for each file."""
    if not names and selection.first is None:
        raise UsageError("Name a file, or a day with --day, or both.")
    Layout(settings.store_path()).format_version()
    with writing(settings.store_path(), runner.say) as store:
        catalog, whole_files = store.catalog, selection == Selection()
        identities = list(dict.fromkeys(_identity(catalog, name, settings) for name in names))
        parts = _parts_to_forget(catalog, identities, selection)
        if not parts and not whole_files:
            raise UsageError("No stored records match. `freeway-asm status` lists the days that have some.")
        _refuse_part_of_a_pruned_day(catalog, parts)
        with store.transaction() as transaction:
            for part in parts:
                transaction.withdraw_part(part)
                transaction.remove_if_spent(part.delivery)
            _keep_waiting_records_out(transaction, identities, {part.key for part in parts})
            with_records = {part.identity for part in parts}
            for identity in identities if whole_files else []:
                for delivery in catalog.deliveries_of(identity):
                    transaction.remove_delivery(delivery)
                if identity not in with_records and (source := catalog.source(identity)):
                    transaction.put_source(replace(source, error=None, is_given_up=True))
                else:
                    transaction.remove_source(identity)
        outcome = execute_in(store, Job("forget", settings, days=frozenset(part.key for part in parts)), runner)
        store.tidy(thorough=True)
    lines = [
        f"{identity} is withdrawn" + (f" from {days_in_words(keys)}." if keys else ".")
        for identity in identities or sorted({part.identity for part in parts})
        for keys in [{part.key for part in parts if part.identity == identity}]
    ]
    if whole_files and parts:
        lines.append("Take it out of the inbox if it is there, or the next run reads it again.")
    elif whole_files:
        lines.append("If it stays in the inbox, it is passed over until its content changes.")
    return lines, outcome


@dataclass
class Pruning:
    days: list[DayEntry] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    days_by_table: Counter[str] = field(default_factory=Counter)
    bytes_by_table: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def _size(catalog: Catalog, piece: Piece) -> int:
    """A pack's size is shared evenly among its pieces."""
    return piece.file.size if piece.id_in_pack is None else piece.file.size // catalog.pieces_in_pack_of(piece)


def _plan_pruning(catalog: Catalog, before: date, tables: Collection[str]) -> Pruning:
    pruning, unfinished = Pruning(), list[FreewayDay]()
    going = {*tables, *(PROBE_TABLES if "raw_records" in tables else ())}
    for key in catalog.delivered_days(Selection(last=before - timedelta(1))):
        entry, parts = catalog.day(key), catalog.parts(key)
        if not entry or not entry.result or entry.failure or entry.digests.records != records_digest(parts):
            unfinished.append(key)
        elif not set(tables) <= set(entry.pruned):
            pruning.days.append(entry)
            pieces = [piece for piece in catalog.pieces_of(key) if piece.table in going]
            pruning.days_by_table.update({piece.table for piece in pieces})
            for piece in pieces:
                pruning.bytes_by_table[piece.table] += _size(catalog, piece)
    if "rejected_records" in tables:
        pruning.deliveries = catalog.deliveries_with_rejected_lines(ending_by=before)
        for piece in catalog.pieces(delivery.id for delivery in pruning.deliveries):
            pruning.bytes_by_table["rejected_records"] += _size(catalog, piece)
        if waiting := sum(delivery.rejected.get("unknown_station", 0) for delivery in pruning.deliveries):
            pruning.notes.append(
                f"rejected_records includes {waiting:,} lines that wait for unknown stations. "
                "Once pruned, they can join their days only from their files."
            )
    if unfinished:
        pruning.notes.append(
            f"Left as they are, because their records have no result yet: {days_in_words(unfinished)}. "
            "Compute them with `backfill`, or withdraw them with `forget`."
        )
    return pruning


def prune(settings: Settings, before: date, tables: Collection[str], runner: Runner, *, dry_run: bool) -> Pruning:
    """Free these tables of the days before a date. Scores, jams and totals stay."""
    if "raw_records" in tables:
        tables = [table for table in tables if table not in PROBE_TABLES]
    elif alone := set(tables) & set(PROBE_TABLES):
        raise UsageError(f"{min(alone)} is pruned together with a day's other records. Name raw_records in --tables.")
    if unknown := set(tables) - set(_PRUNABLE):
        raise UsageError(
            f'--tables names "{min(unknown)}", which cannot be pruned. Choose from {", ".join(_PRUNABLE)}.'
        )
    if dry_run:
        with reading(settings.store_path()) as catalog:
            return _plan_pruning(catalog, before, tables)
    Layout(settings.store_path()).format_version()
    with writing(settings.store_path(), runner.say) as store:
        pruning = _plan_pruning(store.catalog, before, tables)
        with store.transaction() as transaction:
            for entry in pruning.days:
                transaction.prune(entry, tables)
            for delivery in pruning.deliveries:
                transaction.clear_rejected(delivery)
        store.tidy(thorough=True)
        pruning.notes += space_note(store)
    return pruning
