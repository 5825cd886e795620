import json

import numpy as np
import pytest

from asm_core import Model, Parameters, fit
from asm_core.fitting.band import SPEEDS_KMH, USUAL, fit_band, interval_score

TIME = np.arange(30, 4 * 3600, 60.0)
POSITION = np.arange(12.0)


def steady(seed=0, noise=2.0, stations=12):
    """Simulated free traffic at 110 km/h."""
    return 110 + noise * np.random.default_rng(seed).normal(size=(stations, len(TIME)))


def room(speed, at_km, at_s=TIME, estimate=110.0):
    """How far the usual band reaches below and above a constant estimate."""
    around = np.full((len(at_km), len(at_s)), estimate, np.float32)
    return np.abs(USUAL.edges(POSITION, TIME, speed, np.array(at_km, float), at_s, around) - around)


def test_the_edges_follow_the_plain_formula():
    random = np.random.default_rng(1)
    position, speed = np.array([100, 100.7, 102, 102.4]), random.uniform(30, 130, (4, len(TIME)))
    estimate, step = random.uniform(30, 140, (1, len(TIME))).astype(np.float32), 100
    found = USUAL.edges(position, TIME, speed, np.array([101.0]), TIME, estimate)[:, 0, step]

    def mean(values, half):
        return values[step - half : step + half + 1].mean()

    shares, remoteness, middle = np.array([1, 0.3]) / 1.3, 0.05 + 0.3 / 1.3, estimate[0, step]
    lines = [(1.3 * speed[0] + 0.7 * speed[2]) / 2, (0.4 * speed[1] + 1.3 * speed[3]) / 1.7]
    unrest = shares @ [mean(np.diff(own, prepend=0) ** 2, 8) ** 0.5 for own in speed[1:3]]
    misfit = shares @ [mean((own - line) ** 2, 30) ** 0.5 for own, line in zip(speed[1:3], lines)]
    off = np.array([mean(own, 5) for own in speed[1:3]]) - middle
    terms = [1, remoteness, unrest, unrest * remoteness, misfit * remoteness / (remoteness + 0.1)]
    terms += [shares @ np.maximum(off, 0) ** 2, shares @ np.minimum(off, 0) ** 2]
    for value, sign, edge in zip(found, (-1, 1), (USUAL.below, USUAL.above)):
        reach = np.interp(middle, SPEEDS_KMH, edge.factors) * np.dot(edge.weights, terms) ** 0.5
        assert value == pytest.approx(max(middle + sign * reach, 0), abs=0.01)


def test_it_is_wider_only_where_the_stations_are_noisy_or_disagree():
    calm = room(steady(), [2.5, 8.5]).sum(axis=0).mean(axis=1)
    noisy, biased = steady(), steady()
    noisy[7:] = steady(noise=10)[7:]
    biased[8] += 15
    for speed in (noisy, biased):
        far, near = room(speed, [2.5, 8.5]).sum(axis=0).mean(axis=1)
        assert far == calm[0] and near > 1.4 * calm[1]


def test_at_the_edge_of_a_queue_it_reaches_toward_the_other_state():
    speed = steady()
    speed[:6] -= 80
    (below,), (above,) = room(speed, [5.8]).mean(axis=2)
    assert below > 25 and below > 2 * above


def test_a_silent_station_counts_as_absent_for_as_long_as_it_is_silent():
    silent, dead = steady(), steady()
    silent[5, 60:180], dead[5] = np.nan, np.nan
    found, working, absent = (room(speed, [5.0]).sum(axis=(0, 1)) for speed in (silent, steady(), dead))
    np.testing.assert_allclose(found[95:145], absent[95:145], rtol=1e-4)
    np.testing.assert_allclose(found[:25], working[:25], rtol=1e-4)
    assert (found[60:180] > 1.2 * working[60:180]).all()


def test_it_grows_while_the_whole_road_is_silent_and_past_the_last_sample():
    speed = steady()
    speed[:, 60:180] = np.nan
    width = room(speed, [5.5], np.append(TIME[[50, 65, 120]], TIME[-1] + [0, 300, 3000])).sum(axis=(0, 1))
    assert (width[[1, 2, 4, 5]] > 1.3 * width[[0, 1, 3, 4]]).all()


def test_one_station_gives_a_band_and_none_gives_none():
    speed = np.full((12, len(TIME)), np.nan)
    assert np.isnan(room(speed, [3.0])).all()
    speed[3] = steady()[3]
    behind, at, ahead = room(speed, [1.0, 3.0, 5.0]).sum(axis=0).mean(axis=1)
    assert behind == pytest.approx(ahead, rel=1e-3) and ahead > 2 * at > 0


def test_the_level_follows_the_errors_in_each_state_and_few_stations_stretch_it():
    def held(stations):
        speed = steady(stations=stations + 2)
        speed[:, :80] -= 70
        position, inner = np.arange(stations + 2.0), np.zeros(speed.shape, bool)
        inner[1:-1] = True
        error = np.random.default_rng(2).normal(size=speed.shape) * np.where(speed < 80, 4, 1)
        band = fit_band(position, TIME, speed, np.nonzero(inner), error[inner])
        estimate = speed[1:-1] + error[1:-1]
        rest = [np.delete(np.arange(stations + 2), hidden) for hidden in range(1, stations + 1)]
        edges = [
            band.edges(position[seen], TIME, speed[seen], position[[row + 1]], TIME, estimate[[row]])
            for row, seen in enumerate(rest)
        ]
        low, high = np.concatenate(edges, axis=1)
        return (low <= speed[1:-1]) & (speed[1:-1] <= high)

    many = held(40)
    assert 0.87 < many[:, :80].mean() < 0.94 and 0.87 < many[:, 80:].mean() < 0.94
    assert held(2).mean() > many.mean() + 0.02


@pytest.mark.parametrize("method", ["kriging", "tuned_asm"])
def test_on_another_day_it_holds_at_unseen_stations_and_is_wider_on_the_rougher_half(method):
    """Simulated: each station has a lasting offset, and those of the second half have twice the offset and noise."""
    random, position = np.random.default_rng(3), np.arange(120) / 2
    size = np.where(position < 30, 1, 2)[:, None]
    offset = 1.5 * size * random.normal(size=(120, 1))
    first, second = (110 + offset + 2.5 * size * random.normal(size=(120, len(TIME))) for _ in range(2))
    hidden = np.arange(120) % 3 == 1
    model = fit(position[~hidden], TIME, first[~hidden], method=method)
    found = model.predict(position[~hidden], TIME, second[~hidden], position[hidden], TIME)
    low, high, reading = found.speed_low_kmh, found.speed_high_kmh, second[hidden]
    inside = (low <= reading) & (reading <= high)
    assert 0.87 < inside.mean() < 0.93
    assert (high - low)[20:].mean() > 1.15 * (high - low)[:20].mean()


def test_the_interval_score_is_least_at_the_true_quantiles():
    reading = np.random.default_rng(4).normal(size=20_000)
    assert min((1.4, 1.645, 1.9), key=lambda half: interval_score(-half, half, reading).mean()) == 1.645


@pytest.mark.parametrize("method", ["kriging", "tuned_asm"])
def test_a_model_of_an_earlier_release_keeps_its_even_band(method):
    regime = {"wave_kmh": -15, "range_km": 4, "time_s": 60, "slow": 0.5, "slow_range_km": 4, "slow_time_s": 900}
    regime |= {"bias": 0.04, "bias_range_km": 0.4, "noise": 0.06, "spread": 0.2}
    stored = {"method": method, "parameters": vars(Parameters()), "band": [40, 40, 0]}
    if method == "kriging":
        stored |= {"band": [40, 40, 40, 0], "kriging": {"speed": [regime] * 3, "gates": {}, "others": {}}}
    model, speed = Model.from_dict(stored), steady()
    speed[8, 60:180] = np.nan
    found = model.predict(POSITION, TIME, speed, [2.5, 8.0], TIME, details=True)
    half = found.speed_high_kmh - found.speed_kmh
    np.testing.assert_allclose(found.speed_kmh - found.speed_low_kmh, half, atol=1e-3)
    assert half.min() > 1 and half[1, 120] > 1.5 * half[1, 10]
    if method == "tuned_asm":
        np.testing.assert_allclose(half[0], (40 * (0.15 + 0.25)) ** 0.5, rtol=1e-3)
    assert Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model
