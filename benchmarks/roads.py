"""The real corridors as arrays, with no health checks: lanes with a count and a speed above 0 are averaged."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("FREEWAY_DATA", Path(__file__).parents[2] / "shared" / "data")) / "corridors"
MILE = 1.609344
DAYS = [
    ("a13-south", "2022-06-21"),
    ("a5-south", "2001-06-11"),
    ("i24-west", "2024-07-08"),
    ("i24-west", "2024-07-09"),
    ("i24-west", "2024-07-10"),
    ("i5-north", "2026-04-02"),
]


def load(road, day, lane=None):
    """(km along the way of travel, interval centres in s from the first record, speed, vehicles per hour)."""
    stations = pd.read_csv(DATA / road / "stations.csv", dtype={"station": str}).set_index("station")
    km = stations["position_km"] if "position_km" in stations else stations["position_mi"] * MILE
    km = (km * np.where(stations["travel"] == "decreasing", -1, 1)).drop_duplicates().sort_values()
    records = pd.read_csv(DATA / road / f"{day}.csv.gz", dtype={"station": str})
    records = records if lane is None else records[records["lane"] == lane]
    stamps = pd.to_datetime(records["timestamp"])
    seconds = (stamps - stamps.min()).dt.total_seconds()
    step = np.diff(np.unique(seconds)).min()
    speed = records["speed_kmh"] if "speed_kmh" in records else records["speed_mph"] * MILE
    flow = records["count"] * 3600 / step if "count" in records else records["flow_vph"]
    weight, times = flow.where(speed.between(0.01, 250) & (flow > 0)), np.arange(0, seconds.max() + 1, step)

    def total(values):
        return (
            values.groupby([records["station"], seconds])
            .sum(min_count=1)
            .unstack()
            .reindex(index=km.index, columns=times)
            .to_numpy()
        )

    return km.to_numpy(), times + step / 2, total(weight * speed) / total(weight), total(flow)


def camera():
    """(km along the way of travel, seconds, speed by lane) on i24-west, 2024-07-09."""
    with np.load(DATA / "i24-west" / "camera-2024-07-09.npz") as truth:
        order = np.argsort(-truth["position_mi"])
        return (
            -MILE * truth["position_mi"][order].astype(float),
            truth["seconds_after_0600"].astype(float),
            truth["speed_kmh"][:, order].astype(float),
        )


def rmse(estimate, truth):
    return float(np.sqrt(np.nanmean((estimate - truth) ** 2)))
