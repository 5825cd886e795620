"""Jams as a page holds them. assets/jams.js draws them."""

from dataclasses import dataclass

from .. import clock
from ..reconstruction.fields import Fields
from .jam_list import Jam
from .outlines import Outline
from .units import Quantity

_HALF_CELL_KM = 0.05  # so that a jam at one position has a box too


@dataclass(frozen=True)
class JamShape:
    """`x` and `y` are the box around it. Places are in the units shown, and `y` runs with the traffic."""

    id: str
    label: str
    caption: str
    incident: bool
    beyond: bool
    x: list[float]
    y: list[float]
    rings: list[list[tuple[int, float]]]
    heads: list[tuple[float, float, float]]  # start, end, place


def _caption(jam: Jam) -> str:
    start, end = (f"{clock.local(moment.timestamp(), jam.timezone):%H:%M}" for moment in (jam.start_time, jam.end_time))
    name = "The jam from" if jam.started_earlier else f"Jam {jam.number} of"
    return f"{name} {jam.day}, {start}\u2013{end}{', a possible incident' if jam.possible_incident else ''}"


def jam_shape(outline: Outline, anchor: str, grid: Fields, km: Quantity) -> JamShape:
    jam, heads = outline.jam, outline.heads
    first_s = min([jam.start_time.timestamp(), *(head.start_s for head in heads)])
    last_s = max([jam.end_time.timestamp(), *(head.end_s for head in heads)])
    places = [jam.from_km - _HALF_CELL_KM, jam.to_km + _HALF_CELL_KM, *(head.km for head in heads)]
    return JamShape(
        id=f"{anchor}-jam-{jam.number}",
        label=jam.label,
        caption=_caption(jam),
        incident=bool(jam.possible_incident),
        beyond=bool(jam.head_beyond_data),
        x=[max(first_s, grid.time_s[0] - grid.step_s / 2), min(last_s, grid.time_s[-1] + grid.step_s / 2)],
        y=[place * km.factor for place in (min(places), max(places))[:: grid.sign]],
        rings=[[(round(time), round(place * km.factor, 3)) for time, place in ring.tolist()] for ring in outline.rings],
        heads=[(head.start_s, head.end_s, round(head.km * km.factor, 3)) for head in heads],
    )
