"""The setting `conserve`."""

from dataclasses import replace

import numpy as np
import pytest
from project import records

from asm_core import conserve
from freeway_asm.reconstruction import conserving, gridding
from freeway_asm.reconstruction.samples import Samples
from freeway_asm.settings import CorridorSettings

ON = CorridorSettings(conserve=True)
CHANGED = {"flow_vph", "lane_flow_vph", "lane_density_vpkm"}


def road(without=()):
    """Two lanes widen to three. Nothing is known from minute 20 to 50, and the road is closed from minute 70."""
    random, lanes = np.random.default_rng(0), np.array([[2], [2], [3]])
    speed, flow = random.uniform(80, 100, (3, 90)), random.uniform(2500, 3000, (3, 90))
    flow[:, 70:], flow[:, 20:50] = 0, np.nan
    values = {"flow_vph": flow, "lane_flow_vph": flow / lanes, "lane_density_vpkm": flow / lanes / speed}
    values = {name: array for name, array in values.items() if name not in without}
    values["speed_kmh"] = np.where(flow > 0, speed, np.nan)
    return Samples(list("abc"), 1, np.arange(3.0), 30 + 60.0 * np.arange(90), 60, slice(0, 90), values, {})


def plain(samples):
    return gridding.reconstruct(samples, gridding.model_of(ON), ON.grid)


def test_only_flows_and_density_change_and_blanks_and_closures_stay():
    before = plain(road())
    after = conserving.applied(before, road(), ON, None).values
    assert list(after) == list(before.values)
    for name, values in before.values.items():
        assert np.array_equal(after[name], values, equal_nan=True) == (name not in CHANGED)
        assert (np.isnan(after[name]) == np.isnan(values)).all() and after[name].dtype == values.dtype
    assert np.isnan(after["flow_vph"][:, 35]).all() and (after["flow_vph"][:, 70:] == 0).all()
    lanes = after["flow_vph"][:, :20] / after["lane_flow_vph"][:, :20]
    np.testing.assert_allclose(lanes[[0, 5, 10, 15, 20]].T, [[2, 2, 2, 2.5, 3]] * 20, rtol=1e-5)


@pytest.mark.parametrize(("settings", "without"), [(CorridorSettings(), ()), (ON, CHANGED)])
def test_nothing_changes_by_default_or_without_counts(settings, without):
    grid = plain(road(without))
    assert conserving.applied(grid, road(without), settings, None) is grid


def test_without_lane_numbers_there_is_only_the_flow():
    samples = road(without=CHANGED - {"flow_vph"})
    grid = plain(samples)
    after = conserving.applied(grid, samples, ON, None).values
    expected = conserve(*samples.arguments(), samples.values["flow_vph"], grid.along_km, grid.time_s)
    assert after.keys() & CHANGED == {"flow_vph"}
    np.testing.assert_array_equal(after["flow_vph"][:, :20], expected.flow_vph[:, :20])


def test_a_neighbouring_day_with_other_intervals_does_not_set_the_clock():
    day = road()
    values = {name: np.pad(array, ((0, 0), (240, 0)), "edge") for name, array in day.values.items()}
    time_s = np.r_[np.arange(-7185, 0, 30), day.time_s]
    with_margin = replace(day, time_s=time_s, day_columns=slice(240, 330), values=values)
    alone, beside = (conserving.applied(plain(day), samples, ON, None).values for samples in (day, with_margin))
    np.testing.assert_array_equal(alone["flow_vph"], beside["flow_vph"])


def test_the_stored_grid_conserves_across_midnight(project):
    project.configure("conserve = true\n")
    project.run(records("2024-05-06 23:40", 40, slower=40))

    def stored(query, rows):
        return np.array(project.rows(f"{query} order by position_km, 1"), object)[:, 1].astype(float).reshape(rows, -1)

    speed, flow = (stored(f"select start_time, {name} from station_intervals", 4) for name in ("speed_kmh", "flow_vph"))
    time_s = 30 + 60.0 * np.arange(40)
    whole = conserve([1, 1.6, 2.1, 3], time_s, speed, flow, np.arange(10, 31) / 10, time_s)
    assert project.value("select count(distinct day) from grid") == 2
    np.testing.assert_allclose(stored("select time, flow_vph from grid", 21), whole.flow_vph, atol=0.5)
    np.testing.assert_allclose(
        stored("select time, 2 * lane_density_vpkm from grid", 21), whole.density_vpkm, atol=0.05
    )
