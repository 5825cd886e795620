"""Induction loops (E1) of the traffic simulator SUMO: their output, their additional file and the net."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from ....clock import EPOCH
from ....road import CLASS_MARK, COUNTED_ELSEWHERE, Channel, Inventory, Station
from ..batch import Batch, gathered
from ..markup import elements
from ..numbers import Numbers
from ..source import Source
from ..stamps import Stamps

NAME = "sumo"
ALIASES = ("sumo-e1",)
TIMEZONE = "UTC"
COMPANIONS = True


def recognise(source: Source) -> str | None:
    return {"detector": "records", "additional": "stations", "net": "stations"}.get(source.xml_root or "")


def _number(source: Source, line: int, element: Element, name: str) -> float:
    value = Numbers(source).cell(element.attrib, name, line)
    if value is None:
        raise source.error(f"<{element.tag}> has no {name}. Add it.", line)
    return value


def _chain(
    source: Source, wanted: set[str], lengths: dict[str, float], links: dict[str, dict[str, float]]
) -> dict[str, float]:
    """Where each edge starts along the one road that passes all `wanted` edges."""
    for first in sorted(wanted):
        starts, pending = {first: 0.0}, [first]
        while pending:
            edge = pending.pop(0)
            for following, junction in links.get(edge, {}).items():
                if following not in starts and following in lengths:
                    starts[following] = starts[edge] + lengths[edge] + junction
                    pending.append(following)
        order = sorted(wanted & set(starts), key=starts.__getitem__)
        in_line = all(starts[later] >= starts[edge] + lengths[edge] for edge, later in zip(order, order[1:]))  # noqa: RUF007
        if len(order) == len(wanted) and in_line:
            return starts
    raise source.error("its loops do not lie along one road. Give an additional file with one corridor's loops.")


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


def stations(sources: list[Source]) -> list[Station]:
    lanes: dict[str, tuple[str, int, int, float]] = {}  # edge, index, lanes of the edge, length
    loops, connections, merging = [], [], []
    for source in sources:
        for line, item in elements(source, "edge", "connection", "inductionLoop", "e1Detector"):
            if item.tag == "edge":
                merging += [
                    (item.get("id", ""), lane.get("id"))
                    for lane in item.findall("lane")
                    if lane.get("acceleration") in ("1", "true")
                ]
                for index, lane in enumerate(own := item.findall("lane")):
                    lanes[lane.get("id", "")] = (
                        item.get("id", ""),
                        index,
                        len(own),
                        _number(source, line, lane, "length"),
                    )
            elif item.tag == "connection":
                connections.append(item)
            else:
                loops.append((source, line, item))
    if not loops or not lanes:
        raise sources[0].error(
            "SUMO needs both the additional file with the loops and the net file. Put them in one folder."
        )
    lengths = {edge: length for edge, _, _, length in lanes.values()}
    links: dict[str, dict[str, float]] = {}
    for item in connections:
        via = lanes.get(item.get("via", ""))
        links.setdefault(item.get("from", ""), {})[item.get("to", "")] = via[3] if via else 0.0
    places: dict[tuple[str, float, int], list[tuple[Element, str]]] = {}
    for source, line, loop in loops:
        if loop.get("lane") not in lanes:
            raise source.error(f'the net has no lane "{loop.get("lane")}". Give the net file of this simulation.', line)
        edge, index, count, length = lanes[loop.attrib["lane"]]
        metres = _number(source, line, loop, "pos")
        place = edge, round(metres + length if metres < 0 else metres, 1), count
        places.setdefault(place, []).append((loop, str(count - index)))  # SUMO counts from the right
    starts = _chain(loops[0][0], {edge for edge, _, _ in places}, lengths, links)
    options, with_loop = sources[0].options, {loop.get("lane") for _, _, loop in loops}
    unmeasured = Counter(edge for edge, lane in merging if lane not in with_loop)  # acceleration lanes
    return [
        Station(
            f"{edge}_{metres:g}", options.freeway or "SUMO", options.direction or "1",
            round((starts[edge] + metres) / 1000, 9), count - unmeasured[edge], timezone=TIMEZONE,
            channels=_channels(its_loops),
        )
        for (edge, metres, count), its_loops in places.items()
    ]  # fmt: skip


def _without_subsets(batch: Batch) -> Batch:
    return replace(batch, problems={"vehicle_class": batch.lane.test(lambda lane: lane == COUNTED_ELSEWHERE)})


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    def intervals() -> Iterator[tuple[int, dict[str, str] | str, str]]:
        previous = 0
        for line, item in elements(source, "interval"):
            previous = max(line, previous + 1)
            station, lane = inventory.place_of(item.get("id", ""))
            text = " ".join(f'{key}="{value}"' for key, value in item.items())
            yield previous, item.attrib | {"station": station, "lane": lane}, text

    numbers, start = Numbers(source), source.options.simulation_start
    offset = start.utcoffset()
    for chunk in gathered(intervals(), ["station", "lane", "begin", "end", "nVehContrib", "speed", "occupancy"]):
        cells = chunk.columns
        begin, codes = np.unique(numbers.column(cells["begin"]), return_inverse=True)
        wall = (
            np.where(np.isfinite(begin), np.rint(begin), np.nan) + (start.replace(tzinfo=None) - EPOCH).total_seconds()
        )
        time = Stamps(codes, wall, np.full(len(wall), np.nan if offset is None else offset.total_seconds()))
        values = {
            "count": numbers.column(cells["nVehContrib"]),
            "speed_kmh": numbers.column(cells["speed"]) * 3.6,
            "occupancy": numbers.column(cells["occupancy"]) / 100,
            "interval_s": numbers.column(cells["end"]) - begin[codes],
        }
        yield _without_subsets(Batch(chunk, cells["station"], cells["lane"], time, values))


def rejoined(batch: Batch, inventory: Inventory) -> Batch:
    return _without_subsets(batch)
