"""Reading a store from Python. See docs/python.md."""

from collections.abc import Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from .pipeline.planning import Selection

Day = date | str | None


def _selection(freeway: str | None, direction: str | None, day: Day, first: Day, last: Day) -> "Selection":
    from .pipeline.planning import Selection

    if day and (first or last):
        raise ValueError("day stands for first and last. Give one or the other.")
    ends = (date.fromisoformat(str(end)[:10]) if end else None for end in (day or first, day or last))
    return Selection(freeway, direction, *ends)


class Store:
    """A store, opened for reading. It holds no lock, and each call sees what has been committed by then."""

    def __init__(self, path: str | PathLike[str]) -> None:
        from .store.layout import Layout

        self._layout = Layout.existing(Path(path))

    def grid(
        self,
        freeway: str | None = None,
        direction: str | None = None,
        day: Day = None,
        *,
        first: Day = None,
        last: Day = None,
        lane: str | int | None = None,
    ) -> "xr.Dataset":
        """One corridor's fields over (position_km, time), with units. Leave out what is plain. Times are UTC."""
        from .analysis.datasets import dataset
        from .analysis.stored_days import one_corridor

        days = one_corridor(self._layout, _selection(freeway, direction, day, first, last))
        return dataset(self._layout, days, None if lane is None else str(lane))

    def table(
        self,
        name: str,
        freeway: str | None = None,
        direction: str | None = None,
        day: Day = None,
        *,
        first: Day = None,
        last: Day = None,
    ) -> "pd.DataFrame":
        """Any table, whole or narrowed."""
        from .analysis.stored_days import narrowed
        from .store import tables

        with tables.connect(self._layout, name) as connection:
            chosen = _selection(freeway, direction, day, first, last)
            return connection.execute(narrowed(connection, self._layout, name, chosen)).df()

    def sql(self, query: str, parameters: Sequence[object] = ()) -> "pd.DataFrame":
        """The result of a DuckDB query, with a parameter for each `?`."""
        from .store import tables

        with tables.connect(self._layout, query) as connection:
            return connection.execute(query, parameters).df()


def open_store(path: str | PathLike[str]) -> Store:
    """Raises UserError if the folder is no store, or one of a newer format."""
    return Store(path)
