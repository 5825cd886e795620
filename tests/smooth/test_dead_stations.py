"""Dead stations on a simulated road, whose queue ends at km 3.25, just after the station D that dies."""

import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from project import Project

from asm_core import travel_time
from freeway_asm import open_store
from freeway_asm.analysis import congestion
from freeway_asm.reconstruction import dead_stations, gridding, validation
from freeway_asm.reconstruction.calibration import calibrate
from freeway_asm.reconstruction.samples import Samples
from freeway_asm.road import Corridor
from freeway_asm.settings import CorridorSettings, Validation
from freeway_asm.store.entries import Calibration, from_json, to_json

SPEED, SETTINGS, ROAD = "speed_kmh", CorridorSettings(), Corridor("A1", "N")
FIRST, NEXT = date(2025, 3, 4), date(2025, 3, 5)
NAMES, KM, D = list("ZYABCDEFG"), 0.6 * np.arange(9), 5
TIME = 60.0 * np.arange(240) + 30


def day(seed):
    """For two hours A to C read 45 km/h, and D reads 25."""
    random = np.random.default_rng(seed)
    queue = np.interp(TIME - 300 * seed, (3000, 3300, 10200, 10500), (0, 1, 1, 0))
    speed = 105 - np.outer([0, 0, 60, 60, 60, 80, 10, 0, 0], queue) + random.normal(0, 1.5, (9, 240))
    flow = 120 * np.round(25 + np.sin(TIME / 900) + random.normal(0, 1, (9, 240)))
    values = {SPEED: speed, "flow_vph": flow, "lane_flow_vph": flow / 2, "lane_density_vpkm": flow / 2 / speed}
    return with_values(Samples(NAMES, 1, KM, TIME, 60, slice(0, 240), {}, {}), values)


def with_values(samples, values):
    return replace(samples, values=values, measured={name: np.isfinite(array) for name, array in values.items()})


def without(samples, *rows):
    is_dead = np.isin(np.arange(len(samples.stations)), rows)[:, None]
    return with_values(samples, {name: np.where(is_dead, np.nan, array) for name, array in samples.values.items()})


@pytest.fixture(scope="module")
def calibration():
    return from_json(Calibration, to_json(calibrate({ROAD.on(FIRST): day(0)}, "kriging")))


@pytest.fixture(scope="module")
def plain(calibration):
    """As an earlier release stored it."""
    return replace(calibration, station_history={})


def grid(samples, calibration, on=NEXT):
    completed = dead_stations.completed(samples, on, calibration)
    return gridding.reconstruct(samples, gridding.model_of(SETTINGS, calibration), SETTINGS.grid, completed)


def jams(samples, calibration):
    return congestion.jam_parts(grid(samples, calibration), samples.arguments(), SETTINGS.traffic, 105)


def trip_s(fields):
    return travel_time(fields.along_km, fields.time_s, fields.values["travel_speed_kmh"], 0, 4.8, 7000)[0]


def at_d(fields, name=SPEED):
    return fields.values[name][30, 80:150].mean()


@pytest.mark.parametrize("dead", [(D,), (D - 1, D)])
def test_the_bottleneck_and_the_travel_time_hold_when_stations_die(calibration, plain, dead):
    whole, rest = day(1), without(day(1), *dead)
    (true,), (kept,), (shifted,) = jams(whole, calibration), jams(rest, calibration), jams(rest, plain)
    assert abs(kept.head_km - true.head_km) < 0.11 and true.head_km - shifted.head_km > 0.25
    true_s = trip_s(grid(whole, calibration))
    assert trip_s(grid(rest, calibration)) == pytest.approx(true_s, rel=0.06)
    assert trip_s(grid(rest, plain)) < 0.88 * true_s
    density = at_d(grid(rest, calibration), "lane_density_vpkm")
    assert density == pytest.approx(at_d(grid(whole, calibration), "lane_density_vpkm"), rel=0.2)


def test_an_estimate_adds_no_support_and_narrows_no_band(calibration, plain):
    own, other = (grid(without(day(1), D, 7, 8), used).values for used in (calibration, plain))
    np.testing.assert_array_equal(own["support"], other["support"])
    assert np.isnan(own[SPEED]).any() and (np.isnan(own[SPEED]) == np.isnan(other[SPEED])).all()
    np.testing.assert_allclose(*(values["speed_high_kmh"] - values[SPEED] for values in (own, other)), atol=1e-3)


def test_an_estimate_confirms_no_jam(calibration):
    """C alone is slow, as a faulty station would be. The estimate for D is as slow as can be."""
    samples = without(day(1), D)
    samples.values[SPEED][2:4] = samples.values[SPEED][:2]
    sure = dead_stations.completed(without(day(1), D), NEXT, calibration)
    sure.values[SPEED][2:4] = samples.values[SPEED][:2]
    fields = gridding.reconstruct(samples, gridding.model_of(SETTINGS, calibration), SETTINGS.grid, sure)
    assert at_d(fields) < 40 and not congestion.jam_parts(fields, samples.arguments(), SETTINGS.traffic, 105)


def test_a_station_that_the_day_does_not_list_is_estimated_unless_another_took_its_place(calibration):
    whole = day(1)
    values = {name: np.delete(array, D, axis=0) for name, array in whole.values.items()}
    unlisted = replace(with_values(whole, values), stations=NAMES[:D] + NAMES[D + 1 :], along_km=np.delete(KM, D))
    assert at_d(grid(unlisted, calibration)) == at_d(grid(without(whole, D), calibration)) < 35
    renamed = replace(whole, stations=[name.replace("D", "new") for name in NAMES])
    assert dead_stations.completed(renamed, NEXT, calibration) is None


def test_history_fades_with_the_days_between_and_with_a_move(calibration, plain):
    rest = without(day(1), D)
    none = at_d(grid(rest, plain))
    fresh, later, earlier, old = (
        none - at_d(grid(rest, calibration, FIRST + timedelta(days))) for days in (0, 120, -120, 700)
    )
    assert later == earlier == pytest.approx(fresh / 2, rel=0.15) and old == 0

    def weights(moved_km):
        moved = replace(rest, along_km=KM + moved_km * (np.arange(9) == D))
        found = dead_stations.completed(moved, FIRST, calibration)
        return found and {span.weight for span in found.spans}

    assert [weights(km) for km in (0.01, 0.11, 0.25)] == [{1}, {0.5}, None]


def scores(samples, calibration, on=NEXT):
    settings = CorridorSettings(validation=Validation(schemes=["even_odd", "outage", "named"], withhold=["D"]))
    model, history = gridding.model_of(settings, calibration), dead_stations.with_history(samples, on, calibration)
    return validation.validate(ROAD.on(on), "UTC", samples, model, settings, history)


def test_history_enters_no_other_scheme_and_no_estimate_is_truth(calibration, plain):
    samples = without(day(1), 2)
    own, other = scores(samples, calibration), scores(samples, plain)
    assert [row for row in own.scores if row.scheme != "dead_station"] == other.scores
    assert scores(samples, calibration, FIRST).rmse_by_method == own.rmse_by_method
    assert "A" not in {row.label for row in own.breakdowns}
    rows = {
        row.method: row
        for row in own.scores
        if (row.scheme, row.quantity, row.regime) == ("dead_station", SPEED, "all")
    }
    assert {method: row.n for method, row in rows.items()} == {"history": 1440, "regression": 1440, "kriging": 1440}
    assert rows["history"].rmse < 0.4 * rows["kriging"].rmse


def test_the_scheme_never_scores_a_day_that_is_not_after_the_calibration(calibration):
    for on in (FIRST, FIRST - timedelta(1)):
        assert "dead_station" not in {run.scheme for run in scores(day(1), calibration, on).runs}


def records(samples, on):
    """Two lanes, of which the first is a tenth faster than their mean."""
    station, lane, column = np.indices((9, 2, 240)).reshape(3, -1)
    count, speed = (
        samples.values["flow_vph"][station, column] / 120,
        samples.values[SPEED][station, column] * (1.1 - 0.2 * lane),
    )
    rows = {
        "timestamp": pd.Timestamp(on) + pd.to_timedelta(360 + column, unit="min"),
        "station": np.array(NAMES)[station],
        "lane": lane + 1,
        "count": count,
        "speed_kmh": speed.round(1),
    }
    return pd.DataFrame(rows).dropna().to_csv(index=False)


def project_on_the_road(folder):
    project = Project(folder, "lanes = true\n")
    stations = pd.DataFrame(
        {"station": NAMES, "freeway": "A1", "direction": "N", "position_km": KM.round(1), "lanes": 2}
    )
    project.write("stations.csv", stations.to_csv(index=False))
    return project


def test_a_run_uses_the_history_of_stations_and_lanes_and_says_so(tmp_path):
    project = project_on_the_road(tmp_path)
    project.call("run", project.deliver("first.csv", records(day(0), FIRST), header=""))
    project.call("calibrate", "--method", "kriging")
    project.call("run", project.deliver("next.csv", records(without(day(1), D), NEXT), header=""))

    in_queue = f"day = '{NEXT}' and position_km = 3 and hour(time) = 6"
    assert project.value(f"select avg(speed_kmh) from grid where {in_queue} and minute(time) > 10") < 35
    lanes = project.rows(
        f"select avg(speed_kmh) from lane_grid where {in_queue} and minute(time) > 10 group by lane order by lane"
    )
    assert [speed for (speed,) in lanes] == pytest.approx([27.5, 22.5], abs=9)
    computed_now = open_store(project.store).grid(day=NEXT, lane=2).speed_kmh.sel(position_km=3)
    assert float(computed_now[71:120].mean()) == pytest.approx(lanes[1][0], abs=0.2)

    ((parameters, coverage),) = project.rows(f"select parameters, coverage from freeway_days where day = '{NEXT}'")
    spans = json.loads(parameters)["estimated_from_history"]
    assert {(span["station"], span["start_time"], span["end_time"]) for span in spans} == {
        ("D", f"{NEXT}T05:00:00+00:00", f"{NEXT}T09:00:00+00:00")
    }
    assert {span["lane"] for span in spans} == {None, "1", "2"} and coverage == pytest.approx(8 / 9)
    assert project.value(f"select count(*) from station_intervals where day = '{NEXT}' and station = 'D'") == 0
    page = (project.store / "reports" / "latest.html").read_text("utf-8")
    assert "Error if a station were dead all day" in page and "and not scored: D." in page


def test_history_does_not_bring_back_a_bias_that_only_a_short_day_let_pass(tmp_path):
    """F reads 75 km/h in traffic of 105. Forty minutes are too few for the health checks to tell."""
    project = project_on_the_road(tmp_path)
    for name, on, minutes in (("short.csv", FIRST, 40), ("long.csv", NEXT, 240)):
        samples = day(0)
        samples.values[SPEED][7] -= 30
        samples.values["flow_vph"][:] = 120 * np.round(samples.values["flow_vph"] / 200)  # light traffic
        samples.values[SPEED][:, minutes:] = np.nan
        project.deliver(name, records(samples, on), header="")
    project.call("backfill")
    verdicts = "select distinct day, verdict from detector_health where station = 'F' order by day"
    assert project.rows(verdicts) == [(FIRST, "good"), (NEXT, "speed_bias")]
    project.call("calibrate", "--method", "kriging")
    project.call("backfill")
    at_f = f"where day = '{NEXT}' and round(position_km, 2) = 4.2"
    for table in ("grid", "lane_grid"):
        assert project.value(f"select avg(speed_kmh) from {table} {at_f}") == pytest.approx(105, abs=6)
