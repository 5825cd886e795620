"""Writing a table or a grid to a file, in the format that the file's ending names."""

from pathlib import Path

from .. import database, files
from ..analysis import stored_days
from ..analysis.queries import Warn, table_rows
from ..database import Connection, literal
from ..errors import UsageError
from ..road import Selection
from ..store.catalog import Catalog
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


def _copy_chosen(connection: Connection, ending: str, path: Path) -> None:
    chosen, for_spreadsheets = connection.sql("from chosen"), ending != ".parquet"
    columns = [
        _as_text(name) if for_spreadsheets and str(kind) == "VARCHAR" else f'"{name}"'
        for name, kind in zip(chosen.columns, chosen.types)
    ]
    options = f"{_OPTIONS[ending]}, use_tmp_file false"
    connection.execute(f"copy (select {', '.join(columns)} from chosen) to {literal(path)} ({options})")


def _export_dataset(catalog: Catalog, selection: Selection, lane: str | None, ending: str, path: Path) -> None:
    from ..analysis.datasets import dataset

    grid = dataset(stored_days.one_corridor(catalog, selection), lane)
    if ending == ".nc":
        grid.to_netcdf(path, engine="h5netcdf")
        return
    with database.connect() as connection:
        connection.register("cells", grid.to_dataframe().reset_index())
        database.constants(connection, "place", {"freeway": grid.freeway, "direction": grid.direction, "lane": lane})
        database.view(
            connection, "chosen", "select place.*, cells.* replace (time::timestamptz as time) from cells, place"
        )
        _copy_chosen(connection, ending, path)


def export(catalog: Catalog, selection: Selection, path: Path, table: str, lane: str | None, warn: Warn) -> Path:
    """Returns where the file is; see files.publish."""
    ending = next(ending for ending in (".nc", *_OPTIONS) if path.name.casefold().endswith(ending))
    is_dataset = bool(lane) or ending == ".nc"
    if is_dataset and table != "grid":
        raise UsageError("NetCDF and --lane are for the grid alone. Export other tables whole, as .parquet or .csv.")

    def write(temporary: Path) -> None:
        if is_dataset:
            _export_dataset(catalog, selection, lane, ending, temporary)
        else:
            with table_rows(catalog, table, selection, warn) as connection:
                _copy_chosen(connection, ending, temporary)

    return files.publish(path, write)
