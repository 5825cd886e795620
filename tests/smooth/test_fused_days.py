"""Days with probes, from their files to the report. The simulated traffic is the truth."""

import shutil
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from project import Project

from freeway_asm import demo, open_store
from freeway_asm.reconstruction import probe_reach
from freeway_asm.reconstruction.fields import Fields
from freeway_asm.reconstruction.fusing import grid_settings
from freeway_asm.reconstruction.probes import Points, Probes, Segments
from freeway_asm.report.plotting import _on_even_times
from freeway_asm.settings import CorridorSettings, Grid

START = pd.Timestamp("2024-05-06 07:00")
FEW_STATIONS = ["S03", "S12", "S21"]  # at km 1.5, 6 and 10.5


def speed_error(project, traffic, day="2024-05-06"):
    """In the cells between the stations, against distance driven over time spent."""
    with project.client() as connection:
        grid = connection.sql(f"select position_km, epoch(time) as s, speed_kmh from grid where day = '{day}'").df()
    start_s = pd.Timestamp(f"{day} 07:00", tz="Europe/Amsterdam").timestamp()
    field = grid.assign(s=grid.s - start_s).pivot_table("speed_kmh", "position_km", "s").loc[1.5:10.5]
    truth = pd.DataFrame((traffic.true_speed_kmh[1:] + traffic.true_speed_kmh[:-1]) / 2, columns=traffic.time_s)
    truth.index = (traffic.true_km[1:] - 0.05).round(1)
    field = field.T.groupby(field.columns // 60 * 60 + 30).mean().T
    return float(np.sqrt(np.nanmean((field - truth) ** 2)))


@pytest.fixture(scope="module")
def days(tmp_path_factory, rush_hour):
    """The same traffic four times: with three stations, with those and probes, and on other roads with only probes
    and only segment speeds."""
    project = Project(tmp_path_factory.mktemp("fused"))
    stations = demo.as_stations(rush_hour)
    project.write("stations.csv", stations[stations.station.isin(FEW_STATIONS)].to_csv(index=False))
    for start in (START, START + pd.Timedelta(days=2)):
        records = demo.as_records(rush_hour, start)
        project.write(f"inbox/{start.day}.csv", records[records.station.isin(FEW_STATIONS)].to_csv(index=False))
    project.write("inbox/probes.csv", demo.as_probes(rush_hour, START + pd.Timedelta(days=2)).to_csv(index=False))
    alone = demo.as_probes(rush_hour, START + pd.Timedelta(days=4))
    alone = alone.assign(freeway="Falling", position_km=50 - alone.position_km)
    project.write("inbox/alone.csv", alone.to_csv(index=False))
    hours = rush_hour.true_hours.reshape(12, 10, -1, 5)
    km = np.nan_to_num(rush_hour.true_speed_kmh).reshape(hours.shape) * hours
    rows = [
        f"{START + pd.Timedelta(days=6, minutes=5 * slot)},Segments,E,"
        f"{at},{at + 1},{km[at, :, slot].sum() / spent:.1f}\n"
        for (at, slot), spent in np.ndenumerate(hours.sum(axis=(1, 3)))
        if spent
    ]
    project.deliver("segments.csv", "".join(rows), "timestamp,freeway,direction,from_km,to_km,speed_kmh\n")
    project.call("backfill")
    return project


def test_probes_bring_the_field_nearer_the_truth_and_leave_the_flows_alone(days, rush_hour):
    assert days.rows("select method from freeway_days order by day") == [("asm",), *[("fused",)] * 3]
    assert speed_error(days, rush_hour, "2024-05-08") < 0.6 * speed_error(days, rush_hour)
    flows = "select count(flow_vph), sum(flow_vph::decimal(18, 1)) from grid where day = '2024-05-0{}'"
    assert days.rows(flows.format(6)) == days.rows(flows.format(8))
    ends = "select min(position_km) < 0.5, max(position_km) > 11.5 from grid where day = '2024-05-08'"
    assert days.rows(ends) == [(True, True)]
    between = (
        "select avg(support) from grid where position_km = 3.8 and freeway = 'Simulated' group by day order by day"
    )
    (without,), (with_probes,) = days.rows(between)
    assert without == pytest.approx(1 - 2.2 / 3, abs=0.01) and with_probes > 0.9


def test_withheld_trips_score_each_source_on_the_same_points(days):
    scores = "select method, n, {} from validation_scores where (day, scheme, quantity, regime) = "
    scores += "('2024-05-08', 'trips', '{}', 'all') order by method"
    for measure, quantity in (("rmse", "speed_kmh"), ("mae", "trip_time_percent")):
        methods, counts, (detectors, fused, probes) = zip(*days.rows(scores.format(measure, quantity)))
        assert methods == ("detectors", "fused", "probes") and len(set(counts)) == 1 and counts[0] > 30
        assert max(fused, probes) < 0.9 * detectors
    points = days.value("select count(*) from probe_records where day = '2024-05-08' and flag is null")
    assert 0.15 < days.rows(scores.format("rmse", "speed_kmh"))[0][1] / points < 0.25


@pytest.mark.parametrize(("road", "ends"), [("Falling", (49, 39)), ("Segments", (1, 11))])
def test_a_road_without_detectors_has_speed_jams_and_travel_times(days, rush_hour, road, ends):
    day = f"from freeway_days where freeway = '{road}'"
    assert days.rows(f"select trust, vehicle_km, delay_veh_h {day}") == [("good", None, None)]
    head_km = days.value(f"select arg_max(head_km, max_length_km) from jams where freeway = '{road}'")
    assert abs(head_km - ends[0]) == pytest.approx(9, abs=0.8)  # the bottleneck is at km 10
    lines = days.call("travel-time", "--freeway", road, "--from-km", ends[0], "--to-km", ends[1]).out.splitlines()[1:]
    start_s, end_s = rush_hour.trips_s.T
    errors = [
        float(seconds) / np.mean((end_s - start_s)[near]) - 1
        for departure, seconds in (line.split(",") for line in lines)
        if seconds
        and (near := abs(start_s - (int(departure[11:13]) - 7) * 3600 - int(departure[14:16]) * 60) < 60).any()
    ]
    assert len(errors) > 25 and np.mean(np.abs(errors)) < 0.06
    assert "only probes" in days.call("forecast", "--freeway", road, expect=1).err
    assert np.isfinite(open_store(days.store).grid(road).speed_kmh).any()


def test_figures_and_exports_serve_a_road_without_detectors(days, tmp_path):
    days.call("plot", "--freeway", "Falling", "--out", tmp_path / "map.png")
    assert (tmp_path / "map.png").stat().st_size > 20_000
    refusal = days.call("plot", "--freeway", "Falling", "--kind", "diagram", "--out", tmp_path / "no.png", expect=1)
    assert "only probes" in refusal.err
    alone, mixed = (open_store(days.store).grid(road).attrs for road in ("Falling", "Simulated"))
    assert alone["method"] == "fused" and alone["source"].endswith("from probe records")
    assert mixed["method"] == "asm fused" and mixed["source"].endswith("from detector and probe records")


@pytest.mark.parametrize("step_s", [60, 180])
def test_a_map_of_days_with_different_steps_shows_each_cell_for_its_own_time(step_s):
    time_s = np.array([90.0, 270, 750, 810])  # two cells of 180 s, a gap, and two of 60 s
    fields = Fields(1, np.zeros(1), time_s, step_s, {"speed_kmh": np.array([[1.0, 2, 3, 4]])})
    image, edges_s = _on_even_times(fields, "speed_kmh")
    assert np.nan_to_num(image).tolist() == [[1, 1, 1, 2, 2, 2, 0, 0, 0, 0, 0, 0, 3, 4]]
    assert edges_s.tolist() == [0, 840]


def test_another_method_leaves_the_probes_out_where_there_are_detectors(days, tmp_path):
    project = Project(tmp_path)
    shutil.copytree(days.folder, tmp_path, dirs_exist_ok=True)
    project.call("backfill", "--method", "asm", "--to", date(2024, 5, 10))
    speeds = "select count(*), sum(speed_kmh::decimal(18, 2)) from grid where day = '2024-05-0{}'"
    assert project.rows(speeds.format(8)) == days.rows(speeds.format(6))
    assert project.rows("select method, trust from freeway_days where freeway = 'Falling'") == [("asm", "good")]


def test_probes_that_the_fusion_leaves_out_mark_the_day(days, rush_hour, tmp_path):
    assert days.rows("from notices where kind = 'fusion'") == []
    project = Project(tmp_path)
    for name in ("stations.csv", "inbox/6.csv"):
        project.write(name, (days.folder / name).read_text())
    probes = demo.as_probes(rush_hour, START)
    shuffled = probes.assign(speed_kmh=np.random.default_rng(0).permutation(probes.speed_kmh))
    project.write("inbox/probes.csv", shuffled.to_csv(index=False))
    project.call("backfill")
    assert "were left out" in project.value("select message from notices where kind = 'fusion'")
    assert project.value("select trust from freeway_days") == "check"
    assert speed_error(project, rush_hour) < 1.02 * speed_error(days, rush_hour)


@pytest.mark.parametrize(("interval_s", "step_s"), [(20, 20), (60, 60), (90, 45), (300, 60), (67, 67)])
def test_probes_divide_a_long_interval_into_equal_steps(interval_s, step_s):
    probes = Probes(Points(*map(np.array, ([1.0], [90.0], [80.0], [0]))), Segments(*np.empty((5, 0))), (0, 86400))
    assert grid_settings(CorridorSettings(), SimpleNamespace(bin_s=interval_s), probes).step_s == step_s


def test_support_falls_with_the_distance_from_the_nearest_probe():
    point = Points(*map(np.array, ([1.0], [-90.0], [80.0], [0])))  # before midnight
    segment = Segments(*map(np.array, ([5.0], [6.0], [1200.0], [1500.0], [80.0])))
    along_km, time_s = np.arange(0, 100) / 10, np.arange(30, 3000, 60.0)
    found = probe_reach.nearness(Probes(point, segment, (0, 86400)), along_km, time_s, 60, Grid())
    km, seconds = along_km[:, None], time_s
    to_point = np.abs(km - 1) / 3 + (seconds + 90) / 600
    to_segment = np.abs(km - np.clip(km, 5, 6)) / 3 + np.abs(seconds - np.clip(seconds, 1230, 1470)) / 600
    assert found == pytest.approx(np.clip(1 - np.minimum(to_point, to_segment), 0, 1), abs=1e-5)
