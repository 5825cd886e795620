"""The validation runs of one freeway-day, as rows of the validation tables."""

import json
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from asm_core import Model
from asm_core._inputs import Array
from asm_core.fitting import withholding as withholding
from asm_core.fitting.withholding import SPEED, Fold, moments, scores

from .. import clock, files
from ..road import Inventory, Station
from ..settings import Corridor, Validation
from ..store.layout import Json, Key
from .gridding import model_of
from .samples import Samples

_THINNING_PERCENT = (75, 50, 35)
_DISTANCES_KM = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, np.inf])


def methods(model: Model, settings: Corridor) -> dict[str, Model | None]:
    """The day's own method, and the baselines. None stands for linear interpolation."""
    baselines = {name: model_of(settings.model_copy(update={"method": name}), None) for name in ("asm", "isotropic")}
    return {model.method: model, **baselines, "linear": None}


def _schemes(samples: Samples, active: Array, settings: Validation) -> Iterator[tuple[str, list[Fold] | None]]:
    for scheme in dict.fromkeys(["leave_one_out", *settings.schemes]):
        if scheme == "leave_one_out":
            yield scheme, None
        elif scheme == "named":
            catalog = Inventory(Station(name, "", "", None) for name in samples.stations)
            named = {
                samples.stations.index(row.station) for name in settings.withhold for row in catalog.described(name)
            }
            yield scheme, [Fold(np.array(sorted(named), int))]
        elif len(active) < 3:
            continue
        elif scheme == "even_odd":
            yield scheme, withholding.interleaved(active, 2)
        elif scheme == "thinning":
            for percent in _THINNING_PERCENT:
                yield f"thinning_{percent}", withholding.thinned(active, percent / 100, settings.seed)
        else:
            length = max(round(3600 * settings.outage_hours / samples.interval_s), 1)
            yield (
                scheme,
                withholding.outages(active, (samples.own.start, samples.own.stop), length, settings.seed),
            )


def _description(samples: Samples, active: Array, folds: list[Fold] | None) -> Json:
    """What is needed to repeat a run."""
    hidden = active if folds is None else np.concatenate([fold.stations for fold in folds])
    remaining = len(active) - (1 if folds is None else np.mean([len(fold.stations) for fold in folds]))
    half = samples.interval_s / 2
    outages = [
        {
            "stations": [samples.stations[at] for at in fold.stations],
            "from": clock.local(samples.time_s[fold.during[0]] - half, "UTC").isoformat(),
            "to": clock.local(samples.time_s[fold.during[1] - 1] + half, "UTC").isoformat(),
        }
        for fold in folds or []
        if fold.during
    ]
    return {
        "withheld_stations": [samples.stations[at] for at in np.sort(hidden)],
        "spacing_km": float(np.ptp(samples.along_km[active]) / (remaining - 1)) if remaining > 1 else None,
        "outages": json.dumps(outages) if outages else None,
    }


def _breakdowns(
    samples: Samples, error: Array, scored: Array, distance: Array, inner: Array, hours: Array
) -> Iterator[Json]:
    by_station, by_time = moments(error, scored, 1), moments(error[inner], scored[inner], 0)
    groups = [
        ("station", name, samples.sign * samples.along_km[at], by_station[:, at])
        for at, name in enumerate(samples.stations)
    ]
    groups += [("hour", f"{hour:02}:00", hour, by_time[:, hours == hour].sum(1)) for hour in np.unique(hours)]
    groups += [("ends", "end stations", None, by_station[:, ~inner].sum(1))]
    for low, high in zip(_DISTANCES_KM, _DISTANCES_KM[1:]):  # noqa: RUF007
        within = inner & (distance >= low - 1e-9) & (distance < high - 1e-9)
        label = f"{low:g} to {high:g} km" if np.isfinite(high) else f"{low:g} km and more"
        groups.append(("distance", label, low, by_station[:, within].sum(1)))
    for dimension, label, value, sums in groups:
        if sums[0]:
            yield {
                "dimension": dimension,
                "label": label,
                "value": None if value is None else float(value),
                **scores(sums),
            }


def _detection(found: dict[str, Array], truth: Array, scored: Array, congested_kmh: float) -> Json:
    reading = truth[scored]
    real, shown = reading < congested_kmh, found[SPEED][scored] < congested_kmh
    counts = {
        "hits": real & shown,
        "misses": real & ~shown,
        "false_alarms": ~real & shown,
        "correct_free": ~real & ~shown,
    }
    row: Json = {name: int(mask.sum()) for name, mask in counts.items()}
    if "speed_low_kmh" in found and len(reading):
        row["band_coverage"] = float(
            np.mean((found["speed_low_kmh"][scored] <= reading) & (reading <= found["speed_high_kmh"][scored]))
        )
    return row


def validate(key: Key, timezone: str, samples: Samples, model: Model, settings: Corridor) -> dict[str, list[Json]]:
    """All methods are scored on the same samples: the measured ones that each of them could estimate."""
    data = {name: samples.values[name] for name in samples.measured}
    truth = {name: values[:, samples.own].astype(np.float32) for name, values in data.items()}
    active = np.flatnonzero(np.any([~np.isnan(values).all(axis=1) for values in truth.values()], axis=0))
    hours = np.array([clock.local(time, timezone).hour for time in samples.time_s[samples.own]])
    congested = truth[SPEED] < settings.traffic.congested_kmh
    tables: dict[str, list[Json]] = defaultdict(list)
    compared = methods(model, settings)
    for scheme, folds in _schemes(samples, active, settings.validation):
        found = {
            name: {
                quantity: values[:, samples.own]
                for quantity, values in withholding.estimates(
                    method, samples.along_km, samples.time_s, data, folds
                ).items()
            }
            for name, method in compared.items()
        }
        distance, inner = withholding.surroundings(samples.along_km, active, folds)
        scored = {
            quantity: np.all(
                [measured[:, samples.own], *(np.isfinite(own[quantity]) for own in found.values())], axis=0
            )
            for quantity, measured in samples.measured.items()
        }
        description = _description(samples, active, folds)
        for name, method in compared.items():
            run = {"validation_id": files.digest(key, scheme, name), "scheme": scheme, "method": name}
            parameters = json.dumps(method.to_dict() if method else {})
            tables["validation_runs"].append(
                run | description | {"parameters": parameters, "seed": settings.validation.seed}
            )
            for quantity, chosen in scored.items():
                error, headline = found[name][quantity] - truth[quantity], chosen & inner[:, None]
                every, slow = moments(error, headline), moments(error, headline & congested)
                for regime, sums in (("all", every), ("free", every - slow), ("congested", slow)):
                    tables["validation_scores"].append(run | {"quantity": quantity, "regime": regime} | scores(sums))
                rows = _breakdowns(samples, error, chosen, distance, inner, hours)
                tables["validation_breakdowns"] += [run | {"quantity": quantity} | row for row in rows]
            detection = _detection(
                found[name], truth[SPEED], scored[SPEED] & inner[:, None], settings.traffic.congested_kmh
            )
            tables["validation_detection"].append(run | detection)
    return tables
