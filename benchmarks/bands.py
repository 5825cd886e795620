"""Score the 90% band on the real corridors, as Markdown: python benchmarks/bands.py

With --weights, find the numbers of `asm_core.fitting.band.USUAL` instead.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from accuracy import header, row
from roads import CAMERA_DAYS, load, load_case, load_dexter
from scipy.optimize import minimize

from asm_core import fit
from asm_core.fitting.band import SHARE, SPEEDS_KMH, Band, Edge, Terms, interval_score, speed_shares

DRAWS = 9
LAYOUTS = "all", "sparse", "short"


def shaping_roads():
    """The days of each road that the band's form and numbers were chosen on."""
    days = {
        "a13-south": ["2022-06-21"],
        "a5-south": ["2001-06-11"],
        "i24-west": CAMERA_DAYS,
        "i5-north": ["2026-04-02", "2026-04-03", "2026-04-08"],
    }
    return {road: [load(road, day) for day in listed] for road, listed in days.items()}


def other_roads():
    """The days of each road that the weights were not chosen on. Prague's G157 is garbage, and I-405 imputes."""
    prague, i405 = ["2012-10-03", "2012-10-08", "2012-10-11", "2012-10-12"], ["2019-04-02", "2019-04-05", "2019-04-10"]
    return {
        "prague-ring": load_case("prague-ring", "2012-10-01_15.csv.xz", prague, "station != 'G157'"),
        "i405-north": load_case("pems-web-contours", "plain_layout.csv.gz", i405, "pct_observed > 0"),
        "i24-incident": load_case("i24-incident", "2023-12-08.csv.gz", ["2023-12-08"]),
        "a20-east": [load_dexter("A20R_2022-05-20.csv.gz")],
        "a4-north": [load_dexter("A4L_2019-06-19.csv.gz")],
    }


@dataclass(frozen=True)
class Split:
    """Rows of the stations that a model is fitted on and predicts from, and of those that it is scored on."""

    seen: np.ndarray
    hidden: np.ndarray


def thirds(stations, random):
    """The inner stations fall into three random groups, and each group is hidden in turn."""
    inner = random.permutation(stations[1:-1])
    groups = [np.sort(inner[first::3]) for first in range(min(3, len(inner)))]
    return [Split(np.setdiff1d(stations, group), group) for group in groups]


def splits(working, layout, seed):
    """Layout "all" has the whole road, "sparse" every third station, "short" six neighbours. Each draw has `thirds`."""
    random, found = np.random.default_rng(seed), []
    if layout != "all" and len(working) < 12:
        return []
    for draw in range(DRAWS):
        if layout == "all":
            stations = working
        elif layout == "sparse":
            stations = working[draw % 3 :: 3]
        else:
            stations = working[random.integers(len(working) - 5) :][:6]
        found.append(thirds(stations, random))
    return found


def fits(days, layout, seed):
    """(day number, split, model). The draws take turns among the days, and use stations that work on all of them."""
    works = np.all([~np.isnan(speed).all(axis=1) for _, _, speed, _ in days], axis=0)
    for draw, thirds_of_draw in enumerate(splits(np.flatnonzero(works), layout, seed)):
        x, t, v, _ = days[draw % len(days)]
        for split in thirds_of_draw:
            yield draw % len(days), split, fit(x[split.seen], t, v[split.seen])


def readings(model, day, split, rows):
    """The readings of the stations in `rows`, each with its estimate and band from the seen stations."""
    x, t, v, _ = day
    field = model.predict(x[split.seen], t, v[split.seen], x[rows], t)
    present = ~np.isnan(v[rows])
    low, high, reading = field.speed_low_kmh[present], field.speed_high_kmh[present], v[rows][present]
    columns = {
        "station": rows[np.nonzero(present)[0]],
        "congested": field.speed_kmh[present] < 70,
        "inside": (low <= reading) & (reading <= high),
        "width": high - low,
        "score": interval_score(low, high, reading),
    }
    return pd.DataFrame(columns)


def summary(name, parts):
    found = pd.concat(parts)
    by_station, jams = found.groupby("station").inside.mean(), found[found.congested]
    row(
        *name,
        f"{found.inside.mean():.1%}",
        f"{jams.inside.mean():.0%}" if len(jams) else "",
        f"{found.width.mean():.1f}",
        f"{found.score.mean():.1f}",
        f"{by_station.min():.0%}",
        f"{(by_station < 0.7).sum()} of {len(by_station)}",
    )


def coverage(roads):
    header("Road", "Stations", "Scored", "In band", "Below 70 km/h", "Width", "Score", "Worst station", "Under 70%")
    for layout in LAYOUTS:
        for road, days in roads.items():
            scored = {}
            for day, split, model in fits(days, layout, seed=1):
                cases = {"hidden": (day, split.hidden)}
                if len(days) > 1:
                    cases["hidden, other day"] = (day + 1) % len(days), split.hidden
                if layout == "all":
                    cases["working"] = day, split.seen
                for case, (scored_day, rows) in cases.items():
                    scored.setdefault(case, []).append(readings(model, days[scored_day], split, rows))
            for case, parts in scored.items():
                summary((road, layout, case), parts)


def terms_at_hidden_stations(day, split, model, random, count):
    """For a sample of the hidden readings: the estimate, the reading, and each of the band's terms."""
    x, t, v, _ = day
    data, hidden = (x[split.seen], t, v[split.seen], x[split.hidden], t), v[split.hidden]
    estimate = model.predict(*data).speed_kmh
    alone = [Edge(Terms(*unit), (1.0,) * len(SPEEDS_KMH)) for unit in np.eye(len(Terms._fields))]
    terms = [(Band(edge, edge).edges(*data, estimate)[1] - estimate) ** 2 for edge in alone]
    return random.permutation(np.stack([estimate, hidden, *terms], axis=-1)[~np.isnan(hidden)])[:count]


def usual_band(roads):
    """The least interval score, with all roads weighted alike. Each has its own levels, as it gets from `fit`."""
    random, samples, road_of, weight = np.random.default_rng(0), [], [], []
    for number, days in enumerate(roads.values()):
        for layout, importance, count in zip(LAYOUTS, (2, 1, 1), (800, 250, 250)):
            trials = fits(days, layout, seed=0)
            found = np.concatenate([terms_at_hidden_stations(days[day], *rest, random, count) for day, *rest in trials])
            samples.append(found)
            road_of += [number] * len(found)
            weight += [importance / np.abs(found[:, 1] - found[:, 0]).sum()] * len(found)
    estimate, reading, *terms = np.concatenate(samples).T
    typical, shares, weight = np.mean(terms, axis=1), speed_shares(estimate), np.array(weight)[:, None]
    terms, beyond = np.transpose(terms) / typical, np.outer(reading - estimate, [-1, 1])
    own_road, congested = np.eye(len(roads))[road_of] - 1 / len(roads), shares[:, :3].sum(axis=1, keepdims=True)
    states = np.hstack([own_road * congested, own_road * (1 - congested)])
    cuts = np.cumsum([2 * len(typical), 2 * len(SPEEDS_KMH)])

    def numbers(point):
        weights, factors, levels = np.split(point, cuts)
        return 20 * np.exp(weights).reshape(-1, 2), np.exp(factors).reshape(-1, 2), levels

    def cost(point):
        """The logarithm of the score, with a slight pull toward the start, and its slopes."""
        weights, factors, levels = numbers(point)
        variance, factor = terms @ weights, shares @ factors
        half = np.sqrt(variance) * factor * np.exp(states @ levels)[:, None]
        penalty = 2 / (1 - SHARE) * (beyond > half)
        score = np.sum(weight * (half + penalty * (beyond - half)))
        slope = weight * (1 - penalty) * half / score
        parts = terms.T @ (slope / variance / 2) * weights, shares.T @ (slope / factor) * factors, slope.sum(1) @ states
        return np.log(score) + 2e-4 * point @ point, np.concatenate([part.ravel() for part in parts]) + 4e-4 * point

    best = minimize(cost, np.zeros(cuts[-1] + states.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 100})
    weights, factors, _ = numbers(best.x)

    def rounded(values):
        return tuple(float(f"{value:.3g}") for value in values)

    return Band(*(Edge(Terms(*rounded(weights[:, side] / typical)), rounded(factors[:, side])) for side in range(2)))


if __name__ == "__main__":
    if "--weights" in sys.argv:
        print(usual_band(shaping_roads()))
    else:
        coverage(shaping_roads())
        coverage(other_roads())
