"""Writing a few rows with Arrow, which takes a tenth of the time that DuckDB needs to plan their `copy`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

_MOST_ROWS = 20_000  # DuckDB makes smaller files of more
_TYPES = {
    "VARCHAR": pa.string(),
    "BOOLEAN": pa.bool_(),
    "INTEGER": pa.int32(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "DATE": pa.date32(),
    "TIMESTAMP WITH TIME ZONE": pa.timestamp("us", "UTC"),
    "VARCHAR[]": pa.list_(pa.string()),
    "DOUBLE[]": pa.list_(pa.float64()),
}


def as_arrow(rows: Sequence[object]) -> pa.Table:
    """Of dataclasses."""
    return pa.Table.from_pylist([vars(row) for row in rows])


def _keeps_its_values(given: pa.DataType, wanted: pa.DataType) -> bool:
    if pa.types.is_list(given) and pa.types.is_list(wanted):
        return _keeps_its_values(given.value_type, wanted.value_type)
    if pa.types.is_timestamp(given):
        return pa.types.is_timestamp(wanted) and given.tz is not None and given.unit != "ns"
    if pa.types.is_integer(given):
        return bool(pa.types.is_integer(wanted) or wanted == pa.float64())
    return given in (wanted, pa.null())


def write(
    path: Path, rows: pa.Table | pa.RecordBatchReader, kinds: Mapping[str, str], constants: Mapping[str, object]
) -> bool:
    """Returns whether it did. Rows that are many, or that must be rounded or converted, are left to DuckDB.

    `kinds` has DuckDB's type for each column, and `constants` the columns that are the same in all rows.
    """
    if not isinstance(rows, pa.Table) or len(rows) > _MOST_ROWS or not _TYPES.keys() >= set(kinds.values()):
        return False
    given, columns = dict(zip(rows.column_names, rows.columns)), {}
    for name, kind in kinds.items():
        if name in constants or name not in given:
            columns[name] = pa.repeat(pa.scalar(constants.get(name), _TYPES[kind]), len(rows))
        elif _keeps_its_values(given[name].type, _TYPES[kind]):
            try:
                columns[name] = given[name].cast(_TYPES[kind])
            except pa.ArrowInvalid:  # a number that does not fit
                return False
        else:
            return False
    with path.open("wb") as file:
        pq.write_table(pa.table(columns), file, compression="zstd", store_schema=False)
    return True
