"""Which reading holds where a table, or a file of several, can be taken in more than one way."""

import pytest
from project import HEADER, STATIONS, records
from reading import ingested, read, stored, workbook, zipped

from freeway_asm.errors import DataError

AT = "2024-05-06 08:00"
VALUES = "lane, count, round(speed_kmh)"


def values(project, header, row, **options):
    rows, rejected = read(project, project.write("day.csv", f"{header}\n{row}\n"), select=VALUES, **options)
    assert not rejected
    return rows


@pytest.mark.parametrize(
    "header",
    [
        "Timestamp,Station,Total Flow,Avg Speed,District",
        "starttime,detector_id,volume,speed,x",
        "Time,VDS,AggFlow,AggSpeed,Postmile (Abs)",
    ],
)
def test_a_mapping_comes_before_an_agencys_format(project, header):
    columns = dict(zip(["timestamp", "station", "count", "speed"], header.split(",")))
    assert values(project, header, f"{AT},a,5,90,7", columns=columns, speed_unit="km/h") == [("all", 5, 90)]


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("count,speed_kmh,total_flow,avg_speed,district", "5,90,1,2,3", [("all", 5, 90)]),
        ("count,speed_kmh,lane1_count,lane2_count", "5,90,2,3", [("all", 5, 90)]),
        ("count,lane1_count,lane2_count", "5,2,3", [("1", 2, None), ("2", 3, None)]),
        ("lane1_count,lane2_count,flow1,flow2,vol_5", "2,3,120,180,9", [("1", 2, None), ("2", 3, None)]),
        ("lane21_count,lane22_count", "2,3", [("21", 2, None), ("22", 3, None)]),
        ("vol1,vol2,Avg Speed (mph)", "2,3,50", [("all", 5, 80)]),
    ],
)
def test_which_of_several_columns_are_used(project, names, cells, expected):
    assert values(project, f"timestamp,station,{names}", f"{AT},a,{cells}") == expected


def test_lane_columns_may_be_given_by_class_of_vehicle(project):
    text = f"timestamp,station,class,vol1,vol2\n{AT},a,car,5,6\n{AT},a,truck,1,2\n"
    assert [row[1:4:2] for row in stored(project, {"day": text}).rows] == [("1", 6), ("2", 8)]


@pytest.mark.parametrize(
    ("names", "note"),
    [
        ("count,Tempo,x", "without a speed. Not used: Tempo"),
        ("vol1,vol2,Tempo", "without a speed. Not used: Tempo"),
        ("vol1,vol2,vol_shoulder", "vol_shoulder is not used"),
    ],
)
def test_values_that_may_be_missed_are_mentioned(project, names, note):
    path = project.write("day.csv", f"timestamp,station,{names}\n{AT},a,1,2,3\n")
    assert note in ingested(project, path).findings.notes[0]


def test_a_direction_is_used_by_its_short_name_unless_it_is_ruled_out(project):
    path = project.write("day.csv", f"timestamp,station,Dir,lane,count\n{AT},a,NB,1,5\n{AT},a,SB,2,6\n")
    assert read(project, path, select="count") == ([(5,)], {"unknown_station": 1})
    assert read(project, path, select="count", columns={"direction": ""}) == ([(5,), (6,)], {})


@pytest.mark.parametrize("file_format", [None, "plain"])
def test_a_log_and_a_pivot_table_beside_the_records_are_passed_over(project, file_format):
    sheets = {
        "Pivot": "time,a,b\n" + "".join(f"{AT[:-1]}{minute},3,4\n" for minute in range(5)),
        "Data": HEADER + records(minutes=1),
        "Days": "day,vehicles\n" + "".join(f"2024-05-0{day} 00:00:00,9000\n" for day in range(1, 6)),
    }
    reading = ingested(project, project.write("day.xlsx", workbook(sheets)), format=file_format)
    assert reading.records == 8 and "in Days, Pivot" in reading.findings.notes[0]


def test_even_one_record_without_a_header_stops_a_zip(project):
    path = project.write("day.zip", zipped({"1.csv": HEADER + records(minutes=1), "2.csv": f"{AT},a,1,5,90,0.1\n"}))
    with pytest.raises(DataError, match=r"2.csv.*no header"):
        ingested(project, path)


def test_the_name_of_a_matrix_and_the_setting_must_agree(project):
    text = f"time,Main Road,Mile End\n{AT},5,6\n"
    assert ingested(project, project.write("volume.csv", text), quantity="count").delivery.format == "matrix"
    with pytest.raises(DataError, match=r"its name says count, but input.quantity says speed"):
        ingested(project, project.write("volume.csv", text), quantity="speed", speed_unit="mph")


def flows(project, lanes, amounts):
    lines = [
        f"2024-05-06 {8 + at // 12}:{at % 12 * 5:02},a,{lane},{amount}\n"
        for at, amount in enumerate(amounts)
        for lane in lanes
    ]
    return read(project, project.write("day", "timestamp,station,lane,flow\n" + "".join(lines)), select="max(count)")[0]


def test_the_counts_of_a_whole_road_under_one_lane_number_are_no_rates(project):
    assert flows(project, [0], range(400, 430)) == [(429,)]


def test_a_flow_that_is_at_times_too_high_for_a_count_is_asked_about(project):
    with pytest.raises(DataError, match=r"input.flow_unit"):
        flows(project, [1, 2], [*range(100, 130), 501, 602, 703, 805])


def test_a_station_of_a_matrix_may_be_named_like_a_total(project):
    project.write("stations.csv", STATIONS.replace("\nc,", "\nMax Bridge,"))
    path = project.write("count.csv", f"time,a,b,Max Bridge,Max\n{AT},5,6,7,7\n")
    assert read(project, path, select="station") == ([("Max Bridge",), ("a",), ("b",)], {})
