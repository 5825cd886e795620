"""The plain layouts of probes and segments, and what is never repeated of them."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from probe_files import POINTS, SEGMENTS
from probe_reading import column, read
from project import HEADER, records
from reading import ingested, workbook, zipped

from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.ingest.readers.numbers import Numbers
from freeway_asm.ingest.readers.source import NamedSource
from freeway_asm.ingest.readers.stamps import Times
from freeway_asm.ingest.readers.table import Coded
from freeway_asm.settings import Input

TEXT = POINTS + "2024-05-06 08:00:00.500,KX77,A1,N,1.5,90.5\n2024-05-06 08:00:10.000,KX77,A1,N,-1,80\n"
ROWS = [
    {"road": "A1 N", "time": "2024-05-06 08:00:00.500000", "trip": "KX77", "position_km": 1.5, "speed_kmh": 90.5},
    {"road": "A1 N", "time": "2024-05-06 08:00:10", "trip": "KX77", "position_km": -1, "speed_kmh": 80},
]
SECRETS = ("KX77", "52.37", "4.89")


@pytest.mark.parametrize(
    "content",
    [
        lambda: TEXT,
        lambda: gzip.compress(TEXT.encode("utf-16")),
        lambda: zipped({"points.csv": TEXT, "notes.txt": "From the fleet."}),
        lambda: workbook({"points": TEXT}),
        lambda: pd.read_csv(io.StringIO(TEXT), parse_dates=["timestamp"]).to_parquet(),
        lambda: "Export\n" + TEXT.replace(",", ";").replace(".", ",") + "\n# end\n" + POINTS.replace(",", ";"),
    ],
)
def test_probes_are_read_however_they_are_saved(project, content):
    found = read(project.write("file", content()))
    assert (found.format, found.rows, found.rejected) == ("probes", ROWS, {})


def test_units_names_and_missing_codes(project):
    text = "When,Car,MP,V\n2024-05-06 08:00,a,10,50\n2024-05-06 08:01,a,11,255\n"
    columns = {"timestamp": "When", "trip": "Car", "position": "MP", "speed": "V"}
    options = {"columns": columns, "freeway": "I-5", "direction": "S", "position_unit": "mi", "speed_unit": "mph"}
    found = read(project.write("p.csv", text), input=options | {"missing": [255]})
    np.testing.assert_equal(column(found, "position_km", "speed_kmh"), [(16.093, 80.467), (17.703, np.nan)])
    text = "timestamp,freeway,direction,from_mi,to_mi,speed_mph,travel_time_min\n2024-05-06 08:00,I-5,S,2,1,30,2 min\n"
    found = read(project.write("s.csv", text))
    assert column(found, "from_km", "to_km", "speed_kmh", "travel_time_s") == [(3.219, 1.609, 48.28, 120)]


@pytest.mark.parametrize("chosen", [None, "plain"])
@pytest.mark.parametrize(
    "header, expected",
    [
        (POINTS, ("probes", "records")),
        (POINTS.strip() + ",station,lane", ("probes", "records")),
        ("time,vehicle_id,lat,lon,speed", ("probes", "records")),
        ("timestamp,vehicle_id,lat,lon,speed_kmh,occupancy", ("probes", "records")),
        ("trip,freeway,direction,position_km", ("probes", "records")),
        (SEGMENTS, ("segments", "records")),
        (SEGMENTS.strip() + ",probe_id", ("segments", "records")),
        ("station,trip,freeway,direction,position_km", ("plain", "stations")),
        ("timestamp,station,vehicle_id,position_km,speed_kmh", ("plain", "records")),
        ("timestamp,station,latitude,longitude,speed_kmh", ("plain", "records")),
        ("timestamp,station,from_km,to_km,speed_kmh", ("plain", "records")),
        ("station,freeway,direction,position_km,from_km,to_km", ("plain", "stations")),
    ],
)
def test_probes_and_detectors_are_told_apart(project, header, expected, chosen):
    module, kind = readers.identify(readers.Source(project.write("f.csv", header), Input()), chosen)
    assert (module.NAME, kind) == expected


def test_the_quick_parsers_agree_with_the_careful_ones():
    source = NamedSource("", Input())
    times = ["2024-05-06 08:00:01", "2024-05-06T08:00:01.25Z", "2024-05-06T08:00:01-07:00", "2024-05-06 08:00:01+0530"]
    times += ["1714982401", "1714982401250", "6 May 2024 8:00", "2024-05-06 08:00:00 CEST", "", "soon"]
    for texts in (times, [*times, "2024-02-30 08:00:00"]):
        quick = Times(source).varied_column(pa.chunked_array([texts]))
        careful = Times(source).column(Coded.of(texts), whole_seconds=False)
        np.testing.assert_equal(vars(quick), vars(careful))
    for texts in (["1.5", "-1", "1e3", "inf", "nan", "1e30"], ["1,5", " 2 ", "", "NA", "fast", "1 200.5", "0x10"]):
        quick = Numbers(source).varied_column(pa.chunked_array([texts]), unit=None, is_signed=False)
        np.testing.assert_equal(quick, Numbers(source).column(Coded.of(texts)))


def test_no_line_repeats_a_trip_or_a_coordinate_wherever_its_cells_have_slipped(project):
    cells = ["2024-05-06 08:00:00", "KX77", "A1", "N", "1.5", "90", "52.3712", "4.8934"]
    lines = [cells] * 200 + [cells[:-1], [*cells, "KX77"]]
    for first in range(len(cells)):
        lines += [[*cells[:first], *cells[first + 1 :], ""], [*cells[:first], "", *cells[first:-1]]]
        for second in range(first):
            lines.append(swapped := list(cells))
            swapped[first], swapped[second] = cells[second], cells[first]
    text = POINTS.strip() + ",lat,lon\n" + "".join(",".join(line) + "\n" for line in lines)
    found = read(project.write("p.csv", text.replace("KX77", "KX77é").encode("cp1252")))
    assert not [text for text in found.texts + found.notes if any(secret in text for secret in SECRETS)]
    assert "9999-99-99 99:99:99,xx99x,x9,x,9.9,99,99.9999" in found.texts and found.notes
    assert found.texts[2] == (
        "timestamp=2024-05-06 08:00:00, trip=(withheld), freeway=A1, direction=N, position_km=2, speed_kmh=90"
    )


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-06 08:00:00,KX77,52.3712,4.8934,90\n" * 3,
        "KX77,A1,N,90\nKX77,A1,N,80\n",
        "timestamp,id,lane,position_km,speed_kmh\n"
        + "".join(f"2024-05-06 08:00:0{n},KX77,1,{n},9\n" for n in range(3)),
        "KX77,1714982401,52.3712,4.8934,90\n" * 3,
        '{"trip": "KX77", "lat": 52.3712, "lon": 4.8934}\n',
        "Zeit,Fahrt,Breite,Länge,V\n" + "2024-05-06 08:00:00,KX77,52.3712,4.8934,90\n" * 3,
        "timestamp,trip,lat,lon\n2024-05-06 08:00:00,KX77,52.3712,4.8934\n",
        "timestamp,id,lat,lon,speed_kmh\n"
        + "".join(f"2024-05-06 08:00:0{n},KX77,52.371{n},4.8934,9\n" for n in range(3)),
    ],
)
def test_nor_does_the_refusal_of_a_whole_file(project, text):
    path = project.write("p.csv", text)
    with pytest.raises(DataError) as refused:
        read(path, input={"columns": {"station": "id"}})
    said = str(refused.value) + project.call("inspect", path, expect=(1, 2)).out
    assert not any(secret in said for secret in SECRETS), said


def test_nor_does_a_file_that_is_taken_for_one_of_detectors(project):
    lines = [f"2024-05-06 08:0{n}:00,7700{n // 3},52.371{n},4.893{n},9{n}\n" for n in range(6)]
    with_station = "timestamp,vehicle_id,lat,lon,speed_kmh,station\n" + lines[0].replace("\n", ",unknown\n")
    delivery = ingested(project, project.write("p.csv", with_station)).delivery
    assert delivery.first_rejected == (2, "unknown_station", "9999-99-99 99:99:99,99999,99.9999,9.9999,99,xxxxxxx")
    with pytest.raises(DataError, match="seems to hold trips or coordinates"):
        ingested(
            project, project.write("speeds.csv", "Zeit,Fahrt,Breite,Lange,V\n" + "".join(lines)), speed_unit="km/h"
        )
    joined = HEADER + records() + "time,trip,lat,lon,speed\n" + "".join(lines)
    with pytest.raises(DataError, match="line 242: a second header"):
        ingested(project, project.write("joined.csv", joined))


def test_the_lanes_of_a_station_are_no_moving_vehicle(project):
    text = "timestamp,id,lane,lat,lon,speed_kmh\n" + "".join(
        f"2024-05-06 08:00,a,{n},52.371{n},4.9,90\n" for n in (1, 2, 3)
    )
    source = readers.Source(project.write("f.csv", text), Input(columns={"station": "id"}))
    assert readers.identify(source)[0].NAME == "plain"


@pytest.mark.parametrize(
    "written, ids", [(["1041.0", "NaN", "null"], ["1041", "", ""]), (["1.0", "1.1", "1"], ["1.0", "1.1", "1"])]
)
def test_ids_that_a_data_frame_has_saved(project, written, ids):
    text = POINTS + "".join(f"2024-05-06 08:00,{name},A1,N,1,90\n" for name in written)
    assert column(read(project.write("p.csv", text)), "trip") == ids


def test_inspect_describes_probes_and_segments(project):
    segments = SEGMENTS + "".join(f"2024-05-06 08:{minute}0,A1,N,1,2,40\n" for minute in range(3))
    out = project.call("inspect", project.write("p.csv", TEXT), project.write("s.csv", segments)).out
    words = " ".join(out.split())
    assert "Trips 1 Records 2 Corridors 2 on A1 N" in words and "08:00:10+02:00 -1 80" in words
    assert "Interval 600 s" in words and "08:00:00+02:00 1 2 600 90 40" in words and "KX77" not in out
