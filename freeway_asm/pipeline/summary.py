"""The summary that a run ends with, as plain text or as Markdown."""

from collections import Counter, defaultdict
from statistics import mean

from ..ingest.deliveries import Replacement
from ..road import Corridor, FreewayDay, days_in_words
from ..screening.limits import sentences
from ..store.entries import DayEntry
from .outcome import Outcome

_MOST_ROWS, _MOST_FILES = 30, 10
_WORTH_CALIBRATING = 0.92  # of linear interpolation's error


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def escaped(text: str) -> str:
    """Users' text stays text in Markdown."""
    return "".join(f"&#{ord(character)};" if character in "\\`*_[]<>|!&#~" else character for character in text)


def _headline(outcome: Outcome) -> str:
    rejected = outcome.rejected + Counter(duplicate=outcome.equal_duplicates + outcome.conflicting_duplicates)
    reasons = ", ".join(f"{reason} {count:,}" for reason, count in rejected.most_common())
    files = counted(len(outcome.files) - len(outcome.unreadable), "new or changed file")
    current = outcome.days.keys() - set(outcome.computed)
    return (
        f"Read {outcome.records_read:,} records from {files}; rejected {rejected.total():,}"
        + (f" ({reasons}: see rejected_records). " if reasons else ". ")
        + f"Computed {counted(len(outcome.computed), 'freeway-day')}; "
        + f"{sum(not outcome.days[key].error for key in current)} already current."
    )


def _duplicates(outcome: Outcome) -> list[str]:
    if not (outcome.equal_duplicates or outcome.conflicting_duplicates):
        return []
    rule = " Of those that conflict, the last line of the file whose name sorts last is used."
    return [
        f"Duplicates: {outcome.equal_duplicates:,} equal, {outcome.conflicting_duplicates:,} conflicting."
        + (rule if outcome.conflicting_duplicates else "")
    ]


def _replacements(outcome: Outcome) -> list[str]:
    by_file: dict[str, dict[FreewayDay, Replacement]] = defaultdict(dict)
    for key, replacement in outcome.replacements:
        by_file[replacement.file][key] = replacement
    lines = []
    for file, days in list(by_file.items())[:_MOST_FILES]:
        replaced, staying = sum(day.replaced for day in days.values()), sum(day.staying for day in days.values())
        line = f"{file} replaced {replaced:,} of its earlier records, on {days_in_words(days)}."
        lines.append(f"{line} On those days, {staying:,} that it no longer covers stay." if staying else line)
    if len(by_file) > _MOST_FILES:
        lines.append(f"{counted(len(by_file) - _MOST_FILES, 'more file')} replaced earlier records.")
    return lines


def _row(entry: DayEntry, methods: list[str], *, has_doubts: bool) -> list[str]:
    screening, result = entry.screening, None if entry.failure or entry.error else entry.result
    assert screening is not None
    faulty = "-" if screening.lanes is None else f"{screening.faulty_lanes} of {screening.lanes}"
    hours = "-" if screening.day_share is None else f"{24 * screening.day_share:.1f}"
    quality = [hours, "-", "-", "failed"]
    if result:
        quality[1:] = str(result.warnings), f"{result.coverage:.0%}", "check" if has_doubts else "good"
    errors = [result.rmse_by_method.get(method) if result else None for method in methods]
    shown = ["-" if error is None else f"{error:.2f}" for error in errors]
    return [str(entry.key), f"{screening.records + screening.probe_records:,}", faulty, *quality, *shown]


def _table(outcome: Outcome) -> list[list[str]]:
    entries = list(outcome.days.values())[-_MOST_ROWS:]
    methods = list(dict.fromkeys([*(day.result.method for day in entries if day.result), "asm", "isotropic", "linear"]))
    head = ["freeway-day", "records", "faulty lanes", "hours", "warnings", "coverage", "trust", *methods]
    return [head, *(_row(entry, methods, has_doubts=entry.key in outcome.doubts) for entry in entries)]


def _legend(outcome: Outcome) -> str:
    on_probes = any(
        day.result and day.result.rmse_by_method.get("linear") is None and day.result.ends_km
        for day in outcome.days.values()
    )
    withheld = "stations, or at withheld probes where no station tells" if on_probes else "stations"
    legend = f"Under each method: the RMSE of speed at withheld {withheld}, in km/h."
    return (
        f"{legend} These are the last {_MOST_ROWS} of {len(outcome.days)}."
        if len(outcome.days) > _MOST_ROWS
        else legend
    )


def _advice(outcome: Outcome) -> list[str]:
    """Calibration pays where the paper's values do not clearly beat a straight line."""
    ratios: dict[Corridor, list[float]] = defaultdict(list)
    for key, entry in outcome.days.items():
        if entry.result and entry.result.settings.method == "auto" and entry.result.method == "asm":
            asm, linear = (entry.result.rmse_by_method.get(method) for method in ("asm", "linear"))
            if asm and linear:
                ratios[key.corridor].append(asm / linear)
    paying = [str(corridor) for corridor, values in ratios.items() if mean(values) > _WORTH_CALIBRATING]
    if not paying:
        return []
    return [
        f"The paper's values gain little or nothing over linear interpolation on {', '.join(paying[:10])}. "
        f"Try `freeway-asm calibrate`, or add --calibrate to `run`."
    ]


def _closing(outcome: Outcome) -> list[str]:
    doubtful = list(outcome.doubts.items())[-_MOST_FILES:]
    reasons = [f"Check {key}: {first} {sentences(others)}".rstrip() for key, (first, *others) in doubtful]
    if len(outcome.doubts) > len(doubtful):
        reasons.append(
            f"{len(outcome.doubts) - len(doubtful):,} earlier days are to be checked too; `status` says why."
        )
    return reasons + _advice(outcome) + ([f"Report: {outcome.report}"] if outcome.report else [])


def as_text(outcome: Outcome) -> str:
    """Without the notes and problems, which go to standard error."""
    blocks = ["\n".join([_headline(outcome), *_duplicates(outcome), *_replacements(outcome)])]
    if outcome.days:
        table = _table(outcome)
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
        blocks += ["\n".join(lines), _legend(outcome)]
    return "\n\n".join(blocks + _closing(outcome))


def as_markdown(outcome: Outcome) -> str:
    blocks = list(map(escaped, [_headline(outcome), *_duplicates(outcome), *_replacements(outcome)]))
    if outcome.days:
        head, *rows = _table(outcome)
        lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in (head, ["---"] * len(head), *rows)]
        blocks += ["\n".join(lines), _legend(outcome)]
    return "\n\n".join(blocks + list(map(escaped, outcome.notes + outcome.problems + _closing(outcome))))
