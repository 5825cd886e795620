"""Reading a store from Python. See docs/python.md."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from .road import Selection
from .store.layout import Layout

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from .store.catalog import Catalog

Day = date | str | None


def _selection(freeway: str | None, direction: str | None, day: Day, first: Day, last: Day) -> Selection:
    if day and (first or last):
        raise ValueError("day stands for first and last. Give one or the other.")
    ends = (date.fromisoformat(str(end)[:10]) if end else None for end in (day or first, day or last))
    return Selection(freeway, direction, *ends)


class Store:
    """A store, opened for reading. It makes no run wait, and each call sees what has been committed by then."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._root = Path(path).resolve()
        Layout(self._root).format_version()

    def _reading(self) -> "AbstractContextManager[Catalog]":
        from .store.reader import reading

        return reading(self._root)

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
        from .analysis import datasets, stored_days

        with self._reading() as catalog:
            days = stored_days.one_corridor(catalog, _selection(freeway, direction, day, first, last))
            return datasets.dataset(days, None if lane is None else str(lane))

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
        from .analysis.queries import table_rows

        selection = _selection(freeway, direction, day, first, last)
        with self._reading() as catalog, table_rows(catalog, name, selection, warnings.warn) as connection:
            return connection.execute("from chosen").df()

    def sql(self, query: str, parameters: Sequence[object] = ()) -> "pd.DataFrame":
        """The result of a DuckDB query, with a parameter for each `?`."""
        from .store import views

        with self._reading() as catalog, views.connect_privately(catalog, query, warnings.warn) as connection:
            return connection.execute(query, parameters).df()


def open_store(path: str | PathLike[str]) -> Store:
    """Raises UserError if the folder is no store, or one of a newer format."""
    return Store(path)
