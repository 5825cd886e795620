"""Commands that turn a store into files: reports, figures and exports."""

from datetime import datetime, time
from pathlib import Path
from typing import Annotated

from ..errors import DataError, UsageError
from ..report.units import column
from .operate import PREFECT, uses_prefect
from .options import (
    Config,
    Day,
    Direction,
    First,
    Freeway,
    FromKm,
    Lane,
    Last,
    Store,
    ToKm,
    Units,
    opened,
    option,
    selection,
    writable,
)


def report(
    out: Annotated[Path, option("--out", "FILE.html", "Default: report.html.")] = Path("report.html"),
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    units: Units = None,
    prefect: bool = PREFECT,
    config: Config = None,
) -> None:
    """Write the quality report as HTML that opens offline, and its repair list as CSV."""
    layout, settings = opened(config, store, report={"units": units})
    chosen, out = selection(freeway, direction, day, first, last), writable(out, ".html", ".htm")
    if uses_prefect(prefect):
        from flows.launching import call
        from flows.quality_report import quality_report

        call(quality_report, settings, out=str(out), **vars(chosen))
        print(out)
        return
    from ..report.publishing import write_report

    written = write_report(layout, chosen, settings, out)
    print(out)
    if written.breaches:
        raise DataError("\n".join(written.breaches))


def time_of_day(text: str | None, flag: str) -> time | None:
    try:
        if text is None or (text == "24:00" and flag != "--start"):
            return None
        return datetime.strptime(text, "%H:%M:%S" if text.count(":") == 2 else "%H:%M").time()
    except ValueError:
        raise UsageError(f'{flag} is "{text}". Write a local time such as 07:30.') from None


def plot(
    out: Annotated[Path, option("--out", "FILE", "Ends in .png, .svg or .pdf.")],
    kind: Annotated[str, option("--kind", "KIND", "map (default), surface, isotropic, series or diagram.")] = "map",
    quantity: Annotated[
        str | None, option("--quantity", "NAME", "speed, flow, density, occupancy, 1/V, or a column of grid.")
    ] = None,
    lane: Lane = None,
    station: Annotated[str | None, option("--station", "ID", "For series and diagram.")] = None,
    start: Annotated[str | None, option("--start", "HH:MM", "Local time on the first day.")] = None,
    end: Annotated[str | None, option("--end", "HH:MM", "Local time on the last day.")] = None,
    from_km: FromKm = None,
    to_km: ToKm = None,
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    units: Units = None,
    config: Config = None,
) -> None:
    """Draw a figure for print."""
    from ..analysis.stored_days import one_corridor
    from ..report import plotting

    if kind not in plotting.KINDS:
        raise UsageError(f'--kind is "{kind}". Choose from {", ".join(plotting.KINDS)}.')
    layout, settings = opened(config, store, report={"units": units})
    days, out = (
        one_corridor(layout, selection(freeway, direction, day, first, last)),
        writable(out, ".png", ".svg", ".pdf"),
    )
    shown = column(quantity or ("1/V" if kind == "surface" else "speed"))
    shown = "lane_flow_vph" if lane and shown == "flow_vph" else shown
    hours = time_of_day(start, "--start"), time_of_day(end, "--end")
    subject = plotting.Subject(layout, days, shown, settings.report.units, lane, station, hours, (from_km, to_km))
    plotting.save(lambda: plotting.KINDS[kind](subject), out)
    print(out)


def export(
    out: Annotated[Path, option("--out", "FILE", "Ends in .nc, .parquet, .csv or .csv.gz.")],
    table: Annotated[str, option("--table", "NAME", "Default: grid.")] = "grid",
    lane: Lane = None,
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    config: Config = None,
) -> None:
    """Write the grid as NetCDF, or any table as Parquet or CSV."""
    from ..report import exporting

    layout, out = opened(config, store)[0], writable(out, ".nc", ".parquet", ".csv", ".csv.gz")
    exporting.export(layout, selection(freeway, direction, day, first, last), out, table, lane)
    print(out)


COMMANDS = [report, plot, export]
