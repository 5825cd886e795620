"""Running the stage `ingest` alone, which is much quicker than a whole run."""

import csv
import io
import zipfile
from collections import namedtuple
from dataclasses import replace

import openpyxl
from project import HEADER

from freeway_asm import database
from freeway_asm.ingest import readers
from freeway_asm.ingest.deliveries import DeliveredDay
from freeway_asm.ingest.gathering import gather
from freeway_asm.ingest.inbox import InputFile
from freeway_asm.ingest.reading import read_file
from freeway_asm.ingest.stations import KnownStations
from freeway_asm.road import Inventory
from freeway_asm.settings import Settings
from freeway_asm.store import tables

COLUMNS = (
    "station, lane, make_timestamp(start_s * 1000000)::varchar, coalesce(count, flow_vph), round(speed_kmh, "
    "3), round(occupancy, 4)"
)


def ingested(project, path, stations=("stations.csv",), timezone="Europe/Amsterdam", format=None, **options):
    settings = Settings(timezone=timezone, format=format, input=options)
    inventory = Inventory(readers.read_stations([project.folder / name for name in stations], settings.input))
    return read_file(
        InputFile.at(path, settings), "", KnownStations(inventory), settings, tables.Workspace(project.folder)
    )


def selected(reading, select=COLUMNS):
    pieces = [piece for new in reading.parts for piece in new.pieces]
    with database.connect() as connection:
        return connection.execute(f"select {select} from {tables.scan('_delivered', pieces)} order by all").fetchall()


def read(project, path, stations=("stations.csv",), timezone="Europe/Amsterdam", select=COLUMNS, **options):
    """(records, rejected lines by reason). Times are UTC."""
    reading = ingested(project, path, stations, timezone, **options)
    return selected(reading, select), reading.delivery.rejected


def _gather(project, deliveries, rule="refuse", **options):
    parts, pieces = [], []
    for sequence, (name, content) in enumerate(deliveries):
        reading = ingested(project, project.write(f"inbox/{name}", content), **options)
        (new,), delivery = reading.parts, reading.delivery
        known = {"identity": name, "name": name, "sha256": str(sequence), "interval_s": delivery.interval_s}
        parts.append(replace(new.part, delivery=delivery.id, sequence=sequence, **known))
        pieces += new.pieces
    return gather(DeliveredDay(tuple(parts), frozenset(part.id for part in parts), tuple(pieces)), rule)


def gathered(project, *deliveries, header=HEADER, duplicates_rule="refuse"):
    """Each delivery is a file's name and its lines."""
    return _gather(project, [(name, header + "".join(lines)) for name, lines in deliveries], duplicates_rule)


Stored = namedtuple("Stored", "rows refusal notices duplicates")


def stored(project, files, **options):
    """The records that these files, by name, give their one freeway-day."""
    found = _gather(project, sorted(files.items()), **options)
    values = "round(coalesce(count, flow_vph * interval_s / 3600), 3), round(speed_kmh, 3), round(occupancy, 4)"
    with database.connect() as connection:
        connection.register("kept", found.kept)
        rows = connection.execute(f"select station, lane, start_s, {values} from kept order by all").fetchall()
    return Stored(rows, found.refusal, found.notices, len(found.duplicates))


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def workbook(sheets):
    """From CSV text for each sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(text.splitlines()):
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
