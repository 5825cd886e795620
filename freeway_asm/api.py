"""Reading a store from Python. See docs/python.md."""

from collections.abc import Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Day = date | str | None


def _date(day: Day) -> date | None:
    return None if day is None else date.fromisoformat(str(day)[:10])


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
        from .datasets import dataset
        from .planning import Selection
        from .selecting import one_corridor

        days = one_corridor(self._layout, Selection(freeway, direction, _date(day or first), _date(day or last)))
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
        from .planning import Selection
        from .store import tables

        with tables.connect(self._layout, name) as connection:
            return connection.execute(
                tables.narrowed(
                    connection, name, Selection(freeway, direction, _date(day or first), _date(day or last))
                )
            ).df()

    def sql(self, query: str, parameters: Sequence[object] = ()) -> "pd.DataFrame":
        """The result of a DuckDB query, with a parameter for each `?`."""
        from .store import tables

        with tables.connect(self._layout, query) as connection:
            return connection.execute(query, parameters).df()


def open_store(path: str | PathLike[str]) -> Store:
    """Raises UserError if the folder is no store, or one of a newer format."""
    return Store(path)
