"""Commands that put the fields to use: jams, travel times, forecasts and comparisons."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import clock, files
from ..errors import DataError, UsageError
from ..pipeline.planning import Selection
from ..pipeline.running import messages
from ..store import tables
from ..store.layout import Layout
from .options import (
    Config,
    Day,
    Direction,
    First,
    Freeway,
    FromKm,
    Last,
    Store,
    ToKm,
    Units,
    flag,
    opened,
    option,
    print_rows,
    selection,
    writable,
)
from .present import time_of_day


def _plain(value: Any, digits: int = 1) -> float | None:
    return None if value is None or value != value else round(float(value), digits)


def jams(
    bottlenecks: bool = flag("--bottlenecks", "Rank the places where jams have their head, by delay."),
    incidents: bool = flag("--incidents", "Only the jams that are unusual for their place and time."),
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    config: Config = None,
) -> None:
    """List the jams, or rank the bottlenecks."""
    from ..analysis.stored_days import narrowed
    from ..database import query

    layout = opened(config, store)[0]
    with tables.connect(layout, "jams") as connection:
        chosen = narrowed(connection, layout, "jams", selection(freeway, direction, day, first, last))
        connection.execute(f"create table chosen as from ({chosen})" + " where possible_incident" * incidents)
        connection.execute("create or replace view jams as from chosen")
        found = connection.execute(
            f"from ({query('store/bottlenecks')}) order by all"
            if bottlenecks
            else "from jams order by start_time, head_km"
        )
        print_rows([column[0] for column in found.description], iter(found.fetchall()))


def travel_time(
    from_km: FromKm = None,
    to_km: ToKm = None,
    every: Annotated[int, typer.Option("--every", min=1, max=1440, metavar="MINUTES", help="Between departures.")] = 5,
    percentiles: bool = flag("--percentiles", "One row for each time of day, over all the days."),
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    config: Config = None,
) -> None:
    """Drive virtual vehicles between two positions, by default the corridor's ends."""
    from ..analysis import journeys
    from ..analysis.stored_days import one_corridor

    layout = opened(config, store)[0]
    days = [
        (
            manifest["result"]["timezone"],
            *journeys.through_day(layout, manifest, (from_km, to_km), 60 * every),
        )
        for manifest in one_corridor(layout, selection(freeway, direction, day, first, last)).values()
    ]
    if percentiles:
        print_rows(["time_of_day", "trips", "p10_s", "p50_s", "p90_s", "p95_s"], iter(journeys.by_time_of_day(days)))
    else:
        trips = (
            (clock.local(start, zone).isoformat(" "), _plain(took)) for zone, *own in days for start, took in zip(*own)
        )
        print_rows(["departure", "travel_time_s"], trips)


def forecast(
    at: Annotated[
        str | None,
        option("--at", "HH:MM", "Forecast from the records up to this local time. Default: the last."),
    ] = None,
    minutes: Annotated[int, typer.Option("--minutes", min=1, max=15, help="How far ahead.")] = 15,
    score: bool = flag("--score", 'Instead, score forecasts over the day by lead time, beside "nothing changes".'),
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    config: Config = None,
) -> None:
    """Extend the speed field up to 15 minutes, by default from the newest records."""
    import numpy as np

    import asm_core
    from asm_core.applications.forecasting import hindcast

    from ..analysis.stored_days import one_corridor
    from ..reconstruction import gridding, samples

    layout = opened(config, store)[0]
    key, manifest = one_corridor(layout, selection(freeway, direction, day)).popitem()
    stored, zone = samples.stored(layout, manifest), manifest["result"]["timezone"]
    model, settings = gridding.stored_model(layout, manifest)
    step = stored.interval_s
    leads = np.arange(1, max(60 * minutes // step, 1) + 1) * step
    if score:
        whole = [float(lead) for lead in leads if lead % 60 == 0]
        scores = hindcast(
            *stored.without_margins().arguments(), whole, 300, settings.traffic.congested_kmh, model.waves.c_cong_kmh
        )
        rows = [
            (lead // 60, int(count), _plain(ours, 2), _plain(still, 2))
            for lead, (count, ours, still) in zip(whole, scores)
        ]
        print_rows(["lead_min", "n", "rmse_kmh", "nothing_changes_rmse_kmh"], iter(rows))
        return
    moment = time_of_day(at, "--at")
    now = clock.instant(key.date, moment, zone) if moment else stored.time_s[stored.own][-1] + step / 2
    past = stored.time_s + step / 2 <= now
    if not past.any() or now - stored.time_s[past][-1] > 2 * step:
        raise DataError(f"{key} has no records just before {at}. Choose another --at.")
    along, ahead = gridding.axes(stored, settings.grid)[0], stored.time_s[past][-1] + leads
    data = stored.along_km, stored.time_s[past], stored.values["speed_kmh"][:, past]
    speed = asm_core.forecast(*data, along, ahead, c_cong_kmh=model.waves.c_cong_kmh).speed_kmh
    live = stored.along_km[~np.isnan(data[2][:, -max(900 // step, 1) :]).all(axis=1)]
    if not len(live):
        raise DataError(f"{key} has no speed in the 15 minutes before {at or 'its last record'}. Choose another --at.")
    speed[np.abs(along[:, None] - live).min(axis=1) >= settings.grid.reach_km] = np.nan
    cells = (
        (stored.sign * km + 0.0, clock.local(time, zone).isoformat(" "), _plain(value))
        for km, row in zip(along.tolist(), speed)
        for time, value in zip(ahead, row)
    )
    print_rows(["position_km", "time", "speed_kmh"], cells)


def compare(
    other_store: Annotated[
        Path | None, option("--with-store", "DIR", "The second field's store. Default: the same.")
    ] = None,
    other_freeway: Annotated[str | None, option("--with-freeway", "NAME", "Its freeway.")] = None,
    other_direction: Annotated[str | None, option("--with-direction", "NAME", "Its direction.")] = None,
    other_day: Annotated[
        datetime | None,
        typer.Option("--with-day", formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Its day."),
    ] = None,
    shift_km: Annotated[float, option("--shift-km", "KM", "Move the second along the road.")] = 0,
    shift_s: Annotated[float, option("--shift-s", "SECONDS", "Move the second later in the day.")] = 0,
    out: Annotated[
        Path | None,
        option("--out", "FILE", "Also draw both and their difference: .html, .png, .svg or .pdf."),
    ] = None,
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    units: Units = None,
    config: Config = None,
) -> None:
    """Set two speed fields side by side, such as a model's output and the measurement."""
    from ..analysis.comparing import side_by_side
    from ..analysis.stored_days import one_day, stored_fields

    if not (other_store or other_freeway or other_direction or other_day):
        raise UsageError("Name the second field with --with-store, --with-day, --with-freeway or --with-direction.")
    layout, settings = opened(config, store, report={"units": units})
    key, first = one_day(layout, selection(freeway, direction, day))
    other, wanted = (
        Layout.existing(other_store) if other_store else layout,
        selection(other_freeway, other_direction, other_day),
    )
    if not other_store:
        same = Selection(*key.corridor, key.date, key.date)
        wanted = Selection(*(own or default for own, default in zip(vars(wanted).values(), vars(same).values())))
    try:
        second = one_day(other, wanted)[1]
    except UsageError as error:
        raise UsageError(str(error).replace(" --", " --with-")) from None
    fields = stored_fields(layout, first, ["speed_kmh"]), stored_fields(other, second, ["speed_kmh"])
    pair = side_by_side(
        (first, second), fields, settings.of_corridor(*key.corridor).traffic.congested_kmh, shift_km, shift_s
    )
    if out and writable(out, ".html", ".png", ".svg", ".pdf").suffix.casefold() == ".html":
        from ..report.comparison import page

        files.write_text(out, page(pair, settings.report.units))
    elif out:
        from ..report import plotting

        plotting.save(
            lambda: plotting.comparison(
                pair.fields, [str(key) for key in pair.keys], pair.timezone, settings.report.units
            ),
            out,
        )
    found = pair.result
    measures = {name: getattr(found, name) for name in ("rmse_kmh", "mae_kmh", "bias_kmh", "overlap")}
    measures |= {
        f"{which}_{name}": value
        for name in ("congested_share", "c_cong_kmh")
        for which, value in zip(("first", "second"), getattr(found, name))
    }
    messages.print(f"First: {pair.keys[0]}. Second: {pair.keys[1]}." + f" Wrote {out}." * bool(out))
    print_rows(
        ["measure", "value"],
        iter([("cells", found.cells), *((name, _plain(value, 3)) for name, value in measures.items())]),
    )


COMMANDS = [jams, travel_time, forecast, compare]
