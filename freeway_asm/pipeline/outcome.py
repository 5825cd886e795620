"""What a run did."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ..ingest.deliveries import Replacement
from ..road import FreewayDay
from ..screening.limits import breaches
from ..settings import Limits
from ..store.entries import DayEntry, Delivery, Screening


def _unknown_stations(delivery: Delivery, *, no_stations: bool) -> str:
    some = ", ".join(f'"{station}"' for station in delivery.unknown_ids)
    mend = "Give their description with --stations" if no_stations else "Add them to the stations file if they belong"
    return (
        f"{delivery.name}: {delivery.rejected['unknown_station']:,} lines are of unknown stations, such as "
        f"{some}. {mend}. Their records wait in the store."
    )


def why_no_records(delivery: Delivery, *, no_stations: bool) -> str | None:
    """For a delivery that gave none. None if it had no lines to give."""
    if delivery.unknown_ids:
        return _unknown_stations(delivery, no_stations=no_stations)
    if delivery.first_rejected is None:
        return None
    line, reason, text = delivery.first_rejected
    return (
        f'{delivery.name}: every line was rejected. Line {line} has {reason}: "{text[:100]}". Mend the file, '
        f"or see docs/formats.md."
    )


@dataclass
class Outcome:
    files: list[str] = field(default_factory=list)  # the identities of those that were read, or tried
    unreadable: dict[str, str] = field(default_factory=dict)  # the error of each that could not be read
    records_read: int = 0
    rejected: Counter[str] = field(default_factory=Counter)  # lines, by reason
    equal_duplicates: int = 0
    conflicting_duplicates: int = 0
    replacements: list[tuple[FreewayDay, Replacement]] = field(default_factory=list)
    days: dict[FreewayDay, DayEntry] = field(default_factory=dict)  # those that the run was about
    due: set[FreewayDay] = field(default_factory=set)  # those that a night answers for
    computed: list[FreewayDay] = field(default_factory=list)
    refreshed: set[FreewayDay] = field(default_factory=set)  # computed only because a neighbouring day changed
    missing: list[FreewayDay] = field(default_factory=list)
    doubts: dict[FreewayDay, list[str]] = field(default_factory=dict)  # of the days marked `check`
    incomplete: dict[FreewayDay, str] = field(default_factory=dict)  # the days that fail a night as too short
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # any of these fails the run
    report: Path | None = None

    def add_unreadable(self, identity: str, error: str) -> None:
        self.files.append(identity)
        self.unreadable[identity] = error
        self.problems.append(error)

    def add_delivery(self, delivery: Delivery, records: int, *, no_stations: bool) -> None:
        self.files.append(delivery.identity)
        self.records_read += records
        self.rejected.update(delivery.rejected)
        if records and delivery.unknown_ids:
            self.notes.append(_unknown_stations(delivery, no_stations=no_stations))
        elif not records and (why := why_no_records(delivery, no_stations=no_stations)):
            self.problems.append(why)
        if delivery.stated_zone:
            self.notes.append(
                f"{delivery.name}: days are cut at midnight {delivery.stated_zone}, as in its timestamps. "
                f"--timezone sets the road's own zone."
            )

    def add_notes_on_file(self, notes: list[str]) -> None:
        """Each starts with the file's name. One that fits many files is said for the first few."""
        for note in notes:
            if sum(other.endswith(note.partition(": ")[2]) for other in self.notes) < 3:
                self.notes.append(note)

    def add_screened(self, key: FreewayDay, screening: Screening, replacements: tuple[Replacement, ...]) -> None:
        self.conflicting_duplicates += screening.conflicting_duplicates
        self.equal_duplicates += screening.duplicates - screening.conflicting_duplicates
        self.replacements += [(key, replacement) for replacement in replacements if replacement.replaced]

    def add_day(self, entry: DayEntry, limits: Limits, doubts: list[str]) -> None:
        key = entry.key
        self.days[key] = entry
        if entry.failure:
            self.problems.append(f"{key}: {entry.failure}" + (" Its earlier result stays." if entry.result else ""))
        elif entry.result:
            self.problems += [f"{key}: {breach}" for breach in breaches(entry.result, limits)]
            if doubts:
                self.doubts[key] = doubts
