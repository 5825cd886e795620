"""The plain layout, and any other table with a row for each detector and time that `input.columns` maps onto it."""

from collections.abc import Iterator

from ....road import Inventory
from .. import layout, mapping, naming, station_tables
from ..batch import Batch
from ..directions import Directions
from ..layout import TableLayout
from ..measures import Measure
from ..naming import Meaning
from ..sample import has_dated_rows, refusal, sample
from ..source import Source
from ..station_tables import stations
from ..table import Header
from . import Kind

__all__ = ["NAME", "TIMEZONE", "recognise", "records", "stations"]

NAME = "plain"
ALIASES = ("csv", "parquet", "xlsx", "mapped")
TIMEZONE = None

# For each quantity: its roles in [input.columns], and its columns in the plain layout.
_QUANTITIES = {
    "count": (("count", "flow_vph", "flow"), ("count", "flow_vph")),
    "speed": (("speed",), ("speed_kmh", "speed_mph", "speed")),
    "occupancy": (("occupancy",), ("occupancy", "occupancy_pct")),
}


def _header(source: Source) -> Header | None:
    return mapping.header(
        source, lambda names: mapping.column(source, names, "station") and mapping.time_columns(source, names)
    )


def is_described(source: Source) -> bool:
    """Whether it has a station, a time and a quantity: a count by its plain name, or any that the settings name."""
    quantities = {"count", "flow_vph", *(name for role in mapping.MEASURED for name in mapping.mapped(source, role))}
    header = _header(source)
    return bool(header and quantities.intersection(header.names))


def recognise(source: Source) -> Kind | None:
    if _header(source):
        return "records"
    header = station_tables.likely_header(source)
    is_measured = header and any(map(naming.meaning, header.names)) and has_dated_rows(source)
    return "stations" if header and not is_measured else None


def _measure(source: Source, header: Header, quantity: str) -> Measure | None:
    roles, plain_names = _QUANTITIES[quantity]
    for role in roles:
        if name := next((name for name in mapping.mapped(source, role) if name in header.names), None):
            return mapping.measure(source, header, name, mapping.MEASURED[role], is_mapped=True)
    present = [name for name in plain_names if mapping.column(source, header.names, name) == name]
    if not present and not source.options.says_absent(quantity):  # the same words, with another unit or none
        named = [name for name in header.names if naming.split_unit(name)[0] in roles and naming.meaning(name)]
        present = [name for name in named if mapping.column(source, header.names, name) == name]
    if len(present) > 1:
        message = f"it has both {present[0]} and {present[1]}. Remove one, or name one under [input.columns]."
        role = next(role for role in reversed(roles) if present[0].startswith(role))
        raise source.undecided(message, header.line, columns={role: header.spelling(present[0])})
    return mapping.measure(source, header, present[0], naming.meaning(present[0]) or Meaning("")) if present else None


def _measures(source: Source, header: Header) -> dict[str, Measure]:
    """By quantity. A lone column `value` holds the one that its sheet or file is named for."""
    found = {quantity: measure for quantity in _QUANTITIES if (measure := _measure(source, header, quantity))}
    if not found and "value" in header.names and (titled := mapping.named_by_title(source)):
        return {titled.kind: mapping.measure(source, header, "value", titled)}
    return found


def _lacking(source: Source, header: Header | None) -> str:
    names = header.names if header else []
    lacks = {
        "date" if mapping.column(source, names, "time") else "timestamp": not mapping.time_columns(source, names),
        "station": not mapping.column(source, names, "station"),
        "count or flow_vph, or else speeds": not (header and _measures(source, header)),
    }
    return "the columns " + "; ".join(name for name, is_lacking in lacks.items() if is_lacking)


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _header(source)
    if header is None or not (measures := _measures(source, header)):
        found = sample(source)
        raise refusal(source, _lacking(source, header or (found.header if found else None)), mapping.MEND, header)
    described = TableLayout(
        header,
        mapping.time_columns(source, header.names),
        str(mapping.column(source, header.names, "station")),
        [*measures.values(), *mapping.marks_of_imputing(source, header)],
        lane=mapping.column(source, header.names, "lane"),
        direction=mapping.optional_column(source, header.names, "direction", *mapping.DIRECTIONS),
        vehicle_class=mapping.column(source, header.names, "vehicle_class", *mapping.CLASSES),
        marks_end=source.options.time_marks == "end",
    )
    mapping.check_unused(source, header, described.meanings(), {*measures, *(["lane"] if described.lane else [])})
    return map(Directions(source, inventory).checked, layout.read(source, described))
