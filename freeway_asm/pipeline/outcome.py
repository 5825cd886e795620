"""What a run did, and the summary that says so."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ..settings import Corridor, Limits
from ..store.layout import Json, Key

_MOST_ROWS = 30


def breaches(summary: Json, limits: Limits) -> list[str]:
    """The operator's limits that a freeway-day is outside of."""
    found, rmse = [], summary["rmse"].get(summary["method"])
    if limits.max_rmse_kmh is not None and rmse is not None and rmse > limits.max_rmse_kmh:
        found.append(f"its speed error of {rmse:.2f} km/h is above limits.max_rmse_kmh = {limits.max_rmse_kmh:g}.")
    if limits.min_coverage is not None and summary["coverage"] < limits.min_coverage:
        found.append(
            f"its coverage of {summary['coverage']:.1%} is below limits.min_coverage = {limits.min_coverage:g}."
        )
    return found


@dataclass
class Outcome:
    files: dict[str, Json] = field(default_factory=dict)  # those that were read
    days: dict[Key, Json] = field(default_factory=dict)  # the manifests of those that the run was about
    computed: list[Key] = field(default_factory=list)
    refreshed: set[Key] = field(default_factory=set)  # computed only because a neighbouring day changed
    missing: list[Key] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # any of these fails the run
    report: Path | None = None

    def add_file(self, record: Json, *, no_stations: bool) -> None:
        self.files[record["path"]] = record
        name = record["name"]
        if record["error"]:
            self.problems.append(record["error"])
            return
        if record["unknown"]:
            some = ", ".join(f'"{station}"' for station in record["unknown"])
            mend = (
                "Give their description with --stations."
                if no_stations
                else "Add them to the stations file if they belong."
            )
            lines = record["rejected"]["unknown_station"]
            (self.notes if record["parts"] else self.problems).append(
                f"{name}: {lines:,} lines are of unknown stations, such as {some}. {mend}"
            )
        elif not record["parts"]:
            line, reason, text = record["example"]
            self.problems.append(
                f'{name}: every line was rejected. Line {line} has {reason}: "{text[:100]}". Mend the file, '
                f"or see docs/formats.md."
            )
        if record["stated_zone"]:
            self.notes.append(
                f"{name}: days are cut at midnight {record['stated_zone']}, as in its timestamps. "
                f"--timezone sets the road's own zone."
            )

    def add_day(self, key: Key, manifest: Json, settings: Corridor) -> None:
        self.days[key] = manifest
        if manifest["status"] == "failed":
            self.problems.append(
                f"{key}: {manifest['reason']}" + " Its earlier result stays." * bool(manifest["summary"])
            )
            return
        self.problems += [f"{key}: {breach}" for breach in breaches(manifest["summary"], settings.limits)]
        if key in self.computed:
            self.notes += [f"{key}: {notice}" for notice in manifest["summary"]["notices"]]

    def _table(self) -> list[list[str]]:
        done = {key: day["summary"] for key, day in self.days.items() if day["status"] == "done"}
        methods = list(dict.fromkeys([*(day["method"] for day in done.values()), "asm", "isotropic", "linear"]))
        table = [["freeway-day", "records", "faulty lanes", "warnings", "coverage", *methods]]
        for key, manifest in list(self.days.items())[-_MOST_ROWS:]:
            prepared, health, summary = manifest["prepared"], manifest["prepared"]["health"], done.get(key)
            row = [
                str(key),
                f"{prepared['records']:,}",
                f"{health['faulty']} of {health['lanes']}" if health else "-",
            ]
            errors = [summary and summary["rmse"].get(method) for method in methods]
            row += [str(len(summary["warnings"])), f"{summary['coverage']:.0%}"] if summary else ["-", "failed"]
            table.append(row + ["-" if error is None else f"{error:.2f}" for error in errors])
        return table

    def _advice(self) -> list[str]:
        """Calibration pays where the paper's values do not clearly beat a straight line."""
        ratios: dict[tuple[str, str], list[float]] = {}
        for key, manifest in self.days.items():
            rmse = (manifest["summary"] or {}).get("rmse", {})
            if (
                manifest["settings"].get("method", "auto") == "auto"
                and not manifest["calibration"]
                and rmse.get("asm")
                and rmse.get("linear")
            ):
                ratios.setdefault(key.corridor, []).append(rmse["asm"] / rmse["linear"])
        paying = [" ".join(corridor) for corridor, values in ratios.items() if sum(values) / len(values) > 0.92]
        if not paying:
            return []
        return [
            f"The paper's values gain little or nothing over linear interpolation on {', '.join(paying[:10])}. "
            f"Try `freeway-asm calibrate`."
        ]

    def summary(self, markdown: bool = False) -> str:
        read = [record for record in self.files.values() if not record["error"]]
        rejected = sum((Counter(record["rejected"]) for record in read), Counter[str]())
        rejected += Counter(duplicate=sum(self.days[key]["prepared"]["duplicates"] for key in self.computed))
        reasons = ", ".join(f"{reason} {count:,}" for reason, count in rejected.most_common())
        records = sum(part["records"] for record in read for part in record["parts"])
        current = len(self.days) - len(self.computed)
        blocks = [
            f"Read {records:,} records from {len(read)} new or changed file{'s' * (len(read) != 1)}; "
            f"rejected {rejected.total():,}" + (f" ({reasons}: see rejected_records). " if reasons else ". ")
            + f"Computed {len(self.computed)} freeway-day{'s' * (len(self.computed) != 1)}; {current} already current."
        ]  # fmt: skip
        if self.days:
            table = self._table()
            if markdown:
                table.insert(1, ["---"] * len(table[0]))
                lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in table]
            else:
                widths = [max(map(len, column)) for column in zip(*table)]
                lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
            which = f" These are the last {_MOST_ROWS} of {len(self.days)}." * (len(self.days) > _MOST_ROWS)
            blocks += [
                "\n".join(lines),
                f"Under each method: the RMSE of speed at withheld stations, in km/h.{which}",
            ]
        more = (
            self._advice()
            + (self.notes + self.problems if markdown else [])
            + [f"Report: {self.report}"] * bool(self.report)
        )
        return "\n\n".join(blocks + [escaped(line) if markdown else line for line in more])


def escaped(text: str) -> str:
    """Users' text stays text in Markdown."""
    return "".join(f"&#{ord(character)};" if character in "\\`*_[]<>|!&#~" else character for character in text)
