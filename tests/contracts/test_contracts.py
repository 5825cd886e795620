import numpy as np
import pandas as pd
import pytest
from project import records
from stage_inputs import day_on_road, gathered, steady

from freeway_asm.screening import contracts, suites
from freeway_asm.screening.contracts import ContractResult, ContractResults
from freeway_asm.screening.records import check_records

GOOD = {
    "stations": {
        "station": ["a", "b"],
        "position_km": [1, 2],
        "lanes": 2,
        "travel": "increasing",
        "from_first_km": [0, 1],
        "gap_km": [None, 1],
    },
    "raw_records": {
        "interval_s": [60, 60],
        "count": 5,
        "vehicle_speed_kmh": 90,
        "occupancy": 0.1,
        "impossible_count": 0,
    },
    "station_intervals": {
        "speed_kmh": [90, 80],
        "flow_vph": 900,
        "lane_flow_vph": 450,
        "lane_density_vpkm": 5,
    },
    "grid": {
        "speed_kmh": [90, 80],
        "flow_vph": 900,
        "lane_density_vpkm": 5,
        "congestion_weight": 0.1,
        "support": 1,
    },
}
BREAKING = {
    "has_rows": None,
    "position_known": {"position_km": np.nan},
    "station_unique": {"station": "a"},
    "one_way_of_travel": {"travel": ["increasing", "decreasing"]},
    "length_plausible": {"from_first_km": 5000},
    "position_unique": {"position_km": 1},
    "lanes_plausible": {"lanes": 20},
    "spacing_within_3_km": {"gap_km": 4},
    "interval_known": {"interval_s": np.nan},
    "interval_plausible": {"interval_s": 1},
    "has_counts": {"count": np.nan},
    "most_counts_possible": {"impossible_count": 1},
    "most_speeds_possible": {"vehicle_speed_kmh": 900},
    "counts_possible": {"impossible_count": [0, 1]},
    "speeds_possible": {"vehicle_speed_kmh": [90, 255]},
    "occupancies_possible": {"occupancy": 7},
    "has_speeds": {"speed_kmh": np.nan},
    "speeds_physical": {"speed_kmh": -1},
    "flows_physical": {"flow_vph": -1},
    "lane_flows_plausible": {"lane_flow_vph": 5000},
    "densities_plausible": {"lane_density_vpkm": 300},
    "densities_physical": {"lane_density_vpkm": -1},
    "weight_is_a_share": {"congestion_weight": 2},
    "support_known": {"support": np.nan},
    "mostly_supported": {"speed_kmh": [90, np.nan]},
}


def results_of(table, frame):
    """A frame held to the built-in suite of a table."""
    suite = suites.suite(table)
    verdicts = contracts.verdicts(suite, frame)
    return ContractResults(tuple(ContractResult.of(item, verdicts[item.name]) for item in suite))


def failed(table, frame):
    return {row.expectation for row in results_of(table, frame) if not row.success}


@pytest.mark.parametrize(("table", "name"), [(table, item.name) for table in GOOD for item in suites.suite(table)])
def test_each_expectation_can_fail(table, name):
    frame = pd.DataFrame(GOOD[table])
    assert name in failed(table, frame.assign(**BREAKING[name]) if BREAKING[name] else frame[:0])


@pytest.mark.parametrize("table", GOOD)
def test_good_data_pass_but_empty_and_null_data_never(table):
    frame = pd.DataFrame(GOOD[table])
    assert not failed(table, frame)
    for nothing in (frame[:0], frame.where(np.zeros(frame.shape, bool))):
        assert results_of(table, nothing).failure


@pytest.mark.parametrize("table", ["raw_records", "grid"])
@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.7])
@pytest.mark.parametrize("rows", [300, 30_000])
def test_the_short_cuts_for_large_frames_change_no_result(table, share, rows, monkeypatch):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(GOOD[table]).astype(float).sample(rows, replace=True, random_state=0, ignore_index=True)
    frame = frame.mask(random.random(frame.shape) < share, -7 if table == "grid" else 9000).mask(
        random.random(frame.shape) < share
    )
    quick = results_of(table, frame)
    monkeypatch.setattr(contracts, "_SMALL", 10**9)
    assert quick == results_of(table, frame)


@pytest.mark.parametrize("table", ["raw_records", "station_intervals", "grid"])
@pytest.mark.parametrize("detail", ["BASIC", "COMPLETE"])
def test_prepared_expectations_answer_as_a_batch_does(table, detail):
    random = np.random.default_rng(0)
    good = pd.DataFrame(GOOD[table]).astype(float).sample(40, replace=True, random_state=0, ignore_index=True)
    mixed = good.mask(random.random(good.shape) < 0.3, -7).mask(random.random(good.shape) < 0.3)
    suite = suites.suite(table)
    for frame in (good, mixed, good + 9000, good * np.nan, good[:0]):
        np.testing.assert_equal(contracts._as_prepared(suite, frame, detail), contracts._by_batch(suite, frame, detail))


def test_great_expectations_is_asked_again_about_just_the_values_that_changed(monkeypatch):
    frame, asked, validate = pd.DataFrame(GOOD["stations"]), [], contracts._validate
    monkeypatch.setattr(contracts, "_remembered", {})
    monkeypatch.setattr(contracts, "_validate", lambda items, *more: asked.append(len(items)) or validate(items, *more))
    assert not failed("stations", frame) and not failed("stations", frame.copy())
    assert failed("stations", frame.assign(station="a")) == {"station_unique"}
    assert asked == [8, 0, 1]


def test_a_critical_failure_stops_that_day_alone_and_keeps_its_result(project):
    project.run(records() + "2024-05-06 08:30:00,a,1,5,255,0.1\n")
    assert project.rows("select expectation, unexpected_count from contract_results where not success") == [
        ("speeds_possible", 1)
    ]
    kept = ("grid", "station_intervals", "validation_scores")
    before = project.contents(kept)
    result = project.run(records(slower=-900) + records("2024-05-08 08:00"), expect=1)
    assert "A1 N 2024-05-06: raw_records breaks most_speeds_possible" in result.err
    assert project.contents(kept, "where day = '2024-05-06'") == before
    assert project.value("select count(*) from grid where day = '2024-05-08'") > 0
    assert project.value("select count(*) from contract_results where severity = 'critical' and not success") == 1
    assert "2024-05-06,failed" in project.call("status").out
    project.run(records() + "2024-05-06 08:30:00,a,1,5,255,0.1\n")
    assert project.contents(kept, "where day = '2024-05-06'") == before


def test_the_stage_flags_records_and_holds_them_to_their_contracts():
    rows = [*steady(), ("a", 1, 40, 500, 90), ("a", 1, 41, 5, 0)]
    checked = check_records(day_on_road(), gathered(rows))
    assert sorted(filter(None, checked.raw_records["flag"].to_pylist())) == ["impossible_count", "zero_speed"]
    assert checked.contracts.failure is None
    assert checked.log_line() == "2 of 182 records are flagged. Of 17 expectations, broken: counts_possible (warning)."
