"""The figures of docs/fusion.md. Name some of ngsim, trajectories, i24, segments, harm and speed, or get them all."""

import argparse
import time

import numpy as np
import pandas as pd
from roads import CAMERA_DAYS, DATA
from virtual_probes import morning

from asm_core import Parameters, fuse, smooth
from asm_core.fusing.fusion import learn
from asm_core.fusing.sources import Sources

PROBES = DATA.parent / "probes"
DEVELOPMENT_DRAWS = 4  # the first of ngsim-grids. With 9 July on I-24, they guided the method and its usual values.
PUBLISHED = {"05": "4.85 / 6.74", "10": "3.82 / 5.44"}  # Wu et al., 2024


def row(*cells):
    print("| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def covered(field, truth):
    return (field.speed_low_kmh <= truth) & (truth <= field.speed_high_kmh)


def errors(error):
    return np.abs(error).mean(), np.sqrt(np.mean(error**2))


def pair(scores):
    return "{:.2f} / {:.2f}".format(*np.mean(scores, axis=0))


def ngsim(_):
    """Wu et al.'s protocol. The cells of the probes carry no trip ids."""
    header("Share", "Draws", "Published", "ASM: 60 m, 5 s, -18 km/h", "`fuse`", "In the band")
    with np.load(PROBES / "ngsim-grids" / "grids.npz") as grids:
        km, seconds = grids["position_km"], grids["time_s"]
        truth = np.array([np.interp(km, km[~np.isnan(v)], v[~np.isnan(v)]) for v in grids["truth_kmh"].T]).T
        for share, published in PUBLISHED.items():
            scores = []
            for seen in grids[f"probes_{share}_kmh"]:
                rows, columns = np.nonzero(~np.isnan(seen))
                field = fuse(km, seconds, probes=(km[rows], seconds[columns], seen[rows, columns]))
                plain = smooth(km, seconds, seen, km, seconds, Parameters(0.06, 5, c_cong_kmh=-18))
                both = [errors(np.where(np.isnan(seen), one.speed_kmh, seen) - truth) for one in (plain, field)]
                scores.append((*both, covered(field, truth).mean()))
            for name, first in (("all ten", 0), ("the last six", DEVELOPMENT_DRAWS)):
                plain, ours, inside = zip(*scores[first:])
                row(
                    f"{int(share)}%",
                    name,
                    "" if first else published,
                    pair(plain),
                    pair(ours),
                    f"{np.mean(inside):.0%}",
                )


def trajectories(_):
    """He et al.'s protocol: the cells that no probe touches."""
    header("Reports", "`fuse`", "Without trip ids", "In the band")
    points = pd.read_csv(PROBES / "ngsim-trajectories" / "probes.csv.gz")
    with np.load(PROBES / "ngsim-trajectories" / "truth.npz") as cells:
        km, seconds, truth = cells["position_km"], cells["time_s"], cells["speed_kmh"]
    edges = [np.append(axis, 2 * axis[-1] - axis[-2]) - (axis[1] - axis[0]) / 2 for axis in (km, seconds)]
    unseen = np.histogram2d(points.position_km, points.time_s, edges)[0] == 0
    for name, stride in (("10 a second", 1), ("every second", 10), ("every 10 s", 100)):
        probes = tuple(points[::stride][["position_km", "time_s", "speed_kmh", "vehicle"]].to_numpy().T)
        fields = [fuse(km, seconds, probes=probes[:parts]) for parts in (4, 3)]
        scores = [pair([errors((field.speed_kmh - truth)[unseen])]) for field in fields]
        row(name, *scores, f"{covered(fields[0], truth)[unseen].mean():.0%}")


def fused(road, **sources):
    return fuse(road.at_km, road.at_s, **sources)


def error_of(road, **sources):
    return road.rmse(fused(road, **sources).speed_kmh)


def trips(road, speed, truth):
    """The mean absolute error of trip times, and their bias."""
    error = road.trip_times(speed) / truth - 1
    return f"{np.nanmean(np.abs(error)):.1%} ({np.nanmean(error):+.1%})"


def i24(days):
    header("Day", "Stations", "Detectors", "Probes", "Both", "Ratio", "In the band")
    fields = {}
    for day in days:
        road = morning(day)
        probes = road.probes()
        alone = error_of(road, probes=probes)
        for stations in (11, 3):
            before = error_of(road, detectors=road.detectors(stations))
            fields[day, stations] = field = fused(road, detectors=road.detectors(stations), probes=probes)
            both = road.rmse(field.speed_kmh)
            row(day, stations, before, alone, both, both / before, f"{covered(field, road.truth).mean():.0%}")
    header("Day", "Truth", "Detectors' travel speed", "Both: travel speed", "Both: `speed_kmh`")
    for day in days:
        road, field = morning(day), fields[day, 11]
        before = fused(road, detectors=road.detectors()).others["travel_speed_kmh"]
        one_lane = fused(road, detectors=road.detectors(), probes=road.probes(in_lanes=False))
        for name, truth, found in (
            ("trips in the lanes", road.lane_trip_times(), field),
            ("trips through the lanes' mean", road.trip_times(road.truth), field),
            ("the same, with probes driven through that mean", road.trip_times(road.truth), one_lane),
        ):
            row(
                day, name, *(trips(road, v, truth) for v in (before, found.others["travel_speed_kmh"], found.speed_kmh))
            )


def late(source, lag_s, *places):
    """With `lag_s` added to the arrays at those places of the tuple."""
    return tuple(part + lag_s if place in places else part for place, part in enumerate(source))


def segments(days):
    header(
        "Segments of 1 km by 5 minutes", *(f"{day[5:]}, {stations} stations" for stations in (11, 3) for day in days)
    )
    feeds = {
        "none": lambda road: None,
        "from travel times, 3 km/h of noise": lambda road: road.segments(),
        "plain means, exact": lambda road: road.segments(harmonic=False, noise_kmh=0),
        "5 minutes late": lambda road: late(road.segments(), 300, 2, 3),
        "12 km/h of noise": lambda road: road.segments(noise_kmh=12),
        "shuffled": lambda road: (*road.segments()[:4], np.random.default_rng(0).permutation(road.segments()[4])),
    }
    cases = [(morning(day), stations) for stations in (11, 3) for day in days]
    for name, feed in feeds.items():
        row(name, *(error_of(road, detectors=road.detectors(count), segments=feed(road)) for road, count in cases))


def single_loops(detectors, seed=1):
    """Each station is wrong by its own factor, which wanders, and each reading by 15% more."""
    km, seconds, speed = detectors
    random = np.random.default_rng(seed)
    half_hours = np.arange(0, seconds[-1] + 1800, 1800)
    wander = [np.interp(seconds, half_hours, random.normal(0, 0.07, len(half_hours))) for _ in km]
    own = random.normal(0, 0.15, (len(km), 1))
    return km, seconds, speed * np.exp(own + wander + random.normal(0, 0.15, speed.shape))


def stuck(detectors):
    km, seconds, speed = detectors
    return km, seconds, np.where(np.arange(len(km))[:, None] % 4 == 1, 105.0, speed)


def with_parked_car(road, probes):
    """For two hours, with a report every second, and 5 m of noise in its position."""
    random, seconds = np.random.default_rng(2), np.arange(7000.0, 14200)
    car = random.normal(road.at_km[25], 0.005, 7200), seconds, np.abs(random.normal(0, 1, 7200)), np.full(7200, -1)
    return tuple(map(np.concatenate, zip(probes, car)))


def harm(days):
    """Each poor source beside a good one. The bar is the good one alone."""
    header("Case", *(f"{day[5:]}: good alone, both" for day in days))
    # From a road, its detectors and its probes: the two sources of a case, and the name of the good one.
    cases = {
        "nothing wrong, 1% of probes": lambda r, d, p: (d, p, "detectors"),
        "single loops": lambda r, d, p: (single_loops(d), p, "probes"),
        "single loops, 5 minutes late": lambda r, d, p: (late(single_loops(d), 300, 1), p, "probes"),
        "all loops 20% fast": lambda r, d, p: ((*d[:2], 1.2 * d[2]), p, "probes"),
        "all loops 20% slow": lambda r, d, p: ((*d[:2], 0.8 * d[2]), p, "probes"),
        "three loops stuck at 105 km/h": lambda r, d, p: (stuck(d), p, "probes"),
        "loops 5 minutes late": lambda r, d, p: (late(d, 300, 1), p, "probes"),
        "probes 5 minutes late": lambda r, d, p: (d, late(p, 300, 1), "detectors"),
        "trucks, at most 85 km/h": lambda r, d, p: (d, r.probes(0.01, top_kmh=85), "detectors"),
        "trucks, 15% slower": lambda r, d, p: (d, r.probes(0.01, pace=0.85), "detectors"),
        "a parked car": lambda r, d, p: (d, with_parked_car(r, p), "detectors"),
        "probes with shuffled speeds": lambda r, d, p: (
            d,
            (*p[:2], np.random.default_rng(0).permutation(p[2]), p[3]),
            "detectors",
        ),
        "no trip ids": lambda r, d, p: (d, p[:3], "detectors"),
        "a report every second": lambda r, d, p: (d, r.probes(0.01, 1), "detectors"),
        "a report every minute": lambda r, d, p: (d, r.probes(0.01, 60), "detectors"),
        "five trips in all": lambda r, d, p: (d, tuple(part[p[3] < 5] for part in p), "detectors"),
    }
    roads = [(road, road.detectors(), road.probes(0.01)) for road in map(morning, days)]
    bars = [{"detectors": error_of(r, detectors=d), "probes": error_of(r, probes=p)} for r, d, p in roads]
    for name, case in cases.items():
        cells = []
        for given, bar in zip(roads, bars):
            detectors, probes, good = case(*given)
            cells.append(f"{bar[good]:.2f}, {error_of(given[0], detectors=detectors, probes=probes):.2f}")
        row(name, *cells)


def freeway_day():
    """Simulated: 100 km with waves in both rush hours, 170 stations, and a million points at 10 s."""
    random = np.random.default_rng(0)

    def speed(km, seconds):
        jam = np.exp(-((((seconds % 32400) - 28800) / 3000) ** 2) - ((km - 50) / 25) ** 4)
        return 110 - jam * (70 + 30 * np.sin((seconds + 200 * km) / 70))

    km, seconds = np.sort(random.uniform(0, 100, 170)), np.arange(15, 86400, 30.0)
    readings = speed(km[:, None], seconds) + random.normal(0, 4, (170, len(seconds)))
    readings[random.random(readings.shape) < 0.05] = np.nan
    place, now, reports = random.uniform(0, 70, 10_000), random.uniform(0, 85400, 10_000), []
    for _ in range(100):
        current = speed(place, now)
        reports.append((place, now, current + random.normal(0, 3, len(now)), np.arange(len(now))))
        place, now = place + current / 360, now + 10
    return (km, seconds, readings), tuple(np.concatenate(reports, axis=1)), (np.arange(1001) / 10, seconds)


def speed(_):
    header("Step, on a freeway-day with a million points", "Processor time, s")
    detectors, probes, axes = freeway_day()

    def timed(name, work):
        spent = []
        for _ in range(2):
            start, result = time.process_time(), work()
            spent.append(time.process_time() - start)
        row(name, min(spent))
        return result

    timed("`Sources.of`, without trip ids", lambda: Sources.of(detectors, probes[:3]))
    sources = timed("`Sources.of`", lambda: Sources.of(detectors, probes))
    fusion = timed("`learn`", lambda: learn(sources))
    timed("`predict`", lambda: fusion.predict(sources, *axes))
    timed("`leave_one_out`", lambda: fusion.leave_one_out(sources))


if __name__ == "__main__":
    tables = {table.__name__: table for table in (ngsim, trajectories, i24, segments, harm, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--days", nargs="+", default=CAMERA_DAYS, choices=CAMERA_DAYS)
    arguments = parser.parse_args()
    for name in arguments.tables:
        tables[name](arguments.days)
