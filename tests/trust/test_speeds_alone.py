"""Feeds that give speeds but no counts, at some stations or at all; and those that give too little for a field."""

import numpy as np
import pytest
import roads
from roads import DAY, STATIONS, between, changed, during, steady

FROM_COUNTS = "count(flow_vph) + count(lane_flow_vph) + count(lane_density_vpkm)"


def speeds_alone(**options):
    """Lane 1 runs at 110 km/h and lane 2 at 90, each 1 faster and slower in turn, so that a station has 100."""
    rows = steady(**options).assign(count=np.nan, occupancy=np.nan)
    turn = rows.groupby(["station", "lane"]).cumcount() + rows.lane
    return rows.assign(speed_kmh=130.0 - 20 * rows.lane + 2 * (turn % 2) - 1)


def faults(project):
    return project.rows("select station, lane, verdict from detector_health where verdict <> 'good' order by all")


@pytest.mark.parametrize(("step_s", "settings"), [(60, ""), (300, '[records]\nabsent = "zero"\n')])
def test_speeds_alone_give_a_speed_field_and_nothing_that_needs_counts(project, step_s, settings):
    rows = speeds_alone(step_s=step_s, hours=2)
    roads.run(project, rows[~during(rows, "07:30", "07:35", ["S3"])], settings=settings)
    stations = f"select min(speed_kmh), max(speed_kmh), {FROM_COUNTS}, bool_or(flow_estimated), min(lanes_reporting)"
    assert project.rows(f"{stations} from station_intervals") == [(100, 100, 0, False, 2)]
    assert project.rows(f"select min(speed_kmh), max(travel_speed_kmh), {FROM_COUNTS} from grid") == [(100, 100, 0)]
    assert project.rows("select vehicle_km, vehicle_hours, delay_veh_h from freeway_days") == [(None, None, None)]
    assert project.rows("select distinct quantity from validation_scores") == [("speed_kmh",)]
    assert roads.reasons(project) == ["no_counts"] and not faults(project)
    assert project.value("select count(*) from contract_results where not success") == 0
    assert f"{DAY} 07:15:00+00:00,90.0" in project.call("travel-time").out  # 2.5 km at 100 km/h


def test_jams_without_counts_have_no_delay_and_every_output_works(project):
    rows = speeds_alone(hours=3).assign(speed_kmh=steady(hours=3).speed_kmh)
    slow = during(rows, "07:20", "07:35", ["S1", "S2"]) | during(rows, "08:30", "09:20", ["S5", "S6"])
    roads.run(project, changed(rows, slow, speed_kmh=rows.speed_kmh - 80))
    ranked = project.rows("select rank, head_km > 11, delay_veh_h from bottlenecks order by rank")
    assert ranked == [(1, True, None), (2, False, None)]  # the longer jam first
    project.call("calibrate", "--method", "kriging")
    project.call("backfill")
    assert project.rows(f"select count(speed_low_kmh) = count(*), {FROM_COUNTS} from grid") == [(True, 0)]
    assert "speeds but no counts" in (project.store / "reports" / "latest.html").read_text()
    for command, name in (("plot", "speed.png"), ("export", "grid.nc")):
        project.call(command, "--out", name)
        assert (project.folder / name).stat().st_size > 1000
    assert "has no counts" in project.call("plot", "--kind", "diagram", "--out", "diagram.png", expect=1).err

    roads.run(project, steady(day="2025-03-05"))  # the calibration also serves a day that has counts
    assert project.value("select avg(flow_vph) from grid where day = '2025-03-05'") == pytest.approx(2400, rel=0.01)


def test_the_rules_on_speed_work_without_counts(project):
    names = [f"S{number:02}" for number in range(18)]
    stations = STATIONS.loc[[0] * 18].assign(station=names, position_km=10 + 0.5 * np.arange(18))
    part = speeds_alone(hours=5)
    rows = part.loc[np.repeat(part.index, 3)].reset_index(drop=True)
    rows["station"] = [names[3 * (int(name[1]) - 1) + row % 3] for row, name in enumerate(rows.station)]
    first = rows.lane == 1
    rows = changed(rows, during(rows, "08:00", "10:00", ["S01"]) & first, speed_kmh=108)
    rows = changed(rows, during(rows, "08:00", "09:00", ["S04"]) & first, speed_kmh=255)
    rows = changed(rows, during(rows, "08:00", "10:00", ["S06"]) & first, speed_kmh=np.nan)
    rows = changed(rows, rows.station == "S09", speed_kmh=0.7 * rows.speed_kmh)
    rows = changed(rows, during(rows, "09:00", "10:00", ["S13"]) & first, speed_kmh=0.5 * rows.speed_kmh)
    rows = changed(rows, (rows.station == "S16") & first & (rows.timestamp.dt.minute % 5 > 1), speed_kmh=np.nan)
    roads.run(project, rows, stations)
    assert faults(project) == [
        ("S01", "1", "constant"),
        ("S04", "1", "impossible_speed"),
        ("S06", "1", "insufficient_data"),
        ("S09", "1", "speed_bias"),
        ("S09", "2", "speed_bias"),
        ("S13", "1", "speed_bias"),
        ("S16", "1", "insufficient_data"),
    ]
    other_lane = f"select avg(speed_kmh) from station_intervals where station = 'S01' and {between('08:10', '09:50')}"
    assert project.value(other_lane) == 90


def test_a_lane_that_is_empty_all_along_the_road_is_not_accused(project):
    rows = speeds_alone(start="03:00", hours=4)
    is_empty = during(rows, "03:00", "05:30") & (rows.lane == 1) & (rows.timestamp.dt.minute != 7)
    roads.run(project, changed(rows, is_empty, speed_kmh=np.nan))
    assert not faults(project) and project.value("select count(*) from detector_outages") == 0


@pytest.mark.parametrize(("uncounted", "reasons"), [(["S3"], []), (["S2", "S3", "S5"], ["no_counts"])])
def test_stations_without_counts_add_their_speeds_and_take_their_flow_from_the_others(project, uncounted, reasons):
    rows = steady()
    lacking = rows.station.isin(uncounted)
    roads.run(project, changed(rows, lacking, count=np.nan, speed_kmh=speeds_alone().speed_kmh))
    assert roads.flows(project) == [None if name in uncounted else 2400 for name in STATIONS.station]
    assert project.rows("select distinct speed_kmh from station_intervals where station = 'S3'") == [(100,)]
    assert project.value("select vehicle_km from freeway_days") == pytest.approx(2400 * 2.5, rel=0.01)
    assert roads.reasons(project) == reasons and not faults(project)


def test_a_lane_that_loses_its_count_for_a_while_is_filled(project):
    rows = steady(hours=2)
    roads.run(project, changed(rows, during(rows, "07:30", "08:00", ["S3"]) & (rows.lane == 1), count=np.nan))
    filled = "select count(*), avg(flow_vph) from station_intervals where flow_estimated"
    assert project.rows(filled) == [(30, pytest.approx(2400, rel=0.01))]
    assert not roads.reasons(project) and not faults(project)


def test_a_day_without_counts_keeps_its_occupancy_and_takes_no_flow_from_the_day_before(project):
    rows = steady(start="23:00", hours=2)
    roads.run(project, changed(rows, rows.timestamp.dt.hour == 0, count=np.nan))
    by_day = project.rows(f"select {FROM_COUNTS} > 0, round(avg(occupancy), 2) from grid group by day order by day")
    assert by_day == [(True, 0.08), (False, 0.08)]
    assert project.rows("select round(vehicle_km, -2) from freeway_days order by day") == [(6000,), (None,)]


@pytest.mark.parametrize("settings", ["", '[records]\nabsent = "zero"\n'])
@pytest.mark.parametrize(
    ("blank", "cause"),
    [
        (["speed_kmh", "occupancy"], "gives a speed"),
        (["speed_kmh", "count"], "neither counts nor speeds"),
        (["speed_kmh", "count", "occupancy"], "neither counts nor speeds"),
    ],
)
def test_counts_alone_or_occupancy_alone_are_refused_with_the_cause(project, blank, cause, settings):
    rows = steady().assign(**dict.fromkeys(blank, np.nan))
    assert cause in roads.run(project, rows, settings=settings, expect=1).err
    assert project.value("select count(*) from grid") == 0
