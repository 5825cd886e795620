"""Three days of simulated records, with the faults that real detectors have, and with probes on the second."""

from pathlib import Path

import numpy as np
import pandas as pd

from .. import files
from .simulation import Incident, Traffic, simulate

TIMEZONE = "Europe/Amsterdam"
STATION_KM = np.array([0.5, 1.3, 2.0, 2.9, 3.6, 4.5, 5.4, 6.1, 7.0, 7.8, 8.6, 9.3, 10.1, 10.8, 11.5])

_FIRST_DAY = pd.Timestamp("2025-03-04")
_PROBE_DAY = _FIRST_DAY + pd.Timedelta(days=1)
_INCIDENT = Incident(6.5, (48 + 13) * 3600, (48 + 13.5) * 3600)


def weekdays(days: int, seed: int = 0, incidents: tuple[Incident, ...] = ()) -> Traffic:
    """Days with a morning and an evening peak, each a little more than the bottleneck can carry."""
    hour = np.arange(1440) / 60
    base = 130 + 950 * np.exp(-(((hour - 13.5) / 8) ** 6))
    peaks = np.exp(-(((hour - 7.9) / 1.15) ** 4)), np.exp(-(((hour - 17.2) / 1.3) ** 4))
    heights = np.random.default_rng(seed).uniform(1660, 1720, (days, 2))
    demand = [base + (morning - base) * peaks[0] + (evening - base) * peaks[1] for morning, evening in heights]
    return simulate(np.concatenate(demand), STATION_KM, incidents=incidents, seed=seed)


def as_records(traffic: Traffic, start: pd.Timestamp) -> pd.DataFrame:
    """The plain layout, as faultless detectors would report it."""
    station, lane, interval = np.indices(traffic.count.shape).reshape(3, -1)
    records = pd.DataFrame(
        {
            "timestamp": start + pd.to_timedelta(traffic.time_s[interval] - traffic.time_s[0], unit="s"),
            "station": np.array([f"S{number + 1:02}" for number in range(len(traffic.station_km))])[station],
            "lane": lane + 1,
            "count": traffic.count.ravel().astype(int),
            "speed_kmh": traffic.lane_speed_kmh.ravel().round(),
            "occupancy": traffic.occupancy.ravel().round(3),
        }
    )
    return records.sort_values(["timestamp", "station", "lane"], ignore_index=True)


def as_stations(traffic: Traffic) -> pd.DataFrame:
    names = [f"S{number + 1:02}" for number in range(len(traffic.station_km))]
    return pd.DataFrame(
        {
            "station": names,
            "freeway": "Simulated",
            "direction": "E",
            "position_km": traffic.station_km,
            "lanes": 3,
        }
    )


def as_probes(traffic: Traffic, start: pd.Timestamp) -> pd.DataFrame:
    """The plain layout, with the noise of GPS."""
    vehicle, time_s, position_km, speed_kmh = traffic.probes.T
    noise = np.random.default_rng(2).normal(size=(2, len(vehicle)))
    return pd.DataFrame(
        {
            "timestamp": start + pd.to_timedelta(time_s.round(), unit="s"),
            "trip": [f"car-{number:.0f}" for number in vehicle],
            "freeway": "Simulated",
            "direction": "E",
            "position_km": (position_km + 0.005 * noise[0]).round(3),
            "speed_kmh": np.maximum(speed_kmh + 2 * noise[1], 0).round(),
        }
    )


def _with_faults(records: pd.DataFrame) -> pd.DataFrame:
    random = np.random.default_rng(1)
    hour = (records.timestamp - _FIRST_DAY) / pd.Timedelta(hours=1)
    station, lane = records.station, records.lane
    records["speed_kmh"] = (records.speed_kmh * random.normal(1, 0.02, len(records))).round()
    records.loc[random.random(len(records)) < 0.0005, "speed_kmh"] = 255  # an error code
    records.loc[(station == "S04") & (lane == 2) & (hour >= 24), ["count", "speed_kmh", "occupancy"]] = 0  # a dead card
    is_stuck_on = (station == "S14") & (lane == 1) & (hour < 24)
    records.loc[is_stuck_on, ["count", "speed_kmh", "occupancy"]] = 0, 0, 1
    records.loc[(station == "S02") & (hour >= 48), "speed_kmh"] *= 0.75  # wrongly calibrated
    lost = (random.random(len(records)) < 0.01) | ((station == "S10") & hour.between(32, 34))
    return records[~lost]


def write_days(folder: Path) -> tuple[list[Path], Path]:
    """Returns the files of records, and the file of stations."""
    traffic = weekdays(3, incidents=(_INCIDENT,))
    paths = []
    records = _with_faults(as_records(traffic, _FIRST_DAY))
    for day, own in records.groupby(records.timestamp.dt.date):
        lines = own.to_csv(index=False, lineterminator="\n", float_format="%g").splitlines()
        lines[5000:5000] = [lines[4999], lines[5000][:24]]  # a repeated line, and one cut short
        paths.append(folder / f"{day}.csv")
        files.write_text(paths[-1], "\n".join(lines) + "\n")
    probes = as_probes(traffic, _FIRST_DAY)
    probes = probes[(probes.timestamp.dt.normalize() == _PROBE_DAY) & probes.position_km.between(*STATION_KM[[0, -1]])]
    paths.append(folder / f"probes-{_PROBE_DAY.date()}.csv")
    files.write_text(paths[-1], probes.to_csv(index=False, lineterminator="\n", float_format="%g"))
    files.write_text(folder / "stations.csv", as_stations(traffic).to_csv(index=False, lineterminator="\n"))
    return paths, folder / "stations.csv"
