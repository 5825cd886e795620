"""DATEX II, versions 2 and 3, as NDW publishes it: a site table, and measured data for each minute."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from xml.etree.ElementTree import Element

import numpy as np

from ....road import TOTAL, Channel, Inventory, Station, is_part_time, lane_name
from ....settings import Input
from ..batch import Batch, gathered
from ..markup import elements
from ..ndw_sites import TIMEZONE, carries_traffic, site
from ..numbers import Numbers
from ..source import NamedSource, Source
from ..stamps import Times
from ..table import Chunk, Coded
from . import Kind

NAME = "ndw-datex2"
ALIASES = ("datex2", "datex")
COMPANIONS = True

_VALUES = ("flow_vph", "speed_kmh", "interval_s")
_QUANTITIES = {"trafficFlow": "flow_vph", "trafficSpeed": "speed_kmh"}


def _has_measurements(source: Source) -> bool:
    """Version 3 may have them in the same file, after the site table."""
    tag, end = b"siteMeasurements", b""
    for block in source.decoded():
        if tag in end + block:
            return True
        end = block[-len(tag) :]
    return False


def recognise(source: Source) -> Kind | None:
    is_version_3 = source.xml_root in ("messageContainer", "payload") or "datex2.eu/schema/3" in source.start
    if source.xml_root is None or not (is_version_3 or "d2LogicalModel" in source.start):
        return None
    if "MeasurementSiteTablePublication" in source.start or "measurementSiteTable " in source.start:
        return "both" if is_version_3 and _has_measurements(source) else "stations"
    return "records"


def _lane(item: Element) -> str:
    """Version 2 has its name, and version 3 a number or a use."""
    lane = item.find(".//specificLane")
    if lane is None:
        return TOTAL
    use, number = lane.findtext("laneUsage", "").strip(), lane.findtext("laneNumber", "").strip()
    name = (use if is_part_time(use.casefold()) or use == "busLane" else number or use) or (lane.text or "").strip()
    return TOTAL if name.startswith("allLanes") else lane_name(name)


@lru_cache(maxsize=2**12)
def _channel(item: Element) -> Channel | None:
    """None unless its values cover all vehicles in a traffic lane."""
    lane = _lane(item)
    quantity = _QUANTITIES.get(item.findtext(".//specificMeasurementValueType", "").strip())
    vehicles = item.find(".//specificVehicleCharacteristics")
    everyone = vehicles is None or vehicles.findtext("vehicleType", "").strip() == "anyVehicle"
    if quantity and everyone and carries_traffic(lane):
        return Channel(item.get("index", ""), lane, quantity, item.findtext(".//period", "").strip())
    return None


def _channels(record: Element) -> tuple[Channel, ...]:
    return tuple(sorted(filter(None, map(_channel, record.findall("measurementSpecificCharacteristics")))))


def stations(sources: list[Source]) -> list[Station]:
    found = {}
    for source in sources:
        for _, record in elements(source, "measurementSiteRecord", "measurementSite", repetitive=True):
            name = record.get("id", "")
            place, channels = site(name), _channels(record)
            if place and place.main_line and channels:
                lanes = len({channel.lane for channel in channels if channel.lane.isdigit()})
                found[name] = replace(place, station=name, lanes=lanes or None, channels=channels)
            else:
                found[name] = Station(name, "", "", None, main_line=False, timezone=TIMEZONE)
    return list(found.values())


def _first_text(parent: Element, tag: str) -> str:
    found = next(parent.iter(tag), None)
    return "" if found is None else found.text or ""


@lru_cache(maxsize=2**14)
def _value(item: Element) -> str:
    """Written like "2=98": its index, and the value unless that is missing."""
    text = (_first_text(item, "vehicleFlowRate") or _first_text(item, "speed")).strip()
    is_missing = _first_text(item, "dataError").strip() in ("true", "1") or text.startswith("-")
    return f"{item.get('index', '')}={'' if is_missing else text}"


def _time(measurements: Element) -> str:
    """Version 3 has it one level further down."""
    default = measurements.find("measurementTimeDefault")
    return "" if default is None else (default.findtext("timeValue") or default.text or "").strip()


def _lanes(name: str, values: str, inventory: Inventory) -> list[dict[str, str]]:
    """The cells of a site's records, from values written like "1=600 2=98".

    An unknown site gives one record, which carries these values in place of a lane until `rejoined` can read them.
    """
    described = inventory.described(name)
    if not described:
        return [{"station": name, "lane": values}]
    if not described[-1].channels:
        return []
    by_index = dict([pair.partition("=")[::2] for pair in values.split()])
    lanes: dict[str, dict[str, str]] = {}
    for channel in described[-1].channels:
        cells = lanes.setdefault(channel.lane, {"station": name, "lane": channel.lane, "interval_s": channel.period_s})
        cells[channel.quantity] = by_index.get(channel.id, "")
    return list(lanes.values())


def _lines(source: Source, inventory: Inventory) -> Iterator[tuple[int, dict[str, str] | str, str]]:
    previous = 0
    for line, measurements in elements(source, "siteMeasurements", repetitive=True):
        line = previous = max(line, previous + 1)  # in a file without line ends, this counts sites
        reference = measurements.find("measurementSiteReference")
        name = "" if reference is None else reference.get("id", "")
        time = _time(measurements)
        values = " ".join([_value(item) for item in measurements if item.tag in ("measuredValue", "physicalQuantity")])
        text, lanes = f"{name} {time} {values}".rstrip(), _lanes(name, values, inventory)
        for cells in lanes:
            yield line, cells | {"time": time}, text
        if not lanes:
            yield line, "not_main_line", text


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    if not any(row.channels for row in inventory.stations):
        raise source.error("its values mean nothing without the site table. Give that file with --stations.")
    source.findings.meanings |= {
        "measurementTimeDefault": "the start of the interval",
        "measurementSiteReference": "the station",
        "index": "the lane and the class of vehicle, by the site table",
        "vehicleFlowRate": "flow in veh/h",
        "speed": "speed in km/h",
    }
    numbers, times = Numbers(source), Times(source)
    for chunk in gathered(_lines(source, inventory), ["station", "lane", "time", *_VALUES]):
        cells = chunk.columns
        values = {name: numbers.column(cells[name], name.removesuffix("_kmh")) for name in _VALUES}
        yield Batch(chunk, cells["station"], cells["lane"], times.column(cells["time"]), values)


def rejoined(batch: Batch, inventory: Inventory) -> Batch:
    rows, records = [], []
    for row, (site_code, lane_code) in enumerate(zip(batch.station.codes, batch.lane.codes)):
        name, values = batch.station.values[site_code], batch.lane.values[lane_code]
        for cells in _lanes(name, values, inventory) or [{"station": name, "lane": values}]:
            rows.append(row)
            records.append(cells)
    columns = {name: Coded.of([cells.get(name, "") for cells in records]) for name in ("station", "lane", *_VALUES)}
    numbers = Numbers(NamedSource(NAME, Input()))
    return Batch(
        Chunk(batch.chunk.line[rows], {}, batch.chunk.text),
        columns["station"],
        columns["lane"],
        batch.time.take(np.array(rows)),
        {name: numbers.column(columns[name]) for name in _VALUES},
    )
