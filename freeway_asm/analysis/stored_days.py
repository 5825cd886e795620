"""Finding the stored freeway-days that a command means, and reading their grids back."""

import numpy as np

from .. import database
from ..errors import DataError, UsageError
from ..pipeline.planning import Selection
from ..reconstruction.fields import Fields
from ..store import tables
from ..store.layout import Json, Key, Layout


def _listing(keys: list[Key]) -> str:
    corridors: dict[tuple[str, str], list[str]] = {}
    for key in keys:
        corridors.setdefault(key.corridor, []).append(key.day)
    spans = [
        f"{' '.join(name)} ({days[0]}" + f" to {days[-1]}" * (len(days) > 1) + ")" for name, days in corridors.items()
    ]
    return ", ".join(spans[:8]) + ", ..." * (len(spans) > 8) or "none"


def with_results(layout: Layout, selection: Selection) -> dict[Key, Json]:
    """The manifests of the selected days that have a grid; at least one."""
    stored = {key: manifest for key, manifest in layout.manifests().items() if manifest.get("result")}
    chosen = {key: manifest for key, manifest in stored.items() if key in selection}
    if not chosen:
        raise DataError(f"No stored freeway-day matches. The store has: {_listing(list(stored))}.")
    return chosen


def one_corridor(layout: Layout, selection: Selection) -> dict[Key, Json]:
    chosen = with_results(layout, selection)
    if len({key.corridor for key in chosen}) > 1:
        raise UsageError(
            f"Several corridors match: {_listing(list(chosen))}. Choose one with --freeway and --direction."
        )
    return chosen


def one_day(layout: Layout, selection: Selection) -> tuple[Key, Json]:
    chosen = one_corridor(layout, selection)
    if len(chosen) > 1:
        raise UsageError(f"Several days match: {_listing(list(chosen))}. Choose one with --day.")
    return chosen.popitem()


def narrowed(connection: database.Connection, layout: Layout, table: str, selection: Selection) -> str:
    """The query for a table's rows within a selection."""
    known = [*tables.schema(), *tables.DERIVED]
    if table not in known:
        raise UsageError(f'"{table}" is not a table. Choose from {", ".join(sorted(known))}.')
    conditions = {
        "lower(freeway) = lower({})": selection.freeway,
        "lower(direction) = lower({})": selection.direction,
        "day >= {}::date": selection.first,
        "day <= {}::date": selection.last,
    }
    wanted = [condition.format(database.literal(value)) for condition, value in conditions.items() if value]
    if wanted and "day" not in connection.sql(f"from {table}").columns:
        raise UsageError(f"{table} is not kept by freeway-day. Ask for the whole table.")
    if wanted and not any(key in selection for key in layout.manifests()):
        with_results(layout, selection)  # says what there is
    return f"from {table} where {' and '.join(wanted) or 'true'}"


def rows(
    connection: database.Connection, layout: Layout, manifests: list[Json], table: str, rest: str = ""
) -> list[Json]:
    """A table's rows for these days, read without listing the whole store. `rest` continues the query."""
    paths = [path for manifest in manifests for path in layout.paths(manifest, table)]
    return database.rows(connection, f"from {database.parquet(*paths)} {rest}") if paths else []


def stored_fields(layout: Layout, manifest: Json, names: list[str], until_s: float | None = None) -> Fields:
    """Those of the named columns of a day's grid that hold any value."""
    source, sign = (
        database.parquet(*layout.paths(manifest, "grid")),
        -1 if manifest["result"]["travel"] == "decreasing" else 1,
    )
    if until_s is not None:
        source = f"(from {source} where time <= greatest(to_timestamp({until_s}), (select min(time) from {source})))"
    with database.connect() as connection:
        columns = connection.execute(
            f"""select {", ".join(f"coalesce({name}::float, 'nan') as {name}" for name in names)} from {source}"""
        ).fetchnumpy()
        positions = connection.execute(f"select distinct position_km from {source} order by 1").fetchnumpy()[
            "position_km"
        ]
        times = connection.execute(
            f"select epoch(time) as t from {source} where position_km = ?", [float(positions[0])]
        ).fetchnumpy()["t"]
    values = {name: np.asarray(column).reshape(len(positions), -1)[::sign] for name, column in columns.items()}
    step = float(times[1] - times[0]) if len(times) > 1 else manifest["result"]["timing"]["bin_s"]
    present = {
        name: array
        for name, array in values.items()
        if name in ("speed_kmh", "travel_speed_kmh") or not np.isnan(array).all()
    }
    return Fields(sign, sign * np.asarray(positions)[::sign], np.asarray(times), step, present)


def fields_of(
    layout: Layout, manifest: Json, names: list[str], lane: str | None = None, isotropic: bool = False
) -> Fields:
    """A day's grid as stored; or computed now, for one lane or with isotropic smoothing."""
    if lane is None and not isotropic:
        return stored_fields(layout, manifest, names)
    from ..reconstruction import gridding, samples

    model, settings = gridding.stored_model(layout, manifest, isotropic)
    return gridding.reconstruct(samples.stored(layout, manifest, lane), model, settings.grid)
