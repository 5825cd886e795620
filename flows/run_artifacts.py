"""What a flow run shows in Prefect's UI, besides its tasks and logs."""

import base64
from collections.abc import Iterable

from prefect.artifacts import create_image_artifact, create_table_artifact

from freeway_asm import database
from freeway_asm.pipeline.summary import escaped
from freeway_asm.road import FreewayDay
from freeway_asm.settings import Settings
from freeway_asm.store.catalog import Catalog
from freeway_asm.store.reader import reading

_MOST_PICTURES, _MOST_DAYS, _MOST_ROWS = 10, 400, 300
_TABLES = {
    "contract-results": ("contract_results", "Each expectation on each freeway-day. Broken ones come first."),
    "scores": ("validation_scores", "The error of each method at withheld stations."),
}


def _show_tables(catalog: Catalog, keys: list[FreewayDay]) -> None:
    with database.connect() as connection:
        for key, (table, description) in _TABLES.items():
            database.view(connection, table, f"from {catalog.sound_rows(table, keys)}")
            found = connection.execute(f"{database.query(f'report/shown_{table}')} limit {_MOST_ROWS}")
            names = [column[0] for column in found.description]
            if rows := [dict(zip(names, row)) for row in found.fetchall()]:
                create_table_artifact(rows, key=key, description=description)


def _show_pictures(catalog: Catalog, keys: list[FreewayDay], units: str) -> None:
    from freeway_asm.analysis.stored_days import StoredDay
    from freeway_asm.report.plotting import thumbnail

    for key in keys:
        day = StoredDay.find(catalog, key)
        if day and not day.entry.pruned and not catalog.damage(key):
            picture = base64.b64encode(thumbnail(day, units)).decode()
            create_image_artifact(f"data:image/png;base64,{picture}", key="speed-field", description=escaped(str(key)))


def show_days(settings: Settings, keys: Iterable[FreewayDay]) -> None:
    """The contract results, scores and speed fields of the newest of these days."""
    if newest := sorted(keys, key=lambda key: (key.day, key))[-_MOST_DAYS:]:
        with reading(settings.store_path()) as catalog:
            _show_tables(catalog, newest)
            _show_pictures(catalog, newest[-_MOST_PICTURES:], settings.report.units)
