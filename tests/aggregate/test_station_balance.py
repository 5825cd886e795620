"""The net inflow between neighbours, against values worked out by hand."""

from dataclasses import replace

import pytest
from stage_inputs import EIGHT_S, day_on_road, gathered

from freeway_asm.screening.cross_sections import aggregate
from freeway_asm.screening.health import judge_health
from freeway_asm.screening.records import check_records
from freeway_asm.screening.usual_balance import UsualBalance, UsualStation

COUNTS = {"a": 10, "b": 12, "c": 9}  # in each of two lanes, a minute: 1,200, 1,440 and 1,080 veh/h, a km apart
DAY = day_on_road(health={"enabled": False})


def records(speed=lambda minute: 100, absent=lambda station, lane, minute: False):
    return [
        (station, lane, minute, count, speed(minute))
        for minute in range(15)
        for station, count in COUNTS.items()
        for lane in (1, 2)
        if not absent(station, lane, minute)
    ]


def balance(rows, column="net_inflow_vph", day=DAY):
    """By pair, and minute after 08:00."""
    raw_records = check_records(day, gathered(rows)).raw_records
    found = aggregate(day, raw_records, judge_health(day, raw_records)).station_balance.to_pylist()
    return {
        (row["upstream"] + row["downstream"], (row["start_time"].timestamp() - EIGHT_S) / 60): row[column]
        for row in found
    }


def throughout(**pairs):
    return {(pair, minute): value for pair, value in pairs.items() for minute in (0, 5, 10)}


def test_pairs_follow_the_direction_of_travel():
    assert balance(records()) == throughout(ab=240, bc=-360)
    backwards = replace(DAY, stations=tuple(replace(station, travel="decreasing") for station in DAY.stations))
    assert balance(records(), day=backwards) == throughout(cb=360, ba=-240)


def test_vehicles_that_stay_between_the_stations_have_flowed_in():
    """At half the speed, a to b holds 26.4 vehicles instead of 13.2, and b to c 25.2 instead of 12.6."""
    slowing = records(speed=lambda minute: 100 if minute < 7 else 50)
    expected = throughout(ab=240, bc=-360) | {("ab", 5): 240 + 13.2 * 12, ("bc", 5): -360 + 12.6 * 12}
    assert balance(slowing) == pytest.approx(expected)


def test_a_change_at_the_edge_of_a_period_is_stored_once():
    stored = balance(records(speed=lambda minute: 100 if minute < 5 else 50), "storage_change_vph")
    assert [stored["ab", minute] / 12 for minute in (0, 5, 10)] == pytest.approx([6.6, 6.6, 0])


@pytest.mark.parametrize("lanes", [(1, 2), (1,)], ids=["missing", "estimated"])
def test_a_station_is_bridged_while_it_is_not_measured(lanes):
    rows = records(absent=lambda station, lane, minute: station == "b" and lane in lanes and minute >= 10)
    expected = {("ab", 0): 240, ("ab", 5): 240, ("bc", 0): -360, ("bc", 5): -360, ("ac", 10): -120}
    assert balance(rows) == expected


def test_a_period_with_too_few_counts_has_no_net_inflow():
    rows = records(absent=lambda station, lane, minute: station == "c" and minute in (1, 2, 7))
    assert balance(rows) == throughout(ab=240, bc=-360) | {("bc", 0): None}
    assert balance(rows, "coverage") == throughout(ab=1, bc=1) | {("bc", 0): 0.6, ("bc", 5): 0.8}


def test_speeds_alone_have_no_balance():
    assert balance([(*row[:3], None, row[4]) for row in records()]) == {}


def test_the_usual_inflow_is_its_usual_share_of_the_flow_upstream():
    levels = {"a": (0, 2000), "b": (1, 2200), "c": (2.5, 2000)}  # c has moved since
    stations = {name: UsualStation(km, 2, [vph] * 24, [None] * 24, [None, 100]) for name, (km, vph) in levels.items()}
    day = replace(DAY, usual_balance=UsualBalance(stations, (DAY.key.day,)).to_dict())
    assert balance(records(), "usual_net_inflow_vph", day) == pytest.approx(throughout(ab=120, bc=None))
    assert balance(records(), "usual_net_inflow_vph") == throughout(ab=None, bc=None)
