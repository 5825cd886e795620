"""Commands that put the fields to use: jams, travel times, forecasts and comparisons."""

from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ..errors import UsageError
from ..files import notes_on
from ..pipeline.running import messages
from ..road import Selection
from ..store.reader import reading
from .options import (
    Days,
    FromKm,
    OneDay,
    Project,
    ToKm,
    Units,
    day_option,
    flag,
    one_day,
    option,
    time_of_day,
    writable,
)
from .printing import print_notes, print_table, warn


def jams(
    project: Project,
    selection: Days,
    bottlenecks: bool = flag("--bottlenecks", "Rank the places where jams have their head, by delay."),
    incidents: bool = flag("--incidents", "Only the jams that are unusual for their place and time."),
) -> None:
    """List the jams, or rank the bottlenecks."""
    from ..analysis import queries

    with project.reading() as catalog:
        print_table(queries.jams(catalog, selection, warn, only_incidents=incidents, as_bottlenecks=bottlenecks))


def travel_time(
    project: Project,
    selection: Days,
    from_km: FromKm = None,
    to_km: ToKm = None,
    every: Annotated[int, typer.Option("--every", min=1, max=1440, metavar="MINUTES", help="Between departures.")] = 5,
    percentiles: bool = flag("--percentiles", "One row for each time of day, over all the days."),
) -> None:
    """Drive virtual vehicles between two positions, by default the corridor's ends."""
    from ..analysis import journeys, stored_days

    with project.reading() as catalog:
        days = stored_days.one_corridor(catalog, selection)
        trips = [journeys.through_day(day, journeys.Route(from_km, to_km), 60 * every) for day in days]
    print_table(journeys.by_time_of_day(trips) if percentiles else journeys.by_departure(trips))


def forecast(
    project: Project,
    selection: OneDay,
    at: Annotated[
        str | None, option("--at", "HH:MM", "Forecast from the records up to this local time. Default: the last.")
    ] = None,
    minutes: Annotated[int, typer.Option("--minutes", min=1, max=15, help="How far ahead.")] = 15,
    score: bool = flag("--score", 'Instead, score forecasts over the day by lead time, beside "nothing changes".'),
) -> None:
    """Extend the speed field up to 15 minutes, by default from the newest records."""
    from ..analysis import forecasts, stored_days

    with project.reading() as catalog:
        day = stored_days.one_corridor(catalog, selection)[-1]
        if score:
            print_table(forecasts.scores_by_minute(day, minutes))
        else:
            print_table(forecasts.forecast(day, time_of_day(at, "--at"), minutes))


def compare(
    project: Project,
    selection: OneDay,
    other_store: Annotated[
        Path | None, option("--with-store", "DIR", "The second field's store. Default: the same.")
    ] = None,
    other_freeway: Annotated[str | None, option("--with-freeway", "NAME", "Its freeway.")] = None,
    other_direction: Annotated[str | None, option("--with-direction", "NAME", "Its direction.")] = None,
    other_day: Annotated[datetime | None, day_option("--with-day", "Its day.")] = None,
    shift_km: Annotated[float, option("--shift-km", "KM", "Move the second along the road.")] = 0,
    shift_s: Annotated[float, option("--shift-s", "SECONDS", "Move the second later in the day.")] = 0,
    out: Annotated[
        Path | None, option("--out", "FILE", "Also draw both and their difference: .html, .png, .svg or .pdf.")
    ] = None,
    units: Units = None,
) -> None:
    """Set two speed fields side by side, such as a model's output and the measurement."""
    from ..analysis import stored_days
    from ..analysis.comparing import Side, counterpart, side_by_side
    from ..report import comparison

    settings, wanted = project.settings(report={"units": units}), one_day(other_freeway, other_direction, other_day)
    if not other_store and wanted == Selection():
        raise UsageError("Name the second field with --with-store, --with-day, --with-freeway or --with-direction.")
    with project.reading() as catalog, reading(other_store) if other_store else nullcontext() as other:
        first = stored_days.one_day(catalog, selection)
        congested_kmh = settings.of_corridor(*first.key.corridor).traffic.congested_kmh
        pair = side_by_side(
            Side.of(first), Side.of(counterpart(first, other, wanted)), congested_kmh, shift_km, shift_s
        )
    messages.print(f"First: {pair.keys[0]}. Second: {pair.keys[1]}.")
    if out:
        out = writable(out, ".html", ".png", ".svg", ".pdf")
        written = comparison.write(pair, settings.report.units, out)
        print_notes(notes_on(out, written))
        messages.print(f"Wrote {written}.")
    print_table(pair.measures())


COMMANDS = [jams, travel_time, forecast, compare]
