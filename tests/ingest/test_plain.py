"""Files as people save them."""

import bz2
import gzip
import io
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from project import HEADER, records
from reading import read, zipped

from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.ingest.readers import source
from freeway_asm.settings import Input

STATIONS = "station,freeway,direction,position_km,lanes\n007,A1,N,1.5,2\nKöln,A1,N,2.25,2\n"
CLEAN = HEADER + "2024-05-16 14:00:00,007,1,12,98.5,0.11\n2024-05-16 14:01:00,Köln,2,7.5,,0.25\n"
EXPECTED = [
    ("007", "1", "2024-05-16 12:00:00", 12, 98.5, 0.11),
    ("Köln", "2", "2024-05-16 12:01:00", 7.5, None, 0.25),
]


def workbook(text):
    book = openpyxl.Workbook()
    book.active.append(["Export"])
    for line in text.splitlines():
        cells = line.split(",")
        book.active.append(
            [datetime.fromisoformat(cell) if ":" in cell else float(cell) if "." in cell else cell for cell in cells]
        )
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SAVED = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 be, unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "case and spaces": lambda text: text.replace(",", " , ").replace("station", "STATION").replace("_k", " K"),
    "title": lambda text: "Export, May 2024\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,,\n"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 1)[:-1].replace("1\n", "1\r"),
    "quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "header again": lambda text: text + text.splitlines()[0],
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "zip": lambda text: zipped({"day.csv": text}),
    "xlsx": workbook,
    "parquet": lambda text: pd.read_csv(io.StringIO(text), dtype={"station": str}).to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_way_of_saving_changes_nothing(project, way):
    stations = project.write("stations.csv", SAVED[way](STATIONS))
    assert read(project, project.write("day", SAVED[way](CLEAN))) == (EXPECTED, {})
    assert [(row.station, row.position_km, row.lanes) for row in readers.read_stations([stations], Input())] == [
        ("007", 1.5, 2),
        ("Köln", 2.25, 2),
    ]


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-05-16T14:00", ("2024/05/16 "
        "14:00:00.000"), "16.05.2024 14:00", "16/05/2024 14:00:00", "5/16/2024 2:00:00 PM",
        "16-May-24 14:00", "May 16, 2024 2:00 pm", "2024-05-16T12:00:00Z", ("2024-05-16 "
        "07:00:00-05:00"), "20240516140000",
        "1715860800", "1715860800000", "45428.583333333",
    ],
)  # fmt: skip
def test_spellings_of_a_time(project, spelling):
    assert read(project, project.deliver("day.csv", f'"{spelling}",a,1,5,90,\n'))[0][0][2] == "2024-05-16 12:00:00"


def test_an_id_that_lost_its_zeros_is_found_unless_both_exist(project):
    path = project.write("day.csv", CLEAN.replace("007", "7"))
    project.write("stations.csv", STATIONS)
    assert read(project, path)[0] == EXPECTED
    project.write("stations.csv", STATIONS + "7,A1,N,3,2\n")
    assert read(project, path)[0][0][0] == "7"


@pytest.mark.parametrize(
    ("text", "setting", "mend", "expected"),
    [
        (
            HEADER + "03/04/2024 14:00,a,1,5,90,",
            "input.date_order",
            {"date_order": "dmy"},
            ("2024-04-03 12:00:00", 5, 90, None),
        ),
        (
            "timestamp,station,count,speed\n2024-04-03 14:00,a,5,25",
            "input.speed_unit",
            {"speed_unit": "m/s"},
            ("2024-04-03 12:00:00", 5, 90, None),
        ),
        (
            "timestamp;station;flow_vph\n2024-04-03 14:00;a;1.200",
            "input.decimal",
            {"decimal": ","},
            ("2024-04-03 12:00:00", 1200, None, None),
        ),
        (
            HEADER + "2024-04-03 14:00,a,1,5,90,12\n" * 3,
            "input.occupancy_unit",
            {"occupancy_unit": "percent"},
            ("2024-04-03 12:00:00", 5, 90, 0.12),
        ),
    ],
)
def test_ambiguity_names_the_setting_that_decides(project, text, setting, mend, expected):
    path = project.write("day.csv", text)
    with pytest.raises(DataError, match=setting):
        read(project, path)
    assert read(project, path, **mend)[0][0][2:] == expected


@pytest.mark.parametrize("stamp", ["2024-05-16 14:00", "1715860800"])
def test_no_time_zone_is_guessed(project, stamp):
    with pytest.raises(DataError, match="--timezone"):
        read(project, project.deliver("day.csv", f"{stamp},a,1,5,90,\n"), timezone=None)


def test_any_table_can_be_mapped(project):
    path = project.write("day.csv", "Datum;Zeit;MQ;Kfz;V\n16.05.2024;14:01;a;12;60\n16.05.2024;14:02;a;9999;9999\n")
    columns = {"date": "Datum", "time": "Zeit", "station": "MQ", "count": "Kfz", "speed": "V"}
    assert read(project, path, columns=columns, speed_unit="mph", missing=[9999], time_marks="end")[0] == [
        ("a", "all", "2024-05-16 12:00:00", 12, 96.561, None),
        ("a", "all", "2024-05-16 12:01:00", None, None, None),
    ]


PACKED = gzip.compress((HEADER + records()).encode())


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "empty"),
        (HEADER, {}, "no records"),
        (PACKED[:-300], {}, "truncated or corrupt"),
        (PACKED[:-8] + b"\0\0\0\0" + PACKED[-4:], {}, "truncated or corrupt.*CRC"),
        (b"PAR1 and no more", {}, "truncated or corrupt"),
        (b"PK\x03\x04 and no more", {}, "truncated or corrupt"),
        (gzip.compress(CLEAN.encode() + b"\n" * 20_000_000), {}, "max_packing_ratio"),
        (PACKED, {"max_unpacked_gb": 1e-6}, "max_unpacked_gb"),
        (HEADER + records(minutes=500) + "x" * 70_000, {}, "line 4002: .*max_line_bytes"),
        (HEADER + records() + records("2000-01-01 00:00"), {}, r"2000-01-01 \(line 242\).*max_span_days"),
        ("timestamp,station,vehicles\n2024-05-16,a,1", {}, "lacks the columns count or flow_vph"),
        (
            "timestamp,station,count,speed_kmh,speed_mph\n2024-05-16,a,1,1,1",
            {},
            "both speed_kmh and speed_mph",
        ),
        (CLEAN + "timestamp,station,lane,speed_kmh,count,occupancy", {}, "line 4: a second header"),
        ('<!DOCTYPE d [<!ENTITY a "aaaa">]><detector>&a;</detector>', {}, "never expanded"),
        ("timestamp,station,count,avg_speed\n2024-05-16,a,1,1", {}, "avg_speed may hold the speed"),
        ("timestamp,station,lane_id,count\n2024-05-16,a,1,1", {}, "lane_id may hold the lane"),
        ("timestamp,station,direction,count\n2024-05-16,a,up,1\n2024-05-16,a,down,1", {}, "two directions"),
        ("timestamp,station,count\n24-05-06 08:00,a,1", {}, "year first or last"),
        ("<detector><interval begin='0'", {}, "truncated or corrupt"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_unusable_files_are_refused_by_name(project, content, options, message):
    with pytest.raises(DataError, match=f"^day.csv.*{message}"):
        read(project, project.write("day.csv", content), **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x,A1,N,exit 12,2", 'position_km is "exit 12". Write the number alone'),
        ("x,A1,N,12 mi,2", 'position_km is "12 mi", but its column is in km'),
        ("x,A1,N,,2", "position_km is empty"),
        ("x,A1,N,1,1.7", 'lanes is "1.7"'),
        ("007,A1,N,9,2", "station 007 is described differently in stations.csv, line 2"),
    ],
)
def test_mistakes_in_stations_name_the_line(project, line, message):
    with pytest.raises(DataError, match=f"stations.csv, line 4: {message}"):
        readers.read_stations([project.write("stations.csv", STATIONS + line)], Input())


def test_block_boundaries_change_neither_records_nor_line_numbers(project, monkeypatch):
    path = project.write(
        "day.csv",
        (HEADER + records(minutes=420) + "cut short\n" + records("2024-05-07")).replace("\n", "\r\n"),
    )
    whole = read(project, path, select="line, station, lane, start_s, count")
    monkeypatch.setattr(source, "BLOCK_BYTES", 4099)
    assert read(project, path, select="line, station, lane, start_s, count") == whole
    assert whole[1] == {"wrong_number_of_cells": 1} and whole[0][-1][0] == 3602


def test_a_remark_in_the_stations_may_span_lines_but_a_stray_quote_swallows_nothing(project):
    text = 'station,freeway,direction,position_km,remark\na,A1,N,1,"moved\nin May"\nb,A1,N,2,5" pipe\n'
    assert [row.station for row in readers.read_stations([project.write("s.csv", text)], Input())] == ["a", "b"]
    with pytest.raises(DataError, match="line 2: a quote is not closed"):
        readers.read_stations([project.write("s.csv", text.replace('"\nb', "\nb").replace('5"', ""))], Input())


@pytest.mark.parametrize("spelling", ["1204198.0", '"1,204,198"', "01204198"])
def test_an_id_that_a_spreadsheet_took_for_a_number(project, spelling):
    project.write("stations.csv", STATIONS.replace("007", "1204198"))
    assert read(project, project.write("day.csv", CLEAN.replace("007", spelling)))[0][0][0] == "1204198"
