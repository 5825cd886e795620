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
CAMERA_DAYS = ["2024-07-08", "2024-07-09", "2024-07-10"]


def _positions(folder):
    """Km along the way of travel, by station."""
    stations = pd.read_csv(folder / "stations.csv", dtype={"station": str}).set_index("station")
    km = stations["position_km"] if "position_km" in stations else stations["position_mi"] * MILE
    sign = np.where(stations["travel"] == "decreasing", -1, 1) if "travel" in stations else 1
    return (km * sign).drop_duplicates().sort_values()


def _arrays(km, records):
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


def load(road, day, lane=None):
    """(km along the way of travel, interval centres in s from the first record, speed, vehicles per hour)."""
    records = pd.read_csv(DATA / road / f"{day}.csv.gz", dtype={"station": str})
    return _arrays(_positions(DATA / road), records if lane is None else records[records["lane"] == lane])


def load_case(case, file, days, keep=None):
    """Like `load`, for each of `days` in one file of cases/real. `keep` is a query for the records to use."""
    folder = DATA.parent / "cases" / "real" / case
    records = pd.read_csv(folder / file, dtype={"station": str})
    records = records.query(keep) if keep else records
    km = _positions(folder)
    km = km[km.index.isin(records["station"])]
    return [_arrays(km, records[records["timestamp"].str.startswith(day)]) for day in days]


def load_dexter(file):
    """Like `load`, for an export of NDW. A site's name holds its hectometre post, which falls on carriageway L."""
    names = {
        "start_meetperiode": "timestamp",
        "naam_meetlocatie_mst": "station",
        "gem_snelheid": "speed_kmh",
        "gem_intensiteit": "flow_vph",
    }
    records = pd.read_csv(DATA.parent / "formats" / "ndw-dexter" / file, sep=";").rename(columns=names)
    km = {site: int(site[7:11]) / (-10 if site[6] == "l" else 10) for site in records["station"].unique()}
    return _arrays(pd.Series(km).sort_values(), records)


def camera(day="2024-07-09"):
    """(km along the way of travel, seconds, speed by lane) on i24-west, on one of CAMERA_DAYS."""
    folder = DATA / "i24-west" if day == "2024-07-09" else DATA.parent / "probes" / "i24-cameras"
    with np.load(folder / f"camera-{day}.npz") as truth:
        order = np.argsort(-truth["position_mi"])
        return (
            -MILE * truth["position_mi"][order].astype(float),
            truth["seconds_after_0600"].astype(float),
            truth["speed_kmh"][:, order].astype(float),
        )


def rmse(estimate, truth):
    return float(np.sqrt(np.nanmean((estimate - truth) ** 2)))
