"""Hide one real lane at a time, and score its station's filled flow: python benchmarks/lane_filling.py

Every lane of every station without a fault is hidden once for the whole day, and once for a few hours. To keep the
run short, a copy of the day hides a lane at every fourth station, so that three whole stations lie between two.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from accuracy import header, row
from health_days import VALUES, Day, real_day
from roads import DAYS

SPACING = 4


def hidden_lanes(day: Day, whole_day: bool) -> Iterator[pd.DataFrame]:
    """For each copy, the intervals with a hidden lane: the true flow, the filled one, and the mean lane's."""
    records, random = day.records, np.random.default_rng(0)
    faulty = set(records.station[day.accusations() != ""])
    first, last = records.hour.min(), records.hour.max()
    length_h = min(3, (last - first) / 2)
    cells = [records.station, records.start_s]
    flow_vph = 3600 * records["count"] / records.interval_s
    true_vph, lanes = flow_vph.groupby(cells).sum(), flow_vph.groupby(cells).count()
    is_complete = lanes == lanes.groupby("station").transform("max")
    for offset in range(SPACING):
        stations = [name for name in day.names[offset::SPACING] if name not in faulty]
        for lane in sorted(records.lane.unique()):
            hidden = records.station.isin(stations) & (records.lane == lane)
            if not whole_day:
                starts = records.station.map({name: random.uniform(first, last - length_h) for name in stations})
                hidden &= records.hour.between(starts, starts + length_h)
            if not hidden.any():
                continue
            copy = records.copy()
            copy.loc[hidden, VALUES] = np.nan
            filled = day.with_records(copy).station_intervals().set_index(["station", "start_s"]).flow_vph
            mean_lane = flow_vph.mask(hidden).groupby(cells).mean() * lanes
            flows = pd.DataFrame({"true": true_vph, "filled": filled, "mean_lane": mean_lane}).reindex(true_vph.index)
            yield flows[hidden.groupby(cells).any() & is_complete].reset_index().assign(lane=lane, day=day.road.key.day)


def show(road: str, hidden_for: str, flows: pd.DataFrame) -> None:
    """An interval for which the product gives no flow is left out of both scores, and counted."""
    blank, flows = flows.filled.isna().mean(), flows.dropna().reset_index(drop=True)
    totals = flows.groupby(["day", "station", "lane"])[["true", "filled", "mean_lane"]].sum()
    rules = "mean_lane", "filled"
    blocks = flows.groupby(["day", "station", "lane", flows.start_s // 300])[["true", *rules]].mean()
    rmse = [
        " / ".join(f"{((table[rule] - table.true) ** 2).mean() ** 0.5:.0f}" for rule in rules)
        for table in (flows, blocks)
    ]
    off = " / ".join(f"{(totals[rule] / totals.true - 1).abs().mean():.1%}" for rule in rules)
    row(road, hidden_for, len(totals), *rmse, off, f"{blank:.1%}")


def main() -> None:
    print("Each pair is the mean of the working lanes times the number of lanes / the filled flow.")
    header("Road", "Hidden for", "Lanes", "RMSE of an interval", "RMSE of 5 minutes", "Error of the total", "Blank")
    for road in ("a13-south", "a5-south", "i24-west"):  # the I-5 has station totals only
        days = [real_day(road, date) for name, date in DAYS if name == road]
        for hidden_for, whole_day in (("the day", True), ("2 to 3 h", False)):
            show(road, hidden_for, pd.concat(flows for day in days for flows in hidden_lanes(day, whole_day)))


if __name__ == "__main__":
    main()
