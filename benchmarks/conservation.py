"""Score the conserving field against smoothing, as Markdown: python benchmarks/conservation.py [FOLDER]

SUMO's runs are kept in FOLDER, and are left out if none is named. docs/conservation.md explains the tables.
"""

import sys
from pathlib import Path

import numpy as np
import sumo_road
from accuracy import header, row
from roads import DATA, DAYS, MILE, load, rmse

from asm_core import Model, Parameters, conserve, fit, smooth, travel_time

PROBES = DATA.parent / "probes"
CAMERAS = {
    "2024-07-08": PROBES / "i24-cameras" / "camera-2024-07-08.npz",
    "2024-07-09": DATA / "i24-west" / "camera-2024-07-09.npz",
    "2024-07-10": PROBES / "i24-cameras" / "camera-2024-07-10.npz",
}
MODELS = "Paper's values", "Fitted"


def models(x, t, v, q):
    """As on a corridor without and with a calibration. The fit sees the detectors only, and needs three."""
    fitted = [fit(x, t, v, {"flow_vph": q, "lane_density_vpkm": q / v})] if len(x) > 2 else []
    return [Model("asm", Parameters()), *fitted]


def smoothed(model, x, t, v, q, at_km, at_s):
    """Flow and density as the grid has them without `conserve`."""
    others = {"flow_vph": q, "lane_density_vpkm": np.where(q == 0, 0, q / v)}
    return tuple(model.predict(x, t, v, at_km, at_s, others).others.values())


def blocks(values, rows, columns):
    """Means over blocks of cells."""
    return values.reshape(-1, rows, values.shape[1] // columns, columns).mean(axis=(1, 3))


def miscounted(q, interval_s, random):
    """Each station counts 1 to 2% too many or too few, and besides errs at random on 1.5% of the vehicles."""
    count = q * interval_s / 3600
    bias = random.choice([-1, 1], len(q)) * random.uniform(0.01, 0.02, len(q))
    count = count * (1 + bias[:, None]) + random.normal(size=q.shape) * np.sqrt(0.015 * count)
    return np.maximum(count, 0) * 3600 / interval_s


def density_row(name, data, at_km, truth, dense):
    """RMSE in vehicles per km over all lanes, and the bias in the `dense` cells.

    The middle figure is smoothed flow times smoothed 1/V: what is gained without the continuity equation.
    """
    cells = []
    for model in models(*data):
        flow, density = smoothed(model, *data, at_km, data[1])
        pace = model.predict(*data[:3], at_km, data[1], {"pace": 1 / np.maximum(data[2], 1)}).others["pace"]
        estimates = density, flow * pace, conserve(*data, at_km, data[1], model).density_vpkm
        cells.append(" → ".join(f"{rmse(k, truth):.1f}" for k in estimates))
        cells.append(" → ".join(f"{k[dense].mean() / truth[dense].mean() - 1:+.0%}" for k in estimates))
    row(name, *cells, *["-"] * (4 - len(cells)))


def density_header(first):
    header(first, *(f"{model}: {score}" for model in MODELS for score in ("RMSE", "bias in jams")))


def ngsim():
    """Virtual detectors read rows of the true field, away from its edges. The truth has cells of 49 m."""
    density_header("Stations, interval, counts")
    with np.load(PROBES / "ngsim-fields" / "us101.npz") as truth:
        km, speed, flow, density = (
            truth[name].astype(float) for name in ("position_km", "speed_kmh", "flow_vph", "density_vpkm")
        )
    for rows, interval_s in (([4, 100], 30), ([4, 52, 100], 30), ([4, 52, 100], 60)):
        columns = interval_s // 5
        q = blocks(flow[rows], 1, columns)
        v = blocks((flow * speed)[rows], 1, columns) / q  # weighted by count, as a detector's mean is
        t, true = interval_s * (np.arange(q.shape[1]) + 0.5), blocks(density[4:100], 8, columns)
        at_km = km[4:100].reshape(-1, 8).mean(axis=1)
        for counts, counted in (("exact", q), ("1 to 2% off", miscounted(q, interval_s, np.random.default_rng(0)))):
            name = f"{len(rows)}, {interval_s} s, {counts}"
            density_row(name, (km[rows], t, v, counted), at_km, true, true > np.percentile(true, 75))


def sumo(folder):
    density_header("Run, interval, counts")
    borders_km = np.arange(6, 88) / 10
    for seed in (1, 2, 3):
        v, exact = sumo_road.simulate(folder / str(seed), seed, snapshots=True)
        density = sumo_road.true_density(folder / str(seed), borders_km)
        wrong = miscounted(exact, 60, np.random.default_rng(seed))
        for minutes, counts, q in ((1, "exact", exact), (1, "1 to 2% off", wrong), (5, "1 to 2% off", wrong)):
            speed = blocks(np.nan_to_num(v) * exact, 1, minutes) / np.maximum(blocks(exact, 1, minutes), 1e-9)
            t, true = 60 * minutes * (np.arange(speed.shape[1]) + 0.5), blocks(density, 1, minutes)
            data = sumo_road.STATION_KM, t, np.where(speed > 0, speed, np.nan), blocks(q, 1, minutes)
            density_row(f"{seed}, {minutes} min, {counts}", data, borders_km[1:] - 0.05, true, true > 100)


def withheld_flows():
    """RMSE in vehicles an hour at every second station, which the fit does not see either."""
    header("Day", *MODELS)
    for day in DAYS:
        x, t, v, q = load(*day)
        hidden, data = np.arange(1, len(x) - 1, 2), (x[::2], t, v[::2], q[::2])
        narrow_km = (x[hidden, None] + [-0.001, 0, 0.001]).ravel()  # a cell of 1 m at each
        cells = []
        for model in models(*data):
            estimates = smoothed(model, *data, x[hidden], t)[0], conserve(*data, narrow_km, t, model).flow_vph[1::3]
            cells.append(" → ".join(f"{rmse(flow, q[hidden]):.0f}" for flow in estimates))
        row(" ".join(day), *cells)


def trips():
    """Mean absolute error and bias of trips at flow / density, against the mean of trips in the four camera lanes."""
    header("Day", *MODELS, "Smoothed 1/V")
    departures = np.arange(60, 13000, 60.0)
    for day, path in CAMERAS.items():
        with np.load(path) as camera:
            at_km, at_s = -MILE * camera["position_mi"][::-1].astype(float), camera["seconds_after_0600"]
            lanes = camera["speed_kmh"][:, ::-1].astype(float)
        truth = np.mean([travel_time(at_km, at_s, lane, at_km[0], at_km[-1], departures) for lane in lanes], axis=0)
        x, t, v, q = load("i24-west", day)
        near = (-x / MILE > 58.7) & (-x / MILE < 62.7)
        data = x[near], t, v[near], q[near]

        def score(speed, at_km=at_km, t=t, truth=truth):
            error = travel_time(at_km, t, speed, at_km[0], at_km[-1], departures) / truth - 1
            return f"{np.nanmean(np.abs(error)):.1%} ({np.nanmean(error):+.1%})"

        cells = []
        for model in models(*data):
            field = conserve(*data, at_km, t, model)
            pairs = smoothed(model, *data, at_km, t), (field.flow_vph, field.density_vpkm)
            cells.append(" → ".join(score(flow / np.maximum(density, 1e-3)) for flow, density in pairs))
        pace = smooth(*data[:3], at_km, t, others={"pace": 1 / np.maximum(data[2], 1)}).others["pace"]
        row(day, *cells, score(1 / pace))


if __name__ == "__main__":
    ngsim()
    if len(sys.argv) > 1:
        sumo(Path(sys.argv[1]))
    withheld_flows()
    trips()
