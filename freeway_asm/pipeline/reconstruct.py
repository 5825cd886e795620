"""From a prepared freeway-day to its grid, scores and jams, and the commit that makes them visible."""

import json

import numpy as np
import pandas as pd

from .. import clock, database, files
from ..analysis import congestion
from ..errors import DataError
from ..reconstruction import gridding, plausibility, samples, validation
from ..screening import contracts
from ..store import tables
from ..store.layout import Json
from .planning import ReconstructOrder

# A failed attempt replaces these tables, which tell why it failed. The others keep the earlier result.
_OF_THE_ATTEMPT = ("raw_records", "rejected_records", "contract_results", "detector_health")
_CHECKED = ("speed_kmh", "flow_vph", "lane_density_vpkm", "congestion_weight", "support")


def _compute(order: ReconstructOrder, written: list[str]) -> Json:
    """Write the day's result, adding each file's name to `written`. Returns its summary."""
    layout, key, prepared, settings = order.layout, order.key, order.prepared, order.settings
    version = files.digest(key, order.digests)
    with database.connect(threads=order.threads) as connection:

        def write(table: str, source: object, suffix: str = "") -> None:
            path = layout.table(key, table, version + suffix)
            tables.write(connection, path, table, source, key)
            written.append(path.name)

        day = samples.load(layout, prepared, order.neighbours, settings)
        model = gridding.model_of(settings, order.calibration)
        fields = gridding.reconstruct(day, model, settings.grid)
        speed = fields.values["speed_kmh"]
        nothing = np.full(speed.shape, np.nan, np.float32)
        results = contracts.check(
            "grid",
            pd.DataFrame({name: fields.values.get(name, nothing).ravel() for name in _CHECKED}, copy=False),
        )
        write("contract_results", results)
        if failures := contracts.broken(results, "critical"):
            raise DataError(" ".join(failures))
        write("grid", gridding.as_stream(fields))
        for number, lane in enumerate(samples.lanes(layout, prepared) if settings.lanes else []):
            alone = gridding.reconstruct(
                samples.load(layout, prepared, order.neighbours, settings, lane), model, settings.grid
            )
            write("lane_grid", gridding.as_stream(alone, lane), f"-{number}")

        scored = validation.validate(key, prepared["timezone"], day, model, settings)
        for table, rows in scored.items():
            write(table, rows)
        notices = plausibility.notices(day)
        write("notices", notices)
        coverage = float(np.any([~np.isnan(values[:, day.own]) for values in day.values.values()], axis=0).mean())
        totals = congestion.totals(fields, settings.traffic)
        write("jam_parts", congestion.jam_parts(fields, day, settings.traffic, totals["free_speed_kmh"]))
        facts = {
            "timezone": prepared["timezone"],
            "travel": prepared["travel"],
            "interval_s": day.interval_s,
            "method": model.method,
        }
        facts |= {
            "parameters": json.dumps(model.to_dict()),
            "calibration": order.calibration and order.calibration["version"],
        }
        times = clock.day_bounds(key.date, prepared["timezone"])[0], *fields.time_s[[0, -1]]
        facts |= {name: clock.local(time, "UTC") for name, time in zip(("day_start", "first_time", "last_time"), times)}
        write("freeway_days", [facts | totals | {"coverage": coverage}])
    headline = {"scheme": "leave_one_out", "quantity": "speed_kmh", "regime": "all"}.items()
    return totals | {
        "method": model.method,
        "coverage": coverage,
        "rmse": {row["method"]: row["rmse"] for row in scored["validation_scores"] if headline <= row.items()},
        "warnings": prepared["warnings"] + contracts.broken(results, "warning") + [row["message"] for row in notices],
        "notices": [row["message"] for row in notices],
    }


def reconstruct(order: ReconstructOrder) -> Json:
    """Commit the day, and return its manifest. In it, `result` is the preparation behind the stored grid."""
    prepared, earlier = order.prepared, order.layout.manifest(order.key) or {}
    if earlier.get("attempt") == order.attempt:
        return earlier  # a worker that died after its commit, and was replaced
    written, reason = list(prepared["files"]), prepared["failure"]
    manifest: Json = {
        "key": order.key,
        "digests": order.digests,
        "prepared": prepared,
        "attempt": order.attempt,
    }
    recipe = {
        "settings": order.settings.model_dump(mode="json", exclude_defaults=True),
        "calibration": order.calibration and order.calibration["version"],
    }
    if not reason:
        try:
            manifest |= recipe | {
                "status": "done",
                "summary": _compute(order, written),
                "result": prepared,
                "files": written,
            }
        except DataError as error:
            reason = str(error)
    if reason:
        kept = [name for name in earlier.get("files", []) if not name.startswith(_OF_THE_ATTEMPT)]
        manifest |= {
            name: earlier.get(name, recipe.get(name)) for name in ("settings", "calibration", "summary", "result")
        }
        manifest |= {
            "status": "failed",
            "reason": reason,
            "files": kept + [name for name in written if name.startswith(_OF_THE_ATTEMPT)],
        }
    order.layout.commit(order.key, manifest)
    return manifest
