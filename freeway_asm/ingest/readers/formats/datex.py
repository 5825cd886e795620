"""DATEX II v2 as NDW publishes it: a site table, and a file of measured data for each minute."""

from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from ....road import Inventory, Station
from ..batch import Batch, gathered
from ..markup import elements
from ..ndw_sites import TIMEZONE, site
from ..numbers import Numbers
from ..source import Source
from ..stamps import Times

NAME = "ndw-datex2"
ALIASES = ("datex2", "datex")
COMPANIONS = True

_QUANTITIES = {"trafficFlow": "flow_vph", "trafficSpeed": "speed_kmh"}


def recognise(source: Source) -> str | None:
    if source.xml_root is None or "d2LogicalModel" not in source.start:
        return None
    return "stations" if "MeasurementSiteTablePublication" in source.start else "records"


def _channels(record: Element) -> dict[str, list[str]]:
    """index -> [lane, quantity, period], for the values that cover all vehicles in a traffic lane."""
    channels = {}
    for item in record.findall("measurementSpecificCharacteristics"):
        lane = item.findtext(".//specificLane", "allLanes").strip()
        lane = "all" if lane.startswith("allLanes") else lane.removeprefix("lane")
        quantity = _QUANTITIES.get(item.findtext(".//specificMeasurementValueType", "").strip())
        vehicles = item.find(".//specificVehicleCharacteristics")
        everyone = vehicles is None or vehicles.findtext("vehicleType", "").strip() == "anyVehicle"
        if quantity and everyone and (lane == "all" or lane.isdigit()):
            channels[item.get("index", "")] = [lane, quantity, item.findtext(".//period", "").strip()]
    return channels


def stations(sources: list[Source]) -> list[Station]:
    found = {}
    for source in sources:
        for _, record in elements(source, "measurementSiteRecord"):
            name = record.get("id", "")
            place, channels = site(name), _channels(record)
            if place and place.main_line and channels:
                lanes = len({lane for lane, _, _ in channels.values()} - {"all"})
                found[name] = replace(place, station=name, lanes=lanes or None, channels=channels)
            else:
                found[name] = Station(name, "", "", None, main_line=False, timezone=TIMEZONE)
    return list(found.values())


def _value(measured: Element) -> str:
    text = (measured.findtext(".//vehicleFlowRate") or measured.findtext(".//speed") or "").strip()
    return "" if measured.findtext(".//dataError", "").strip() in ("true", "1") or text.startswith("-") else text


def _lanes(source: Source, inventory: Inventory) -> Iterator[tuple[int, dict[str, str] | str, str]]:
    previous = 0
    for line, measurements in elements(source, "siteMeasurements"):
        line = previous = max(line, previous + 1)  # in a file without line ends, this counts sites
        reference = measurements.find("measurementSiteReference")
        name = "" if reference is None else reference.get("id", "")
        time = measurements.findtext("measurementTimeDefault", "").strip()
        values = {measured.get("index", ""): _value(measured) for measured in measurements.findall("measuredValue")}
        text = " ".join([name, time, *(f"{index}={value}" for index, value in values.items())])
        described = inventory.described(name)
        lanes: dict[str, dict[str, str]] = {}
        for index, (lane, quantity, period) in described[-1].channels.items() if described else ():
            cells = lanes.setdefault(lane, {"station": name, "time": time, "lane": lane, "interval_s": period})
            cells[quantity] = values.get(index, "")
        for cells in lanes.values():
            yield line, cells, text
        if not lanes:
            yield line, "not_main_line" if described else "unknown_station", text


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    if not any(row.channels for row in inventory.stations):
        raise source.error("its values mean nothing without the site table. Give that file with --stations.")
    numbers, times, names = Numbers(source), Times(source), ["flow_vph", "speed_kmh", "interval_s"]
    for chunk in gathered(_lanes(source, inventory), ["station", "lane", "time", *names]):
        cells = chunk.columns
        values = {name: numbers.column(cells[name]) for name in names}
        yield Batch(chunk, cells["station"], cells["lane"], times.column(cells["time"]), values)
