"""A road network of the simulator SUMO, and the main line through it."""

import math
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from .numbers import Numbers
from .source import Source


def number(source: Source, line: int, element: Element, name: str) -> float:
    value = Numbers(source).cell(element.attrib, name, line)
    if value is None:
        raise source.error(f"<{element.tag}> has no {name}. Add it.", line)
    return value


@dataclass(frozen=True)
class Lane:
    edge: str
    number: int  # from the left, where SUMO counts from the right
    length_m: float
    speed_limit: float
    is_for_merging: bool  # an acceleration lane


def _is_road(edge: str) -> bool:
    """Rather than the way across a junction."""
    return not edge.startswith(":")


class Net:
    def __init__(self) -> None:
        self.lanes: dict[str, Lane] = {}
        self.edges: dict[str, list[Lane]] = {}
        self._connections: dict[str, list[Element]] = {}  # by the edge that they leave
        self._slip_roads: set[str] = set()  # by their type

    def add(self, source: Source, line: int, item: Element) -> None:
        """An <edge> or a <connection>."""
        if item.tag == "connection":
            self._connections.setdefault(item.get("from", ""), []).append(item)
            return
        edge, lanes = item.get("id", ""), item.findall("lane")
        if item.get("type", "").endswith("_link"):
            self._slip_roads.add(edge)
        for index, lane in enumerate(lanes):
            limit = number(source, line, lane, "speed") if "speed" in lane.attrib else 0
            is_for_merging = lane.get("acceleration") in ("1", "true")
            own = Lane(edge, len(lanes) - index, number(source, line, lane, "length"), limit, is_for_merging)
            self.lanes[lane.get("id", "")] = own
            self.edges.setdefault(edge, []).append(own)

    def _starts(self, first: str) -> dict[str, float]:
        """Where each edge starts that can be reached from this one, in metres from its start."""
        starts, pending = {first: 0.0}, [first]
        while pending:
            edge = pending.pop(0)
            for link in self._connections.get(edge, []):
                following, junction = link.get("to", ""), self.lanes.get(link.get("via", ""))
                if following not in starts and following in self.edges:
                    starts[following] = self._end(edge, starts) + (junction.length_m if junction else 0)
                    pending.append(following)
        return starts

    def _end(self, edge: str, starts: dict[str, float]) -> float:
        return starts[edge] + self.edges[edge][-1].length_m

    def _only_merges(self, edge: str) -> bool:
        targets = [self.lanes.get(f"{link.get('to')}_{link.get('toLane')}") for link in self._connections.get(edge, [])]
        return bool(targets) and all(lane and lane.is_for_merging for lane in targets)

    def _size(self, edge: str) -> tuple[bool, int, float]:
        lanes = self.edges[edge]
        return edge not in self._slip_roads, len(lanes), max(lane.speed_limit for lane in lanes)

    def main_line(self, edges: set[str]) -> dict[str, float] | None:
        """Where those of these edges start that lie along the largest road. None unless the others are its ramps."""
        onward = {edge: self._starts(edge) for edge in edges}
        main: list[str] = []
        for edge in sorted(sorted(edges), key=self._size, reverse=True):
            beside = [other for other in main if other not in onward[edge] and edge not in onward[other]]
            if not beside and not self._only_merges(edge):
                main.append(edge)
            elif beside and not all(self._size(edge) < self._size(other) for other in beside):
                return None
        for first in sorted(main):
            starts = onward[first]
            order = sorted(set(main) & set(starts), key=starts.__getitem__)
            in_line = all(starts[later] >= self._end(edge, starts) for edge, later in zip(order, order[1:]))  # noqa: RUF007
            if len(order) == len(main) and in_line:
                return {edge: starts[edge] for edge in main}
        return None

    def _links(self, edge: str) -> dict[str, Element]:
        """The first connection to each edge that follows, other than by turning round."""
        links = [link for link in self._connections.get(edge, []) if link.get("dir") not in ("t", "T")]
        return {link.get("to", ""): link for link in reversed(links) if link.get("to") in self.edges}

    def _step_m(self, edge: str, following: str) -> float:
        """From the start of an edge to that of the next."""
        junction = self.lanes.get(self._links(edge)[following].get("via", ""))
        return self.edges[edge][-1].length_m + (junction.length_m if junction else 0)

    def _main_one(self, links: dict[str, Element], taken: Container[str]) -> str | None:
        """Of the edges that a road may go on with: the largest, and then the straight one."""
        roads = [edge for edge in links if edge not in self._slip_roads and not self._only_merges(edge)]
        best = max(sorted(roads), key=lambda edge: (self._size(edge), links[edge].get("dir") == "s"), default=None)
        return None if best in taken else best

    def _whole_road(self, known: dict[str, float]) -> dict[str, float]:
        """The starts of all edges of the road through these: between them, after them and before them."""
        starts, order = dict(known), sorted(known, key=known.__getitem__)
        for edge, goal in zip(order, [*order[1:], None]):
            while goal not in (links := self._links(edge)):
                leading_there = {
                    own: link for own, link in links.items() if len(links) == 1 or not goal or goal in self._starts(own)
                }
                if (following := self._main_one(leading_there, starts)) is None:
                    break
                starts[following], edge = starts[edge] + self._step_m(edge, following), following
        arriving: dict[str, dict[str, Element]] = defaultdict(dict)
        for edge in filter(_is_road, self.edges):
            for following, link in self._links(edge).items():
                arriving[following][edge] = link
        edge = order[0]
        while before := self._main_one(arriving[edge], starts):
            starts[before], edge = starts[edge] - self._step_m(before, edge), before
        return starts

    def _largest_road(self) -> dict[str, float]:
        """From 0 at its start. Empty if another is as large."""
        edges = sorted(filter(_is_road, self.edges))
        largest = max(edges, key=self._size)
        starts = self._whole_road({largest: 0.0})
        if any(self._size(edge) == self._size(largest) and edge not in starts for edge in edges):
            return {}
        return {edge: start - min(starts.values()) for edge, start in starts.items()}

    def lane_starts(self, known: dict[str, float]) -> dict[str, float]:
        """Where each edge and lane of the main line starts, those across junctions too, but no acceleration lane.

        The main line is the road through the edges whose starts are `known`, or else the largest.
        """
        edges = self._whole_road(known) if known else self._largest_road()
        starts = {
            name: edges[lane.edge]
            for name, lane in self.lanes.items()
            if lane.edge in edges and not lane.is_for_merging
        }
        for edge in edges:
            for link in self._connections.get(edge, []):
                is_onward = edges.get(link.get("to", ""), -math.inf) > edges[edge] and link.get("dir") not in ("t", "T")
                if is_onward and (via := link.get("via", "")) in self.lanes:
                    starts[via] = starts[self.lanes[via].edge] = self._end(edge, edges)
        return edges | starts
