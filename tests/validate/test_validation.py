import json

import pytest

SPEED = "quantity = 'speed_kmh' and method = 'asm'"


def test_every_scheme_is_stored_with_its_breakdowns_and_repeats(simulated):
    flags = "--scheme", "even_odd", "--scheme", "thinning", "--scheme", "outage", "--withhold", "S05,S06"
    simulated.call("backfill", *flags)
    runs = {
        row[0]: row[1:]
        for row in simulated.rows(
            "select scheme, withheld_stations, spacing_km, outages from validation_runs where method = 'asm'"
        )
    }
    assert {scheme: len(run[0]) for scheme, run in runs.items()} == {
        "leave_one_out": 23,
        "even_odd": 21,
        "thinning_75": 6,
        "thinning_50": 11,
        "thinning_35": 15,
        "outage": 21,
        "named": 2,
    }
    assert runs["named"][0] == ["S05", "S06"] and runs["thinning_35"][1] == pytest.approx(11 / 7)
    assert len(json.loads(runs["outage"][2])) == 7
    assert (
        simulated.value(
            "select max(counts) from (select count(distinct n) as counts from validation_scores group by scheme, "
            "quantity, regime)"
        )
        == 1
    )

    def total(table, where):
        return simulated.rows(
            f"select sum(n), sum(n * rmse * rmse) from {table} where {SPEED} and scheme = 'leave_one_out' and {where}"
        )[0]

    headline = pytest.approx(total("validation_scores", "regime = 'all'"))
    assert total("validation_scores", "regime <> 'all'") == headline
    for dimension in (
        "dimension = 'hour'",
        "dimension = 'distance'",
        "dimension = 'station' and label not in ('S01', 'S23')",
    ):
        assert total("validation_breakdowns", dimension) == headline
    assert total("validation_breakdowns", "dimension = 'ends'") == pytest.approx(
        total("validation_breakdowns", "label in ('S01', 'S23')")
    )
    slow = simulated.value(
        "select count(*) from station_intervals where speed_kmh < 60 and station not in ('S01', 'S23')"
    )
    hits, misses = simulated.rows(
        "select hits, misses from validation_detection where scheme = 'leave_one_out' and method = 'asm'"
    )[0]
    assert hits + misses == slow and hits > 0

    tables = ("validation_runs", "validation_scores", "validation_breakdowns")
    before = simulated.contents(tables)
    simulated.call("backfill", "--force", *flags)
    assert simulated.contents(tables) == before


def test_a_calibration_is_used_can_be_bypassed_and_undone(simulated):
    paper = simulated.contents(["grid"])
    out = simulated.call("calibrate").out
    assert "Stored as version 1" in out and "c_cong = -1" in out
    assert "stale,the method or calibration changed" in simulated.call("status").out
    simulated.call("backfill")
    assert simulated.rows("select method, calibration from freeway_days") == [("kriging", 1)]
    assert simulated.value("select bool_and(speed_low_kmh <= speed_kmh and speed_kmh < speed_high_kmh) from grid")
    for quantity in ("speed_kmh", "flow_vph", "lane_density_vpkm"):
        scores = dict(
            simulated.rows(
                f"select method, rmse from validation_scores where quantity = '{quantity}' and regime = 'all'"
            )
        )
        assert scores["kriging"] < min(scores["asm"], scores["linear"])
    simulated.call("backfill", "--method", "asm")
    assert simulated.contents(["grid"]) == paper
    simulated.call("calibrate", "--method", "tuned_asm")
    assert "back to version 1" in simulated.call("calibrate", "--undo").out
    assert [line.split(",")[2:5] for line in simulated.call("calibrate", "--list").out.splitlines()[1:]] == [
        ["1", "True", "kriging"],
        ["2", "False", "tuned_asm"],
    ]
    assert "back to the paper's method" in simulated.call("calibrate", "--undo").out
    assert "Computed 0 " in simulated.call("backfill").out
    simulated.call("calibrate", "--undo", expect=2)
