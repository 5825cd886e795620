"""Running the ingest step alone, which is much quicker than a whole run."""

import duckdb

from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.ingest.reading import ingest
from freeway_asm.pipeline import deliveries
from freeway_asm.road import Inventory
from freeway_asm.settings import Settings

COLUMNS = (
    "station, lane, make_timestamp(start_s * 1000000)::varchar, coalesce(count, flow_vph), round(speed_kmh, "
    "3), round(occupancy, 4)"
)


def read(
    project,
    path,
    stations=("stations.csv",),
    timezone="Europe/Amsterdam",
    select=COLUMNS,
    format=None,
    **options,
):
    """(records, rejected lines by reason). Times are UTC."""
    settings = Settings(timezone=timezone, format=format, input=options)
    catalog = Inventory(readers.read_stations([project.folder / name for name in stations], settings.input))
    folder = project.folder / "deliveries"
    record = ingest(deliveries.orders([path], {}, folder, (catalog, catalog), settings, revisit=True)[0])
    if record["error"]:
        raise DataError(record["error"])
    rows = []
    if record["parts"]:
        rows = (
            duckdb.connect()
            .execute(f"select {select} from '{folder / record['folder']}/*/*.parquet' order by all")
            .fetchall()
        )
    return rows, record["rejected"]
