"""Writing a table or a grid to a file, in the format that the file's ending names."""

from pathlib import Path

from .. import files
from ..analysis import stored_days
from ..database import literal
from ..errors import UsageError
from ..pipeline.planning import Selection
from ..store import tables
from ..store.layout import Layout
from .spreadsheets import FORMULA, NUMBER

_OPTIONS = {
    ".parquet": "format parquet, compression zstd",
    ".csv": "format csv, header, compression none",
    ".csv.gz": "format csv, header, compression gzip",
}


def _as_text(name: str) -> str:
    """spreadsheets.as_text, in SQL."""
    risky = f'regexp_matches("{name}", {literal(FORMULA)}) and not regexp_matches("{name}", {literal(NUMBER)})'
    return f"""if({risky}, '''' || "{name}", "{name}") as "{name}" """


def export(layout: Layout, selection: Selection, path: Path, table: str, lane: str | None) -> None:
    ending = next(ending for ending in (".nc", *_OPTIONS) if path.name.casefold().endswith(ending))
    if table != "grid" and (lane or ending == ".nc"):
        raise UsageError("NetCDF and --lane are for the grid alone. Export other tables whole, as .parquet or .csv.")
    with tables.connect(layout, table) as connection, files.replacing(path) as temporary:
        if lane or ending == ".nc":
            from ..analysis.datasets import dataset

            grid = dataset(layout, stored_days.one_corridor(layout, selection), lane)
            if ending == ".nc":
                grid.to_netcdf(temporary, engine="h5netcdf")
                return
            connection.register("one_lane", grid.to_dataframe().reset_index())
            names = ", ".join(
                f"{literal(value)} as {name}"
                for name, value in (("freeway", grid.freeway), ("direction", grid.direction), ("lane", lane))
            )
            query = f"select {names}, * replace (time::timestamptz as time) from one_lane"
        else:
            query = stored_days.narrowed(connection, layout, table, selection)
        found = connection.sql(query)
        guarded = ending != ".parquet"
        columns = [
            _as_text(name) if guarded and str(kind) == "VARCHAR" else f'"{name}"'
            for name, kind in zip(found.columns, found.types)
        ]
        connection.execute(
            f"copy (select {', '.join(columns)} from ({query})) to {literal(temporary)} ({_OPTIONS[ending]}, "
            f"use_tmp_file false)"
        )
