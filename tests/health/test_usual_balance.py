"""Stations held against their usual balance, on a simulated road whose ramps hide a miscount from a single day."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from freeway_asm.road import Station
from freeway_asm.screening import unusual
from freeway_asm.screening.learning import learn
from freeway_asm.screening.readings import Readings
from freeway_asm.screening.usual_balance import UsualBalance
from freeway_asm.settings import Health

NAMES = "abcdefgh"
FLOWS = np.array([3000, 3000, 3600, 3600, 3000, 3900, 3900, 3300.0])  # e lies between an exit and an entry
SPEEDS = np.array([100, 100, 100, 85, 100, 100, 100, 100.0])  # d has a lower limit
BLOCKS = np.arange(32)  # from 06:00 to 14:00
MONDAY, TUESDAY, WEDNESDAY, THURSDAY, SATURDAY = (date(2024, 5, number) for number in (6, 7, 8, 9, 11))


def day(on=THURSDAY, flows=FLOWS, speeds=SPEEDS):
    stations = tuple(Station(name, "A1", "N", float(km), 3) for km, name in enumerate(NAMES))
    flow, speed = np.outer(flows, 1 + 0.3 * np.sin(BLOCKS / 5)), np.outer(speeds, np.ones(len(BLOCKS)))
    return Readings(on, stations, 900 * BLOCKS, 900, 6 + BLOCKS // 4, flow, speed)


def times(values, **factors):
    return values * [factors.get(name, 1) for name in NAMES]


USUAL = learn([day(MONDAY), day(TUESDAY)])


def findings(readings, usual=USUAL):
    return unusual.find(readings, usual, Health()).found


def verdicts(readings, usual=USUAL):
    return {finding.station: finding.verdict or "watch" for finding in findings(readings, usual)}


def test_the_levels_are_the_median_ratios_and_survive_json():
    usual = learn([day(MONDAY), day(TUESDAY, 0.5 * FLOWS), day(WEDNESDAY, times(FLOWS, c=2))])
    stored = UsualBalance.from_dict(json.loads(json.dumps(usual.to_dict())))
    levels = stored.flow_vph(day().stations, THURSDAY)
    assert stored == usual and np.isnan(levels[:, :6]).all()
    assert levels[:, 8] / levels[0, 8] == pytest.approx(FLOWS / 3000, abs=1e-3)
    assert stored.speed_kmh(day().stations)[:, 1] == pytest.approx(SPEEDS)


@pytest.mark.parametrize("station", "bcdfg")
@pytest.mark.parametrize(("factor", "words"), [(1.2, "20% more"), (0.7, "30% fewer")])
def test_a_miscount_accuses_its_station_alone(station, factor, words):
    (finding,) = findings(day(flows=times(0.9 * FLOWS, **{station: factor})))
    assert (finding.station, finding.verdict) == (station, "count_bias") and words in finding.evidence


def test_a_station_between_two_that_miscount_is_not_accused():
    assert verdicts(day(flows=times(FLOWS, d=1.3, f=1.3))) == {"d": "count_bias", "f": "count_bias"}


def test_a_miscount_is_found_across_a_station_that_is_out():
    assert verdicts(day(flows=times(FLOWS, c=1.2, d=np.nan))) == {"c": "count_bias"}


@pytest.mark.parametrize(("first", "expected"), [(16, [(16 * 900, np.inf)]), (27, [])])
def test_a_miscount_for_part_of_the_day_needs_enough_of_its_vehicles(first, expected):
    readings = day()
    readings.flow_vph[2, first:] *= 1.25
    assert [(finding.start_s, finding.end_s) for finding in findings(readings)] == expected


@pytest.mark.parametrize("after", range(7))
def test_a_ramp_that_closes_or_opens_accuses_none(after):
    is_behind = np.arange(8) > after
    for flows in (FLOWS - 900 * is_behind, FLOWS + 900 * is_behind, FLOWS * (1 - 0.4 * is_behind)):
        assert "count_bias" not in verdicts(day(flows=flows)).values()


def test_an_end_station_is_only_worth_watching():
    assert verdicts(day(flows=times(FLOWS, h=0.7), speeds=times(SPEEDS, a=0.7))) == {"a": "watch", "h": "watch"}


def test_ramps_may_carry_another_share_on_a_weekend_until_one_has_been_seen():
    busier_ramps = times(FLOWS, e=0.87)
    assert verdicts(day(THURSDAY, busier_ramps)) == {"e": "count_bias"}
    assert verdicts(day(SATURDAY, busier_ramps)) == {}
    assert verdicts(day(SATURDAY, times(FLOWS, c=1.3))) == {"c": "count_bias"}
    with_weekend = learn([day(MONDAY), day(SATURDAY, times(FLOWS, e=0.7))])
    assert verdicts(day(date(2024, 5, 12), times(FLOWS, e=0.7)), with_weekend) == verdicts(day(), with_weekend) == {}


def test_a_repaired_station_is_not_accused_for_leaving_its_faulty_past():
    usual = learn([day(MONDAY, times(FLOWS, c=1.25), times(SPEEDS, f=0.75))])
    assert verdicts(day(), usual) == {"c": "watch", "f": "watch"}
    assert all("repaired" in finding.evidence for finding in findings(day(), usual))


def test_a_fault_on_few_calibration_days_is_found_and_one_on_half_of_them_accuses_neither_half():
    faulty = day(WEDNESDAY, times(FLOWS, e=0.7))
    assert verdicts(faulty, learn([day(MONDAY), day(TUESDAY), faulty])) == {"e": "count_bias"}
    undecided = learn([day(MONDAY), faulty])
    assert verdicts(faulty, undecided) == verdicts(day(), undecided) == {}


def test_a_station_that_has_moved_starts_anew():
    moved = day(flows=times(FLOWS, e=0.7))
    moved = replace(
        moved, stations=tuple(replace(s, position_km=4.4) if s.station == "e" else s for s in moved.stations)
    )
    assert verdicts(moved) == {}
    assert verdicts(moved, learn([day(MONDAY), day(TUESDAY), moved])) == {}


def test_a_speed_bias_is_found_in_a_jam_that_lasts_all_the_delivery():
    assert verdicts(day(speeds=times(0.5 * SPEEDS, c=0.8))) == {"c": "speed_bias"}


def test_queues_are_no_speed_bias():
    assert verdicts(day(speeds=times(SPEEDS, c=0.4))) == {}
    assert verdicts(day(speeds=times(SPEEDS, a=0.7, b=0.7, c=0.7))) == {}
    for_hours = day()
    for_hours.speed_kmh[2, :20] *= 0.7
    assert verdicts(for_hours) == {}
