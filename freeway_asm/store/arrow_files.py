"""Writing rows with Arrow, which takes a third of the time of DuckDB's `copy`, and a tenth for a few rows."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_ROWS_IN_A_GROUP = 2**18
_STEADY = ("line", "start_s", "start_time")  # these are smallest as differences, and all others as dictionaries
# A query can skip rows by the least and greatest values of these. Finding those of all columns takes a fifth longer.
_SEARCHED = ("freeway", "direction", "day", "start_time", "part", "_part", "_piece")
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


def _constant(value: object, kind: pa.DataType, count: int) -> pa.Array:
    if value is None:
        return pa.nulls(count, kind)
    if kind == pa.string():
        return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [value], safe=False)
    return pa.repeat(pa.scalar(value, kind), count)


def write(
    path: Path, rows: pa.Table | pa.RecordBatchReader, kinds: Mapping[str, str], constants: Mapping[str, object]
) -> bool:
    """Returns whether it did. Streams, and values that must be rounded or converted, are left to DuckDB.

    `kinds` has DuckDB's type for each column, and `constants` the columns that are the same in all rows.
    """
    if not isinstance(rows, pa.Table) or not _TYPES.keys() >= set(kinds.values()):
        return False
    given, columns = dict(zip(rows.column_names, rows.columns)), {}
    for name, kind in kinds.items():
        if name in constants or name not in given:
            columns[name] = _constant(constants.get(name), _TYPES[kind], len(rows))
        elif pa.types.is_dictionary(given[name].type) and given[name].type.value_type == _TYPES[kind]:
            columns[name] = given[name]
        elif _keeps_its_values(given[name].type, _TYPES[kind]):
            try:
                columns[name] = given[name].cast(_TYPES[kind])
            except pa.ArrowInvalid:  # a number that does not fit
                return False
        else:
            return False
    steady = [name for name in _STEADY if name in kinds]
    with path.open("wb") as file:
        pq.write_table(
            pa.table(columns),
            file,
            _ROWS_IN_A_GROUP,
            compression="zstd",
            use_dictionary=[name for name in kinds if name not in steady],
            column_encoding=dict.fromkeys(steady, "DELTA_BINARY_PACKED"),
            write_statistics=[name for name in _SEARCHED if name in kinds],
            write_batch_size=2**14,
            store_schema=False,
        )
    return True
