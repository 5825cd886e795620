"""Real days as tables that a benchmark can spoil, and the screening stages run on them without a store."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
from roads import DATA, DAYS, MILE

from freeway_asm.road import FreewayDay, Station
from freeway_asm.screening.cross_sections import aggregate
from freeway_asm.screening.day import DayOnRoad
from freeway_asm.screening.health import Health, judge_health
from freeway_asm.screening.records import check_records
from freeway_asm.settings import CorridorSettings

ALL_DAYS = [*DAYS, ("i5-north", "2026-04-03"), ("i5-north", "2026-04-08")]
VALUES = ["count", "speed_kmh", "occupancy"]


@dataclass(frozen=True)
class Day:
    """Local clock times are taken as UTC. None of the days has a change of clocks."""

    road: DayOnRoad
    records: pd.DataFrame  # station, lane, start_s, interval_s, hour, and VALUES

    @classmethod
    def of(cls, stations: pd.DataFrame, records: pd.DataFrame) -> "Day":
        """From the two tables of the plain layout."""
        stamps = pd.to_datetime(records.timestamp.astype(str).str[:19])
        start_s = (stamps - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
        interval_s = int(np.diff(np.unique(start_s)).min())
        columns = {
            "station": records.station,
            "lane": records.lane.astype(str),
            "start_s": start_s,
            "interval_s": np.int32(interval_s),
            "hour": start_s % 86400 / 3600,
            "count": records["count"] if "count" in records else records.flow_vph * interval_s / 3600,
            "speed_kmh": records.speed_kmh if "speed_kmh" in records else records.speed_mph * MILE,
            "occupancy": records.get("occupancy", records.get("occupancy_pct", np.nan) / 100),
        }
        km = stations.position_km if "position_km" in stations else stations.position_mi * MILE
        described = tuple(
            Station(row["station"], "road", "N", position_km, row.get("lanes"), row.get("travel", "increasing"))
            for row, position_km in zip(stations.to_dict("records"), km)
        )
        key = FreewayDay("road", "N", date.fromisoformat(f"{stamps.min():%Y-%m-%d}"))
        table = pd.DataFrame(columns).astype(dict.fromkeys(VALUES, float)).reset_index(drop=True)
        return cls(DayOnRoad(key, "UTC", described, CorridorSettings()), table)

    @property
    def names(self) -> list[str]:
        """Of its stations, in the order of travel."""
        stations = sorted(self.road.stations, key=lambda station: station.position_km or 0)
        return [station.station for station in stations][:: -1 if stations[0].travel == "decreasing" else 1]

    def with_records(self, records: pd.DataFrame) -> "Day":
        return replace(self, records=records)

    def _raw_records(self) -> pa.Table:
        gathered = self.records.assign(
            part=1, line=self.records.index, flow_vph=np.nan, imputed=False, source_file="", interval_stated=True
        )
        return check_records(self.road, pa.Table.from_pandas(gathered, preserve_index=False)).raw_records

    def health(self) -> Health:
        return judge_health(self.road, self._raw_records())

    def station_intervals(self) -> pd.DataFrame:
        raw_records = self._raw_records()
        return aggregate(self.road, raw_records, judge_health(self.road, raw_records)).station_intervals.to_pandas()

    def accusations(self) -> pd.Series:
        """For each record, the verdict of the outage that it lies in, or ""."""
        rows_of = self.records.groupby(["station", "lane"]).indices
        start_s, verdicts = self.records.start_s.to_numpy(), np.full(len(self.records), "", object)
        for outage in self.health().outages:
            rows = rows_of.get((outage.station, outage.lane), np.empty(0, int))
            inside = (start_s[rows] >= outage.start_time.timestamp()) & (start_s[rows] < outage.end_time.timestamp())
            verdicts[rows[inside]] = outage.verdict
        return pd.Series(verdicts, self.records.index)

    def lane_hours(self, chosen: pd.Series) -> float:
        return float(self.records.interval_s[chosen].sum() / 3600)


def read_stations(road: str) -> pd.DataFrame:
    return pd.read_csv(DATA / road / "stations.csv", dtype={"station": str})


def read_records(road: str, day: str) -> pd.DataFrame:
    records = pd.read_csv(DATA / road / f"{day}.csv.gz", dtype={"station": str, "lane": str})
    return records[records.timestamp.str.startswith(day)].astype(dict.fromkeys(records.columns[3:], float))


def real_day(road: str, day: str) -> Day:
    return Day.of(read_stations(road), read_records(road, day))
