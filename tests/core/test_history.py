"""A station's history, on a simulated road whose stations differ from their neighbours by known amounts."""

from dataclasses import replace

import numpy as np
import pytest

from asm_core import Model, Parameters
from asm_core.fitting.history import Road, learn
from asm_core.fitting.regression import fit_lines, regressed
from asm_core.fitting.stand_ins import Known, StandIns

SPEED, FLOW, ODD = "speed_kmh", "flow_vph", 4
MODEL = Model("asm", Parameters(0.3, 20))
KM, TIME = 0.5 * np.arange(9), 60.0 * np.arange(600)


def road(seed, odd=1.0):
    """One station reads 12 km/h more in free traffic and 15 less in jams, and counts a fifth more."""
    random = np.random.default_rng(seed)
    common = 70 + 40 * np.tanh(3 * np.sin(TIME / 3000 + seed))
    speed, flow = common + random.normal(0, 1, (9, 600)), 20 * common + random.normal(0, 20, (9, 600))
    speed[ODD] += odd * np.interp(common, (30, 110), (-15, 12))
    flow[ODD] *= 1 + odd / 5
    return Road(MODEL, KM, TIME, {SPEED: speed, FLOW: flow})


def silenced(whole, rows, columns=slice(None)):
    values = {name: array.copy() for name, array in whole.values.items()}
    for array in values.values():
        array[rows, columns] = np.nan
    return replace(whole, values=values)


@pytest.fixture(scope="module")
def known():
    earlier = road(0)
    return [Known(rank, differences) for rank, differences in enumerate(learn(earlier, earlier.values))]


def error(found, truth, name=SPEED, columns=slice(None)):
    return np.sqrt(np.mean((found[name] - truth.values[name])[ODD, columns] ** 2))


@pytest.mark.parametrize("dead", [[4], [3, 4], [3, 4, 5], [2, 3, 4, 5, 6, 7], [0, 1, 2, 3, 4]])
def test_a_dead_station_gets_its_usual_difference_in_each_state(known, dead):
    truth = road(1)
    found = StandIns(silenced(truth, dead), known).where_silent()
    assert error(found, truth) < 3.5 and error(found, truth, FLOW) < 60  # without it, 13 and 300
    assert np.isfinite(found[SPEED]).any(axis=1).nonzero()[0].tolist() == dead


def test_only_lasting_silences_are_filled_and_an_empty_road_is_none(known):
    day = silenced(silenced(road(1), ODD, slice(100, 220)), ODD, slice(300, 302))
    day.values[SPEED][:, 400:450], day.values[FLOW][:, 400:450] = np.nan, 0
    found = StandIns(silenced(day, slice(None), slice(500, 550)), known).where_silent()
    for values in found.values():
        assert np.argwhere(np.isfinite(values)).tolist() == [[ODD, column] for column in range(100, 220)]
    assert error(found, road(1), columns=slice(100, 220)) < 2.5


@pytest.mark.parametrize("odd", [0, -1])
def test_a_station_that_has_changed_is_taken_as_it_is_today(known, odd):
    truth, outage = road(1, odd), slice(100, 220)
    found = StandIns(silenced(truth, ODD, outage), known).where_silent()
    assert error(found, truth, columns=outage) < 3 and error(found, truth, FLOW, outage) < 50


def test_a_neighbour_that_has_been_mended_leaves_no_correction_behind(known):
    """Its history tells the station beside it to make up for a bias that has gone."""
    truth = road(1, odd=0)
    found = StandIns(silenced(truth, ODD + 1), known).where_silent()
    assert np.sqrt(np.mean((found[SPEED] - truth.values[SPEED])[ODD + 1] ** 2)) < 2


def test_a_hidden_station_is_estimated_as_if_it_were_dead(known):
    hidden, dead = StandIns(road(1), known).each_hidden(), StandIns(silenced(road(1), ODD), known).where_silent()
    for name in (SPEED, FLOW):
        np.testing.assert_array_equal(hidden[name][ODD], dead[name][ODD])


def test_what_is_no_truth_is_not_learned():
    earlier = road(0)
    learned = learn(earlier, earlier.values | {FLOW: silenced(earlier, ODD).values[FLOW]}, widest=1)
    assert list(learned[ODD]) == [SPEED] and list(learned[ODD + 1]) == [SPEED, FLOW]


def test_the_baseline_is_the_median_of_a_line_on_each_neighbour():
    base = np.arange(20.0)
    values = np.array([base, 2 * base, 3 * base + 5, base + 1, 4 * base])
    lines = fit_lines(values, values, 2)
    later = np.array([[1, 1, np.nan], [4, np.nan, np.nan], [0, 0, 0], [4, 4, np.nan], [400, 400, np.nan]])
    np.testing.assert_allclose(regressed(later, lines), [(11 + 14) / 2, 14, np.nan])
