"""The shapes that tables commonly have, each with values worked out by hand."""

import gzip
import io
import tarfile

import openpyxl
import pandas as pd
import pytest
from project import HEADER, STATIONS, records
from reading import ingested, read, stored, workbook, zipped
from samples import CONTOUR, DESCRIPTION, TABLES

from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.settings import Input

WHOLE = pd.read_csv(io.StringIO(HEADER + records(minutes=12)))
TOTALS = WHOLE[WHOLE.lane == 1].drop(columns="lane")
VALUES = ["count", "speed_kmh", "occupancy"]


def only(*quantities, table=WHOLE):
    return table.drop(columns=[name for name in VALUES if name not in quantities]).to_csv(index=False)


def matrix(quantity):
    return TOTALS.pivot(index="timestamp", columns="station", values=quantity).rename_axis(None).to_csv()


MATRICES = {"Flow": matrix("count"), "speed (kmh)": matrix("speed_kmh"), "Occupancy": matrix("occupancy")}


@pytest.mark.parametrize(
    ("files", "whole"),
    [
        pytest.param({f"{name}.csv": only(name) for name in VALUES}, WHOLE, id="a file each"),
        pytest.param({"a": only("speed_kmh", "occupancy"), "b": only("count")}, WHOLE, id="two and one"),
        pytest.param({"a": only("count", "speed_kmh"), "b": only("occupancy")}, WHOLE, id="occupancy added"),
        pytest.param({"book": workbook({name: only(name) for name in VALUES})}, WHOLE, id="a sheet each"),
        pytest.param({"zip": zipped({name: only(name) for name in VALUES})}, WHOLE, id="in a zip"),
        pytest.param(
            {f"{name}.csv": only(name).replace(name, "value") for name in VALUES}, WHOLE, id="a column called value"
        ),
        pytest.param({f"{name}.csv": text for name, text in MATRICES.items()}, TOTALS, id="matrices"),
        pytest.param({"book": workbook(MATRICES | {"Notes": "Made in May"})}, TOTALS, id="matrices on sheets"),
    ],
)
def test_quantities_that_come_apart_make_the_same_records(project, files, whole):
    found = stored(project, files)
    assert found.rows == stored(project, {"whole.csv": whole.to_csv(index=False)}).rows
    assert len(found.rows) == len(whole) and not (found.refusal or found.notices or found.duplicates)


def test_a_later_file_of_speeds_corrects_the_speeds_and_keeps_the_counts(project):
    slower = WHOLE.assign(speed_kmh=50)
    found = stored(
        project, {"count": only("count"), "speed": only("speed_kmh"), "speed_2": only("speed_kmh", table=slower)}
    )
    assert [row[3:5] for row in found.rows[:2]] == [(13, 50), (15, 50)] and found.notices
    assert stored(project, {"all": only(*VALUES), "speed": only("speed_kmh", table=slower)}).notices


@pytest.mark.parametrize(
    ("speeds", "cause"),
    [
        (WHOLE[WHOLE.timestamp.str[15].isin([*"02468"])], "its counts come every 60 s, but its speed every 120 s"),
        (WHOLE.assign(timestamp=WHOLE.timestamp.str[:-2] + "30"), "its speed is given for other times or lanes"),
        (TOTALS, "its speed is given for other times or lanes"),
    ],
)
def test_quantities_that_do_not_fit_each_other_are_refused(project, speeds, cause):
    assert cause in stored(project, {"a": only("count"), "b": only("speed_kmh", table=speeds)}).refusal


def test_a_quantity_that_arrives_later_joins_the_stored_day_and_can_be_withdrawn(project):
    project.write("inbox/flow.csv", only("count", "occupancy"))
    project.call("backfill")
    project.archive()
    project.write("inbox/speed.csv", only("speed_kmh"))
    project.call("backfill")
    tally = "select count(*), sum(count), count(speed_kmh) from raw_records"
    assert project.rows(tally) == [(96, WHOLE["count"].sum(), 96)]
    project.call("forget", "speed.csv")
    assert project.rows(tally) == [(96, WHOLE["count"].sum(), 0)]


def test_a_matrix_keeps_its_other_stations_where_one_is_unknown_and_one_cell_is_bad(project):
    path = project.write("m.csv", "time,a,new,Total\n2024-05-06 08:00,50,60,1\n2024-05-06 08:05,x,61,1\nTotal,1,1,1\n")
    with pytest.raises(DataError, match=r"a column for each station \(a, new\).*input.quantity"):
        read(project, path)
    rows, rejected = read(project, path, quantity="speed", speed_unit="mph", select="station, round(speed_kmh, 1)")
    assert rows == [("a", 80.5)] and rejected == {"totals_row": 1, "bad_speed_kmh": 1, "unknown_station": 2}


def test_a_matrix_as_pandas_saves_it_in_parquet(project):
    table = TOTALS.pivot(index="timestamp", columns="station", values="speed_kmh")
    saved = table.set_axis(pd.to_datetime(table.index).rename(None)).to_parquet()
    assert stored(project, {"speed_kmh": saved}).rows == stored(project, {"x": only("speed_kmh", table=TOTALS)}).rows


def test_speeds_alone_are_read_unless_a_column_may_hold_the_counts(project):
    text = "timestamp,station,speed_kmh,{}\n2024-05-06 08:00,a,90,7\n"
    with pytest.raises(DataError, match="anzahl may hold the count"):
        read(project, project.write("day.csv", text.format("Anzahl")))
    reading = ingested(project, project.write("day.csv", text.format("Wetter")))
    assert reading.records == 1 and "without a count. Not used: Wetter" in reading.findings.notes[0]


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ("flows{0},speeds{0},occ_{0}", {"speed_unit": "mph", "flow_unit": "veh/interval"}),
        ("Lane {0} Volume,Lane {0} Speed (mph),Lane {0} Avg Occ", {}),
        ("L{0}_count,speed_mph_L{0},occupancy.{0}", {}),
        ("vol{0},Speed {0} [mph],Occ{0}", {}),
        ("Lane {0} Flow (Veh/30 s),spd_ln{0}_mph,occs_0{0}", {}),
        (
            "q{0},v{0},b{0}",
            {"speed_unit": "mph", "columns": {"count": "q{lane}", "speed": "v{lane}", "occupancy": "b{lane}"}},
        ),
    ],
)
def test_lane_columns_in_any_usual_spelling(project, names, options):
    text = f"Tag,Zeit,MQ,{names.format(1)},{names.format(2)}\n6.5.2024,08:00,a,5,50,0.1,6,25,0.2\n"
    columns = {"date": "Tag", "time": "Zeit", "station": "MQ"} | options.get("columns", {})
    assert stored(project, {"day": text}, interval_s=30, **options | {"columns": columns}).rows == [
        ("a", "1", 1714975200, 5, 80.467, 0.1),
        ("a", "2", 1714975200, 6, 40.234, 0.2),
    ]


def test_lanes_that_share_one_speed_are_added_up(project):
    text = "timestamp,station,speed_kmh,vol1,vol2,vol3\n2024-05-06 08:00,a,90,5,6,\n2024-05-06 08:01,a,90,5,,\n"
    assert [row[1::2] for row in read(project, project.write("day", text))[0]] == [
        ("all", 11, None),
        ("all", None, None),
    ]


@pytest.mark.parametrize(
    ("factor", "step_s", "vehicles"),
    [(1, 60, 1), (60, 60, 1), (1, 300, 1), (12, 300, 1), (61.3, 60, 61.3 / 60), (1.37, 300, None)],
)
def test_the_values_decide_whether_a_flow_is_a_count(project, factor, step_s, vehicles):
    table = pd.read_csv(io.StringIO(HEADER + records(minutes=60, step=step_s)))
    text = table.assign(count=table["count"] * factor).to_csv(index=False).replace("count", "flow")
    if vehicles is None:
        with pytest.raises(DataError, match=r"vehicles in the interval, or vehicles an hour.*input.flow_unit"):
            stored(project, {"day": text})
    else:
        found = sum(row[3] for row in stored(project, {"day": text}).rows)
        assert found == pytest.approx(table["count"].sum() * vehicles, rel=1e-3)


def test_a_zip_of_many_files_with_its_stations_and_a_readme(project):
    lines = records(minutes=3).splitlines(True)
    members = {
        "may/2.csv.gz": gzip.compress((HEADER + "".join(lines[8:16]) + "rubbish\n").encode()),
        "may/1.csv": HEADER + "".join(lines[:8]),
        "3.xlsx": workbook({"Sheet1": HEADER + "".join(lines[16:])}),
        "stations.csv": STATIONS,
        "readme.txt": "Loop data, as agreed.\n",
        "terms.pdf": b"%PDF-1.4\n\x01\x02",
    }
    reading = ingested(project, project.write("may.zip", zipped(members)), stations=())
    assert reading.records == 24 and "readme.txt, terms.pdf" in reading.findings.notes[0]
    assert reading.delivery.first_rejected == (2_000_000_010, "wrong_number_of_cells", "may/2.csv.gz: rubbish")
    with pytest.raises(DataError, match=r"^may.zip/other.csv.*lacks the columns station"):
        ingested(
            project, project.write("may.zip", zipped(members | {"other.csv": only("count").replace("station", "x")}))
        )


def test_a_table_may_go_on_over_sheets_without_a_header(project):
    lines = records(minutes=3).splitlines(True)
    sheets = {"1": HEADER + "".join(lines[:8]), "2": "".join(lines[8:16]), "3": "".join(lines[16:])}
    rows, rejected = read(project, project.write("day.xlsx", workbook(sheets)), select="line")
    assert len(rows) == 24 and not rejected and rows[-1] == (2_000_000_008,)


BOTH_WAYS = STATIONS + STATIONS.partition("\n")[2].replace(",N,", ",S,")


def two_way_records():
    north, south = records(minutes=12), records(minutes=12, slower=30)
    return north.replace("\n", ",Northbound\n") + south.replace("\n", ",SB\n"), HEADER.replace("\n", ",direction\n")


def test_one_id_in_both_directions_also_if_the_second_is_described_later(project):
    project.deliver("day.csv", *two_way_records())
    assert '"a, direction SB"' in project.call("backfill").err
    project.archive()
    speeds = "select direction, count(*), round(avg(speed_kmh)) from raw_records group by all order by all"
    ((_, _, north),) = project.rows(speeds)
    for stations in (BOTH_WAYS, STATIONS):  # and taking a direction out again does not mix the two
        project.write("stations.csv", stations)
        project.call("backfill")
        assert project.rows(speeds) == [("N", 96, north), ("S", 96, north - 30)]


def test_records_without_a_direction_are_refused_where_an_id_has_two(project):
    project.write("stations.csv", BOTH_WAYS)
    with pytest.raises(DataError, match=r"both A1 . and A1 .*input.columns.direction"):
        read(project, project.deliver("day.csv", records(minutes=1)))


@pytest.mark.parametrize(
    ("stamp", "timezone", "expected"),
    [
        ("2024-07-15 07:00:00 CEST", "Europe/Amsterdam", "2024-07-15 05:00:00"),
        ("07/15/2024 07:00:00 AM PDT", "America/Los_Angeles", "2024-07-15 14:00:00"),
        ("2024-10-27 02:30 CEST", "Europe/Amsterdam", "2024-10-27 00:30:00"),
        ("27.10.2024 02:30 MEZ", "Europe/Berlin", "2024-10-27 01:30:00"),
        ("2024-07-15 07:00 CET", "Europe/Amsterdam", None),
        ("2024-07-15 07:00 PDT", "Europe/Amsterdam", None),
    ],
)
def test_a_zone_abbreviation_must_fit_the_zone(project, stamp, timezone, expected):
    rows, rejected = read(project, project.deliver("day.csv", f"{stamp},a,1,5,90,\n"), timezone=timezone)
    assert ([row[2] for row in rows], rejected) == (([expected], {}) if expected else ([], {"other_time_zone": 1}))


def test_times_that_name_the_last_minute_of_their_interval(project):
    path = project.deliver("day.csv", "".join(f"2024-05-06 00:{minute},a,1,5,90,\n" for minute in (14, 29, 44)))
    assert read(project, path, timezone="UTC", time_marks="end")[0][0][2] == "2024-05-06 00:00:00"


def test_a_code_for_missing_may_hold_for_one_column(project):
    path = project.deliver("day.csv", "2024-05-06 08:00,a,1,255,255,0\n")
    assert read(project, path, missing={"speed": 255})[0][0][3:] == (255, None, 0)
    assert read(project, path, missing={"Occupancy": [0], "all": [255]})[0][0][3:] == (None, None, None)


def test_an_assumed_code_page_is_mentioned(project):
    project.write("stations.csv", STATIONS.replace("A1", "МКАД").encode("cp1251"))
    assert 'cp1252 is assumed, which gives "ÌÊÀÄ"' in project.run(records(minutes=5)).err
    assert readers.read_stations([project.folder / "stations.csv"], Input(encoding="cp1251"))[0].freeway == "МКАД"


def test_a_row_of_units_is_used_and_a_row_of_totals_is_not(project):
    text = "timestamp,station,flow,speed,occupancy\n,,[veh/h],[mph],%\n2024-05-06 08:00,a,600,50,0.5\nTotal,,600,,\n"
    assert read(project, project.write("day", text), select="flow_vph, round(speed_kmh), occupancy") == (
        [(600, 80, 0.005)],
        {"totals_row": 1},
    )
    with pytest.raises(DataError, match="speed_kmh should be in km/h, but its unit is given as mph"):
        read(project, project.write("day", text.replace("speed", "speed_kmh")))


@pytest.mark.parametrize(
    ("column", "units", "cell", "km"),
    [
        ("position_km", "", "10.7 km", 10.7),
        ("position_km", "", '"km 10,7"', 10.7),
        ("position", "", "10+700", 10.7),
        ("position", "", "MP 10", 16.09344),
        ("position", "-,-,-,m,-\n", "10700", 10.7),
    ],
)
def test_positions_as_people_write_them(project, column, units, cell, km):
    path = project.write("s.csv", f"station,freeway,direction,{column},lanes\n{units}a,A1,N,{cell},2\nTotal,,,,2\n")
    assert [row.position_km for row in readers.read_stations([path], Input())] == [km]


@pytest.mark.parametrize("columns", [{}, {"imputed": "pct_observed"}])
def test_a_value_that_was_hardly_observed_is_imputed(project, columns):
    lines = "".join(f"2024-05-06 08:0{at},a,5,{share}\n" for at, share in enumerate([0, 25, 75, 100]))
    path = project.write("day", "timestamp,station,count,pct_observed\n" + lines)
    assert [row[1] for row in read(project, path, select="line, imputed", columns=columns)[0]] == [1, 1, 0, 0]
    with pytest.raises(DataError, match="imputed takes 1 or 0"):
        read(project, project.write("day", "timestamp,station,count,imputed\n" + lines))


@pytest.mark.parametrize(
    ("clocks", "first"),
    [
        (["07:30-07:45", "07:45-08:00"], "07:30:00"),
        (["08:00 - 08:01"], "08:00:00"),
        (["07:30-08:00", "07:45-08:00"], "15:30:00"),
    ],
)
def test_a_period_is_told_from_a_time_with_an_offset(project, clocks, first):
    path = project.write("day", "date,time,station,count\n" + "".join(f"2024-05-06,{at},a,5\n" for at in clocks))
    assert read(project, path, timezone="UTC")[0][0][2] == f"2024-05-06 {first}"


@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm:ss"])
def test_a_workbooks_time_of_24_00_ends_its_day(project, number_format):
    book = openpyxl.Workbook()
    for row in (["date", "time", "station", "count"], ["2024-05-06", 1, "a", 5]):
        book.active.append(row)
    book.active["B2"].number_format = number_format
    book.save(path := project.folder / "day.xlsx")
    assert read(project, path, timezone="UTC", time_marks="end", interval_s=300)[0][0][2] == "2024-05-06 23:55:00"


def test_spellings_of_a_direction_make_one_corridor(project):
    path = project.write("s.csv", "station,freeway,direction,position_km\na,A1,N,1\nb,A1,NB,2\nc,A1,Northbound,3\n")
    assert {row.corridor for row in readers.read_stations([path], Input())} == {("A1", "N")}


def test_a_tar_archive_is_refused_by_name(project):
    with pytest.raises(DataError, match="it is a tar archive"):
        read(project, project.write("days.tgz", gzip.compress(tarfile.TarInfo("day.csv").tobuf() + HEADER.encode())))


def test_pems_reports_of_two_days_in_one_workbook_are_refused(project):
    sheets = {"1": CONTOUR, "2": DESCRIPTION, "3": CONTOUR, "4": DESCRIPTION.replace("04/01", "04/02")}
    with pytest.raises(DataError, match="several reports that differ in their start date"):
        read(project, project.write("days.xlsx", workbook(sheets)))


def test_pems_station_5min_that_was_saved_again_with_iso_dates(project):
    path = project.write("day", "2012-03-04 08:00:00,7,5,5,S,ML,.5,10,100,150,.05,50\n")
    project.write("stations.csv", STATIONS.replace("\na,", "\n7,"))
    assert read(project, path, timezone=None)[0] == [("7", "all", "2012-03-04 16:00:00", 150, 80.467, 0.05)]


@pytest.mark.parametrize("cells", ["45418,0.3333333333", "45418,8:00", "2024-05-06,08:00\u00a0CEST"])
def test_a_date_and_a_time_as_a_spreadsheet_leaves_them(project, cells):
    path = project.write("day", f"date,time,station,count\n-,-,-,-\n{cells},a,5\n")
    assert read(project, path) == ([("a", "all", "2024-05-06 06:00:00", 5, None, None)], {})


def test_webtris_that_was_saved_again_does_not_say_which_part_is_the_month(project):
    with pytest.raises(DataError, match="may give the day or the month first"):
        read(project, project.write("day", TABLES["webtris.csv"].replace("2021-05-01", "5/1/2021")))


@pytest.mark.parametrize(
    ("name", "above", "below"),
    [("pems_raw.txt", "Loops of May,,,,,,,\n", ""), ("pems_5min.txt", "", "Total,,,,,,,80,400,1200,,,80,800,,,8\n")],
)
def test_a_title_or_totals_change_no_pems_record(project, name, above, below):
    project.write("stations.csv", STATIONS.replace("\na,", "\n7,"))
    path = project.write(name, above + TABLES[name] + below)
    assert read(project, path, select="count(distinct start_s), bool_or(imputed)")[0] == [(8, False)]
