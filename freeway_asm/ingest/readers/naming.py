"""What the names of columns say: a quantity, a lane, a unit. Only names that can mean one thing are known here."""

import re
from functools import lru_cache
from typing import NamedTuple

from ...road import KM_PER_MILE

KMH = {"km/h": 1.0, "mph": KM_PER_MILE, "m/s": 3.6}
KM = {"km": 1.0, "mi": KM_PER_MILE, "m": 0.001}
SHARE = {"fraction": 1.0, "percent": 0.01}
PER_HOUR, PER_INTERVAL = "veh/h", "veh/interval"

_VEHICLES = r"(?:veh|vehs|vehicles?|kfz|fz|vtg)"
_UNITS = {
    "km/h": r"kmh|km_hr?|kph|kmph",
    "mph": r"mph|mi_h",
    "m/s": r"m_s|mps",
    "percent": r"pct|percent",
    "fraction": r"fraction|0_1",
    PER_HOUR: rf"vph|1_h|{_VEHICLES}_(?:per_)?(?:h|hr|hour)",
    PER_INTERVAL: rf"{_VEHICLES}(?:_(?:per_)?interval)?",
    "km": r"km",
    "mi": r"mi|miles?",
    "m": r"m",
}
_PER_PERIOD = rf"{_VEHICLES}_(?:per_)?([1-9]\d?)?_?(min|minutes?|s|sec|seconds)"

# A "flow" may be a count or a rate.
_QUANTITIES = {
    "count": r"counts?|cnt|volumes?|vols?",
    "flow": r"flows?",
    "speed": r"speeds?|spd",
    "occupancy": r"occ|occs|occupancy|occupancies",
}
_ANY_QUANTITY = re.compile("|".join(_QUANTITIES.values()))
_IDLE_WORDS = {"avg", "average", "mean", "total", "agg"}
_MOST_LANES = 20  # a higher number is something else, as in speed_85, unless the name says that it is a lane


class Meaning(NamedTuple):
    quantity: str
    unit: str | None = None
    lane: str | None = None

    @property
    def kind(self) -> str:
        """A flow and a count are two ways to give the same thing."""
        return "count" if self.quantity == "flow" else self.quantity


@lru_cache(maxsize=4096)
def column_name(text: str) -> str:
    """ "Speed (km/h)" and " speed_kmh " are the same column."""
    name = re.sub(r"[\W_]+", "_", text.casefold().replace("%", " pct")).strip("_")
    return re.sub(r"_(km_h|kph)$", "_kmh", re.sub(r"_veh_h$", "_vph", name))


@lru_cache(maxsize=4096)
def unit_named(text: str) -> str | None:
    """The unit that "[km/h]" or "Veh/5 Minutes" stands for. The latter is "veh/300 s"."""
    name = column_name(text)
    if period := re.fullmatch(_PER_PERIOD, name):
        return f"veh/{int(period[1] or 1) * (60 if period[2].startswith('m') else 1)} s"
    return next((unit for unit, spelling in _UNITS.items() if re.fullmatch(spelling, name)), None)


def per_hour(unit: str) -> float:
    """The factor from a unit of flow to vehicles an hour."""
    return 1.0 if unit == PER_HOUR else 3600 / int(unit.removeprefix("veh/").removesuffix(" s"))


def fits(unit: str | None, quantity: str) -> bool:
    units = {"speed": KMH, "occupancy": SHARE, "position": KM}.get(quantity)
    return unit is not None and (unit in units if units else unit.startswith("veh/"))


def split_unit(name: str) -> tuple[str, str | None]:
    """speed_kmh is ("speed", "km/h")."""
    words = name.split("_")
    for at in range(max(len(words) - 4, 1), len(words)):
        if unit := unit_named("_".join(words[at:])):
            return "_".join(words[:at]), unit
    return name, None


def _quantity_named(word: str) -> str | None:
    return next((quantity for quantity, spelling in _QUANTITIES.items() if re.fullmatch(spelling, word)), None)


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """Of names such as flows1, occ_2, lane_3_speed_mph, speed_mph_l1 and total_flow."""
    if len(name) > 60 or not _ANY_QUANTITY.search(name):
        return None
    rest, unit = split_unit(name)
    lane = re.search(r"(?:(?:^|_)(?:lane|ln|l))?_?([0-9]+)_?", rest)
    if lane:
        rest = f"{rest[: lane.start()]}_{rest[lane.end() :]}".strip("_")
        rest, unit = (rest, unit) if unit else split_unit(rest)
    words = [word for word in rest.split("_") if word not in _IDLE_WORDS]
    quantity = _quantity_named(words[0]) if len(words) == 1 else None
    is_no_lane = lane and int(lane[1]) > _MOST_LANES and "lane" not in name
    if quantity is None or (unit and not fits(unit, quantity)) or is_no_lane:
        return None
    return Meaning(quantity, unit, str(int(lane[1])) if lane else None)


def meaning_of_title(title: str) -> Meaning | None:
    """Of a file or sheet called "I5 speed_mph 2024.csv": the one quantity that it names, and any unit."""
    words = re.findall(r"[a-z]+", column_name(title))
    quantities = set(filter(None, map(_quantity_named, words)))
    if len(quantities) != 1:
        return None
    (quantity,) = quantities
    units = map(unit_named, [*map("_".join, zip(words, words[1:])), *words])  # noqa: RUF007
    return Meaning(quantity, next((unit for unit in units if fits(unit, quantity)), None))
