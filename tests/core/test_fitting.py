import json

import numpy as np
import pytest

from asm_core import Model, Parameters, fit, smooth, wave_speeds
from asm_core.fitting import kriging_kernels, search
from asm_core.fitting.withholding import Fold, estimates, interleaved, outages


@pytest.fixture(scope="module")
def data(rush_hour):
    noise = np.random.default_rng(0).normal(0, 2, rush_hour.speed_kmh.shape)
    return rush_hour.station_km, rush_hour.time_s, np.maximum(rush_hour.speed_kmh + noise, 1)


@pytest.fixture(scope="module", params=["kriging", "tuned_asm"])
def model(request, data, rush_hour):
    """Fitted on the even stations alone."""
    return fit(
        data[0][::2],
        data[1],
        data[2][::2],
        {"flow": 60 * rush_hour.count.sum(axis=1)[::2]},
        method=request.param,
    )


def rms(difference):
    return np.sqrt(np.nanmean(difference**2))


def test_weights_solve_the_ordinary_kriging_system():
    position, regime = (
        np.array([0, 0.4, 1.1, 1.9, 2.0]),
        np.array([-15, 8, 60, 0.2, 5, 900, 0.02, 0.4, 0.03, 0.2]),
    )
    taps, weights, variance = kriging_kernels.weights(
        position, np.arange(5), np.array([0.7]), np.array([0.25]), 30.0, regime
    )

    def covariance(dx, dt):
        width = np.hypot(60, 0.2 * dx * 240)
        s = np.abs(dt + dx * 240) / width
        dx = np.abs(dx)
        return (
            np.exp(-dx / 8) * 60 / width * (1 + s) * np.exp(-s)
            + 0.2 * np.exp(-dx / 5 - np.abs(dt) / 900)
            + 0.02 * np.exp(-dx / 0.4)
        )

    x, t = position[taps[:, 0]], 30.0 * taps[:, 1]
    system = np.pad(covariance(x[:, None] - x, t[:, None] - t) + 0.03 * np.eye(len(x)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    target = np.append(covariance(x - 0.7, t - 7.5), 1)
    solution = np.linalg.solve(system, target)
    np.testing.assert_allclose(weights[0], solution[:-1], atol=1e-6)
    assert variance[0] == pytest.approx(1.25 - solution @ target)


def test_the_fit_beats_both_baselines_at_unseen_stations_and_its_band_holds(model, data, rush_hour):
    x, t, v = data
    found = model.predict(x[::2], t, v[::2], x[1::2], t)
    linear = (v[:-2:2] + v[2::2]) / 2
    assert rms(found.speed_kmh - v[1::2]) < min(
        rms(smooth(x[::2], t, v[::2], x[1::2], t).speed_kmh - v[1::2]), rms(linear - v[1::2])
    )
    inside = (found.speed_low_kmh <= v[1::2]) & (v[1::2] <= found.speed_high_kmh)
    assert 0.8 < inside[~np.isnan(v[1::2])].mean() < 0.98


def test_the_band_widens_in_jams_away_from_detectors_and_in_outages(model, data):
    x, t, v = data[0][::2], data[1], data[2][::2]

    def width(speed, at_km):
        found = model.predict(x, t, speed, [at_km], t)
        return (found.speed_high_kmh - found.speed_low_kmh)[0], found.speed_kmh[0]

    between, speed = width(v, 8.0)
    assert between[speed < 50].mean() > 1.5 * between[speed > 90].mean()
    assert width(v, 2.5)[0].mean() < width(v, 3.0)[0].mean() and width(v, 0.5)[0].mean() < width(v, -3)[0].mean()
    silent = v.copy()
    silent[6:10, 20:160] = np.nan
    assert width(silent, 8.0)[0][40:140].mean() > 1.3 * between[40:140].mean()


def test_a_long_outage_is_filled_from_the_neighbours_not_along_time(model, data):
    x, t, v = data
    silent = v.copy()
    silent[12, 10:170] = np.nan
    without = model.predict(np.delete(x, 12), t, np.delete(v, 12, 0), x[12], t).speed_kmh
    assert (
        rms(model.predict(x, t, silent, x[12], t).speed_kmh - v[12])
        < 1.25 * rms(without - v[12])
        < 0.5 * np.nanstd(v[12])
    )


def test_estimates_are_physical_anywhere_and_survive_storage(model, data, rush_hour):
    x, t, v = data
    random, flow = np.random.default_rng(1), 60 * rush_hour.count.sum(axis=1)
    holed = np.where(random.random(v.shape) < 0.4, np.nan, v)
    arguments = (
        x,
        t + random.uniform(-5, 5, len(t)),
        holed,
        np.arange(-5, 20, 0.3),
        np.arange(-2e4, 3e4, 77.0),
        {"flow": flow, "none": v * np.nan},
    )
    found = model.predict(*arguments, details=True)
    assert 0 < found.speed_kmh.min() <= found.speed_kmh.max() <= np.nanmax(v) + 1e-3 and found.others["flow"].min() >= 0
    assert (found.speed_low_kmh >= 0).all() and (found.speed_low_kmh < found.speed_high_kmh).all()
    assert np.isnan(found.others["none"]).all() and np.isfinite(found.congestion_weight).all()
    restored = Model.from_dict(json.loads(json.dumps(model.to_dict())))
    assert restored == model
    np.testing.assert_array_equal(restored.predict(*arguments).speed_high_kmh, found.speed_high_kmh)


def test_times_between_samples_agree_with_times_on_them(model, data):
    x, t, v = data
    finer = model.predict(x, t, v, [4.2, 9.7], np.arange(t[0], t[-1] + 1, 12)).speed_kmh
    np.testing.assert_allclose(finer[:, ::5], model.predict(x, t, v, [4.2, 9.7], t).speed_kmh, atol=2)


@pytest.mark.parametrize("scheme", ["leave one out", "folds", "named", "outage"])
def test_nothing_leaks_from_a_withheld_station(model, data, scheme):
    x, t, v = data
    v = np.where(
        np.random.default_rng(2).random((len(x), 18)).repeat(10, 1) < 0.2, np.nan, v
    )  # gaps that must be filled
    every = np.arange(len(x))
    folds = {
        "folds": interleaved(every, 2),
        "named": [Fold(np.array([3, 9]))],
        "outage": outages(every, (0, 180), 60, 0),
    }.get(scheme)
    for method in (model, Model(), Model("isotropic", Parameters().isotropic()), None):
        before = estimates(method, x, t, {"speed_kmh": v, "flow": 9 * v}, folds)
        changed = v.copy()
        changed[9, np.isfinite(before["speed_kmh"][9])] += 90
        after = estimates(method, x, t, {"speed_kmh": changed, "flow": 9 * changed}, folds)
        assert np.isfinite(before["speed_kmh"][9]).sum() >= 60
        for name in before:
            np.testing.assert_array_equal(after[name][9], before[name][9])


@pytest.mark.parametrize("c_kmh", [-11, -15, -21])
def test_a_known_wave_speed_is_recovered(c_kmh):
    random = np.random.default_rng(3)
    x, t = np.cumsum(random.uniform(0.4, 1.2, 10)), np.arange(30, 14400, 60.0)
    phase = t - 3600 * x[:, None] / c_kmh
    v = 40 + sum(8 * np.sin(phase / period + period) for period in (53, 81, 137)) + random.normal(0, 3, phase.shape)
    assert wave_speeds(x, t, v).c_cong_kmh == pytest.approx(c_kmh, rel=0.03)


def test_the_simulations_own_wave_speed_is_recovered(data, rush_hour):
    true = np.nan_to_num(rush_hour.true_speed_kmh, nan=110)
    lag = max(
        range(30), key=lambda lag: np.corrcoef(true[80, :-30], true[35, lag : lag - 30])[0, 1]
    )  # minutes for 4.5 km
    assert wave_speeds(*data).c_cong_kmh == pytest.approx(-4.5 * 60 / lag, rel=0.08)


def test_it_says_when_the_data_cannot_tell(data):
    x, t, v = data
    noise = np.random.default_rng(4).normal(0, 4, v.shape)
    for found, why in [
        (wave_speeds(x, t[::5], v[:, ::5]), "too long"),
        (wave_speeds(x, t, 110 + noise), "a jam"),
        (wave_speeds(x, t, 30 + noise), "no pattern"),
    ]:
        assert found.c_cong_kmh is None and why in found.notes[0]


def test_too_little_data_is_refused_and_constant_data_is_not(data):
    x, t, v = data
    with pytest.raises(ValueError, match="3 stations"):
        fit(x[:2], t, v[:2])
    flat = x[:3], t, np.full((3, len(t)), 100.0)
    np.testing.assert_allclose(fit(*flat).predict(*flat, [1.2], t).speed_high_kmh, 100, atol=0.1)


def test_unseen_errors_are_those_of_tuning_without_the_station():
    random, station = np.random.default_rng(5), np.arange(6).repeat(20)
    slopes = random.normal(size=(6, 3))[station] + 0.3 * random.normal(size=(120, 3))
    truth = 0.3 * random.normal(size=6)[station] + 0.1 * random.normal(size=120)
    found = search._minimise(lambda point: slopes @ point - truth, 3, 6)
    refitted = [np.linalg.lstsq(slopes[station != one], truth[station != one], rcond=None)[0] for one in range(6)]
    expected = (slopes * np.array(refitted)[station]).sum(axis=1) - truth
    np.testing.assert_allclose(found.unseen_error(station), expected, atol=0.01)
    assert rms(expected) > 1.2 * rms(found.error)
