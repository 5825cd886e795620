"""The stage `ingest` for a freeway-day: its records from all files, each once, with the length of its interval."""

from dataclasses import dataclass, replace

import pyarrow as pa

from .. import columns, database
from ..database import Connection, derive
from ..road import CLASS_MARK, QUANTITY_MARK
from ..store import tables
from ..store.entries import Notice, Part, RecordKind
from ..store.layout import REPAIR
from .deliveries import DeliveredDay, Replacement, by_file, in_rank_order
from .timing import Timeline, with_intervals

_MANY_CONFLICTS, _MANY_CONFLICTS_SHARE = 20, 0.1


@dataclass(frozen=True)
class Records:
    kept: pa.Table  # as timing.with_intervals gives them, or as probe_gathering.py says
    duplicates: pa.Table  # as rejected lines
    unused: pa.Table  # the duplicates and the copies of files, as delivered: they count again if the winner goes
    conflicting_duplicates: int
    replacements: tuple[Replacement, ...]
    emptied_parts: frozenset[int]  # of which nothing is left
    refusal: str | None = None  # why these records cannot be used
    notices: tuple[Notice, ...] = ()

    def without_kept(self) -> "Records":
        """For when the next stage has them, since they are large."""
        return replace(self, kept=self.kept.schema.empty_table())

    def log_line(self) -> str:
        return (
            f"{len(self.kept):,} records; {sum(item.replaced for item in self.replacements):,} earlier ones replaced; "
            f"{len(self.duplicates):,} duplicates, of which {self.conflicting_duplicates:,} conflict."
        )


def _among(parts: list[Part]) -> str:
    return f"part in ({', '.join(str(part.id) for part in parts) or 'null'})"


def _probes_as_delivered(day: DeliveredDay, kind: RecordKind) -> str:
    shown, delivered = tables.OF_KIND[kind]
    stored = f"with {shown} as (from {tables.scan(shown, day.pieces)}) {database.query(f'store/{kind}_as_delivered')}"
    return f"from {tables.scan(delivered, day.pieces)} union all by name ({stored})"


def load_delivered(connection: Connection, day: DeliveredDay) -> None:
    """Make the view `delivered`: the records of these parts, which are of one kind, as their files had them."""
    if day.parts and day.parts[0].kind != "detectors":
        both = _probes_as_delivered(day, day.parts[0].kind)
    else:
        database.view(connection, "stored_records", f"from {tables.scan('raw_records', day.pieces)}")
        derive(connection, "store/as_delivered", "view")
        both = f"from as_delivered union all by name from {tables.scan('_delivered', day.pieces)}"
    database.view(connection, "every_record", f"from ({both}) where {_among(list(day.parts))}")
    database.view(connection, "delivered", "from every_record")


def _counts_by_part(connection: Connection) -> dict[int, int]:
    return dict(connection.execute("select part, count(*) from delivered group by part").fetchall())


def _replace(connection: Connection, parts: list[Part], new_parts: frozenset[int]) -> Replacement:
    """Let each delivery of one file replace the records of those before it, in their order."""
    replaced = 0
    for sequence in sorted({part.sequence for part in parts})[1:]:
        newer = [part for part in parts if part.sequence == sequence]
        older = [part for part in parts if part.sequence < sequence]
        newer_is_new = any(part.id in new_parts for part in newer)
        unsettled = [part for part in older if newer_is_new or part.id in new_parts]
        length = f"coalesce(interval_s, {newer[0].interval_s or 1})"
        database.view(connection, "newer", f"select *, start_s + {length} as end_s from versions where {_among(newer)}")
        database.view(connection, "older", f"select rowid as id, * from versions where {_among(older)}")
        rule = database.query("ingest/replaced" if parts[0].kind == "detectors" else "ingest/replaced_probes")
        connection.execute(f"create or replace table replaced as {rule}")
        replaced += database.value(
            connection, f"delete from versions where {_among(unsettled)} and rowid in (from replaced)"
        )
    earlier = [part for part in parts if part.sequence < parts[-1].sequence]
    return Replacement(parts[-1].name, replaced, database.count(connection, f"versions where {_among(earlier)}"))


def _apply_redeliveries(connection: Connection, day: DeliveredDay) -> tuple[Replacement, ...]:
    redelivered = [
        parts
        for parts in by_file(day.parts).values()
        if parts[0].delivery != parts[-1].delivery and any(part.id in day.new_parts for part in parts)
    ]
    if not redelivered:
        return ()
    connection.execute("create table versions as from every_record")
    database.view(connection, "delivered", "from versions")
    return tuple(_replace(connection, parts, day.new_parts) for parts in redelivered)


def many_conflicts(connection: Connection, records: int, *, within_file: bool) -> str | None:
    """A few duplicates that conflict are corrections. If they are many, this says how many and where."""
    conflicting = f"duplicates where conflicts and within_file = {within_file}"
    count = database.count(connection, conflicting)
    if count < max(_MANY_CONFLICTS, _MANY_CONFLICTS_SHARE * records):
        return None
    file, line = connection.execute(f"select source_file, line from {conflicting} order by all").fetchall()[0]
    return f"{count:,} records, such as line {line} of {file},"


def _refusal(connection: Connection, records: int) -> str | None:
    if which := many_conflicts(connection, records, within_file=True):
        return (
            f"{which} have the station, lane and time of another in that file, but other values. If they are vehicle "
            "classes or lanes, name that column under [input.columns]. If their times have lost their seconds, set "
            'records.duplicates = "add". If they are corrections, set it to "last". If they are two feeds, or times '
            "without AM and PM, export the file again."
        )
    return None


def conflicting_files(connection: Connection, records: int) -> tuple[Notice, ...]:
    if which := many_conflicts(connection, records, within_file=False):
        message = (
            f"{which} conflict with those of another file, which are used because its name sorts last. Withdraw the "
            'wrong file with `freeway-asm forget`. If corrections always arrive so, set records.duplicates = "last".'
        )
        return (Notice("conflicting_files", message),)
    return ()


def _alternating_files(timeline: Timeline, file_names: list[str], records: int) -> tuple[Notice, ...]:
    """Two feeds whose clocks differ leave no duplicates, but look like one feed with intervals of half the length."""
    count, names = timeline.alternating(file_names)
    if count < max(_MANY_CONFLICTS, _MANY_CONFLICTS_SHARE * records):
        return ()
    message = (
        f"the records of {names[0]} and {names[-1]} alternate in time for the same lanes. If they are two feeds, "
        "its flows are too high: withdraw one with `freeway-asm forget`."
    )
    return (Notice("alternating_files", message),)


def _join_quantities(connection: Connection) -> tuple[str | None, tuple[Notice, ...]]:
    """Make `joined_records`. Returns why they cannot be used, if so, and a notice if their files disagree."""
    derive(connection, "ingest/joined_records")
    unfit = connection.execute(database.query("ingest/unfit_quantities")).fetchall()
    refusal = f"{unfit[0][0]}. Export all quantities for the same intervals and lanes." if unfit else None
    conflicts = database.count(connection, "joined_records where conflicts")
    if conflicts < max(_MANY_CONFLICTS, _MANY_CONFLICTS_SHARE * database.count(connection, "joined_records")):
        return refusal, ()
    message = (
        f"{conflicts:,} records have one speed or occupancy beside their count, and another in a table of its own. "
        "The file whose name sorts last is used. Withdraw the wrong file with `freeway-asm forget`."
    )
    return refusal, (Notice("conflicting_files", message),)


@dataclass(frozen=True)
class Ranking:
    files: int  # that count
    has_copies: bool
    replacements: tuple[Replacement, ...]
    emptied_parts: frozenset[int]


def rank(connection: Connection, day: DeliveredDay) -> Ranking:
    """Apply the rules for deliveries to parts of one kind. Makes the view `ranked`: the records that may count."""
    load_delivered(connection, day)
    counts = _counts_by_part(connection)
    if lost := [part.name for part in day.parts if part.id not in counts]:
        raise tables.Damaged(f"the store is damaged: the records from {lost[0]} are missing. {REPAIR}")
    if replacements := _apply_redeliveries(connection, day):
        counts = _counts_by_part(connection)
    remaining = [part for part in day.parts if part.id in counts]
    ranked = in_rank_order(remaining)
    rank_of = {part.delivery: rank for rank, part in enumerate(ranked)}
    kinds = "part bigint, source_file varchar, source_rank integer, file_interval_s bigint"
    cells = [(part.id, part.name, rank_of[part.delivery], part.interval_s) for part in ranked]
    connection.execute(f"create table sources as {database.literal_rows(kinds, cells)}")
    database.view(connection, "ranked", "from delivered join sources using (part)")
    emptied = frozenset(part.id for part in day.parts if part.id not in counts)
    return Ranking(len(ranked), len(ranked) < len(remaining), replacements, emptied)


def _fetched(connection: Connection, rows: str, file_names: list[str]) -> pa.Table:
    """With its text as codes."""
    table = database.arrow(connection, f"select * exclude (source_file, file_interval_s) from {rows}")
    fetched = {name: columns.whole(table[name]) for name in table.column_names if name not in ("station", "lane")}
    fetched |= {name: columns.codes(table[name]).as_arrow() for name in ("station", "lane")}
    return pa.table(fetched | {"source_file": columns.text(fetched["source_rank"].to_numpy(), file_names)})


def gather(day: DeliveredDay, duplicates_rule: str = "refuse") -> Records:
    """`duplicates_rule` is the setting records.duplicates."""
    with database.connect() as connection:
        database.constants(connection, "rules", {"adding": duplicates_rule == "add"})
        ranking = rank(connection, day)
        file_of_rank = dict(connection.execute("select source_rank, source_file from sources").fetchall())
        file_names = [file_of_rank.get(number, "") for number in range(max(file_of_rank) + 1)]
        kept = _fetched(connection, "ranked", file_names)
        timeline = Timeline.of(kept)

        derive(connection, "ingest/duplicates", empty=not timeline.has_repeats)
        has_duplicates = timeline.has_repeats and database.count(connection, "duplicates")
        has_classes, is_split = (mark in "".join(timeline.lanes) for mark in (CLASS_MARK, QUANTITY_MARK))
        is_summed = has_classes or duplicates_rule == "add"
        unfit: str | None = None
        disagreeing: tuple[Notice, ...] = ()
        if is_changed := has_duplicates or is_summed or is_split:
            winners = "ranked anti join duplicates using (part, line, lane)" if has_duplicates else "ranked"
            database.view(connection, "winners", f"from {winners}")
            summed = database.query("ingest/summed_records") if is_summed else "from winners"
            database.view(connection, "unjoined", summed)
            if is_split:
                unfit, disagreeing = _join_quantities(connection)
            joined = "(select * exclude (conflicts) from joined_records)" if is_split else "unjoined"
            kept = _fetched(connection, joined, file_names)
            timeline = Timeline.of(kept)
        connection.register("kept", kept)
        derive(connection, "ingest/unused_records", "view", empty=not (is_changed or ranking.has_copies))
        kept = with_intervals(connection, kept, timeline)
        notices = (conflicting_files(connection, len(kept)) or disagreeing) if duplicates_rule != "last" else ()
        if ranking.files > 1:
            notices += _alternating_files(timeline, file_names, len(kept))
        return Records(
            kept=kept,
            refusal=unfit or (_refusal(connection, len(kept)) if duplicates_rule == "refuse" else None),
            notices=notices,
            duplicates=database.arrow(connection, "select source_file, line, reason, text from duplicates"),
            unused=database.arrow(connection, "from unused_records"),
            conflicting_duplicates=database.count(connection, "duplicates where conflicts"),
            replacements=ranking.replacements,
            emptied_parts=ranking.emptied_parts,
        )
