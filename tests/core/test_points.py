import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import literal

from asm_core import Parameters, leave_one_out, smooth, smooth_points
from asm_core.smoothing import general, strips

PAPER, NARROW = Parameters(), Parameters(0.06, 5, c_cong_kmh=-18)
WIDTHS = [PAPER, NARROW, PAPER.isotropic(), Parameters(math.inf, 20), Parameters(0.3, math.inf), Parameters(1e-3, 0.1)]


def scattered(random, count, km=8.0, seconds=1800.0):
    """White noise over the whole range of speeds, in no order, with a tenth missing."""
    x, t, v = random.uniform(0, [[km], [seconds], [150]], (3, count))
    return x, t, np.where(random.random(count) < 0.1, np.nan, v)


def random_case(seed):
    random = np.random.default_rng(seed)
    count = random.choice([1, 3, 60, 2500])
    x, t, v = scattered(random, count, random.choice([0.5, 8]), random.choice([100, 1800]))
    if seed % 5 == 0:  # shared positions and times
        x, t = np.round(x), np.round(t, -2)
    if seed % 7 < 3:  # clusters, hours and tens of km apart
        x, t = x + 40 * random.integers(2, size=count), t + 20_000 * random.integers(3, size=count)
    weights = [
        np.ones(count),
        random.choice([0, np.nan, 0.5, 3], count),
        10 ** random.uniform(-320, 308, count),
        np.where(random.random(count) < 0.01, 1e30, 1e-30),
    ][random.integers(4)]
    t = t + random.choice([0, 1_782_000_000.25])
    at_km = np.sort([*random.uniform(-30, x.max() + 30, 5), *random.choice(x, 3), *random.choice(x, 2) + 0.02])
    at_s = np.sort([*random.uniform(t.min() - 9000, t.max() + 9000, 8), *random.choice(t, 6), *random.choice(t, 6) + 2])
    return (x, t, v, at_km, at_s, WIDTHS[seed % len(WIDTHS)]), weights


@pytest.mark.parametrize("seed", range(84))
def test_every_output_equals_the_literal_sums(seed):
    case, weights = random_case(seed)
    flow = 20 * scattered(np.random.default_rng(seed + 1), len(weights))[2]
    field = smooth_points(*case, weights, others={"flow": flow}, details=True)
    found = field.speed_kmh, field.congestion_weight, field.speed_cong_kmh, field.speed_free_kmh
    np.testing.assert_allclose(found, literal(*case, weights=weights), atol=1e-4)
    np.testing.assert_allclose(field.others["flow"], literal(*case, flow, weights)[0], atol=0.01)
    np.testing.assert_array_equal(smooth_points(*case, weights).speed_kmh, field.speed_kmh)


def test_exact_across_batches_and_pieces(monkeypatch):
    monkeypatch.setattr(strips, "_BATCH", 1)
    monkeypatch.setattr(general, "_MOST_AT_ONCE", 500)
    case = *scattered(np.random.default_rng(0), 2500), np.arange(9.0), np.arange(-300, 2100, 20.0), PAPER
    np.testing.assert_allclose(smooth_points(*case).speed_kmh, literal(*case)[0], atol=1e-4)


@pytest.mark.parametrize(
    ("limit", "practical"),
    [
        ({"sigma_km": 0}, {"sigma_km": 1e-8}),
        ({"sigma_km": 1e-300}, {"sigma_km": 1e-8}),
        ({"tau_s": 0}, {"tau_s": 1e-6}),
        ({"tau_s": 1e-300}, {"tau_s": 1e-6}),
        ({"sigma_km": 0, "tau_s": 0}, {"sigma_km": 1e-10, "tau_s": 0.1}),
        ({"v_width_kmh": 0}, {"v_width_kmh": 1e-9}),
    ],
)
@pytest.mark.parametrize("waves", [PAPER, PAPER.isotropic()])
def test_zero_widths_are_the_limits_of_the_sums(limit, practical, waves):
    random = np.random.default_rng(1)
    x, t, v = scattered(random, 200)
    x, t, weights = np.round(x), 60 * np.round(t / 60), random.uniform(0.1, 5, 200)  # so that there are ties
    case = x, t, v, np.arange(-1, 9, 0.5), np.arange(-90, 1900, 30.0)
    truth = literal(*case, replace(waves, **practical), weights=weights)[0]
    np.testing.assert_allclose(smooth_points(*case, replace(waves, **limit), weights).speed_kmh, truth, atol=0.01)


@pytest.mark.parametrize("p", [Parameters(0, 66), Parameters(0.6, 0), Parameters(0, 0)])
def test_zero_widths_leave_the_withheld_station_out(p):
    x, t = np.array([0, 1, 1, 2.5]), np.arange(10) * 30.0
    v = np.random.default_rng(2).uniform(0, 150, (4, 10))
    rest = [smooth(np.delete(x, n), t, np.delete(v, n, 0), x[[n]], t, p).speed_kmh[0] for n in range(4)]
    np.testing.assert_allclose(leave_one_out(x, t, v, p).speed_kmh, rest, atol=1e-4)
    assert np.isnan(leave_one_out(x[:1], t, v[:1], p).speed_kmh).all()


def test_a_weight_of_two_counts_a_point_twice():
    x, t, v = scattered(np.random.default_rng(3), 20)
    weights, grid = np.arange(20) % 3, (np.arange(9), np.arange(0, 1800, 100))
    repeated = smooth_points(*(np.repeat(array, weights) for array in (x, t, v)), *grid)
    np.testing.assert_allclose(smooth_points(x, t, v, *grid, weights=weights).speed_kmh, repeated.speed_kmh, atol=1e-4)


def test_a_stray_point_far_away_changes_nothing():
    x, t, v = scattered(np.random.default_rng(4), 50)
    grid = np.arange(9), np.arange(0, 1800, 100)
    strays = smooth_points([*x, 3, 1e15], [*t, -1e18, 900], [*v, 5, 5], *grid)
    np.testing.assert_allclose(strays.speed_kmh, literal(x, t, v, *grid, PAPER)[0], atol=1e-4)


def test_without_samples_every_output_is_nan():
    for field in (
        smooth_points([], [], [], [0], [0], details=True),
        smooth_points([0], [0], [1], [0], [0], PAPER, [0], details=True),
    ):
        assert np.isnan([field.speed_kmh, field.congestion_weight, field.speed_cong_kmh, field.speed_free_kmh]).all()
    assert smooth_points([0], [0], [1], [], [0, 1]).speed_kmh.shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"position_km": [0, math.nan]}, r"position_km\[1\] is nan"),
        ({"time_s": [0]}, "position_km has 2 values and time_s 1"),
        ({"speed_kmh": np.ones((2, 2))}, r"speed_kmh has shape \(2, 2\)"),
        ({"speed_kmh": [1, math.inf]}, r"speed_kmh\[1\] is infinite"),
        ({"weights": [1, -2]}, r"weights\[1\] is -2"),
        ({"weights": [math.inf, 1]}, r"weights\[0\] is infinite"),
        ({"others": {"pace": [1]}}, "pace"),
        ({"at_s": [1, 0]}, "at_s must rise"),
        ({"parameters": [1, 1]}, "Parameters"),
    ],
)
def test_wrong_arguments_are_named(change, message):
    good = {"position_km": [1, 0], "time_s": [30, 0], "speed_kmh": [50, 60], "at_km": [0], "at_s": [0]}
    with pytest.raises(ValueError, match=message):
        smooth_points(**good | change)
