"""The usual balance on its way from `calibrate` to the verdicts and the tables, on a simulated road."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest
import roads
from project import Project
from stage_inputs import day_on_road, gathered

from freeway_asm.road import Corridor
from freeway_asm.screening.health import judge_health
from freeway_asm.screening.records import check_records
from freeway_asm.screening.usual_balance import UsualBalance, UsualStation
from freeway_asm.store.reader import reading

RAMPS = {"S1": 1, "S2": 1, "S3": 1.25, "S4": 1.5, "S5": 1.5, "S6": 1.2}  # of 2,400 veh/h
ACCUSED = "select distinct day(day), station, verdict from detector_outages"


def counted(day, **faults):
    rows = roads.steady(day=day)
    return rows.assign(count=rows["count"] * rows.station.map(RAMPS) * rows.station.map(faults).fillna(1))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """S3 counts a quarter too few on the last of three days. The ramps on both sides of it hide that."""
    project = Project(tmp_path_factory.mktemp("balance"))
    roads.run(project, pd.concat([counted("2025-03-04"), counted("2025-03-05"), counted("2025-03-06", S3=0.75)]))
    assert project.rows(ACCUSED) == []
    assert project.value("select count(usual_net_inflow_vph) from station_balance") == 0
    project.call("calibrate", "--method", "tuned_asm")
    project.call("backfill")
    return project


def test_a_calibration_finds_the_miscount_and_the_balance_bridges_it(calibrated):
    assert calibrated.rows(ACCUSED) == [(6, "S3", "count_bias")]
    means = "round(avg(net_inflow_vph), -1), round(avg(usual_net_inflow_vph), -1), count(*)"
    assert calibrated.rows(
        f"select upstream, downstream, {means} from station_balance where day(day) = 6 group by all order by all"
    ) == [("S1", "S2", 0, 0, 12), ("S2", "S4", 1200, 1200, 12), ("S4", "S5", 0, 0, 12), ("S5", "S6", -720, -720, 12)]


def test_calibrating_again_gives_the_same_and_undoing_takes_the_verdict_back(calibrated, project):
    shutil.copytree(calibrated.folder, project.folder, dirs_exist_ok=True)
    project.call("calibrate", "--method", "tuned_asm")
    with reading(project.store) as catalog:
        first, second = catalog.calibrations(Corridor("A1", "N"))
    assert first.usual_balance and replace(second, version=1) == first
    project.call("calibrate", "--undo")
    project.call("calibrate", "--undo")
    project.call("backfill", "--day", "2025-03-06")
    assert project.rows(ACCUSED) == []


def faulty_lanes(counts, usual_counts=None, minutes=120, last_gains=0):
    """At five stations, from each one's counts a minute by lane. The last may gain some from the third hour on."""
    day = day_on_road("abcde", lanes=3)
    if usual_counts:
        stations = {
            name: UsualStation(km, 3, [180 * count] * 24, [None] * 24, [None, None])
            for km, (name, count) in enumerate(zip("abcde", usual_counts))
        }
        day = replace(day, usual_balance=UsualBalance(stations, (day.key.day,)).to_dict())
    rows = [
        (
            name,
            lane + 1,
            minute,
            count + minute % 3 - 1 + last_gains * (name == "e" and minute >= 120),
            100 + minute % 5,
        )
        for name, lanes in zip("abcde", counts)
        for lane, count in enumerate(lanes if isinstance(lanes, tuple) else [lanes] * 3)
        for minute in range(minutes)
    ]
    health = judge_health(day, check_records(day, gathered(rows)).raw_records)
    return [lane.station + lane.lane for lane in health.faulty]


def test_one_lane_that_explains_its_stations_miscount_is_accused_alone():
    assert faulty_lanes([16, 16, (20, 8, 20), 24, 24], usual_counts=[16, 16, 20, 24, 24]) == ["c2"]


def test_a_closed_entry_does_not_make_the_station_before_it_count_too_many():
    """Traffic joins before c and leaves after it. What joined there too used to make up for that."""
    closed = [20, 20, 25, 20, 20]
    assert faulty_lanes(closed) == ["c1", "c2", "c3"]
    assert faulty_lanes(closed, usual_counts=[20, 20, 25, 25, 25]) == []


def test_an_entry_that_opens_before_the_last_station_does_not_make_it_unlike_its_neighbours():
    opening = {"counts": [10] * 5, "minutes": 240, "last_gains": 15}
    assert faulty_lanes(**opening) == ["e1", "e2", "e3"]
    assert faulty_lanes(**opening, usual_counts=[10] * 5) == []
