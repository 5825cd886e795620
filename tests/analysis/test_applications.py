"""The applications, through the store and the command line."""

import csv
import io
from datetime import datetime, timedelta

import pytest
from project import STATIONS, Project


def table(result):
    return list(csv.DictReader(io.StringIO(result.out)))


def steady(start, minutes, slow=None, at="abc"):
    """1,200 vehicles an hour in each lane at about 100 km/h; at about 20 during the minutes `slow`."""
    lines = []
    for minute in range(minutes):
        for station in "abcd":
            speed = (20 if slow and slow[0] <= minute < slow[1] and station in at else 100) + (minute % 2 - 0.5) / 10
            lines += [
                f"{datetime.fromisoformat(start) + timedelta(minutes=minute)},{station},{lane},20,{speed},\n"
                for lane in (1, 2)
            ]
    return "".join(lines)


@pytest.fixture(scope="module")
def midnight(tmp_path_factory):
    """On a road that runs toward lower positions, all is slow from 23:45 to 00:20."""
    project = Project(tmp_path_factory.mktemp("midnight"), "[traffic]\nfree_speed_kmh = 100")
    project.write("stations.csv", STATIONS.replace(",2\n", ",2,decreasing\n").replace("lanes", "lanes,travel"))
    project.run(steady("2024-05-06 23:00", 120, (45, 80), "abcd"))
    return project


def test_a_jam_across_midnight_is_one_jam(midnight):
    ((day, minutes, head, delay),) = midnight.rows(
        "select day(day), epoch(end_time - start_time) / 60, head_km, delay_veh_h from jams"
    )
    assert (day, head) == (6, 1) and minutes == pytest.approx(35, abs=6)
    assert delay == pytest.approx(2400 * 2 * 35 / 60 * (1 / 20 - 1 / 100), rel=0.1)
    totals = midnight.rows("select sum(vehicle_km), sum(vehicle_hours) - sum(delay_veh_h) from freeway_days")
    assert totals == [pytest.approx((2400 * 2 * 2, 2400 * 2 * 2 / 100), rel=0.002)]


def test_trips_cross_midnight_and_end_with_the_data(midnight):
    trips = {
        row["departure"][11:16]: row["travel_time_s"] for row in table(midnight.call("travel-time", "--every", "1"))
    }
    assert (float(trips["23:10"]), float(trips["23:58"]), trips["00:59"]) == (
        pytest.approx(72, abs=0.2),
        pytest.approx(360, abs=2),
        "",
    )
    short = table(midnight.call("travel-time", "--from-km", "2.5", "--to-km", "1.5", "--day", "2024-05-06"))
    assert float(short[1]["travel_time_s"]) == pytest.approx(36, abs=0.1)
    assert "runs from km 3 to km 1" in midnight.call("travel-time", "--from-km", "1", "--to-km", "2", expect=2).err


def test_recurring_jams_are_a_bottleneck_and_a_rare_one_an_incident(project):
    days = [steady(f"2024-05-0{day} 07:00", 180, (10, 40)) for day in (6, 7, 8)] + [
        steady("2024-05-09 07:00", 180, (130, 160))
    ]
    project.run("".join(days))
    assert project.rows("select day(day), possible_incident from jams order by 1") == [
        (6, False),
        (7, False),
        (8, False),
        (9, True),
    ]
    assert [row["day"] for row in table(project.call("jams", "--incidents"))] == ["2024-05-09"]
    assert [
        (row["rank"], row["days"]) for row in table(project.call("jams", "--bottlenecks", "--to", "2024-05-08"))
    ] == [("1", "3")]
    spread = {row["time_of_day"]: row for row in table(project.call("travel-time", "--percentiles"))}["09:25"]
    assert (
        spread["trips"] == "4" and float(spread["p50_s"]) == pytest.approx(72, abs=0.2) and float(spread["p95_s"]) > 200
    )

    same = {
        row["measure"]: row["value"]
        for row in table(project.call("compare", "--day", "2024-05-06", "--with-day", "2024-05-07"))
    }
    assert (same["rmse_kmh"], same["overlap"]) == ("0.0", "1.0")
    other = "compare", "--day", "2024-05-06", "--with-day", "2024-05-09"
    assert "overlap,0.0" in project.call(*other, "--out", "apart.png").out
    assert "overlap,1.0" in project.call(*other, "--shift-s", "-7200").out
    assert "share no place" in project.call(*other, "--shift-km", "50", expect=1).err


def test_a_forecast_uses_past_data_alone(tmp_path):
    found = []
    for name, lines in {
        "cut": steady("2024-05-06 08:00", 40, (25, 99)),
        "goes on": steady("2024-05-06 08:00", 80, (25, 40)),
    }.items():
        project = Project(tmp_path / name)
        project.run(lines)
        found.append(table(project.call("forecast", "--at", "08:40")))
    assert found[0] == found[1] and len(found[0]) == 21 * 15
    assert found[0][0]["time"] == "2024-05-06 08:40:30+02:00" and float(found[0][0]["speed_kmh"]) < 30
    assert [row["lead_min"] for row in table(project.call("forecast", "--score", "--minutes", "2"))] == [
        "1.0",
        "2.0",
    ]


def test_days_are_matched_by_the_clock_when_it_changes(project):
    project.run(steady("2024-03-24 08:00", 90, (30, 60)) + steady("2024-03-31 08:00", 90, (30, 60)))
    assert "overlap,1.0" in project.call("compare", "--day", "2024-03-24", "--with-day", "2024-03-31").out
    rows = table(project.call("travel-time", "--percentiles", "--every", "120"))
    assert [(row["time_of_day"], row["trips"]) for row in rows] == [("08:00", "2")]
    assert "The store has: A1 N" in project.call("jams", "--freeway", "A2", expect=1).err
