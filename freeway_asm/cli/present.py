"""Commands that turn a store into files: reports, figures and exports."""

from pathlib import Path
from typing import Annotated

from ..errors import DataError
from ..files import notes_on
from ..report.units import column
from .options import (
    PREFECT,
    Days,
    FromKm,
    Lane,
    Project,
    ToKm,
    Units,
    flag,
    option,
    time_of_day,
    uses_prefect,
    writable,
)
from .printing import print_notes, warn


def report(
    project: Project,
    selection: Days,
    out: Annotated[Path, option("--out", "FILE.html", "Default: report.html.")] = Path("report.html"),
    units: Units = None,
    prefect: bool = PREFECT,
) -> None:
    """Write the quality report as HTML that opens offline, and its repair list as CSV."""
    from ..report.publishing import write_report

    settings, out = project.settings(report={"units": units}), writable(out, ".html", ".htm")
    if uses_prefect(prefect):
        from .orchestration import launching

        print(launching.launch_report(settings, selection, out))
        return
    with project.reading() as catalog:
        written = write_report(catalog, selection, settings, out)
    print_notes(written.notes)
    print(written.path)
    if written.breaches:
        raise DataError("\n".join(written.breaches))


def plot(
    project: Project,
    selection: Days,
    out: Annotated[Path, option("--out", "FILE", "Ends in .png, .svg or .pdf.")],
    kind: Annotated[
        str, option("--kind", "KIND", "map (default), surface, isotropic, series, diagram, typical or congested.")
    ] = "map",
    quantity: Annotated[
        str | None, option("--quantity", "NAME", "speed, flow, density, occupancy, 1/V, or a column of grid.")
    ] = None,
    lane: Lane = None,
    station: Annotated[str | None, option("--station", "ID", "For series and diagram.")] = None,
    start: Annotated[
        str | None, option("--start", "HH:MM", "Local time on the first day, or on the typical one.")
    ] = None,
    end: Annotated[str | None, option("--end", "HH:MM", "Local time on the last day, or on the typical one.")] = None,
    from_km: FromKm = None,
    to_km: ToKm = None,
    units: Units = None,
    no_jams: bool = flag("--no-jams", "Leave the outlines, heads and numbers of jams off a map."),
) -> None:
    """Draw a figure for print."""
    from ..analysis.stored_days import one_corridor
    from ..report import plotting

    out, settings = writable(out, ".png", ".svg", ".pdf"), project.settings(report={"units": units})
    shown = column(quantity or ("1/V" if kind == "surface" else "speed"), of_one_lane=bool(lane))
    hours = time_of_day(start, "--start"), time_of_day(end, "--end")
    with project.reading() as catalog:
        days = one_corridor(catalog, selection)
        traffic = settings.of_corridor(*days[0].key.corridor).traffic
        subject = plotting.Subject(
            days, shown, settings.report.units, lane, station, hours, (from_km, to_km), traffic, with_jams=not no_jams
        )
        written = plotting.plot(subject, kind, out)
    print_notes(notes_on(out, written))
    print(written)


def export(
    project: Project,
    selection: Days,
    out: Annotated[Path, option("--out", "FILE", "Ends in .nc, .parquet, .csv or .csv.gz.")],
    table: Annotated[str, option("--table", "NAME", "Default: grid.")] = "grid",
    lane: Lane = None,
) -> None:
    """Write the grid as NetCDF, or any table as Parquet or CSV."""
    from ..report import exporting

    out = writable(out, ".nc", ".parquet", ".csv", ".csv.gz")
    with project.reading() as catalog:
        written = exporting.export(catalog, selection, out, table, lane, warn)
    print_notes(notes_on(out, written))
    print(written)


COMMANDS = [report, plot, export]
