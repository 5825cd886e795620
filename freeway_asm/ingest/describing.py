"""What `freeway-asm inspect` has found, as text."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from datetime import datetime

from .. import clock
from ..road import Corridor
from .findings import Findings
from .inspecting import Content, Record, Refusal
from .readers.sample import listed
from .readers.source import LINES_PER_TABLE

_MOST_COLUMNS, _SHOWN_STATIONS = 60, 6


def _cell(value: object) -> str:
    if value is None:
        return "NULL"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _table(rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [list(map(_cell, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _columns(title: str, rows: dict[str, str]) -> list[str]:
    more = [f"  and {len(rows) - _MOST_COLUMNS:,} more"] if len(rows) > _MOST_COLUMNS else []
    shown = [(name[:50], words[:100]) for name, words in rows.items()][:_MOST_COLUMNS]
    return ["", title, *_table(shown), *more] if rows else []


def _toml(value: object) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[a-z_]+", key) else _toml(key) for key in value)
        return "{ " + ", ".join(f"{key} = {_toml(cell)}" for key, cell in zip(keys, value.values())) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, datetime):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _encoding(findings: Findings) -> str:
    return ", ".join(dict.fromkeys(name.upper().replace("-SIG", "") for name in findings.encodings)) or "UTF-8"


def _stations(content: Content) -> str:
    placed = [row for row in content.stations if row.main_line and row.freeway]
    parts = [_by_corridor(Counter(row.corridor for row in placed))] if placed else []
    if content.undescribed:
        parts.append(f"{len(content.undescribed)} that no stations file describes")
    if apart := sum(not row.main_line for row in content.stations):
        parts.append(f"{apart} not on the main line")
    ids = list(dict.fromkeys(row.station for row in content.stations if row.main_line))
    return f"{', '.join(parts)}: {', '.join(ids[:8])}{', ...' if len(ids) > 8 else ''}" if ids else "none"


def _by_corridor(counts: dict[Corridor, int]) -> str:
    parts = [f"{count:,} on {corridor}" for corridor, count in Counter(counts).most_common()]
    parts[8:] = [f"and {len(parts) - 8} more corridors"] if len(parts) > 8 else []
    return ", ".join(parts)


def _facts(content: Content) -> list[tuple[str, str]]:
    if content.segments is not None:
        segments = _by_corridor(content.segments) or "none; a run passes over this file"
        return [("Format", f"{content.format}, beside the readings"), ("Segments", segments)]
    facts = [
        ("Format", content.format + ("" if content.reading else ", stations")),
        ("Encoding", _encoding(content.findings)),
    ]
    if content.reading:
        delivery = content.reading.delivery
        if delivery.span_s:
            first, last = (f"{clock.local(end, 'UTC'):%Y-%m-%d %H:%M:%S}" for end in delivery.span_s)
            facts.append(("Time span", f"{first} to {last}, by its own timestamps"))
        facts.append(("Time zone", content.timezone or "not known"))
        if content.probes and content.probes.trips:
            facts.append(("Trips", f"{content.probes.trips:,}"))
        else:
            facts.append(("Interval", ", ".join(f"{length} s" for length in content.intervals_s[:5]) or "not known"))
        facts.append(("Records", f"{content.reading.records:,}"))
        if delivery.first_rejected:
            line, _, text = delivery.first_rejected
            reasons = ", ".join(f"{reason} {count:,}" for reason, count in delivery.rejected.items())
            facts.append(("Rejected", f'{reasons}; first line {line % LINES_PER_TABLE}: "{text[:80]}"'))
    if content.probes:
        return [*facts, ("Corridors", _by_corridor(content.probes.records))]
    return [*facts, ("Stations", _stations(content))]


def _rows(content: Content) -> list[str]:
    if content.segments is not None:
        return []
    if content.probes:
        shown = [
            [cell.replace(tzinfo=None) if isinstance(cell, datetime) and not content.timezone else cell for cell in row]
            for row in content.probes.first_records
        ]
        return ["", "The first records, as they would be stored:", *_table(shown)]
    if not content.reading:
        names = ["station", "freeway", "direction", "position_km", "lanes", "travel"]
        rows = [[getattr(row, name) for name in names] for row in content.stations if row.main_line]
        return ["", "The first stations:", *_table([names, *rows[:_SHOWN_STATIONS]])]
    records = content.first_records
    if not content.timezone:
        records = [replace(row, start_time=row.start_time.replace(tzinfo=None)) for row in records]
    rows = [[column.name for column in fields(Record)], *(list(vars(row).values()) for row in records)]
    return ["", "The first records, as they would be stored:", *_table(rows)] if records else []


def _advice(content: Content) -> list[str]:
    lines = [f"Note: {note}" for note in content.findings.notes]
    if content.reading and content.reading.parts and not content.timezone:
        lines.append("A run needs the road's time zone: give --timezone, or set timezone.")
    if content.undescribed or (content.reading and content.reading.delivery.unknown_ids):
        lines.append(
            "A run needs the stations' places: give --stations with the agency's own file, or with a table of "
            "station, freeway, direction and position_km."
        )
    if content.problem:
        lines.append(f"A run would fail: {content.problem}")
    return ["", *lines] if lines else []


def _of_content(content: Content) -> list[str]:
    meanings = {name: words or "not used" for name, words in content.findings.meanings.items()}
    return [*_table(_facts(content)), *_columns("Columns:", meanings), *_rows(content), *_advice(content)]


def _without_pointer(message: str) -> str:
    return re.sub(r" `freeway-asm inspect .*$", "", message)


def _of_refusal(refusal: Refusal) -> list[str]:
    values = {name: listed(cells) for name, cells in refusal.columns.items()}
    lines = [f"  It cannot be read as it is. {_without_pointer(refusal.cause)}"]
    lines += [f"  Encoding  {_encoding(refusal.findings)}"] if values else []
    lines += _columns("What it has, with some values:", values)
    if not refusal.proposal:
        return lines
    block = ["", "[input]", *(f"{key} = {_toml(value)}" for key, value in refusal.proposal.items()), ""]
    if isinstance(refusal.with_proposal, Content):
        lines += ["", "These settings are a guess. With them, the file would be read as follows.", ""]
        lines += _of_content(refusal.with_proposal)
        return [
            *lines,
            "",
            "If that is right, units included, make this the section [input] of freeway-asm.toml:",
            *block,
        ]
    lines += ["", f"The settings below are a guess, and not enough. {_without_pointer(str(refusal.with_proposal))}"]
    return [*lines, "", "If no column holds what is lacking, add one to the file. Then start from:", *block]


def as_text(name: str, found: Content | Refusal) -> str:
    """No character of the user's file can steer the terminal."""
    lines = [name, *(_of_content(found) if isinstance(found, Content) else _of_refusal(found))]
    return "\n".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line) for line in lines).rstrip() + "\n"
