"""Whatever happens to a file, it gives records, rejected lines or a refusal that names it. No line vanishes."""

import os
import random
import re

import pytest
from reading import selected
from samples import OTHERS, STATION_FILES, TABLES, as_bytes, mutated

from freeway_asm import database
from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.ingest.inbox import InputFile
from freeway_asm.ingest.readers.source import LINES_PER_TABLE
from freeway_asm.ingest.reading import read_file
from freeway_asm.ingest.stations import KnownStations
from freeway_asm.road import Inventory
from freeway_asm.settings import Settings
from freeway_asm.store import tables

MUTATIONS = int(os.environ.get("FREEWAY_ASM_MUTATIONS", "8"))
SETTINGS = Settings(timezone="Europe/Amsterdam")


def described(project, changed=()):
    paths = [project.write(f"stations/{name}", text) for name, text in (STATION_FILES | dict(changed)).items()]
    return KnownStations(Inventory(readers.read_stations(paths, SETTINGS.input)))


def accounted_lines(reading):
    with database.connect() as connection:
        rejected = connection.execute(f"select line from {tables.scan('rejected_records', reading.pieces)}").fetchall()
    return {line % LINES_PER_TABLE for (line,) in rejected + selected(reading, "line")}


def check_every_line_is_accounted_for(reading, content, original):
    """Only a title above the data, a header, a comment or an empty row may be passed over."""
    accounted, lines = accounted_lines(reading), re.split(rb"\r\n|\r|\n", content)
    is_data = [bool(re.search(rb"\d\d:\d\d", line)) and not line.lstrip(b'" ').startswith(b"#") for line in lines]
    sound = [number for number, line in enumerate(lines, 1) if is_data[number - 1] and line in original.splitlines()]
    first = min([*accounted, *sound])
    assert {number for number in range(first, len(lines) + 1) if is_data[number - 1]} <= accounted, content


@pytest.mark.parametrize("name", [*TABLES, *OTHERS])
def test_any_mutation_of_records(project, name):
    stations, original, chance = described(project), as_bytes((TABLES | OTHERS)[name]), random.Random(name)
    workspace = tables.Workspace(project.folder)
    for content in [original, *(mutated(original, chance) for _ in range(MUTATIONS))]:
        try:
            reading = read_file(InputFile.at(project.write(name, content), SETTINGS), "", stations, SETTINGS, workspace)
        except DataError as refusal:
            assert content != original and str(refusal).startswith(name), content
            continue
        assert (reading.records or reading.delivery.rejected) and (content != original or not reading.delivery.rejected)
        if name in TABLES:
            check_every_line_is_accounted_for(reading, content, original)


@pytest.mark.parametrize("name", STATION_FILES)
def test_any_mutation_of_stations(project, name):
    chance = random.Random(name)
    for _ in range(3 * MUTATIONS):
        content = mutated(as_bytes(STATION_FILES[name]), chance)
        try:
            assert described(project, {name: content}).described.stations
        except DataError as refusal:
            assert str(refusal).startswith(tuple(STATION_FILES)), content
