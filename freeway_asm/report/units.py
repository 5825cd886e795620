"""Quantities as people read them: their names, and their metric or US units."""

from dataclasses import dataclass
from typing import Any

from ..errors import UsageError
from ..road import KM_PER_MILE


@dataclass(frozen=True)
class Quantity:
    title: str
    unit: str
    factor: float = 1.0  # from the stored unit
    colours: str = "viridis"  # a Matplotlib colour map that reads in grey, and for colour-blind people

    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def show(self, value: Any, digits: int = 0) -> str:
        return "\u2013" if value is None or value != value else f"{value * self.factor:,.{digits}f}"


CONGESTED_SHARE = Quantity("Congested", "% of days", 100, "YlGnBu")
DAY_COUNT = Quantity("Days with data", "")


def quantities(units: str) -> dict[str, Quantity]:
    """By column name; "km" is position or length."""
    length, speed, per = ("mi", "mph", KM_PER_MILE) if units == "us" else ("km", "km/h", 1.0)
    return {
        "km": Quantity("Position", length, 1 / per),
        "speed_kmh": Quantity("Speed", speed, 1 / per, "inferno"),
        "travel_speed_kmh": Quantity("Travel speed", speed, 1 / per, "inferno"),
        "speed_low_kmh": Quantity("Low end of the 90% band", speed, 1 / per, "inferno"),
        "speed_high_kmh": Quantity("High end of the 90% band", speed, 1 / per, "inferno"),
        "pace": Quantity("1/V", f"min/{length}", 60 * per, "inferno_r"),
        "flow_vph": Quantity("Flow", "veh/h"),
        "lane_flow_vph": Quantity("Flow per lane", "veh/h"),
        "lane_density_vpkm": Quantity("Density per lane", f"veh/{length}", per, "inferno_r"),
        "occupancy": Quantity("Occupancy", "%", 100, "inferno_r"),
        "congestion_weight": Quantity("Congestion weight", "", 1, "inferno_r"),
        "support": Quantity("Support", "", 1, "cividis"),
    }


def column(name: str, *, of_one_lane: bool = False) -> str:
    """The column that a name such as "density" means."""
    short = {
        "speed": "speed_kmh",
        "flow": "flow_vph",
        "lane_flow": "lane_flow_vph",
        "density": "lane_density_vpkm",
        "1/v": "pace",
    }
    chosen = short.get(name.casefold(), name.casefold())
    if chosen == "km" or chosen not in quantities("metric"):
        raise UsageError(
            f'"{name}" is not a quantity. Choose speed, flow, density, occupancy, 1/V, or a column of grid.'
        )
    return "lane_flow_vph" if of_one_lane and chosen == "flow_vph" else chosen
