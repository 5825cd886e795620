"""Induction loops (E1) of the traffic simulator SUMO: their output, their additional file and the net."""

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from ....clock import EPOCH
from ....columns import Array
from ....road import CLASS_MARK, COUNTED_ELSEWHERE, Channel, Corridor, Inventory, Station
from ....settings import Input
from ..batch import Batch, gathered
from ..markup import elements
from ..numbers import Numbers
from ..source import Source
from ..stamps import Stamps
from ..sumo_net import Lane, Net, number
from . import Kind

NAME = "sumo"
ALIASES = ("sumo-e1",)
TIMEZONE = "UTC"
COMPANIONS = True

_SAME_PLACE_M = 10
_SHORTEST_INTERVAL_S = 10
_MEANINGS = {
    "begin": "the start of the interval, from input.simulation_start",
    "end": "the end of the interval",
    "id": "the station and the lane, by the additional file",
    "nVehContrib": "count",
    "speed": "speed in m/s",
    "occupancy": "occupancy in percent",
}

Loop = tuple[Source, int, Element]  # with its file and line


def has_loops(source: Source) -> bool:
    return source.xml_root is not None and bool(re.search(r"<(inductionLoop|e1Detector)\s", source.start))


def recognise(source: Source) -> Kind | None:
    """SUMO takes an additional file under any root."""
    if source.xml_root == "detector":
        return "records"
    return "stations" if has_loops(source) or source.xml_root in ("additional", "additionals", "net") else None


def _channels(loops: list[tuple[Element, str]]) -> tuple[Channel, ...]:
    """Of the loops at one place, each with its lane.

    A loop with `vTypes` counts a class of vehicles. The classes of a lane are added up, but for those whose vehicles
    another loop counts too.
    """
    typed = [(loop.get("id", ""), lane, set(loop.get("vTypes", "").split())) for loop, lane in loops]
    channels = []
    for name, lane, types in typed:
        if not types:
            channels.append(Channel(name, lane))
        elif any(its_lane == lane and (not its_types or types < its_types) for _, its_lane, its_types in typed):
            channels.append(Channel(name, COUNTED_ELSEWHERE))
        else:
            channels.append(Channel(name, lane + CLASS_MARK + " ".join(sorted(types))))
    return tuple(sorted(channels))


def _cross_sections(loops: list[tuple[Lane, float, Element]]) -> dict[tuple[str, float], list[tuple[Element, str]]]:
    """By edge and metres along it. Loops that were placed by hand are a little apart."""
    places: dict[tuple[str, float], list[tuple[Element, str]]] = {}
    place, positions = ("", 0.0), dict[int, float]()
    for lane, metres, loop in sorted(loops, key=lambda item: (item[0].edge, item[1])):
        is_beside = lane.edge == place[0] and metres - place[1] <= _SAME_PLACE_M
        if not is_beside or positions.get(lane.number, metres) != metres:
            place, positions = (lane.edge, metres), {}
        positions[lane.number] = metres
        places.setdefault(place, []).append((loop, str(lane.number)))
    return places


def corridor(options: Input) -> Corridor:
    return Corridor(options.freeway or "SUMO", options.direction or "1")


def net_and_loops(sources: list[Source]) -> tuple[Net, list[Loop]]:
    net, found = Net(), []
    for source in sources:
        for line, item in elements(source, "edge", "connection", "inductionLoop", "e1Detector"):
            if item.tag in ("edge", "connection"):
                net.add(source, line, item)
            else:
                found.append((source, line, item))
    return net, found


def stations(sources: list[Source]) -> list[Station]:
    net, found = net_and_loops(sources)
    if not found or not net.lanes:
        raise sources[0].error(
            "SUMO needs both the additional file with the loops and the net file. Put them in one folder."
        )
    return stations_of(net, found, sources[0].options)


def stations_of(net: Net, found: list[Loop], options: Input) -> list[Station]:
    loops = []
    for source, line, loop in found:
        if (lane := net.lanes.get(loop.get("lane", ""))) is None:
            raise source.error(f'the net has no lane "{loop.get("lane")}". Give the net file of this simulation.', line)
        metres = number(source, line, loop, "pos")
        loops.append((lane, round(metres + lane.length_m if metres < 0 else metres, 1), loop))
    places = _cross_sections(loops)
    starts = net.main_line({edge for edge, _ in places})
    if starts is None:
        raise found[0][0].error(
            "its loops do not lie along one road. Give an additional file with one corridor's loops."
        )
    order = sorted(places, key=lambda place: (starts.get(place[0], np.inf), place))
    with_loop = {lane for lane, _, _ in loops}
    return [
        Station(
            f"{edge}_{metres:g}", *corridor(options),
            round((starts[edge] + metres) / 1000, 9) if edge in starts else None,
            sum(lane in with_loop or not lane.is_for_merging for lane in net.edges[edge]),
            main_line=edge in starts, timezone=TIMEZONE, channels=_channels(places[edge, metres]),
        )
        for edge, metres in order
    ]  # fmt: skip


def in_seconds(text: str) -> str:
    """With --human-readable-time, SUMO writes 01:30:00, or 2:01:30:00 on the third day."""
    found = re.fullmatch(r"(?:(\d{1,5}):)?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)", text, re.ASCII)
    return str(np.dot([float(part or 0) for part in found.groups()], [86400, 3600, 60, 1])) if found else text


def stamps(seconds: Array, options: Input) -> Stamps:
    """Of times that count from the start of the simulation."""
    start, (distinct, codes) = options.simulation_start, np.unique(seconds, return_inverse=True)
    wall = np.where(np.isfinite(distinct), distinct, np.nan) + (start.replace(tzinfo=None) - EPOCH).total_seconds()
    offset = start.utcoffset()
    return Stamps(codes, wall, np.full(len(wall), np.nan if offset is None else offset.total_seconds()))


def _without_subsets(batch: Batch) -> Batch:
    return replace(batch, problems=batch.problems | {"vehicle_class": batch.lane.test(COUNTED_ELSEWHERE.__eq__)})


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    def intervals() -> Iterator[tuple[int, dict[str, str] | str, str]]:
        previous = 0
        for line, item in elements(source, "interval"):
            previous = max(line, previous + 1)
            station, lane = inventory.place_of(item.get("id", ""))
            text = " ".join(f'{key}="{value}"' for key, value in item.items())
            yield previous, item.attrib | {"station": station, "lane": lane}, text

    source.findings.meanings |= _MEANINGS
    numbers = Numbers(source)
    for chunk in gathered(intervals(), ["station", "lane", *_MEANINGS]):
        cells = chunk.columns
        begin = numbers.column(cells["begin"].map(in_seconds))
        time = stamps(np.rint(begin), source.options)
        values = {
            "count": numbers.column(cells["nVehContrib"]),
            "speed_kmh": numbers.column(cells["speed"]) * 3.6,
            "occupancy": numbers.column(cells["occupancy"]) / 100,
            "interval_s": numbers.column(cells["end"].map(in_seconds)) - np.nan_to_num(begin, posinf=0),
        }
        # A simulation may end a few seconds into an interval. Its one or two vehicles would make a wild flow.
        length_s = values["interval_s"]
        stub = {"short_last_interval": (length_s < _SHORTEST_INTERVAL_S) & np.any(length_s >= _SHORTEST_INTERVAL_S)}
        yield _without_subsets(Batch(chunk, cells["station"], cells["lane"], time, values, problems=stub))


def rejoined(batch: Batch, inventory: Inventory) -> Batch:
    return _without_subsets(batch)
