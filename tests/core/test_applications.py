"""Jams, trips, forecasts and comparisons, on fields whose answers are known."""

import numpy as np
import pytest

from asm_core import compare, find_jams, forecast, smooth, travel_time
from asm_core.applications.forecasting import hindcast
from freeway_asm.demo.simulation import TRIP_KM

KM, TIME = np.arange(151) / 10, np.arange(30, 4 * 3600, 60.0)
X, T = np.meshgrid(KM, TIME, indexing="ij")
SHED = T + 240 * (X - 12)  # when the wave through a cell left km 12, at -15 km/h
QUEUE = (X > 4) & (X <= 12) & (SHED > 3600) & (SHED < 9600)
PATTERNS = {
    "moving_cluster": np.where((X <= 12) & (np.abs(SHED - 3600) < 150), 10, 100),
    "pinned_cluster": np.where((X > 11.2) & (X <= 12) & (T > 3600) & (T < 7200), 35, 100),
    "stop_and_go": np.where(QUEUE & (SHED % 1200 < 240), 10, 100),
    "oscillating": np.where(QUEUE, 35 + 15 * np.sin(2 * np.pi * SHED / 600), 100),
    "homogeneous": np.where(QUEUE, 20, 100),
}


@pytest.mark.parametrize("kind", PATTERNS)
def test_each_pattern_is_one_jam_of_its_kind(kind):
    (jam,) = find_jams(KM, TIME, PATTERNS[kind])
    assert (jam.kind, jam.head_km, jam.delay_veh_h) == (kind, pytest.approx(12, abs=0.7), None)
    assert jam.wave_period_s == {"stop_and_go": 1200, "oscillating": 600}.get(kind)
    assert jam.wave_speed_kmh == (None if kind in ("pinned_cluster", "homogeneous") else pytest.approx(-15, abs=1))


def test_times_length_and_delay_by_hand():
    speed = np.where((X > 3) & (X <= 5) & (T > 600) & (T < 2400), 25.0, 100)
    speed[120:131, 200:220] = 50
    first, second = find_jams(KM, TIME, speed, np.full(speed.shape, 3000))
    assert (first.start_s, first.end_s, first.head_km, first.max_length_km) == (600, 2400, 5, 2)
    assert first.delay_veh_h == pytest.approx(3000 * 0.5 * 2 * (1 / 25 - 1 / 100))
    assert second.head_km == 13


def test_one_faulty_station_makes_no_jam():
    x, speed = np.arange(0, 16, 1.5), np.full((11, len(TIME)), 100.0)
    speed[4] = 5
    field = smooth(x, TIME, speed, KM, TIME).speed_kmh
    assert len(find_jams(KM, TIME, field)) == 1 and find_jams(KM, TIME, field, detectors=(x, TIME, speed)) == []
    speed[3, 100:130] = 20
    (jam,) = find_jams(KM, TIME, smooth(x, TIME, speed, KM, TIME).speed_kmh, detectors=(x, TIME, speed))
    assert jam.end_s - jam.start_s <= 3600


def test_the_simulated_waves_belong_to_their_bottleneck(rush_hour):
    data, road = (rush_hour.station_km, rush_hour.time_s, rush_hour.speed_kmh), np.arange(5, 116) / 10
    jams = find_jams(road, data[1], smooth(*data, road, data[1]).speed_kmh, detectors=data)
    assert len(jams) == 2  # the bottleneck breaks down twice, 45 minutes apart, and sheds two waves each time
    assert all(
        jam.kind == "stop_and_go" and 8.5 < jam.head_km < 10.5 and -16 < jam.wave_speed_kmh < -10 for jam in jams
    )


def test_travel_times_against_the_integrals():
    assert travel_time(KM, TIME, 20 + 8 * X, 0, 10, [1000]) == pytest.approx(3600 * np.log(5) / 8, rel=1e-4)
    assert travel_time(KM, TIME, 36 + T / 100, 1, 11, [100]) == pytest.approx(np.sqrt(3700**2 + 7.2e6) - 3700, rel=1e-4)


def test_a_trip_through_a_blank_or_a_gap_has_no_time():
    speed = np.full(X.shape, 60.0)
    speed[80, 50:60] = np.nan
    np.testing.assert_allclose(
        travel_time(KM, TIME, speed, 2, 10, [-99, 0, 2900, 4000, 14300]), [np.nan, 480, np.nan, 480, np.nan]
    )
    assert travel_time(KM, TIME, speed, 2, 7.9, [2900]) == pytest.approx(354)
    kept = (TIME < 1200) | (TIME > 2400)
    assert np.isnan(travel_time(KM, TIME[kept], speed[:, kept], 2, 7, [1000]))
    with pytest.raises(ValueError, match="must run forward"):
        travel_time(KM, TIME, speed, 10, 2, [0])


def test_smoothing_the_inverse_speed_gives_the_simulated_trips(rush_hour):
    x, t, v = rush_hour.station_km, rush_hour.time_s, rush_hour.speed_kmh
    start, end = rush_hour.trips_s[np.argsort(rush_hour.trips_s[:, 0])][::20].T
    field = smooth(x, t, v, KM, t, others={"pace": 1 / v})
    plain, inverse = (
        np.nanmean(np.abs(travel_time(KM, t, speed, *TRIP_KM, start) / (end - start) - 1))
        for speed in (field.speed_kmh, 1 / field.others["pace"])
    )
    assert inverse < min(plain, 0.15)


def test_a_forecast_moves_waves_and_leaves_a_pinned_jam():
    rows, past = slice(None, None, 5), TIME < 4200
    ahead = [TIME[past][-1] + 600]
    moved = forecast(
        KM[rows], TIME[past], PATTERNS["moving_cluster"][rows][:, past], KM, ahead, c_cong_kmh=-15
    ).speed_kmh[:, 0]
    assert KM[moved.argmin()] == pytest.approx(12 - (ahead[0] - 3600) / 240, abs=0.6) and moved.min() < 50
    steady = np.where(np.abs(X - 7) < 1, 30.0, 100)
    stays = forecast(KM[rows], TIME, steady[rows], [2, 7, 12], [TIME[-1] + 300]).speed_kmh[:, 0]
    assert stays[1] < 45 and stays[[0, 2]] == pytest.approx(100)


def test_forecasts_beat_nothing_changes(rush_hour):
    ((count, ours, still),) = hindcast(rush_hour.station_km, rush_hour.time_s, rush_hour.speed_kmh, [300], 60)
    assert count > 300 and ours < 0.75 * still


@pytest.mark.parametrize("lead", [-60, 1800])
def test_a_forecast_is_for_the_near_future_only(lead):
    with pytest.raises(ValueError, match="after the last sample"):
        forecast(KM, TIME, X, KM, [TIME[-1] + lead])


def test_a_comparison_by_hand():
    found = compare([0, 1], [0, 60, 120], [[30, 30, 90], [90, 90, np.nan]], [[34, 70, 90], [50, 90, 10]])
    assert (found.cells, found.mae_kmh, found.bias_kmh) == (5, pytest.approx(16.8), pytest.approx(0.8))
    assert (found.rmse_kmh, found.overlap, found.congested_share) == (
        pytest.approx((3216 / 5) ** 0.5),
        1 / 3,
        (0.4, 0.4),
    )
    faster = 35 + 15 * np.sin(2 * np.pi * (T + 180 * X) / 700)
    assert compare(KM, TIME, PATTERNS["oscillating"], faster).c_cong_kmh == pytest.approx((-15, -20), abs=1)


def test_stations_that_share_a_position_count_alike_in_a_forecast():
    speed = np.repeat([[100.0], [20.0]], len(TIME), axis=1)
    np.testing.assert_allclose(forecast([1, 1], TIME, speed, [0, 1, 2], [TIME[-1] + 60]).speed_kmh, 60)


def test_jams_are_not_joined_across_a_gap_in_time():
    with pytest.raises(ValueError, match="has a gap"):
        find_jams(KM, TIME + 86400 * (TIME > 7000), PATTERNS["homogeneous"])
