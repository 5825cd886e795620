"""Calibrating without being asked each time: within a run, or anew on a schedule."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from asm_core import Model
from asm_core.fitting.withholding import SPEED, estimates

from ..analysis.stored_days import StoredDay, with_results
from ..errors import DataError, UsageError
from ..reconstruction.gridding import model_of
from ..road import Corridor, Selection, span_in_words
from ..settings import Settings
from ..store.catalog import Catalog
from ..store.entries import Calibration
from ..store.reader import reading
from . import calibrating
from .jobs import Job
from .outcome import Outcome
from .running import messages

_RECENT = timedelta(56)  # before the newest stored day
_MOST_TRIAL_DAYS = 7


@dataclass(frozen=True)
class Renewal:
    corridor: Corridor
    words: str
    version: int | None = None  # of the new calibration, if it is kept

    def __str__(self) -> str:
        return f"{self.corridor}: {self.words}"


def _errors(models: list[Model], days: list[StoredDay]) -> list[float]:
    """Each model's RMSE of speed with one station left out, on the same measured values."""
    squares, count = np.zeros(len(models)), 0
    for day in days:
        samples = day.samples().without_margins()
        position, time, speed = samples.arguments()
        errors = np.array([estimates(model, position, time, {SPEED: speed}, None)[SPEED] - speed for model in models])
        scored = np.isfinite(errors).all(axis=0) & samples.measured[SPEED]
        squares, count = squares + (errors[:, scored] ** 2).sum(axis=1), count + scored.sum()
    if not count:
        raise DataError("its newest days have no measured speeds to try a model on.")
    return list(np.sqrt(squares / count))


def _trial(
    catalog: Catalog, corridor: Corridor, selection: Selection, settings: Settings
) -> tuple[Calibration | None, str]:
    """A new calibration if it does better than the model in use, on days later than any that either was fitted on."""
    stored = with_results(catalog, replace(selection, freeway=corridor.freeway, direction=corridor.direction))
    recent = [day for day in stored if day.key.corridor == corridor and day.key.day > stored[-1].key.day - _RECENT]
    recent = [day for day in recent if "station_intervals" not in day.entry.pruned and not catalog.damage(day.key)]
    recent = [day for day in recent if day.has_detectors]
    in_use = catalog.calibration_in_use(corridor)
    later = recent[1:][-min(max(len(recent) // 3, 1), _MOST_TRIAL_DAYS) :]
    later = [day for day in later if in_use is None or day.key.day > max(in_use.days)]
    if not later:
        return None, "it has no later days yet to try a new model on."
    earlier = Selection(first=recent[0].key.day, last=later[0].key.day - timedelta(1))
    candidate = calibrating.fit_corridor(catalog, corridor, earlier, None)
    old, new = _errors([model_of(settings.of_corridor(*corridor), own) for own in (in_use, candidate)], later)
    rival = f"version {in_use.version}" if in_use else "the paper's method"
    span = span_in_words(later[0].key.day, later[-1].key.day)
    words = f"on {span}, a new model errs by {new:.2f} km/h, and {rival} by {old:.2f}."
    return (candidate, words) if new < old else (None, f"{words} The new one is not kept.")


def renew(settings: Settings, selection: Selection) -> Iterator[Renewal]:
    """For each corridor whose method is auto. One that cannot be calibrated keeps what it has, and stops no other."""
    with reading(settings.store_path()) as catalog:
        corridors = sorted(filter(selection.has_corridor, catalog.spans()))
    for corridor in (corridor for corridor in corridors if settings.of_corridor(*corridor).method == "auto"):
        try:
            with reading(settings.store_path()) as catalog, messages.status(f"Fitting {corridor}"):
                better, words = _trial(catalog, corridor, selection, settings)
        except DataError as error:
            better, words = None, str(error).removeprefix(f"{corridor}: ")
        version = calibrating.save(settings, corridor, better) if better else None
        yield Renewal(corridor, f"{words} The new one is stored as version {version}." if version else words, version)


def _calibrate_after(outcome: Outcome, corridor: Corridor, settings: Settings) -> Renewal:
    """As the command `calibrate` would, unless that would only repeat what it has done."""
    try:
        with reading(settings.store_path()) as catalog, messages.status(f"Fitting {corridor}"):
            in_use = catalog.calibration_in_use(corridor)
            is_settled = in_use and not any(key.corridor == corridor for key in outcome.computed)
            new = None if is_settled else calibrating.fit_corridor(catalog, corridor, Selection(), None)
    except DataError as error:
        return Renewal(corridor, f"it is not calibrated: {str(error).removeprefix(f'{corridor}: ')}")
    if new is None or (in_use and replace(new, version=in_use.version) == in_use):
        return Renewal(corridor, "its calibration is current.")
    errors = f"{new.rmse.fitted:.2f} km/h at stations hidden from fitting, and the paper's method by {new.rmse.asm:.2f}"
    if new.gain <= 0:
        return Renewal(corridor, f"a fitted model errs by {errors}, so it is not stored.")
    version = calibrating.save(settings, corridor, new)
    words = (
        f"calibrated, as version {version}. It errs by {errors}. `freeway-asm backfill` applies it to any other days."
    )
    return Renewal(corridor, words, version)


def _as_one(first: Outcome, second: Outcome) -> Outcome:
    """The files were read by the first run. What it said of its days is outdated by the second."""
    of_days = tuple(f"{key}:" for key in second.days)

    def both(earlier: list[str], later: list[str]) -> list[str]:
        return list(dict.fromkeys([*(line for line in earlier if not line.startswith(of_days)), *later]))

    return replace(
        first,
        days=second.days,
        computed=sorted({*first.computed, *second.computed}),
        doubts=second.doubts,
        notes=both(first.notes, second.notes),
        problems=both(first.problems, second.problems),
        report=second.report,
    )


def run_calibrated(job: Job, execute: Callable[[Job], Outcome]) -> Outcome:
    """Run the job, calibrate its corridors, and make its days again with that."""
    if job.settings.method != "auto":
        raise UsageError(f'The method "{job.settings.method}" uses no calibration. Drop it, or --calibrate.')
    first = execute(job)
    corridors = sorted({key.corridor for key, entry in first.days.items() if entry.result})
    renewals = [
        _calibrate_after(first, corridor, job.settings)
        for corridor in corridors
        if job.settings.of_corridor(*corridor).method == "auto"
    ]
    first.notes += map(str, renewals)
    if not any(renewal.version for renewal in renewals):
        return first
    return _as_one(first, execute(replace(job, force=False)))
