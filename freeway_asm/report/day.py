"""The part of the report about one freeway-day."""

from typing import Any

import numpy as np

from asm_core import Model
from asm_core.applications.forecasting import hindcast
from asm_core.fitting.withholding import SPEED, estimates

from .. import database
from ..analysis import comparing, journeys, stored_days
from ..errors import UserError
from ..reconstruction import gridding, samples
from ..reconstruction.fields import Array, Fields
from ..reconstruction.samples import Samples
from ..settings import Corridor
from ..store.layout import Json, Key, Layout
from . import packing
from .rendering import render, words
from .units import Quantity, quantities

# Five grids and three sets of samples, at a byte and a third for each cell, stay under 8 MB even as noise.
_MOST_CELLS, _MOST_SAMPLES = 800_000, 500_000
_MAPS = (SPEED, "flow_vph", "lane_density_vpkm")
_LEADS_S = [300.0, 600.0, 900.0]


def _listed(values: Array) -> list[float | None]:
    return [None if value != value else value for value in np.round(values, 2).tolist()]


def _busiest(fields: Fields) -> list[float]:
    """The three hours with the most congestion."""
    slow = np.nan_to_num(np.maximum(80 - fields.values[SPEED], 0)).sum(axis=0)
    length = min(max(round(3 * 3600 / fields.step_s), 1), len(slow))
    first = int(np.convolve(slow + 1e-3 * np.hanning(len(slow)), np.hanning(length + 2)[1:-1], "valid").argmax())
    return [fields.time_s[first] - fields.step_s / 2, fields.time_s[first + length - 1] + fields.step_s / 2]


def _pictures(fields: Fields, day: Samples, model: Model, known: dict[str, Quantity], most_cells: int) -> Json:
    shown, speed = packing.thinned(fields, most_cells), known[SPEED]
    maps = {name: packing.pack(shown.values[name], known[name]) for name in _MAPS if name in shown.values}
    scale, parameters = (
        maps[SPEED]["scale"],
        model.parameters if model.method in ("asm", "isotropic") else Model().parameters,
    )
    plain = Model("isotropic", parameters.isotropic()).predict(*day.arguments(), shown.along_km, shown.time_s).speed_kmh
    maps["isotropic"] = packing.pack(np.where(np.isnan(shown.values[SPEED]), np.nan, plain), speed, scale)
    columns = np.arange(len(day.time_s))[day.own][:: -(-day.values[SPEED][:, day.own].size // _MOST_SAMPLES)]
    readings = {"measured": day.values[SPEED]}
    for name, method in (("estimated", model), ("linear", None)):
        readings[name] = estimates(method, day.along_km, day.time_s, {SPEED: day.values[SPEED]}, None)[SPEED]
    return {
        "grid": packing.axes(shown.position_km, shown.time_s, known["km"]) | {"layers": maps},
        "stations": packing.axes(day.sign * day.along_km, day.time_s[columns], known["km"])
        | {
            "names": day.stations,
            "layers": {name: packing.pack(values[:, columns], speed, scale) for name, values in readings.items()},
        },
        "focus": _busiest(fields),
    }


def _scores(connection: database.Connection, layout: Layout, manifest: Json, known: dict[str, Quantity]) -> Json:
    def rows(table: str, rest: str) -> list[Json]:
        return stored_days.rows(connection, layout, [manifest], table, rest)

    def pivot(found: list[Json], *keys: str) -> list[Json]:
        table: dict[tuple[object, ...], Json] = {}
        for row in found:
            table.setdefault(tuple(row[key] for key in keys), row | {"errors": {}})["errors"][row["method"]] = row[
                "rmse"
            ]
        return list(table.values())

    main = "where scheme = 'leave_one_out' and quantity = 'speed_kmh'"
    stations = pivot(rows("validation_breakdowns", f"{main} and dimension = 'station' order by value, label"), "label")
    methods = list(dict.fromkeys([manifest["summary"]["method"], "asm", "isotropic", "linear"]))
    runs = {row["scheme"]: row["spacing_km"] for row in rows("validation_runs", "")}
    schemes = pivot(rows("validation_scores", "where quantity = 'speed_kmh' and regime = 'all' and n > 0"), "scheme")
    return {
        "methods": methods,
        "regimes": pivot(
            rows(
                "validation_scores",
                "where scheme = 'leave_one_out' and n > 0 and quantity <> 'lane_flow_vph' "
                "and (regime = 'all' or quantity = 'speed_kmh')",
            ),
            "quantity",
            "regime",
        ),
        "distances": pivot(
            rows("validation_breakdowns", f"{main} and dimension in ('distance', 'ends') order by value"),
            "label",
        ),
        "schemes": [row | {"spacing_km": runs[row["scheme"]]} for row in schemes] if len(schemes) > 1 else [],
        "detection": next(
            (
                row
                for row in rows("validation_detection", "where scheme = 'leave_one_out'")
                if row["method"] == methods[0]
            ),
            None,
        ),
        "by_station": {
            "x": [round(row["value"] * known["km"].factor, 3) for row in stations],
            "names": [row["label"] for row in stations],
            "series": [
                {
                    "name": words(name),
                    "values": [round(row["errors"][name] * known[SPEED].factor, 2) for row in stations],
                }
                for name in methods
                if name != "isotropic"
            ],
        },
    }


def _against_earlier(layout: Layout, manifest: Json, fields: Fields, settings: Corridor) -> comparing.Pair | None:
    earlier = earlier_day(layout, Key(*manifest["key"]))
    try:
        if earlier:
            before = stored_days.stored_fields(layout, earlier, [SPEED])
            return comparing.side_by_side(
                (earlier, manifest),
                (packing.thinned(before, 300_000), fields),
                settings.traffic.congested_kmh,
            )
    except UserError:
        pass  # they share no time of day
    return None


def earlier_day(layout: Layout, key: Key) -> Json | None:
    """The day to compare with: a week before, or else the day before."""
    found = (layout.manifest(key.shifted(days)) for days in (-7, -1))
    return next((manifest for manifest in found if manifest and manifest.get("result")), None)


def section(layout: Layout, manifest: Json, facts: Json, units: str, *, light: bool = False) -> str:
    """`facts` are the day's jams and rejected lines. `light` makes the pictures coarser, for long reports."""
    known, values = quantities(units), dict[str, object]()
    with database.connect(threads=1) as connection:
        contracts = stored_days.rows(
            connection,
            layout,
            [manifest],
            "contract_results",
            "order by success, severity, table_name, expectation",
        )
        if manifest.get("result"):
            values["scores"] = scores = _scores(connection, layout, manifest, known)
            fields = stored_days.stored_fields(layout, manifest, [*_MAPS, journeys.COLUMN])
            day, (model, settings) = samples.stored(layout, manifest), gridding.stored_model(layout, manifest)
            data = _pictures(fields, day, model, known, _MOST_CELLS // (4 if light else 1))
            zone, own = manifest["result"]["timezone"], day.without_margins()
            data |= {
                "offsets": packing.offsets(fields.time_s, zone),
                "length": known["km"].unit,
                "byStation": scores["by_station"],
            }
            data |= {"method": words(model.method), "trips": None}
            if len(fields.along_km) > 1:
                departures, seconds = journeys.through_day(layout, manifest, (None, None), 300, fields)
                data["trips"] = (
                    {"x": departures.tolist(), "values": _listed(seconds / 60)}
                    if np.isfinite(seconds).sum() > 1
                    else None
                )
            every = max(len(own.time_s) * own.interval_s / 96, 300)
            forecasts: Any = (
                hindcast(*own.arguments(), _LEADS_S, every, settings.traffic.congested_kmh, model.waves.c_cong_kmh)
                if len(own.time_s) > 1
                else []
            )
            values |= {
                "data": data,
                "zone": zone,
                "ends": fields.position_km[[0, -1]].tolist(),
                "congested_kmh": settings.traffic.congested_kmh,
                "forecasts": [
                    (lead, *row) for lead, row in zip(_LEADS_S, forecasts) if row[0] >= 30 and lead >= own.interval_s
                ],
                "pair": None if light else _against_earlier(layout, manifest, fields, settings),
            }
    return render(
        "day.html",
        units,
        key=Key(*manifest["key"]),
        manifest=manifest,
        summary=manifest.get("summary"),
        contracts=contracts,
        **facts,
        **values,
    )
