"""The calibrate command."""

from typing import Annotated, Any

import typer

from ..errors import DataError, UsageError
from ..pipeline.running import WAITING, messages
from ..store import calibrations
from ..store.layout import Layout
from .options import Config, Day, Direction, First, Freeway, Last, Store, flag, opened, option, print_rows, selection


def _list(layout: Layout, corridors: list[tuple[str, str]]) -> None:
    rows: list[tuple[Any, ...]] = []
    for corridor in corridors:
        history = calibrations.history(layout, corridor)
        for item in history["versions"]:
            errors = (round(item["rmse"][name], 2) for name in ("fitted", "asm", "linear"))
            rows.append(
                (
                    *corridor,
                    item["version"],
                    history["used"][-1:] == [item["version"]],
                    item["model"]["method"],
                    *errors,
                    " ".join(item["days"]),
                )
            )
    print_rows(
        [
            "freeway",
            "direction",
            "version",
            "in_use",
            "method",
            "rmse_kmh",
            "asm_rmse_kmh",
            "linear_rmse_kmh",
            "days",
        ],
        iter(rows),
    )


def _undo(layout: Layout, corridor: tuple[str, str]) -> None:
    if not calibrations.active(layout, corridor):
        raise UsageError(f"{' '.join(corridor)} has no calibration in use, so there is none to undo.")
    calibrations.undo(layout, corridor)
    now = calibrations.active(layout, corridor)
    print(f"{' '.join(corridor)} is back to " + (f"version {now['version']}." if now else "the paper's method."))


def _fit(layout: Layout, corridor: tuple[str, str], days: dict[Any, Any], method: str | None) -> bool:
    from ..reconstruction.calibration import calibrate

    with messages.status(f"Fitting {' '.join(corridor)}"):
        found = calibrate(layout, days, method)
    waves, rmse = found.model.waves, found.rmse
    print(f"{' '.join(corridor)}: {found.model.method}, fitted on {', '.join(found.days)}")
    print(
        f"  Speed RMSE at stations hidden from fitting: {rmse['fitted']:.2f} km/h. "
        f"The paper's method has {rmse['asm']:.2f}, linear interpolation {rmse['linear']:.2f}."
    )
    measured = [
        f"{name} = {speed:g} km/h."
        for name, speed in (("c_cong", waves.c_cong_kmh), ("c_free", waves.c_free_kmh))
        if speed
    ]
    print("  Waves:", *measured, *waves.notes)
    print(
        "  The six parameters, tuned:",
        ", ".join(f"{name} = {value:.3g}" for name, value in vars(found.model.parameters).items()),
    )
    if found.gain <= 0 and method is None:
        print("  That gains nothing over the paper's method, so it is not stored.")
        return False
    print(
        f"  Stored as version {calibrations.add(layout, corridor, found.to_json())}. "
        f"Gain over the paper's method: {found.gain:.0%}."
    )
    return True


def calibrate(
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    method: Annotated[str | None, option("--method", "kriging|tuned_asm", "Default: the better of the two.")] = None,
    undo: bool = flag("--undo", "Go back to the calibration before, or to the paper's method."),
    listing: bool = flag("--list", "Show the stored calibrations."),
    config: Config = None,
) -> None:
    """Fit a model to each corridor's stored days. Later runs use it."""
    from ..analysis.stored_days import one_corridor, with_results

    if method not in (None, "kriging", "tuned_asm"):
        raise UsageError(f'--method is "{method}". Write kriging or tuned_asm.')
    layout, chosen = opened(config, store)[0], selection(freeway, direction, day, first, last)
    if listing:
        _list(layout, sorted({key.corridor for key in with_results(layout, chosen)}))
        return
    changed = failed = False
    with layout.locked(lambda: messages.print(WAITING)):
        days = one_corridor(layout, chosen) if undo else with_results(layout, chosen)
        for corridor in sorted({key.corridor for key in days}):
            try:
                if undo:
                    _undo(layout, corridor)
                changed |= undo or _fit(
                    layout,
                    corridor,
                    {key: day for key, day in days.items() if key.corridor == corridor},
                    method,
                )
            except DataError as error:
                messages.print(f"Error: {error}")
                failed = True
    if changed:
        print("Later runs follow this. `freeway-asm backfill` brings the stored days up to date.")
    if failed:
        raise typer.Exit(1)
