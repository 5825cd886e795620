"""A simulated road whose right results can be worked out by hand, and the records that its detectors would send.

Six stations of two lanes stand 500 m apart, from km 10. Each lane counts 19, 20 and 21 vehicles a minute in turn, so
that a station has 2,400 veh/h, at about 100 km/h. Clocks show UTC.
"""

import numpy as np
import pandas as pd

DAY = "2025-03-04"
STATIONS = pd.DataFrame(
    {"station": [f"S{n}" for n in range(1, 7)], "freeway": "A1", "direction": "N", "lanes": 2}
).assign(position_km=10 + 0.5 * np.arange(6))


def steady(start="07:00", hours=1.0, step_s=60, day=DAY, lanes=(1, 2)):
    times = pd.date_range(f"{day} {start}", periods=round(hours * 3600 / step_s), freq=f"{step_s}s")
    axes = {"timestamp": times, "station": STATIONS.station, "lane": lanes}
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    turn = rows.index // (len(STATIONS) * len(lanes)) + rows.index % (len(STATIONS) * len(lanes))
    random = np.random.default_rng(0)
    return rows.assign(
        count=20 * step_s // 60 + turn % 3 - 1.0,
        speed_kmh=random.integers(97, 104, len(rows)).astype(float),
        occupancy=random.integers(70, 90, len(rows)) / 1000,
    )


def during(rows, start, end, stations=STATIONS.station):
    clock = rows.timestamp.dt.strftime("%H:%M")
    return (clock >= start) & (clock < end) & rows.station.isin(stations)


def changed(rows, where, **values):
    return rows.assign(**{name: rows[name].mask(where, value) for name, value in values.items()})


def deliver(project, rows, stations=STATIONS, settings="", name="day.csv"):
    project.configure(settings, timezone="UTC")
    project.write("stations.csv", stations.to_csv(index=False))
    return project.deliver(name, rows.to_csv(index=False), header="")


def run(project, rows, stations=STATIONS, settings="", expect=0):
    return project.call("run", deliver(project, rows, stations, settings), expect=expect)


def flows(project, where="true"):
    """Each station's mean flow, by position."""
    query = f"select round(avg(flow_vph)) from station_intervals where {where} group by position_km"
    return [flow for (flow,) in project.rows(f"{query} order by position_km")]


def between(start, end, column="start_time"):
    return f"{column} >= '{DAY} {start}Z' and {column} < '{DAY} {end}Z'"


def reasons(project):
    return [kind for (kind,) in project.rows("select kind from notices")]
