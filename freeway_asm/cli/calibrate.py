"""The calibrate command."""

from typing import Annotated

import typer

from ..errors import UsageError
from ..pipeline.running import messages
from ..road import Corridor
from ..store.entries import Calibration
from .options import Days, Project, flag, option
from .printing import print_table


def _print_fit(corridor: Corridor, calibration: Calibration) -> None:
    from asm_core import Model

    model, rmse = Model.from_dict(calibration.model), calibration.rmse
    waves = {"c_cong": model.waves.c_cong_kmh, "c_free": model.waves.c_free_kmh}
    print(f"{corridor}: {model.method}, fitted on {', '.join(map(str, calibration.days))}")
    print(
        f"  Speed RMSE at stations hidden from fitting: {rmse.fitted:.2f} km/h. "
        f"The paper's method has {rmse.asm:.2f}, linear interpolation {rmse.linear:.2f}."
    )
    print("  Waves:", *(f"{name} = {speed:g} km/h." for name, speed in waves.items() if speed), *model.waves.notes)
    print(
        "  The six parameters, tuned:",
        ", ".join(f"{name} = {value:.3g}" for name, value in vars(model.parameters).items()),
    )
    if calibration.version:
        print(f"  Stored as version {calibration.version}. Gain over the paper's method: {calibration.gain:.0%}.")
    else:
        print("  That gains nothing over the paper's method, so it is not stored.")


def calibrate(
    project: Project,
    selection: Days,
    method: Annotated[str | None, option("--method", "kriging|tuned_asm", "Default: the better of the two.")] = None,
    undo: bool = flag("--undo", "Go back to the calibration before, or to the paper's method."),
    listing: bool = flag("--list", "Show the stored calibrations."),
    renew: bool = flag("--renew", "Fit to recent days, and keep that only if it does better on the days after them."),
) -> None:
    """Fit a model to each corridor's stored days. Later runs use it."""
    from ..pipeline import calibrating, renewing

    settings, changed, failed = project.settings(), undo, False
    if listing:
        print_table(calibrating.listing(settings, selection))
        return
    if renew:
        if undo or method:
            raise UsageError("--renew chooses the method itself. Give it without --undo and --method.")
        for renewal in renewing.renew(settings, selection):
            print(renewal)
        return
    if undo:
        now = calibrating.undo(settings, selection)
        print(
            f"{now.corridor} is back to "
            + (f"version {now.calibration.version}." if now.calibration else "the paper's method.")
        )
    for fit in [] if undo else calibrating.fit_each(settings, selection, method):
        if fit.calibration:
            _print_fit(fit.corridor, fit.calibration)
            changed |= bool(fit.calibration.version)
        else:
            messages.print(f"Error: {fit.error}")
            failed = True
    if changed:
        print("Later runs follow this. `freeway-asm backfill` brings the stored days up to date.")
    if failed:
        raise typer.Exit(1)


COMMANDS = [calibrate]
