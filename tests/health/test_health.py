"""Faults planted in a simulated day."""

import numpy as np
import pandas as pd
import pytest
from project import Project
from stage_inputs import day_on_road, gathered, steady

from freeway_asm import demo
from freeway_asm.demo.simulation import simulate
from freeway_asm.screening.health import judge_health
from freeway_asm.screening.records import check_records

VALUES = ["count", "speed_kmh", "occupancy"]
PLANTED = {
    ("S01", "1"): "no_data",
    ("S01", "2"): "insufficient_data",
    ("S02", "1"): "card_off",
    ("S02", "2"): "high_occupancy",
    ("S03", "1"): "intermittent",
    ("S03", "2"): "impossible_count",
    ("S04", "1"): "zero_speed",
    ("S04", "2"): "repeated_values",
    ("S05", "1"): "constant",
    ("S05", "2"): "no_vehicles",
    ("S06", "1"): "impossible_speed",
    **{("S09", lane): "speed_bias" for lane in "123"},
    **{("S12", lane): "count_bias" for lane in "123"},
    **{("S23", lane): "no_data" for lane in "123"},
}


@pytest.fixture(scope="module")
def traffic():
    """Ten hours from 05:00, with a jam."""
    return simulate(
        np.interp(np.arange(600), [0, 100, 120, 200, 220], [500, 900, 1720, 1720, 800]),
        np.arange(0.5, 11.6, 0.5),
        seed=2,
    )


def table(traffic):
    return demo.as_records(traffic, pd.Timestamp("2024-05-06 05:00")).astype({"count": float})


def run(project, traffic, frame, *flags, stations=None):
    project.write("stations.csv", (demo.as_stations(traffic) if stations is None else stations).to_csv(index=False))
    return project.run(frame.to_csv(index=False), *flags, header="")


def verdicts(project):
    return {
        row[:2]: row[2]
        for row in project.rows("select station, lane, verdict from detector_health where verdict <> 'good'")
    }


@pytest.fixture(scope="module")
def planted(traffic, tmp_path_factory):
    frame = table(traffic)
    hour, minute = frame.timestamp.dt.hour, frame.timestamp.dt.minute

    def at(station, lane=None):
        return (frame.station == station) & ((frame.lane == lane) | (lane is None))

    frame.loc[at("S02", 1), VALUES] = 0
    frame.loc[at("S02", 2), VALUES] = 0, 0, 1
    frame.loc[at("S03", 1) & (minute % 10 == 0), "count"] = 0
    frame.loc[at("S03", 2) & (minute % 10 == 0), "count"] = 120
    frame.loc[at("S04", 1), "speed_kmh"] = 0
    frame.loc[at("S04", 2) & hour.between(10, 11), VALUES] = 12, 97, 0.06
    frame.loc[at("S05", 1), "occupancy"] = 0.08
    frame.loc[at("S05", 2) & (hour >= 10), VALUES] = 0
    frame.loc[at("S06", 1), "speed_kmh"] = 255
    frame.loc[at("S09"), "speed_kmh"] *= 0.75
    frame.loc[at("S12"), "count"] *= 1.2
    project = Project(tmp_path_factory.mktemp("planted"))
    run(project, traffic, frame[~(at("S01", 1) | at("S23") | (at("S01", 2) & (hour >= 9)))])
    return project


def test_each_fault_gets_its_verdict_and_no_other_lane_is_accused(planted):
    assert verdicts(planted) == PLANTED
    assert planted.rows("select count(*), count(evidence) from detector_health") == [(69, 69)]


def test_faulty_lanes_are_stored_but_not_used(planted, traffic):
    assert planted.value("select count(*) from raw_records where station = 'S09'") == 1800
    assert planted.value("select count(*) from station_intervals where station = 'S09'") == 0
    assert planted.value("select count(*) from validation_breakdowns where label = 'S09'") == 0
    assert planted.value("select avg(flow_vph) from station_intervals where station = 'S02'") == pytest.approx(
        60 * traffic.count[1].sum(axis=0).mean(), rel=0.03
    )


@pytest.mark.parametrize("cut", ["whole", "no occupancy", "the jam alone"])
def test_a_healthy_road_with_a_bottleneck_is_not_accused(project, traffic, cut):
    frame = table(traffic)
    frame = {
        "no occupancy": frame.drop(columns="occupancy"),
        "the jam alone": frame[frame.timestamp.dt.hour.between(7, 8)],
    }.get(cut, frame)
    run(project, traffic, frame)
    assert verdicts(project) == {} and project.rows("from notices") == []


def test_an_operator_overrules_the_checks_for_a_range_of_dates(project, traffic):
    frame = table(traffic).drop(columns="occupancy")
    frame.loc[frame.station.isin(["S02", "S03"]) & (frame.lane == 1), "count"] = 0
    project.configure(
        '[[detectors]]\nstation = "S02"\nlane = 1\naction = "keep"\n'
        '[[detectors]]\nstation = "S07"\naction = "exclude"\nfrom = 2024-05-06\nto = 2024-05-06\n'
        '[[detectors]]\nstation = "S08"\naction = "exclude"\nfrom = 2024-05-07\n'
    )
    run(project, traffic, frame)
    assert verdicts(project) == {("S03", "1"): "card_off"} | {("S07", lane): "excluded" for lane in "123"}


def test_a_wrong_direction_and_a_wrong_unit_are_warned_of(project, traffic):
    result = run(project, traffic, table(traffic), stations=demo.as_stations(traffic).assign(travel="decreasing"))
    assert 'Check travel in the stations file: it may be "increasing"' in result.err
    assert "km/h read as mph" in run(project, traffic, table(traffic).rename(columns={"speed_kmh": "speed_mph"})).err


def test_single_loops_get_an_estimated_speed_that_is_never_truth(project, traffic):
    frame = table(traffic)
    frame.loc[frame.station == "S15", "speed_kmh"] = np.nan
    run(project, traffic, frame)
    assert project.rows("select distinct station, flag from raw_records where estimated_speed_kmh > 0") == [
        ("S15", "estimated_speed")
    ]
    estimate = np.array(
        project.rows("select speed_kmh from station_intervals where station = 'S15' order by start_time"),
        float,
    )[:, 0]
    assert np.nanmean(np.abs(estimate - traffic.speed_kmh[14])) < 8
    assert project.rows(
        "select distinct quantity from validation_breakdowns where label = 'S15' and n > 9 order by 1"
    ) == [("flow_vph",), ("lane_flow_vph",)]


def test_the_two_faulty_stations_of_the_a5_are_found(project, real_data):
    road = real_data / "corridors" / "a5-south"
    project.call("run", road / "2001-06-11.csv.gz", "--stations", road / "stations.csv")
    assert {(station, verdict) for (station, _), verdict in verdicts(project).items()} == {
        ("D18", "speed_bias"),
        ("D19", "count_bias"),
    }


def test_the_stage_gives_a_verdict_for_each_lane_that_should_be_there():
    day = day_on_road(detectors=[{"station": "a", "lane": "Lane 2", "action": "exclude"}])
    rows = [row for row in steady() if row[:2] != ("b", 1)]
    health = judge_health(day, check_records(day, gathered(rows)).raw_records)
    assert health.log_line() == "2 of 6 lanes are excluded: a lane 2 (excluded), b lane 1 (no_data)."
