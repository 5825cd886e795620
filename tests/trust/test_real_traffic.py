"""Through the command line: what is unusual but true stays, and what is faulty goes for as long as it is."""

import numpy as np
import pandas as pd
import pytest
from roads import STATIONS, between, changed, deliver, during, flows, reasons, run, steady

NOTHING = {"count": 0, "speed_kmh": np.nan, "occupancy": 0}


def test_a_standstill_is_a_jam_and_the_empty_road_beyond_it_is_no_closure(project):
    rows = steady(hours=6)
    rows = changed(rows, during(rows, "07:30", "08:00"), **NOTHING)
    run(project, changed(rows, during(rows, "07:30", "08:00", ["S1", "S2", "S3", "S4"]), occupancy=0.95))
    assert project.rows("select verdict, count(*) from detector_health group by all") == [("good", 12)]
    assert project.rows("select trust, trust_reasons, day_share from freeway_days") == [("good", None, 6 / 24)]
    inside = between("07:30", "08:00", "time")
    assert project.value(f"select max(speed_kmh) from grid where position_km <= 11.5 and {inside}") == 1
    assert project.rows(f"select max(speed_kmh), max(flow_vph) from grid where position_km >= 12 and {inside}") == [
        (None, 0)
    ]
    assert project.value("select count(*) from station_intervals where speed_estimated") == 4 * 30
    assert project.value("select count(*) from jams") == 1


def test_a_closed_road_is_empty_and_is_named_although_a_queue_stood_at_another_time(project):
    rows = steady(hours=3)
    rows = changed(rows, during(rows, "07:15", "07:45"), **NOTHING)
    rows = changed(rows, during(rows, "07:15", "07:45", ["S1", "S2", "S3"]), occupancy=0.95)
    result = run(project, changed(rows, during(rows, "08:30", "09:30", ["S2", "S3", "S4"]), **NOTHING))
    assert "no vehicle was counted from km 10.5 to 11.5, from 08:30 to 09:30" in result.out
    closed = f"position_km between 10.5 and 11.5 and {between('08:30', '09:30', 'time')}"
    assert project.value(f"select max(flow_vph) from grid where {closed}") == 0


def test_outages_have_their_times_and_the_rest_of_the_day_is_used(project):
    rows = steady(hours=4)
    rows = changed(rows, during(rows, "09:00", "11:00", ["S4"]) & (rows.lane == 1), **NOTHING)
    is_absent = during(rows, "08:00", "10:00", ["S2"]) | during(rows, "09:00", "11:00", ["S6"])
    run(project, rows[~is_absent], settings="[grid]\nend_reach_km = 0.3")
    times = "strftime(start_time, '%H:%M'), strftime(end_time, '%H:%M')"
    assert project.rows(
        f"select station, count(*), {times}, verdict from detector_outages group by all order by 1"
    ) == [
        ("S2", 2, "08:00", "10:00", "no_data"),
        ("S4", 1, "09:00", "11:00", "no_vehicles"),
        ("S6", 2, "09:00", "11:00", "no_data"),
    ]
    assert project.value("select bool_and(used) from detector_health")
    np.testing.assert_allclose(flows(project), 2400, rtol=0.01)
    assert project.value("select count(*) from station_intervals where flow_estimated") == 120
    late = between("10:00", "11:00", "time")  # S5, at km 12, is the last that works
    assert project.value(f"select max(position_km) from grid where speed_kmh > 0 and {late}") == 12.2
    page = (project.store / "reports" / "latest.html").read_text("utf-8")
    assert "from 08:00 to 10:00" in page
    assert (
        'class="gap" style="left:25.0%;width:50.0%"' in page and 'class="fault" style="left:50.0%;width:50.0%"' in page
    )


def test_a_lane_that_is_empty_everywhere_at_night_and_rows_of_padding_add_nothing(project):
    rows = steady("02:00", hours=3.5, lanes=(1, 2, 3, 4))
    rows = changed(rows, rows.lane == 2, count=rows["count"] - 16, occupancy=rows.occupancy / 5)  # 4 a minute
    rows = changed(rows, rows.lane == 1, **NOTHING)
    run(project, changed(rows, rows.lane > 2, count=np.nan, speed_kmh=np.nan, occupancy=np.nan))
    assert project.rows("select verdict, count(*) from detector_health group by all") == [("good", 12)]
    assert flows(project) == [240] * 6 and not reasons(project)


def test_sites_at_one_place_are_one_station_and_a_shoulder_counts_while_it_is_open(project):
    rows = steady(lanes=("1", "2", "hardShoulder"))
    is_open = during(rows, "07:00", "07:30")
    rows = changed(rows, (rows.lane == "hardShoulder") & ~is_open, **NOTHING)
    rows = changed(rows, rows.lane == "2", station=rows.station + "b")
    stations = pd.concat([STATIONS, STATIONS.assign(station=STATIONS.station + "b")]).assign(lanes=1)
    run(project, rows, stations)
    assert flows(project, between("07:00", "07:30")) == [3600] * 6
    assert flows(project, between("07:30", "08:00")) == [2400] * 6
    assert not project.value("select count(*) from detector_outages")


def test_a_feed_without_its_zero_rows_is_noticed_and_a_setting_mends_it(project):
    rows = steady("01:00")
    rows["count"] -= 19  # 0, 1 and 2 in turn: 120 veh/h, but 180 without the zeros
    rows["occupancy"] = rows.occupancy * rows["count"] / 20
    assert 'set records.absent = "zero"' in run(project, rows[rows["count"] > 0]).out
    assert min(flows(project)) > 170
    deliver(project, rows[rows["count"] > 0], settings='[records]\nabsent = "zero"')
    project.call("backfill")
    assert flows(project) == [120] * 6 and not reasons(project)
    assert project.rows("select flag, count(*) from raw_records where count = 0 group by all") == [
        ("assumed_zero", 240)
    ]


def test_lanes_that_get_other_names_are_not_counted_twice(project):
    rows = steady()
    run(project, changed(rows, during(rows, "07:30", "08:00"), lane=rows.lane + 10))
    assert flows(project) == [2400] * 6 and reasons(project) == []


@pytest.mark.parametrize("takes_its_traffic", [False, True])
def test_a_lane_that_stops_reporting_everywhere_is_filled_unless_the_other_takes_over(project, takes_its_traffic):
    rows = steady()
    late = during(rows, "07:30", "08:00")
    rows = changed(rows, late & takes_its_traffic, count=rows["count"] + 20)
    run(project, rows[~(late & (rows.lane == 1))])
    assert flows(project) == pytest.approx([2400] * 6, rel=0.01)
    assert project.value("select avg(flow_estimated::int) from station_intervals") == (0 if takes_its_traffic else 0.5)
