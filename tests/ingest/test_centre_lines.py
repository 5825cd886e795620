"""Latitudes and longitudes. The simulated road runs along the equator, where distances can be worked out by hand."""

import json
from datetime import datetime, timedelta

import numpy as np
import pyproj
import pytest
from probe_reading import at, column, line_along_equator, read
from project import records

from freeway_asm import files, settings
from freeway_asm.errors import DataError, UsageError
from freeway_asm.ingest import readers
from freeway_asm.ingest.deliveries import READERS_REVISION, reading_digest
from freeway_asm.ingest.readers import source
from freeway_asm.ingest.readers.geometry import read_line
from freeway_asm.ingest.readers.headings import headings

HEADER = "timestamp,trip,latitude,longitude,speed_kmh\n"


def drive(name, kms, north_m=0, more=""):
    start = datetime(2024, 5, 6, 8)
    return "".join(
        f"{start + timedelta(seconds=10 * n)},{name},{at(km, north_m)},90{more}\n" for n, km in enumerate(kms)
    )


def corridors(project, **lines):
    path = project.write("line.geojson", line_along_equator())
    return {name.replace("_", " "): {"centre_line": {"file": path} | own} for name, own in lines.items()}


def test_positions_on_a_long_bent_road_are_those_on_the_ellipsoid(project):
    earth, points = pyproj.Geod(ellps="WGS84"), [(5.0, 60.0)]
    for step in range(300):
        points.append(earth.fwd(*points[-1], 60 + 40 * np.sin(step / 20), 2000)[:2])
    pieces = [points[100:], points[:101]]
    line = read_line(project.write("l.json", json.dumps({"type": "MultiLineString", "coordinates": pieces})))
    longitude, latitude, back = earth.fwd(*points[290], 60 + 40 * np.sin(290 / 20), 730)
    longitude, latitude, _ = earth.fwd([longitude] * 2, [latitude] * 2, [back + 90] * 2, [25, 60])
    feet = line.feet(np.array(latitude), np.array(longitude), 40)
    np.testing.assert_allclose([feet.along_m, feet.offset_m], [[580_730, np.nan], [25, np.inf]], atol=0.2)


def test_points_go_to_the_carriageway_that_their_trip_drives_on(project):
    text = drive("east", [1, 1.25], -8) + drive("west", [3, 2.75], -8) + drive("far", [1, 1.25], 60)
    text += drive("parked", [5, 5]) + "".join(drive("bridge", [7], north) for north in (-200, 0, 200))
    path = project.write("p.csv", HEADER + text + "2024-05-06 08:00,lost,,,90\n")
    lines = corridors(
        project, A1_E={"start_km": 20}, A1_W={"start_mi": 10, "positions": "decreasing", "traffic": "against"}
    )
    found = read(path, corridors=lines)
    assert column(found, "road", "position_km") == [("A1 E", 21), ("A1 E", 21.25), ("A1 W", 13.093), ("A1 W", 13.343)]
    reasons = ["off_road"] * 2 + ["unclear_direction"] * 2 + ["off_road"] * 3 + ["bad_coordinates"]
    assert list(found.rejected.values()) == reasons
    assert (
        found.texts[0]
        == "timestamp=2024-05-06 08:00:00, trip=(withheld), latitude=(withheld), longitude=(withheld), speed_kmh=90"
    )


def test_a_named_direction_is_believed_unless_the_trip_runs_the_other_way(project, monkeypatch):
    text = drive("a", [2, 1.75], more=",A1,EB") + drive("b", [5], more=",a1,East") + drive("c", [1], more=",A2,E")
    path = project.write("p.csv", HEADER.strip() + ",freeway,direction\n" + text)
    for block_bytes in (2**20, 60):  # a line to a block
        monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
        found = read(path, corridors=corridors(project, A1_E={}))
        assert column(found, "road", "position_km") == [("A1 E", 5)]
        assert found.rejected == {2: "wrong_direction", 3: "wrong_direction", 5: "no_centre_line"}
    with pytest.raises(DataError, match="set centre_line"):
        read(path)


def test_a_standstill_keeps_its_heading_and_a_turn_changes_it():
    speed_ms = np.repeat([25, 0, 2, 25, -25], [60, 900, 300, 60, 100])
    along_m = np.cumsum(speed_ms) + np.random.default_rng(0).normal(0, 10, len(speed_ms))
    along_m[500] -= 150
    time_s = np.arange(len(speed_ms), dtype=float)
    found = headings(np.zeros(len(time_s)), time_s, along_m, 3.6 * np.abs(speed_ms))
    assert set(found[:1316]) == {1} and set(found[1324:]) == {-1}
    again = np.array([0, 1, 2, 3, 200, 201, 202, 203.0])  # the vehicle has gone round
    assert set(headings(np.zeros(8), again, 30 * (again % 200), np.full(8, 108))) == {1}


def test_the_ends_of_segments_and_stations(project):
    header = "timestamp,start_lat,start_lon,end_lat,end_lon,travel_time_s\n"
    ends = [(at(1), at(2)), (at(2), at(1)), (at(9), at(11))]
    path = project.write("s.csv", header + "".join(f"2024-05-06 08:00,{a},{b},40\n" for a, b in ends))
    lines = corridors(project, A1_E={"start_km": 50, "positions": "decreasing"})
    found = read(path, corridors=lines)
    assert (column(found, "from_km", "to_km"), found.rejected) == ([(49, 48)], {3: "wrong_direction", 4: "off_road"})

    def stations(row):
        path, own = (
            project.write("st.csv", f"station,freeway,direction,lat,lon\n{row}\n"),
            settings.Settings(corridors=lines),
        )
        return readers.read_stations([path], own.input, None, readers.Surroundings.of(own))

    assert [(row.position_km, row.travel) for row in stations(f"a,A1,E,{at(3, 12)}")] == [(47, "decreasing")]
    for row, cause in ((f"a,A1,E,{at(3, 90)}", "over 40 m"), (f"a,A1,W,{at(3)}", "A1 W has no centre line")):
        with pytest.raises(DataError, match=f"line 2: .*{cause}"):
            stations(row)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("<kml/>", "no valid GeoJSON"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no LineString"),
        ('{"type": "MultiLineString", "coordinates": [[[0, 0], [1, 0]], [[1, 1], [0, 1]]]}', "2 separate lines"),
        ('{"type": "LineString", "coordinates": [[155000, 463000], [156000, 463000]]}', "WGS 84"),
    ],
)
def test_a_line_that_cannot_serve_is_refused(project, text, cause):
    with pytest.raises(DataError, match=cause):
        read_line(project.write("l.geojson", text))


def test_settings_without_a_line_keep_their_digest_and_a_line_needs_its_corridor(project):
    assert reading_digest(settings.Settings()) == files.digest({}, None, None, {}, READERS_REVISION)
    with pytest.raises(UsageError, match="belongs to one corridor"):
        settings.load(project.write("f.toml", 'centre_line = "l.geojson"'))


def test_a_changed_line_moves_stored_probes_and_stations(project):
    project.configure('[corridors."A1 N"]\ncentre_line = "inbox/line.geojson"\n')
    project.write("stations.csv", f"station,freeway,direction,lat,lon\na,A1,N,{at(2)}\nb,A1,N,{at(3)}\n")
    project.deliver("day.csv", records(minutes=10, stations="ab"))
    project.deliver("p.csv", drive("KX77", [1, 1.25, 1.5]), HEADER)
    for start_km in (0, 0.5):
        line = line_along_equator().replace("[0.0, 0.0]", f"[{start_km / 111.31949}, 0.0]")
        project.write("inbox/line.geojson", line)
        project.call("nightly", "--day", "2024-05-06", expect=(0, 1))
        assert project.rows("select min(position_km) from probe_records") == [(1 - start_km,)]
        assert project.rows("select distinct position_km from station_intervals order by 1") == [
            (2 - start_km,),
            (3 - start_km,),
        ]
    project.deliver("p.csv", drive("KX77", [1, 1.25, 1.5], north_m=500), HEADER)
    said = project.call("nightly", "--day", "2024-05-06", expect=1)
    assert "longitude first" in said.out + said.err and project.value("select count(*) from probe_records") == 3


def test_bearings_are_not_mistaken_for_a_fault_of_the_line(project):
    path = project.write("p.csv", HEADER.strip() + ",direction\n" + drive("KX77", [1, 1.25, 1.5], more=",91"))
    lines = {"A1 N": {"centre_line": {"file": project.write("l.json", line_along_equator())}}}
    assert "bearings" in read(path, corridors=lines).notes[0]
    found = read(path, corridors=lines, input={"columns": {"direction": ""}})
    assert column(found, "road", "position_km") == [("A1 N", 1), ("A1 N", 1.25), ("A1 N", 1.5)]


def test_a_line_in_the_inbox_is_no_unreadable_table(project):
    project.deliver("day.csv", records(minutes=2))
    project.write("inbox/line.geojson", line_along_equator())
    assert "set centre_line" in " ".join(project.call("inspect", "inbox", expect=1).out.split())
    project.configure('[corridors."A1 N"]\ncentre_line = "inbox/line.geojson"\n')
    assert "line.geojson" not in project.call("inspect", "inbox").out
