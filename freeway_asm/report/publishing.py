"""Putting a report together: one file, or for many days an index with a linked page for each."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup

from .. import __version__, database, files
from ..errors import DataError
from ..pipeline import deliveries
from ..pipeline.outcome import Outcome
from ..pipeline.planning import Selection
from ..pipeline.running import workers
from ..settings import Settings
from ..store import tables
from ..store.layout import Json, Key, Layout, slug
from . import overview
from .rendering import render
from .spreadsheets import as_text
from .units import quantities

_MOST_EMBEDDED_DAYS, _MOST_EMBEDDED_RECORDS = 12, 3_000_000
_MOST_PAGES_AFTER_RUN, _MOST_SHARP_PAGES = 40, 40
_JAM_HISTORY_DAYS = 57  # sql/store/jams.sql compares a jam with this many days around it


@dataclass
class Report:
    verdict: str
    breaches: list[str]
    manifests: dict[Key, Json]


def _findings(layout: Layout, manifests: dict[Key, Json], keys: list[Key]) -> tuple[list[Json], list[Json], list[Json]]:
    """(jams, bottlenecks, repairs) of these days. Only the files near them in time are opened."""
    near = set()
    for corridor in {key.corridor for key in keys}:
        own = [key for key in keys if key.corridor == corridor]
        first, last = min(own).shifted(-_JAM_HISTORY_DAYS), max(own).shifted(_JAM_HISTORY_DAYS)
        near |= {key for key in manifests if first <= key <= last}
    with database.connect() as connection:
        for table in ("jam_parts", "freeway_days", "detector_health", "stations"):
            wanted = keys if table == "stations" else near
            paths = [path for key in wanted for path in layout.paths(manifests[key], table)]
            empty = layout.empty(table)
            connection.execute(f"create table {table} as {tables.select(table, database.parquet(empty, *paths))}")
        listed = ", ".join(f"({', '.join(map(database.literal, key))})" for key in keys) or "(null, null, null)"
        connection.execute(
            f"create table chosen as select * replace (day::date as day) from (values {listed}) as t (freeway, "
            f"direction, day)"
        )
        connection.execute(
            f"create table jams as from ({database.query('store/jams')}) semi join chosen using (freeway, direction, day)"
        )
        return (
            database.rows(
                connection,
                "from jams join (select freeway, direction, day, timezone from freeway_days) using (freeway, "
                "direction, day) order by start_time, head_km",
            ),
            database.rows(connection, f"from ({database.query('store/bottlenecks')}) order by rank, head_km limit 15"),
            database.rows(connection, database.query("report/repairs")),
        )


def _rejected(layout: Layout) -> dict[Key, list[Json]]:
    """The rejected lines of the files behind each day. A line that cannot be read has no day of its own."""
    found: dict[Key, list[Json]] = {}
    for record in sorted(deliveries.load(layout.root / "deliveries").values(), key=lambda record: record["name"]):
        for part in record.get("parts", []):
            lines = [
                {"file": record["name"], "reason": reason, "count": count}
                for reason, count in record["rejected"].items()
            ]
            found.setdefault(Key(*part["key"]), []).extend(lines)
    return found


def repairs_path(report: Path) -> Path:
    return report.with_name(f"{report.stem}-repairs.csv")


def _repairs_csv(repairs: list[Json]) -> str:
    names = [
        "freeway",
        "direction",
        "station",
        "lane",
        "position_km",
        "fault",
        "evidence",
        "since",
        "last_day",
        "days",
        "still_faulty",
    ]
    text = io.StringIO()
    csv.writer(text).writerows([names, *([as_text(row[name]) for name in names] for row in repairs)])
    return "\ufeff" + text.getvalue()  # the mark tells a spreadsheet that this is UTF-8


def _trend(days: list[overview.Day], factor: float) -> Json:
    def series(name: str, values: list[float | None]) -> Json:
        return {"name": name, "values": [value and round(value * factor, 2) for value in values]}

    return {
        "names": [day.key.day for day in days],
        "marked": [day.state in ("unusual", "limit") for day in days],
        "series": [
            series("This result", [day.rmse for day in days]),
            series("Linear interpolation", [day.summary.get("rmse", {}).get("linear") for day in days]),
        ],
    }


def _write(
    layout: Layout,
    manifests: dict[Key, Json],
    keys: set[Key],
    detailed: list[Key],
    settings: Settings,
    path: Path,
    problems: list[str],
) -> Report:
    units, stored = settings.report.units, sorted(keys & set(manifests))
    corridors = overview.corridors(keys, manifests, settings)
    days = {day.key: day for corridor in corridors for day in corridor["days"]}
    (jams, bottlenecks, repairs), rejected = _findings(layout, manifests, stored), _rejected(layout)
    detailed = [key for key in days if key in set(detailed) and manifests.get(key, {}).get("prepared")]
    records = sum(manifests[key]["prepared"]["records"] for key in detailed)
    embed = len(detailed) == 1 or (len(detailed) <= _MOST_EMBEDDED_DAYS and records <= _MOST_EMBEDDED_RECORDS)
    folder, light = path.with_name(f"{path.stem}-days"), len(detailed) > _MOST_SHARP_PAGES

    def build(key: Key) -> Markup | Path:
        day, anchor = days[key], f"{slug(key.corridor)}-{key.day}"
        own = [jam for jam in jams if (jam["freeway"], jam["direction"], str(jam["day"])) == key]
        facts = {
            "jams": own,
            "rejected": rejected.get(key, []),
            "state": day.state,
            "label": overview.LABELS[day.state],
            "why": day.why,
            "anchor": anchor,
            "open": len(detailed) == 1 or not embed,
        }
        around = [manifests.get(key.shifted(shift), {}).get("files") for shift in (-7, -1, 0, 1)]
        page = folder / f"{anchor}.{files.digest(around, facts, units, light, path.name, __version__)[:8]}.html"
        day.link = f"#{anchor}" if embed else quote(f"{folder.name}/{page.name}")
        if embed or not page.exists():
            from .day import section

            html = Markup(section(layout, manifests[key], facts, units, light=light))
            if embed:
                return html
            files.write_text(page, render("page.html", units, title=str(key), body=html, back=f"../{quote(path.name)}"))
        return page

    with ThreadPoolExecutor(workers(settings)) as pool:
        built = list(pool.map(build, detailed))
    for corridor in corridors:
        corridor["trend"] = _trend(corridor["calendar"], quantities(units)["speed_kmh"].factor)
    table, span = _repairs_csv(repairs), sorted({key.day for key in keys})
    verdict = overview.verdict(list(days.values()))
    page = render(
        "report.html",
        units,
        title=(corridors[0]["name"] if len(corridors) == 1 else (f"{len(corridors)} corridors"))
        + f", {span[0]}"
        + f" to {span[-1]}" * (len(span) > 1),
        verdict=verdict,
        problems=problems,
        corridors=corridors,
        labels=overview.LABELS,
        sections=built if embed else [],
        bottlenecks=bottlenecks,
        incidents=[jam for jam in jams if jam["possible_incident"]],
        jams=jams,
        repairs=repairs,
        repairs_url=f"data:text/csv;charset=utf-8,{quote(table)}",
        repairs_name=repairs_path(path).name,
    )
    files.write_text(path, page)
    files.write_text(repairs_path(path), table)
    for old in folder.glob("*-????????-????-??-??.????????.html"):
        if embed or old not in built:
            files.remove(old)
    return Report(
        verdict,
        [f"{key}: {day.why}" for key, day in days.items() if day.state == "limit"],
        {key: manifests[key] for key in stored},
    )


def write_report(layout: Layout, selection: Selection, settings: Settings, path: Path) -> Report:
    """A corridor that has no result on a day that was asked for by date is shown as missing."""
    manifests = layout.manifests()
    keys = {key for key in manifests if key in selection}
    if not keys:
        raise DataError("No stored freeway-day matches. `freeway-asm status` lists them.")
    if selection.first and selection.last:
        expected = {key.corridor for key in manifests if selection.has_corridor(key.corridor)}
        expected = {corridor for corridor in expected if settings.of_corridor(*corridor).expected}
        keys |= {Key(*corridor, day) for corridor in expected for day in {key.day for key in keys}}
    return _write(layout, manifests, keys, sorted(keys), settings, path, [])


def after_run(
    layout: Layout, outcome: Outcome, about: set[Key], manifests: dict[Key, Json], settings: Settings
) -> Path:
    """The report that a run ends with. It has pictures of the run's newest days."""
    path, keys = (
        layout.root / "reports" / "latest.html",
        about | (set(outcome.computed) - outcome.refreshed) or set(outcome.days),
    )
    state = files.digest(
        sorted((key, manifests.get(key, {}).get("attempt")) for key in keys),
        outcome.problems,
        settings.model_dump(),
        __version__,
    )
    if not path.exists() or files.read_json(path.with_suffix(".json")) != state:
        newest = sorted(keys, key=lambda key: key.day)[-_MOST_PAGES_AFTER_RUN:]
        unread = [record["error"] for record in outcome.files.values() if record["error"]]
        _write(layout, manifests, keys, newest, settings, path, unread)
        files.write_json(path.with_suffix(".json"), state)
    return path
