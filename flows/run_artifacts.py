"""What a flow run shows in Prefect's UI, besides its tasks and logs. Only the newest of it is kept."""

import base64
from collections.abc import Iterable
from contextlib import suppress

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_table_artifact
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterType, FlowRunFilter, FlowRunFilterTags
from prefect.client.schemas.sorting import ArtifactSort
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run

from freeway_asm import database, files
from freeway_asm.pipeline.summary import escaped
from freeway_asm.road import FreewayDay
from freeway_asm.settings import Settings
from freeway_asm.store.catalog import Catalog
from freeway_asm.store.reader import reading

_MOST_PICTURES, _MOST_DAYS, _MOST_ROWS = 10, 400, 300
_KEPT = {"image": 100, "table": 60, "markdown": 400}  # for each project, by the type of artifact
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


def _store_tag(catalog: Catalog) -> str:
    """The time of its first run tells a store from one that has the same path on another machine."""
    first_run = min((run.started for run in catalog.runs()), default=None)
    return f"store-{files.digest(catalog.layout.root.resolve(), first_run)[:12]}"


def _remove_old_artifacts(client: SyncPrefectClient, tag: str) -> None:
    for kind, kept in _KEPT.items():
        while old := client.read_artifacts(
            artifact_filter=ArtifactFilter(type=ArtifactFilterType(any_=[kind])),
            flow_run_filter=FlowRunFilter(tags=FlowRunFilterTags(all_=[tag])),
            sort=ArtifactSort.CREATED_DESC,
            offset=kept,
            limit=20,
        ):
            for artifact in old:
                with suppress(ObjectNotFound):  # another run of this project was quicker
                    client.delete_artifact(artifact.id)


def show_days(settings: Settings, keys: Iterable[FreewayDay]) -> None:
    """The contract results, scores and speed fields of the newest of these days, in place of the oldest shown."""
    with reading(settings.store_path()) as catalog, get_client(sync_client=True) as client:
        tag = _store_tag(catalog)
        tags = {*flow_run.tags, tag, *([settings.name] if settings.name else [])}
        client.update_flow_run(flow_run.id, tags=sorted(tags))
        if newest := sorted(keys, key=lambda key: (key.day, key))[-_MOST_DAYS:]:
            _show_tables(catalog, newest)
            _show_pictures(catalog, newest[-_MOST_PICTURES:], settings.report.units)
        try:
            _remove_old_artifacts(client, tag)
        except httpx.HTTPError as error:
            get_run_logger().warning("Old artifacts stay in Prefect's database until a later run: %s", error)
