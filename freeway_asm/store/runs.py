"""The record of runs: in the catalog, and as the table `runs`."""

from .. import database
from .entries import RunEntry, id_of
from .tables import Workspace, schema
from .transaction import Transaction


def owner(run: RunEntry) -> int:
    return id_of("run", run.run_id)


def record(transaction: Transaction, workspace: Workspace, run: RunEntry) -> None:
    transaction.put_run(run)
    transaction.drop_pieces(owner(run))
    kinds = {name: kind.replace("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ") for name, kind in schema()["runs"].items()}
    columns = ", ".join(f"{name} {kind}" for name, kind in kinds.items())
    row = database.literal_rows(columns, [[getattr(run, name) for name in kinds]])
    with database.connect() as connection:
        pieces = workspace.copy(connection, "runs", row)
    transaction.add_pieces(owner(run), run.started.date(), pieces)
