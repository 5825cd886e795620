"""A seeded car-following simulation of three lanes past a bottleneck.

Drivers follow the Intelligent Driver Model (Treiber, Hennecke and Helbing, 2000). At the bottleneck they
keep longer gaps, which lowers its capacity. Nothing prescribes waves or their speed: they grow by themselves
from the drivers' differences. Nobody changes lanes, but nobody passes a slow neighbouring lane very fast.
"""

import math
from dataclasses import dataclass

import numpy as np

from asm_core._inputs import Array
from asm_core._runtime import kernel

ROAD_KM, BOTTLENECK_KM, CELL_KM = 12.0, 10.0, 0.1
TRIP_KM = 1.0, 11.0
LANES = 3

_STEP_S, _CAR_M, _LOOP_M, _JAM_GAP_M = 0.5, 5.0, 1.7, 2.0
_DESIRED_KMH = 126.0, 114.0, 100.0
_ACCELERATION, _BRAKING = 0.72, 2.0
_SLOTS = 2048  # vehicles in one lane at once
_PROBE_ONE_IN, _PROBE_EVERY_S = 33, 10


@dataclass(frozen=True)
class Incident:
    position_km: float
    start_s: float
    end_s: float
    severity: float = 2.5  # drivers' time gaps grow by this many times their own


@dataclass(frozen=True)
class Traffic:
    """What the detectors saw, as (station, lane, interval), and what really happened."""

    station_km: Array
    time_s: Array
    count: Array
    lane_speed_kmh: Array
    occupancy: Array
    true_km: Array
    true_speed_kmh: Array  # (cell, interval): distance driven over time spent
    true_hours: Array  # (cell, interval): vehicle-hours
    trips_s: Array  # (vehicle, 2): when it passed each end of TRIP_KM
    probes: Array  # (report, 4): vehicle, time_s, position_km and speed_kmh, of 3% of the vehicles every 10 s

    @property
    def speed_kmh(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.nansum(self.count * self.lane_speed_kmh, axis=1) / self.count.sum(axis=1)


@kernel
def _drive(
    demand: Array, loops: Array, interval_s: float, time_gap_s: float, incidents: Array, seed: int
) -> tuple[Array, Array, Array, Array]:
    """`demand` is vehicles per second and lane, for each interval."""
    np.random.seed(seed)
    cells, cell_m = round(ROAD_KM / CELL_KM), 1000 * CELL_KM
    seen, truth = np.zeros((3, len(loops), LANES, len(demand))), np.zeros((2, cells, len(demand)))
    trips, finished = np.empty((int(demand.sum() * interval_s * LANES * 1.2) + 100, 2)), 0
    reports, reported = np.empty((8 * len(trips) + 1000, 4)), 0
    cars = np.zeros((LANES, _SLOTS, 6))  # position, speed, desired speed, time gap, next loop, start of trip
    first, stop, due = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64), np.zeros(LANES)
    around, sums = np.full(cells, 50.0), np.zeros((2, cells))
    stretch = np.ones(10 * cells)
    for step in range(int(len(demand) * interval_s / _STEP_S)):
        now = step * _STEP_S
        slot = int(now / interval_s)
        if now % 10 == 0:
            metres = np.arange(10 * cells) * cell_m / 10
            stretch = 1 + 0.39 * np.exp(-(((metres - 1000 * BOTTLENECK_KM) / 250) ** 2))
            for place, start, end, severity in incidents:
                if start <= now < end:
                    stretch += severity * np.exp(-(((metres - 1000 * place) / 150) ** 2))
        sums[:] = 0
        for lane in range(LANES):
            ahead_x, ahead_v = 1e9, 50.0
            for number in range(first[lane], stop[lane]):
                at = number % _SLOTS
                x, v, cell = (
                    cars[lane, at, 0],
                    cars[lane, at, 1],
                    min(int(cars[lane, at, 0] / cell_m), cells - 1),
                )
                gap_s = cars[lane, at, 3] * stretch[min(int(10 * x / cell_m), 10 * cells - 1)]
                wanted = _JAM_GAP_M + max(v * gap_s + v * (v - ahead_v) / (2 * math.sqrt(_ACCELERATION * _BRAKING)), 0)
                desired = min(cars[lane, at, 2], 1.3 * around[cell] + 5)
                change = 1 - min((v / desired) ** 4, 2.5) - (wanted / max(ahead_x - x - _CAR_M, 0.1)) ** 2
                speed = max(v + _STEP_S * _ACCELERATION * change, 0.0)
                moved = x + _STEP_S * (v + speed) / 2
                ahead_x, ahead_v, cars[lane, at, 0], cars[lane, at, 1] = x, v, moved, speed
                sums[0, cell] += 1
                sums[1, cell] += (v + speed) / 2
                is_due = number % _PROBE_ONE_IN == 0 and (step + number) % int(_PROBE_EVERY_S / _STEP_S) == 0
                if is_due and reported < len(reports):
                    reports[reported, 0], reports[reported, 1] = LANES * number + lane, now
                    reports[reported, 2], reports[reported, 3] = x / 1000, 3.6 * v
                    reported += 1
                loop = int(cars[lane, at, 4])
                if loop < len(loops) and moved >= loops[loop]:
                    seen[0, loop, lane, slot] += 1
                    seen[1, loop, lane, slot] += (v + speed) / 2
                    loop += 1
                    cars[lane, at, 4] = loop
                if loop > 0 and x < loops[loop - 1] + _CAR_M + _LOOP_M:
                    covered = min(moved, loops[loop - 1] + _CAR_M + _LOOP_M) - max(x, loops[loop - 1])
                    seen[2, loop - 1, lane, slot] += _STEP_S * (covered / (moved - x) if moved > x else 1)
                if x < 1000 * TRIP_KM[0] <= moved:
                    cars[lane, at, 5] = now
                if x < 1000 * TRIP_KM[1] <= moved and finished < len(trips):
                    trips[finished, 0], trips[finished, 1] = cars[lane, at, 5], now
                    finished += 1
            while first[lane] < stop[lane] and cars[lane, first[lane] % _SLOTS, 0] >= 1000 * ROAD_KM:
                first[lane] += 1
            due[lane] -= demand[slot] * _STEP_S
            speed = min(0.9 * _DESIRED_KMH[lane] / 3.6, ahead_v + max(ahead_x - 100, 0) / 20)
            if due[lane] <= 0 and ahead_x + ahead_v * _STEP_S > _CAR_M + _JAM_GAP_M + 1.1 * speed * time_gap_s:
                desired = _DESIRED_KMH[lane] / 3.6 * np.random.uniform(0.92, 1.08)
                cars[lane, stop[lane] % _SLOTS] = (
                    0.0,
                    speed,
                    desired,
                    time_gap_s * np.random.uniform(0.7, 1.3),
                    0.0,
                    0.0,
                )
                stop[lane] += 1
                due[lane] = max(due[lane], -5) + np.random.gamma(2.0, 0.5)
        for cell in range(cells):
            around[cell] = sums[1, cell] / sums[0, cell] if sums[0, cell] else 50.0
            truth[0, cell, slot] += sums[0, cell] * _STEP_S
            truth[1, cell, slot] += sums[1, cell] * _STEP_S
    return seen, truth, trips[:finished], reports[:reported]


def simulate(
    lane_demand_vph: Array,
    station_km: Array,
    *,
    interval_s: int = 60,
    time_gap_s: float = 1.2,
    incidents: tuple[Incident, ...] = (),
    seed: int = 0,
) -> Traffic:
    """`lane_demand_vph` has a value for each interval. Shorter time gaps make faster waves."""
    events = np.array([list(vars(incident).values()) for incident in incidents], float).reshape(-1, 4)
    seen, truth, trips, probes = _drive(
        lane_demand_vph / 3600, 1000 * station_km, float(interval_s), time_gap_s, events, seed
    )
    with np.errstate(invalid="ignore"):
        lane_speed, true_speed = 3.6 * seen[1] / seen[0], 3.6 * truth[1] / truth[0]
    time, cells = (
        (np.arange(len(lane_demand_vph)) + 0.5) * interval_s,
        (np.arange(truth.shape[1]) + 0.5) * CELL_KM,
    )
    return Traffic(
        station_km,
        time,
        seen[0],
        lane_speed,
        np.minimum(seen[2] / interval_s, 1),
        cells,
        true_speed,
        truth[0] / 3600,
        trips,
        probes,
    )
