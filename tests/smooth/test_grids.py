import json

import numpy as np
import pytest
from oracle import literal
from project import STATIONS, Project, records

from asm_core import Parameters


def arrays(project, query):
    """(positions, epoch seconds, values) from rows of those three."""
    x, t, z = np.array(project.rows(query), float).T
    (xs, row), (ts, column) = np.unique(x, return_inverse=True), np.unique(t, return_inverse=True)
    values = np.full((len(xs), len(ts)), np.nan)
    values[row, column] = z
    return xs, ts, values


@pytest.mark.parametrize("sign", [1, -1])
def test_the_stored_grid_and_scores_are_the_papers_across_midnight(project, sign):
    travel = "increasing" if sign > 0 else "decreasing"
    project.write("stations.csv", STATIONS.replace(",2\n", f",2,{travel}\n").replace("lanes", "lanes,travel"))
    project.run(records("2024-05-06 23:40", 40, slower=40), "--lanes")
    x, t, v = arrays(project, f"select {sign} * position_km, epoch(start_time) + 30, speed_kmh from station_intervals")
    flow = arrays(project, f"select {sign} * position_km, epoch(start_time), flow_vph from station_intervals")[2]
    at_km, at_s, grid = arrays(project, f"select {sign} * position_km, epoch(time), speed_kmh from grid")
    assert sorted(sign * at_km) == [tenth / 10 for tenth in range(10, 31)] and (at_s == t).all()
    np.testing.assert_allclose(grid, literal(x, t, v, at_km, at_s, Parameters())[0], atol=0.01)
    stored = arrays(project, f"select {sign} * position_km, epoch(time), flow_vph from grid")[2]
    np.testing.assert_allclose(stored, literal(x, t, v, at_km, at_s, Parameters(), flow)[0], atol=0.1)

    lane = arrays(
        project,
        f"select {sign} * position_km, epoch(start_time), speed_kmh from raw_records join stations "
        f"using (station, day) where lane = '2'",
    )[2]
    stored = arrays(project, f"select {sign} * position_km, epoch(time), speed_kmh from lane_grid where lane = '2'")[2]
    np.testing.assert_allclose(stored, literal(x, t, lane, at_km, at_s, Parameters())[0], atol=0.01)

    for method, p in (("asm", Parameters()), ("isotropic", Parameters().isotropic()), ("linear", None)):
        errors = []
        for at in (1, 2):
            rest = np.arange(4) != at
            line = [np.interp(x[at], x[rest], column) for column in v[rest].T]
            errors += list(((literal(x[rest], t, v[rest], [x[at]], t, p)[0][0] if p else line) - v[at])[:20])
        score = project.rows(
            f"select n, rmse, mae, bias from validation_scores where (method, quantity, regime, "
            f"day) = ('{method}', 'speed_kmh', 'all', '2024-05-06')"
        )
        assert score == [
            pytest.approx((40, np.sqrt(np.mean(np.square(errors))), np.mean(np.abs(errors)), np.mean(errors)), abs=1e-3)
        ]


def test_cells_far_from_data_are_null(project):
    project.write("stations.csv", STATIONS.replace(",3,", ",15,"))
    project.run(records() + records("2024-05-06 10:00"))
    cell = (
        "select speed_kmh is null, flow_vph is null, support from grid where position_km = {} "
        "and time = '2024-05-06 {}Z'"
    ).format
    assert project.rows(cell(1.6, "06:10:30")) == [(False, False, 1)]
    assert project.rows(cell(3.6, "06:10:30")) == [(False, False, 0.5)]
    assert project.rows(cell(8, "06:10:30")) == project.rows(cell(1.6, "07:10:30")) == [(True, True, 0)]


def test_each_grid_records_what_made_it(project):
    project.configure(
        '[corridors."a1/n"]\nsmoothing = { sigma_km = 0.3, c_free_kmh = inf }\ngrid = { step_km = 0.5, step_s = 20 }'
    )
    project.run(records())
    method, parameters = project.rows("select method, parameters from freeway_days")[0]
    assert method == "asm" and json.loads(parameters)["parameters"]["sigma_km"] == 0.3
    assert project.value("select count(*) from grid") == 5 * 90


def test_users_text_stays_text(tmp_path):
    project = Project(tmp_path / "it's [a] folder=1")
    project.write("stations.csv", STATIONS.replace("A1,N", "../../A'1\"*,=1+1"))
    project.call("run", project.deliver("o'clock [1].csv", records()))
    assert project.rows("select distinct freeway, direction, source_file from raw_records") == [
        ("../../A'1\"*", "=1+1", "o'clock [1].csv")
    ]
    assert (
        project.call("sql", "select distinct direction, -1 as n, null as x from grid").out
        == "direction,n,x\n'=1+1,-1,\n"
    )
    assert [path.name for path in tmp_path.iterdir()] == [project.folder.name]


@pytest.mark.parametrize(
    ("folder", "name", "zone", "asm", "linear"),
    [
        ("a13-south", "2022-06-21", "Europe/Amsterdam", 5.54, 4.83),
        ("i24-west", "2024-07-09", None, 12.14, 11.86),
    ],
)
def test_real_roads_score_as_an_independent_implementation_did(project, real_data, folder, name, zone, asm, linear):
    road = real_data / "corridors" / folder
    project.configure(timezone=zone)
    project.call("run", road / f"{name}.csv.gz", "--stations", road / "stations.csv")
    scores = dict(
        project.rows("select method, rmse from validation_scores where quantity = 'speed_kmh' and regime = 'all'")
    )
    assert (scores["asm"], scores["linear"]) == pytest.approx((asm, linear), abs=0.006)
    assert project.value("select count(*) from notices") == 0
