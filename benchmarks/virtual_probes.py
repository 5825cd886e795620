"""Simulated probes and segment speeds beside the real radars of I-24, made from its camera fields."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from roads import MILE, camera, load, rmse

from asm_core import travel_time


@dataclass(frozen=True)
class Morning:
    at_km: np.ndarray
    at_s: np.ndarray
    truth: np.ndarray  # the mean of the lanes, on cells of 64 m by 12 s
    lanes: tuple  # the cameras' own positions, times and speeds
    radars: tuple
    vehicles: float  # that pass a station

    def detectors(self, stations=11):
        km, time, speed = self.radars
        kept = np.linspace(0, len(km) - 1, stations).round().astype(int)
        return km[kept], time, speed[kept]

    def probes(self, share=0.03, every_s=10, seed=0, top_kmh=np.inf, pace=1.0, in_lanes=True):
        """Each keeps to one lane, at its own pace (5% apart), and reports its speed with 3 km/h of noise."""
        random, (km, time, speed) = np.random.default_rng(seed), self.lanes
        speed = speed if in_lanes else speed.mean(axis=0, keepdims=True)
        count = round(share * self.vehicles)
        start = random.uniform(time[0], time[-1], count).round()
        lane, own = random.integers(len(speed), size=count), pace * random.normal(1, 0.05, count)
        place, phase, reports = np.full(count, km[0]), random.integers(every_s, size=count), []
        for second in range(3600):
            trip = np.flatnonzero((place <= km[-1]) & (start + second <= time[-1]))
            row = np.rint((place[trip] - km[0]) / (km[-1] - km[0]) * (len(km) - 1)).astype(int)
            column = np.rint((start[trip] + second - time[0]) / (time[1] - time[0])).astype(int)
            now = np.minimum(own[trip] * speed[lane[trip], row, column], top_kmh)
            reports.append(np.array([place[trip], start[trip] + second, now, trip])[:, phase[trip] == second % every_s])
            place[trip] += now / 3600
        position, when, reported, trip = np.concatenate(reports, axis=1)
        return position, when, np.maximum(reported + random.normal(0, 3, len(trip)), 0), trip.astype(int)

    def segments(self, length_km=1.0, period_s=300, harmonic=True, noise_kmh=3.0, seed=0):
        rows, columns = round(length_km / np.diff(self.at_km).mean()), round(period_s / 12)
        found = []
        for row in range(0, len(self.at_km) - rows + 1, rows):
            for column in range(0, len(self.at_s) - columns + 1, columns):
                cells = self.truth[row : row + rows, column : column + columns]
                mean = 1 / np.mean(1 / cells) if harmonic else cells.mean()
                km, time = self.at_km[row : row + rows], self.at_s[column : column + columns]
                found.append((km[0] - 0.032, km[-1] + 0.032, time[0] - 6, time[-1] + 6, mean))
        *box, speed = np.array(found).T
        return (*box, np.maximum(speed + np.random.default_rng(seed).normal(0, noise_kmh, len(speed)), 1))

    def rmse(self, speed):
        return rmse(speed, self.truth)

    def trip_times(self, speed, axes=None):
        """Over the whole stretch, for a departure every minute."""
        route = self.at_km[0], self.at_km[-1], np.arange(120, 13000, 60.0)
        return travel_time(*axes or (self.at_km, self.at_s), speed, *route)

    def lane_trip_times(self):
        """The mean of those in the four lanes: what vehicles need."""
        return np.mean([self.trip_times(lane, self.lanes[:2]) for lane in self.lanes[2]], axis=0)


@cache
def morning(day):
    km, time, speed = lanes = camera(day)
    position, clock, radar, flow = load("i24-west", day)
    near = (-position / MILE > 58.7) & (-position / MILE < 62.7)
    truth = speed.mean(axis=0).reshape(len(km) // 2, 2, len(time) // 3, 3).mean(axis=(1, 3))
    axes = km.reshape(-1, 2).mean(axis=1), time.reshape(-1, 3).mean(axis=1)
    vehicles = np.nanmean(flow[near]) * np.ptp(time) / 3600
    return Morning(*axes, truth, lanes, (position[near], clock, radar[near]), vehicles)
