"""The chart of a day's report that shows where vehicles join and leave the corridor."""

from dataclasses import dataclass, replace

from .. import database
from ..analysis.stored_days import StoredDay
from .units import Quantity


@dataclass(frozen=True)
class PairBalance:
    """A row of sql/report/balance_along.sql."""

    upstream: str
    downstream: str
    upstream_km: float
    downstream_km: float
    hours: float
    net_inflow_vph: float
    usual_net_inflow_vph: float | None
    upstream_flow_vph: float
    downstream_flow_vph: float


@dataclass(frozen=True)
class Miscounting:
    station: str
    position_km: float


@dataclass(frozen=True)
class BalanceChart:
    """For assets/balance.js. Its positions are in the reader's unit."""

    pairs: list[PairBalance]
    miscounting: list[Miscounting]
    ends: list[float]  # where traffic enters, and where it leaves

    @property
    def has_usual(self) -> bool:
        return any(pair.usual_net_inflow_vph is not None for pair in self.pairs)


def chart(day: StoredDay, length: Quantity) -> BalanceChart | None:
    """None if no two stations counted, or the day was stored without its balance."""
    tables = day.tables()
    if not tables.has("station_balance"):
        return None
    with database.connect() as connection:
        database.view(connection, "station_balance", f"from {tables.scan('station_balance')}")
        pairs = database.rows(connection, PairBalance, database.query("report/balance_along"))
        placed = f"{tables.scan('detector_outages')} join {tables.scan('stations')} using (station)"
        accused = f"select distinct station, position_km from {placed} where verdict = 'count_bias' order by all"
        miscounting = database.rows(connection, Miscounting, accused) if tables.has("detector_outages") else []
    if not pairs:
        return None

    def shown(km: float) -> float:
        return round(km * length.factor, 3)

    pairs = [replace(row, upstream_km=shown(row.upstream_km), downstream_km=shown(row.downstream_km)) for row in pairs]
    places = [place for pair in pairs for place in (pair.upstream_km, pair.downstream_km)]
    return BalanceChart(
        pairs=pairs,
        miscounting=[replace(row, position_km=shown(row.position_km)) for row in miscounting],
        ends=[min(places), max(places)][:: day.result.frame.sign],
    )
