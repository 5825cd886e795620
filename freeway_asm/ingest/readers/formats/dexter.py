"""CSV exports from Dexter, the data portal of NDW in the Netherlands."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ....road import Inventory, lane_name
from ..batch import Batch
from ..headers import find_header
from ..ndw_sites import TIMEZONE, carries_traffic, site
from ..numbers import Numbers
from ..sample import refusal
from ..source import Source
from ..stamps import Times
from ..table import Coded, Header, chunks
from . import Kind

__all__ = ["NAME", "TIMEZONE", "recognise", "records"]

NAME = "ndw-dexter"
ALIASES = ("dexter",)

_COLUMNS = {
    "start_meetperiode": "the start of the interval",
    "eind_meetperiode": "the end of the interval",
    "naam_meetlocatie_mst": "the station",
    "id_meetlocatie": "the station",
    "rijstrook_rijbaan": "the lane",
    "voertuigcategorie": "the class of vehicle",
    "gem_intensiteit": "flow in veh/h",
    "gem_snelheid": "speed in km/h",
    "gebruikte_minuten_intensiteit": "0 if there is no flow",
    "data_error_intensiteit": "1 if the flow is wrong",
    "data_error_snelheid": "1 if the speed is wrong",
}


def _header(source: Source) -> Header | None:
    return find_header(source, lambda names: "start_meetperiode" in names)


def recognise(source: Source) -> Kind | None:
    return "records" if _header(source) else None


class _LanesByOrder:
    """Without a lane column, the rows of one site and minute are its lanes, in order."""

    def __init__(self) -> None:
        self.seen: Counter[tuple[str, str]] = Counter()

    def __call__(self, sites: Coded, starts: Coded, counted: np.ndarray) -> Coded:
        earlier, self.seen, lanes = self.seen, Counter(), []  # a minute may straddle two chunks
        for place, start, counts in zip(sites.codes.tolist(), starts.codes.tolist(), counted.tolist()):
            key = sites.values[place], starts.values[start]
            self.seen[key] += counts
            lanes.append(str(earlier[key] + self.seen[key]))
        return Coded.of(lanes)


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _header(source)
    names = set(header.names if header else ())
    place = next((name for name in ("naam_meetlocatie_mst", "id_meetlocatie") if name in names), None)
    if header is None or place is None or "gem_intensiteit" not in names:
        lacks = "one of the columns start_meetperiode, gem_intensiteit, and naam_meetlocatie_mst or id_meetlocatie"
        raise refusal(source, lacks, "Export it again with those columns.", header)
    source.findings.meanings |= {name: _COLUMNS.get(name, "") for name in header.names}
    numbers, times, by_order = Numbers(source, header.delimiter), Times(source), _LanesByOrder()
    for chunk in chunks(source, header, [*_COLUMNS]):
        cells = chunk.columns
        empty = Coded.constant("", len(chunk.line))
        numbers.learn(cells.get("gem_snelheid", empty).values + cells["gem_intensiteit"].values)
        values = {}
        for ours, theirs in (("flow_vph", "intensiteit"), ("speed_kmh", "snelheid")):
            wrong = cells.get(f"data_error_{theirs}", empty).test(lambda text: text.casefold() in ("1", "1.0", "true"))
            roles = f"gem_{theirs}", *(("count", "flow", "flow_vph") if ours == "flow_vph" else ("speed",))
            measured = numbers.column(cells.get(f"gem_{theirs}", empty), *roles, large=ours == "flow_vph")
            values[ours] = np.where(wrong, np.nan, measured)
        values["flow_vph"][numbers.column(cells.get("gebruikte_minuten_intensiteit", empty)) == 0] = np.nan
        start, end = (
            times.column(cells["start_meetperiode"]),
            times.column(cells.get("eind_meetperiode", empty)),
        )
        length = end.wall_s[end.codes] - start.wall_s[start.codes]
        values["interval_s"] = np.where((length > 0) & (length <= 3600), length, np.nan)  # not across a clock change

        described = {name: site(name) for name in cells[place].values if not inventory.described(name)}
        sites = Coded(
            cells[place].codes,
            [row.station if (row := described.get(name)) else name for name in cells[place].values],
        )
        classed = cells.get("voertuigcategorie", empty).test(lambda kind: kind.casefold() not in ("", "anyvehicle"))
        if any(cells.get("rijstrook_rijbaan", empty).values):
            lane = cells["rijstrook_rijbaan"].map(
                lambda name: "all" if name.casefold().startswith("alllanes") else lane_name(name)
            )
        else:
            lane = by_order(sites, cells["start_meetperiode"], ~classed)
        problems = {
            "vehicle_class": classed,
            "not_main_line": lane.test(lambda name: not carries_traffic(name)),
        }
        stations = [row for row in described.values() if row]
        yield Batch(chunk, sites, lane, start, values, header, problems=problems, stations=stations)
