"""The rules for deliveries: what a file that has been read does to those before it, and which of them wins.

Which *records* a newer delivery replaces is decided when their day is gathered: see sql/ingest/replaced.sql.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from .. import files
from ..road import Corridor, Inventory, Station, corridor_key
from ..settings import Input, Settings
from ..store.catalog import Catalog
from ..store.entries import Delivery, Part, RecordKind
from ..store.tables import OF_KIND, Piece
from ..store.transaction import WAITING_REASONS, NewPart, Transaction
from .findings import Findings

READERS_REVISION = 3  # raise it when a release reads other records from the same file
_NEARLY_AS_LONG = 0.9
_LIMITS = {"max_line_bytes", "max_unpacked_gb", "max_packing_ratio", "max_span_days"}


@dataclass(frozen=True)
class Reading:
    delivery: Delivery
    parts: tuple[NewPart, ...]
    pieces: tuple[Piece, ...]  # its rejected lines, and its records that wait for their stations
    findings: Findings = field(default_factory=Findings)

    @property
    def records(self) -> int:
        return sum(new.part.records for new in self.parts)

    def log_line(self) -> str:
        rejected = ", ".join(f"{reason} {count:,}" for reason, count in self.delivery.rejected.items())
        return (
            f"Read {self.records:,} records for {len(self.parts)} freeway-days, in the format {self.delivery.format}. "
            f"Rejected lines: {rejected or 'none'}."
        )


@dataclass(frozen=True)
class DeliveredDay:
    parts: tuple[Part, ...]  # in the catalog's order
    new_parts: frozenset[int]  # those that no computation of the day has taken in yet
    pieces: tuple[Piece, ...]  # of tables.RECORD_TABLES, which hold the records of new and other parts

    @classmethod
    def of(cls, catalog: Catalog, parts: list[Part]) -> "DeliveredDay":
        """`parts` are of one freeway-day."""
        new = {part.id: pieces for part in parts if (pieces := catalog.pieces([part.id]))}
        pieces = [piece for own in new.values() for piece in own]
        holding = dict.fromkeys(table for part in parts if part.id not in new for table in OF_KIND[part.kind])
        pieces += [piece for table in holding for piece in catalog.pieces_of(parts[0].key, table)]
        return cls(tuple(parts), frozenset(new), tuple(pieces))

    def only(self, kind: RecordKind) -> "DeliveredDay":
        return replace(self, parts=tuple(part for part in self.parts if part.kind == kind))


@dataclass(frozen=True)
class Replacement:
    """What a file that was delivered again did to its earlier records of one freeway-day."""

    file: str
    replaced: int
    staying: int  # outside what the file now covers


@dataclass(frozen=True)
class Move:
    """A stored part, some of whose stations are now described on another corridor; or one of probes, whose corridor
    is now known by another spelling."""

    day: DeliveredDay  # with that part alone
    stations: tuple[Station, ...]  # all of the part's, each as it is to be
    corridor: Corridor | None = None  # for probes


@dataclass(frozen=True)
class ReadWith:
    """The settings, and what a delivery records of them."""

    settings: Settings
    options: Input
    digest: str

    @classmethod
    def of(cls, settings: Settings) -> "ReadWith":
        return cls(settings, file_options(settings), reading_digest(settings))


def file_options(settings: Settings) -> Input:
    """[input] without its limits, which change no record."""
    return Input.model_validate(settings.input.model_dump(exclude=_LIMITS, exclude_defaults=True))


def with_options(settings: Settings, delivery: Delivery) -> Settings:
    """The settings under which a delivery's lines mean what they did."""
    if delivery.options is None:
        return settings
    options = delivery.options.model_copy(update=settings.input.model_dump(include=_LIMITS))
    return settings.model_copy(update={"input": options, "format": delivery.format})


def reading_digest(settings: Settings) -> str:
    """Of the settings that decide what a file's lines mean."""
    zones = {name: corridor.timezone for name, corridor in settings.corridors.items() if corridor.timezone}
    options = settings.input.model_dump(exclude=_LIMITS, exclude_defaults=True)
    lines = settings.centre_lines_digests()
    return files.digest(options, settings.format, settings.timezone, zones, READERS_REVISION, *lines)


def routing_digest(delivery: Delivery, parts: Iterable[Part], inventory: Inventory) -> str:
    """Of what the inventory says about a delivery's stations."""
    ids = {station.station for part in parts for station in part.stations} | set(delivery.waiting_ids)
    return inventory.routing_digest(ids, delivery.first_day, delivery.last_day)


def _corrects(newer: Delivery, older: Delivery) -> bool:
    """Whether a delivery stands for the whole of an older one, and so also for the lines that were rejected there."""
    unreadable = sum(count for reason, count in older.rejected.items() if reason not in WAITING_REASONS)
    least_lines = (older.lines - unreadable) * (1 if older.waiting_ids else _NEARLY_AS_LONG)  # records are at stake
    if newer.lines < least_lines:
        return False
    if newer.span_s and older.span_s:
        return newer.span_s[0] <= older.span_s[0] and older.span_s[1] <= newer.span_s[1]
    return newer.first_day <= older.first_day and older.last_day <= newer.last_day


def _was_misread(catalog: Catalog, older: Delivery, newer: Delivery, reading: Reading) -> bool:
    """Whether its timestamps stood for other instants, and it has records for no other corridor than the newer one."""
    zones = {new.part.key.corridor: new.part.timezone for new in reading.parts}
    parts = catalog.parts_of(older)
    if not older.span_s or any(part.key.corridor not in zones or part.state != "kept" for part in parts):
        return False
    other_marks = bool(older.options and newer.options and older.options.time_marks != newer.options.time_marks)
    return other_marks or any(part.timezone != zones[part.key.corridor] for part in parts)


def gives_the_same_records(catalog: Catalog, earlier: Delivery, reading: Reading) -> bool:
    """Whether a reading has all that is stored of an earlier delivery, as it is stored."""
    now = {(new.part.key, new.part.digest, new.part.timezone) for new in reading.parts}
    return all((part.key, part.digest, part.timezone) in now for part in catalog.parts_of(earlier))


def _already_stored(catalog: Catalog, new: Part, identity: str, same_content: list[Delivery]) -> Part | None:
    """The stored part that holds the same records, or that a person has pruned or withdrawn from this content."""
    read_again, identities = {older.id for older in same_content}, {older.identity for older in same_content}
    stored = [part for part in catalog.parts_from({identity, *identities}, new.key) if part.kind == new.kind]
    newest_of_file = [part for part in stored if part.identity == identity][-1:]
    for part in newest_of_file + [part for part in stored if part.delivery in read_again]:
        same = (part.digest, part.timezone) == (new.digest, new.timezone)
        if same or (part.state != "kept" and part.delivery in read_again):
            return part
    return None


def _given_up_elsewhere(given_up: list[Part], new: Part) -> Part | None:
    """The pruned or withdrawn part that had these records, when their stations were on another corridor."""
    ids = {row.station for row in new.stations}
    same_day = (part for part in given_up if part.key.day == new.key.day and part.key != new.key)
    if new.kind != "detectors":
        road = corridor_key(new.key.corridor)
        return next(
            (part for part in same_day if (part.kind, corridor_key(part.key.corridor)) == (new.kind, road)), None
        )
    return next((part for part in same_day if ids <= {row.station for row in part.stations}), None)


def admit(
    transaction: Transaction, reading: Reading, same_content: list[Delivery], wanted_anew: Callable[[Part], bool]
) -> None:
    """Record a file's new content beside its earlier ones.

    `same_content` are earlier readings of these very bytes, with other settings or under a name that has gone. Only
    they are replaced as a whole. `wanted_anew` picks the stored parts that give way although they are equal.
    """
    catalog, identity = transaction.catalog, reading.delivery.identity
    earlier = catalog.deliveries_of(identity)
    delivery = replace(reading.delivery, sequence=earlier[-1].sequence + 1 if earlier else 0)
    transaction.put_delivery(delivery, reading.pieces)
    given_up = [part for older in same_content for part in catalog.parts_of(older) if part.state != "kept"]
    for new in reading.parts:
        stored = _already_stored(catalog, new.part, identity, same_content)
        stored = stored or _given_up_elsewhere(given_up, new.part)
        if stored and not wanted_anew(stored):
            transaction.hand_over(stored, delivery, (new.part if stored.state == "kept" else stored).stations)
            continue
        transaction.add_part(delivery, new)
        for part in catalog.parts_from([identity], new.part.key) if earlier else ():
            is_made_up_for = part.state == "withdrawn" or (part.state == "pruned" and part.records <= new.part.records)
            if part.kind == new.part.kind and is_made_up_for:
                transaction.remove_part(part)
    for older in same_content:
        transaction.remove_delivery(older)
        if catalog.newest_delivery(older.identity) is None:
            transaction.remove_source(older.identity)
    for older in earlier:
        if older not in same_content and older.first_day <= delivery.last_day and delivery.first_day <= older.last_day:
            if _was_misread(catalog, older, delivery, reading) and _corrects(delivery, older):
                transaction.remove_delivery(older)  # its records lie at other times than those that correct them
                continue
            has_its_days = {part.key for part in catalog.parts_of(older)} <= {new.part.key for new in reading.parts}
            if older.rejected and has_its_days and _corrects(delivery, older):
                transaction.clear_rejected(older)
            transaction.remove_if_spent(older.id)


def by_file(parts: Iterable[Part]) -> dict[str, list[Part]]:
    """A day's parts by the identity of their file, in the same order."""
    grouped = defaultdict(list)
    for part in parts:
        grouped[part.identity].append(part)
    return grouped


def in_rank_order(parts: list[Part]) -> list[Part]:
    """Of a day's parts, in the catalog's order, those that count. Of duplicate records, the last part's wins.

    Copies of one file count once. They show under their first name, and rank where their last name does.
    """
    delivered_once = {identity for identity, own in by_file(parts).items() if own[0].delivery == own[-1].delivery}
    ranked: dict[object, Part] = {}
    for part in parts:
        content = (part.sha256, part.digest) if part.identity in delivered_once else part.id
        ranked[content] = ranked.pop(content, part)
    return list(ranked.values())


def records_digest(parts: list[Part]) -> str:
    """Changes whenever these parts would give a day other records."""
    return files.digest([(part.name, part.digest, part.timezone) for part in in_rank_order(parts)])
