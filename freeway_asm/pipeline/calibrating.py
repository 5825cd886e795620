"""Calibrating the corridors of a store, and going back on that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ..analysis.queries import Rows
from ..analysis.stored_days import one_corridor, with_results
from ..errors import DataError, UsageError
from ..reconstruction.calibration import calibrate, days_to_fit
from ..road import Corridor, Selection
from ..settings import Settings
from ..store.catalog import Catalog
from ..store.entries import Calibration
from ..store.reader import reading
from ..store.tables import Workspace
from ..store.writer import writing
from .running import messages


@dataclass(frozen=True)
class Fit:
    corridor: Corridor
    calibration: Calibration | None = None  # its version is 0 if it was not stored
    error: str | None = None


def fit_corridor(catalog: Catalog, corridor: Corridor, selection: Selection, method: str | None) -> Calibration:
    from ..screening import learning  # these take long to load, and listing calibrations needs neither
    from .rescreening import plain_day

    found = with_results(catalog, replace(selection, freeway=corridor.freeway, direction=corridor.direction))
    days = {day.key: day for day in found if day.key.corridor == corridor and day.has_detectors}
    if not days:
        raise DataError(f"{corridor}: it has only probes. Each such day is fitted by itself, and needs no calibration.")
    usable = {key: day for key, day in days.items() if "station_intervals" not in day.entry.pruned} or days
    chosen = days_to_fit({key: day.result for key, day in usable.items()})
    newest = sorted(usable)[-learning.MOST_DAYS :]
    with TemporaryDirectory() as folder:
        plain = {key: plain_day(days[key], Workspace(Path(folder))) for key in sorted({*chosen, *newest})}
        calibration = calibrate({key: plain[key].samples for key in chosen}, method)
    return replace(calibration, usual_balance=learning.learn([plain[key].readings for key in newest]).to_dict())


def save(settings: Settings, corridor: Corridor, calibration: Calibration) -> int:
    """Put a calibration into use. Returns its version."""
    with writing(settings.store_path(), messages.print) as store:
        with store.transaction() as transaction:
            version = transaction.add_calibration(corridor, calibration)
        store.copy_catalog()
    return version


def fit_each(settings: Settings, selection: Selection, method: str | None) -> Iterator[Fit]:
    """A fit that gains nothing is stored only if its method was asked for. Runs wait only while one is being stored."""
    if method not in (None, "kriging", "tuned_asm"):
        raise UsageError(f'--method is "{method}". Write kriging or tuned_asm.')
    root = settings.store_path()
    with reading(root) as catalog:
        corridors = sorted({day.key.corridor for day in with_results(catalog, selection)})
    for corridor in corridors:
        try:
            with reading(root) as catalog, messages.status(f"Fitting {corridor}"):
                calibration = fit_corridor(catalog, corridor, selection, method)
        except DataError as error:
            yield Fit(corridor, error=str(error))
            continue
        if calibration.gain > 0 or method:
            calibration = replace(calibration, version=save(settings, corridor, calibration))
        yield Fit(corridor, calibration)


def undo(settings: Settings, selection: Selection) -> Fit:
    """Returns the calibration that is in use afterwards, if any."""
    with reading(settings.store_path()) as catalog:
        corridor = one_corridor(catalog, selection)[0].key.corridor
    with writing(settings.store_path(), messages.print) as store:
        in_use = store.catalog.calibration_in_use(corridor)
        if in_use is None:
            raise UsageError(f"{corridor} has no calibration in use, so there is none to undo.")
        with store.transaction() as transaction:
            transaction.undo_calibration(corridor, in_use.version)
        store.copy_catalog()
        return Fit(corridor, store.catalog.calibration_in_use(corridor))


def listing(settings: Settings, selection: Selection) -> Rows:
    rows = []
    with reading(settings.store_path()) as catalog:
        for corridor in sorted({day.key.corridor for day in with_results(catalog, selection)}):
            in_use = catalog.calibration_in_use(corridor)
            for found in catalog.calibrations(corridor):
                errors = (round(rmse, 2) for rmse in (found.rmse.fitted, found.rmse.asm, found.rmse.linear))
                days = " ".join(map(str, found.days))
                rows.append((*corridor, found.version, found == in_use, found.model["method"], *errors, days))
    names = "freeway direction version in_use method rmse_kmh asm_rmse_kmh linear_rmse_kmh days"
    return Rows(names.split(), rows)
