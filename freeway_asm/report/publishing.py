"""The stage `report`: one file, or for many days an index with a linked page for each."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup

from .. import __version__, files
from ..errors import DataError
from ..road import FreewayDay, Selection, span_in_words
from ..settings import Settings
from ..store.catalog import Catalog
from . import findings, overview, typical
from .day import DayFacts, RejectedLines, has_pictures, section
from .jam_list import Jam
from .overview import CorridorDays, Day
from .packing import Series
from .rendering import render
from .units import quantities

_MOST_EMBEDDED_DAYS, _MOST_EMBEDDED_RECORDS = 12, 3_000_000
_MOST_PAGES_AFTER_RUN, _MOST_SHARP_PAGES = 40, 40
_MOST_INCIDENTS = 20


@dataclass(frozen=True)
class Report:
    path: Path
    verdict: str
    days: list[Day]
    notes: tuple[str, ...] = ()  # one for each file that was open, and so was written under another name

    @property
    def breaches(self) -> list[str]:
        return [f"{day.key}: {day.why}" for day in self.days if day.state == "limit"]

    def log_line(self) -> str:
        return f"Can the result be trusted? {self.verdict} Wrote {self.path}." + "".join(
            f" {note}" for note in self.notes
        )


@dataclass(frozen=True)
class _Trend:
    """For assets/report.js."""

    names: list[str]
    marked: list[bool]
    series: list[Series]


def _repairs_path(report: Path) -> Path:
    return report.with_name(f"{report.stem}-repairs.csv")


def _anchor(key: FreewayDay) -> str:
    """Safe in a link and as a file's name, whatever the corridor is called, also where letter case is ignored."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", str(key.corridor)).strip("-")[:40]
    return f"{readable or 'corridor'}-{files.digest(*key.corridor)[:8]}-{key.day}"


def _rejected(catalog: Catalog, key: FreewayDay) -> list[RejectedLines]:
    """Those of the files behind a day. A line that cannot be read has no day of its own."""
    deliveries = filter(None, map(catalog.delivery, dict.fromkeys(part.delivery for part in catalog.parts(key))))
    return [RejectedLines(found.name, *counted) for found in deliveries for counted in found.rejected.items()]


def _trend(corridor: CorridorDays, units: str) -> _Trend:
    days, factor = corridor.calendar, quantities(units)["speed_kmh"].factor
    linear = [day.result.rmse_by_method.get("linear") if day.result else None for day in days]
    return _Trend(
        names=[str(day.key.day) for day in days],
        marked=[day.state in ("unusual", "limit") for day in days],
        series=[
            Series.scaled("This result", [day.rmse for day in days], factor),
            Series.scaled("Linear interpolation", linear, factor),
        ],
    )


class _DayPages:
    """The days that get pictures: as sections of the report itself, or as pages in a folder beside it."""

    def __init__(
        self, catalog: Catalog, days: list[Day], jams: dict[FreewayDay, list[Jam]], settings: Settings, report: Path
    ) -> None:
        self.catalog, self.units, self.report = catalog, settings.report.units, report
        self.folder = report.with_name(f"{report.stem}-days")
        records = {
            day: entry.screening.records
            for day in (day.key for day in days)
            if (entry := catalog.day(day)) and entry.screening
        }
        self.days = [day for day in days if day.key in records]
        is_small = len(records) <= _MOST_EMBEDDED_DAYS and sum(records.values()) <= _MOST_EMBEDDED_RECORDS
        self.embedded = len(records) == 1 or is_small
        self.coarse = len(records) > _MOST_SHARP_PAGES
        self.jams = jams
        self.sections: list[Markup] = []
        self.pages: dict[FreewayDay, Path] = {}
        with ThreadPoolExecutor(settings.worker_count()) as pool:
            if self.embedded:
                self.sections = list(pool.map(lambda day: self._section(self._facts(day)), self.days))
            else:
                self.pages = dict(zip((day.key for day in self.days), pool.map(self._write_page, self.days)))

    def _facts(self, day: Day) -> DayFacts:
        unfolded = len(self.days) == 1 or not self.embedded
        return DayFacts(day, _anchor(day.key), self.jams.get(day.key, []), _rejected(self.catalog, day.key), unfolded)

    def _section(self, facts: DayFacts) -> Markup:
        return Markup(section(self.catalog, facts, self.units, coarse=self.coarse))

    def _write_page(self, day: Day) -> Path:
        """Its name holds a digest of all that it shows, so one that is current is not written again."""
        facts = self._facts(day)
        around = [self.catalog.day(day.key.shifted(days)) for days in (-7, -1, 0, 1)]
        digest = files.digest(around, facts, self.units, self.coarse, self.report.name, __version__)
        page = self.folder / f"{facts.anchor}.{digest[:8]}.html"
        if not page.exists():
            back = f"../{quote(self.report.name)}"
            files.write_text(
                page, render("page.html", self.units, title=str(day.key), body=self._section(facts), back=back)
            )
        return page

    def links(self) -> dict[FreewayDay, str]:
        if self.embedded:
            return {day.key: f"#{_anchor(day.key)}" for day in self.days}
        return {key: quote(f"{self.folder.name}/{page.name}") for key, page in self.pages.items()}

    def anchors(self, jams: list[Jam]) -> dict[FreewayDay, str]:
        """For those of their days that have pictures: what the address of a jam's picture starts with."""
        links = self.links()
        keys = (key for key in {jam.key for jam in jams} if key in links and has_pictures(self.catalog, key))
        return {key: links[key] if self.embedded else f"{links[key]}#{_anchor(key)}" for key in keys}

    def remove_outdated(self) -> None:
        for page in set(self.folder.glob("*-????????-????-??-??.????????.html")) - set(self.pages.values()):
            files.remove(page)


def _write(
    catalog: Catalog,
    keys: set[FreewayDay],
    pictured: set[FreewayDay],
    settings: Settings,
    path: Path,
    unread: list[str],
    incomplete: dict[FreewayDay, str],
) -> Report:
    corridors, found = overview.corridors(catalog, keys, settings, incomplete), findings.find(catalog, sorted(keys))
    days = [day for corridor in corridors for day in corridor.days]
    pages = _DayPages(catalog, [day for day in days if day.key in pictured], found.jams, settings, path)
    where = str(corridors[0].corridor) if len(corridors) == 1 else f"{len(corridors)} corridors"
    verdict, repairs_csv, incidents = overview.verdict(days), found.repairs_csv(), found.incidents
    page = render(
        "report.html",
        settings.report.units,
        title=f"{where}, {span_in_words(min(key.day for key in keys), max(key.day for key in keys))}",
        verdict=verdict,
        problems=unread,
        corridors=corridors,
        trends={corridor.corridor: _trend(corridor, settings.report.units) for corridor in corridors},
        labels=overview.LABELS,
        links=pages.links(),
        sections=pages.sections,
        typicals=typical.of_corridors(catalog, corridors, settings),
        bottlenecks=found.bottlenecks,
        incidents=incidents[:_MOST_INCIDENTS],
        incident_count=len(incidents),
        anchors=pages.anchors(incidents[:_MOST_INCIDENTS]),
        repairs=found.repairs,
        repairs_url=f"data:text/csv;charset=utf-8,{quote(repairs_csv)}",
        repairs_name=_repairs_path(path).name,
    )
    written = files.publish_text(path, page)
    repairs = files.publish_text(_repairs_path(path), repairs_csv)
    if written == path:  # or else the old report still links to them
        pages.remove_outdated()
    return Report(
        written, verdict, days, (*files.notes_on(path, written), *files.notes_on(_repairs_path(path), repairs))
    )


def write_report(catalog: Catalog, selection: Selection, settings: Settings, path: Path) -> Report:
    """A corridor that has no result on a day that was asked for by date is shown as missing."""
    keys = {entry.key for entry in catalog.days(selection)}
    if not keys:
        raise DataError("No stored freeway-day matches. `freeway-asm status` lists them.")
    if selection.first and selection.last:
        days = {key.day for key in keys}
        for corridor in filter(selection.has_corridor, catalog.spans()):
            if settings.of_corridor(*corridor).expected:
                keys.update(map(corridor.on, days))
    return _write(catalog, keys, keys, settings, path, [], {})


def write_latest(
    catalog: Catalog, keys: set[FreewayDay], unread: list[str], incomplete: dict[FreewayDay, str], settings: Settings
) -> Report:
    """The report that a run ends with. It has pictures of the run's newest days."""
    newest = sorted(keys, key=lambda key: (key.day, key))[-_MOST_PAGES_AFTER_RUN:]
    return _write(catalog, keys, set(newest), settings, catalog.layout.report("latest"), unread, incomplete)
