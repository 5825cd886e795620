"""Measure forecasts, travel times and comparisons: python benchmarks/applications.py"""

import numpy as np
from accuracy import header, row
from roads import DAYS, MILE, camera, load

from asm_core import compare, find_jams, fit, smooth, travel_time
from asm_core.applications.forecasting import hindcast
from freeway_asm.demo import STATION_KM, weekdays
from freeway_asm.demo.simulation import TRIP_KM


def forecasts():
    header("Day", "2 min", "5 min", "10 min", "15 min", "5 min, all samples")
    simulated = weekdays(1)
    days = {" ".join(day): load(*day)[:3] for day in DAYS} | {
        "simulated": (STATION_KM, simulated.time_s, simulated.speed_kmh)
    }
    for name, data in days.items():
        scores = hindcast(*data, [120, 300, 600, 900], every_s=60)
        cells = [f"{ours:.1f} / {still:.1f} = {ours / still:.2f}" for _, ours, still in scores]
        _, ours, still = hindcast(*data, [300], every_s=60, congested_kmh=np.inf)[0]
        cells.append(f"{ours / still:.2f}")
        row(name, *(["-", *cells[1:]] if data[1][1] - data[1][0] > 120 else cells))


def _trip_errors(name, data, at_km, at_s, departures, truth):
    v = data[2]
    paper = smooth(*data, at_km, at_s, others={"pace": 1 / np.maximum(v, 1)})
    fitted = fit(*data).predict(*data, at_km, at_s, {"pace": 1 / np.maximum(v, 1)})
    cells = []
    for speed in (paper.speed_kmh, 1 / paper.others["pace"], fitted.speed_kmh, 1 / fitted.others["pace"]):
        error = travel_time(at_km, at_s, speed, at_km[0], at_km[-1], departures) / truth - 1
        cells.append(f"{np.nanmean(np.abs(error)):.1%} ({np.nanmean(error):+.1%})")
    row(name, *cells)


def travel_times():
    header("Truth", "ASM of V", "ASM of 1/V", "Fitted, V", "Fitted, 1/V")
    traffic = weekdays(2, seed=5)
    minute = (traffic.trips_s[:, 0] // 60).astype(int)
    trips = np.bincount(minute)
    departures = 60 * np.flatnonzero(trips) + 30.0
    truth = np.bincount(minute, np.diff(traffic.trips_s)[:, 0])[trips > 0] / trips[trips > 0]
    data, road = (STATION_KM, traffic.time_s, traffic.speed_kmh), np.linspace(*TRIP_KM, 101)
    for name, chosen in (
        ("Simulated trips, all", truth > 0),
        ("Simulated trips, delayed by a quarter or more", truth > 1.25 * np.median(truth)),
    ):
        _trip_errors(name, data, road, traffic.time_s, departures[chosen], truth[chosen])
    at_km, at_s, speeds = camera()
    departures = np.arange(60, 13000, 60.0)
    for lane, speed in enumerate(speeds, 1):
        x, t, v, _ = load("i24-west", "2024-07-09", lane)
        near = (-x / MILE > 58.7) & (-x / MILE < 62.7)
        truth = travel_time(at_km, at_s, speed, at_km[0], at_km[-1], departures)
        _trip_errors(f"I-24 cameras, lane {lane}", (x[near], t, v[near]), at_km, t, departures, truth)


def against_the_true_field():
    """What jams and comparisons lose by resting on detectors."""
    traffic, cells = weekdays(3, seed=7), slice(5, 115)
    data, road = (STATION_KM, traffic.time_s, traffic.speed_kmh), traffic.true_km[cells]
    truth = traffic.true_speed_kmh[cells]
    true_flow = np.nan_to_num(truth) * traffic.true_hours[cells] * 60 / 0.1
    others = {"flow": 60 * traffic.count.sum(axis=1), "pace": 1 / np.maximum(data[2], 1)}
    paper = smooth(*data, road, data[1], others=others)
    header("Field", "RMSE, km/h", "Overlap", "Wave speed, km/h", "Jams", "Their delay, veh-h")

    def jams(speed, flow, **more):
        found = find_jams(road, data[1], speed, flow, free_speed_kmh=105, **more)
        return len(found), round(sum(jam.delay_veh_h for jam in found))

    row("The truth", "", "", f"{compare(road, data[1], truth, truth).c_cong_kmh[0]:.1f}", *jams(truth, true_flow))
    for name, speed in (
        ("Paper's ASM", paper.speed_kmh),
        ("Fitted", fit(*data).predict(*data, road, data[1]).speed_kmh),
    ):
        found = compare(road, data[1], truth, speed)
        own = jams(speed, paper.others["flow"], detectors=data, travel_speed_kmh=1 / paper.others["pace"])
        row(name, found.rmse_kmh, found.overlap, f"{found.c_cong_kmh[1]:.1f}", *own)


if __name__ == "__main__":
    forecasts()
    travel_times()
    against_the_true_field()
