"""Opening a store to read it. That blocks no run, and no run disturbs it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..budget import BUDGET
from . import locks, sealing
from .catalog import Catalog
from .layout import FORMAT_VERSION, UNMADE, Layout


@contextmanager
def reading(root: Path) -> Iterator[Catalog]:
    """The store as it is now, whatever is committed meanwhile. One of an earlier format is read as it stands."""
    layout = Layout(root.resolve())
    with locks.reading(layout), BUDGET.spilling_into(layout.root):
        version = layout.format_version()
        if version == 1:
            from .format_1 import as_catalog

            catalog = as_catalog(layout)
        else:
            connection = sealing.in_memory() if version == UNMADE else sealing.opened(layout.catalog)
            catalog = Catalog(layout, connection, FORMAT_VERSION)
        with closing(catalog.connection):
            catalog.rows("begin")
            catalog.rows("select revision from seal")  # the first read fixes what the transaction sees
            yield catalog
