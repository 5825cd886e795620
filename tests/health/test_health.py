"""Faults planted in a simulated day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from project import Project
from stage_inputs import EIGHT_S, day_on_road, gathered, steady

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
    assert health.log_line() == (
        "2 of 6 lanes have faults, and 2 are excluded all day: a lane 2 (excluded), b lane 1 (no_data)."
    )


class Road:
    """Seven simulated stations of three lanes, from 08:00, in arrays of (station, lane, interval) to be changed.

    A lane has about 20 vehicles a minute at about 100 km/h.
    """

    def __init__(self, hours=6, interval_s=60):
        random, shape = np.random.default_rng(0), (7, 3, 3600 * hours // interval_s)
        self.interval_s, self.day = interval_s, day_on_road("abcdefg", lanes=3)
        self.start_s = EIGHT_S + interval_s * np.arange(shape[2])
        self.count = (random.integers(14, 27, shape[2]) + random.integers(-3, 4, shape)) * interval_s / 60
        self.speed_kmh = random.integers(95, 106, shape).astype(float)
        self.occupancy = np.full(shape, np.nan)

    def measure_occupancy(self):
        self.occupancy = self.count * 6.7 / (self.speed_kmh / 3.6) / self.interval_s

    def health(self):
        place, lane, interval = np.indices(self.count.shape).reshape(3, -1)
        records = pd.DataFrame({name: getattr(self, name).ravel() for name in VALUES}).assign(
            station=np.array(list("abcdefg"))[place],
            lane=(lane + 1).astype(str),
            start_s=self.start_s[interval],
            interval_s=self.interval_s,
        )
        records = records.assign(
            part=1, line=records.index, flow_vph=np.nan, imputed=False, source_file="day.csv", interval_stated=True
        )
        return judge_health(self.day, check_records(self.day, pa.Table.from_pandas(records)).raw_records)

    def outages(self):
        return [
            f"{outage.station}{outage.lane} {outage.start_time:%H:%M}-{outage.end_time:%H:%M} {outage.verdict}"
            for outage in self.health().outages
        ]


TEN_TO_ELEVEN = slice(120, 180)


@pytest.mark.parametrize(
    ("quantity", "factor", "verdict"),
    [
        ("count", 0, "no_vehicles"),
        ("count", -1, "impossible_count"),
        ("count", 0.5, "count_bias"),
        ("count", 2, "count_bias"),
        ("speed_kmh", 0, "zero_speed"),
        ("speed_kmh", 0.6, "speed_bias"),
    ],
)
def test_a_fault_of_an_hour_costs_that_hour(quantity, factor, verdict):
    road = Road()
    getattr(road, quantity)[3, 1, TEN_TO_ELEVEN] *= factor
    assert road.outages() == [f"d2 10:00-11:00 {verdict}"]
    assert all(lane.used for lane in road.health().lanes)


def test_of_two_levels_that_last_equally_long_the_one_unlike_the_neighbours_is_faulty():
    road = Road()
    road.count[3, 1, :180] *= 0.5
    assert road.outages() == ["d2 08:00-11:00 count_bias"]


@pytest.mark.parametrize("share", [0.5, 1])
def test_vehicles_that_change_lanes_are_no_fault(share):
    road = Road()
    moved = share * road.count[3, 0, TEN_TO_ELEVEN]
    road.count[3, :, TEN_TO_ELEVEN] += np.array([[-1], [0.5], [0.5]]) * moved
    assert road.outages() == []


def test_counts_that_change_gradually_or_at_an_end_of_the_road_are_no_fault():
    road = Road()
    road.count[3, 2] *= np.interp(np.arange(360), [60, 180, 300], [1, 0.5, 1])
    road.count[0, 2, TEN_TO_ELEVEN] *= 0.5
    assert road.outages() == []


def test_a_queue_in_one_lane_is_no_fault():
    unsteady, covering = Road(), Road()
    unsteady.speed_kmh[3, 2, TEN_TO_ELEVEN] = np.repeat([30, 60, 45, 25, 55, 40], 10) + np.arange(60) % 3
    covering.speed_kmh[3, 2, TEN_TO_ELEVEN] *= 0.6
    covering.measure_occupancy()
    assert unsteady.outages() == covering.outages() == []


@pytest.mark.parametrize(
    ("stations", "moved", "accused"), [([3], 0.4, ["d1"]), ([3, 4], 0.4, []), ([3, 4], 0, ["d1", "e1"])]
)
def test_a_lane_that_empties_at_two_stations_is_closed_unless_its_vehicles_vanish(stations, moved, accused):
    road = Road()
    road.count[stations, 1, TEN_TO_ELEVEN] += moved * road.count[stations, 0, TEN_TO_ELEVEN]
    road.count[stations, 0, TEN_TO_ELEVEN] = 0
    assert road.outages() == [f"{lane} 10:00-11:00 no_vehicles" for lane in accused]


@pytest.mark.parametrize(("lane", "expected"), [(0, ["d1 08:00-14:00 no_data"]), (2, [])])
def test_on_a_narrower_road_a_silent_lane_is_faulty_only_if_it_runs_through(lane, expected):
    """Only d has a third lane, and its two working lanes carry as much as its neighbours do."""
    road = Road()
    narrow = [station if station.station == "d" else replace(station, lanes=2) for station in road.day.stations]
    road.day = replace(road.day, stations=tuple(narrow))
    for values in (road.count, road.speed_kmh):
        values[[0, 1, 2, 4, 5, 6], 2] = values[3, lane] = np.nan
    assert road.outages() == expected


def test_a_dead_lane_is_found_though_no_neighbour_is_whole():
    road = Road()
    road.count[3, 0] = 0
    road.speed_kmh[[0, 1, 2, 4, 5, 6], 2] = 255
    assert [outage for outage in road.outages() if outage[0] == "d"] == ["d1 08:00-14:00 card_off"]


def test_a_standstill_is_traffic():
    road = Road()
    road.measure_occupancy()
    road.count[2:5, :, 120:150], road.occupancy[2:5, :, 120:150] = 0, 0.95
    health = road.health()
    assert not health.outages
    assert [(each.station, each.from_s - EIGHT_S, each.until_s - EIGHT_S) for each in health.standstills] == [
        (station, 7200, 9000) for station in "cde"
    ]


def test_an_empty_stretch_is_a_closure():
    road = Road()
    road.count[2:5, :, TEN_TO_ELEVEN] = 0
    health = road.health()
    assert not health.outages and "from km 2 to 4, from 10:00 to 11:00" in health.notices[0].message


@pytest.mark.parametrize(("copy", "accused"), [(5, "bf"), (2, "")])
def test_copied_counts_are_faulty_unless_the_stations_are_next_to_each_other(copy, accused):
    road = Road()
    road.count[copy] = road.count[1]
    assert road.outages() == [f"{station}{lane} 08:00-14:00 repeated_values" for station in accused for lane in "123"]


@pytest.mark.parametrize(("share", "accused"), [(0.25, "123"), (0.5, "")])
def test_a_station_with_under_a_third_of_the_flow_on_both_sides_is_left_out(share, accused):
    """A ramp lies between its neighbours, so that they do not agree with each other."""
    road = Road()
    road.count[3] *= share
    road.count[4:] *= 1.2
    assert road.outages() == [f"d{lane} 08:00-14:00 count_bias" for lane in accused]


@pytest.mark.parametrize(("earlier_h", "accused"), [(0, "123"), (8, "")])
def test_the_shape_of_a_night_accuses_no_station(earlier_h, accused):
    road = Road(hours=5)
    road.start_s -= 3600 * earlier_h
    road.count[3] *= np.linspace(0.45, 1.55, 300)
    assert [outage.split()[::2] for outage in road.outages()] == [[f"d{lane}", "unlike_neighbours"] for lane in accused]


def test_three_records_of_five_minutes_show_a_fault():
    road = Road(interval_s=300)
    road.measure_occupancy()
    road.count[3, 1, [24, 26, 28]] = 0
    assert road.outages() == ["d2 10:00-10:25 intermittent"]
