"""Columns between Arrow and NumPy. Text goes as codes, since a million records name only a few stations and lanes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[Any]
Column: TypeAlias = pa.Array | pa.ChunkedArray


class Codes(NamedTuple):
    """Row i holds names[codes[i]]. No name stands twice."""

    codes: Array
    names: list[str]

    def equal(self, name: str) -> Array:
        return self.codes == (self.names.index(name) if name in self.names else -2)

    def as_arrow(self) -> pa.DictionaryArray:
        indices = with_nulls(self.codes, self.codes < 0)
        return pa.DictionaryArray.from_arrays(indices, pa.array(self.names, pa.string()), safe=False)


def whole(column: Column) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def codes(column: Column) -> Codes:
    """NULL has the code -1."""
    encoded = whole(column if pa.types.is_dictionary(column.type) else column.dictionary_encode())
    indices, names = encoded.indices.cast(pa.int32()), encoded.dictionary.to_pylist()
    found = (indices.fill_null(-1) if indices.null_count else indices).to_numpy()
    return Codes(found, names) if len(set(names)) == len(names) else codes(text(found, names))


def text(row_codes: Array, names: Sequence[str | None]) -> pa.DictionaryArray:
    """A code of -1 becomes NULL. Names that no row has are left out, and those that stand twice become one."""
    is_null = row_codes < 0
    used = np.flatnonzero(np.bincount(row_codes[~is_null] if is_null.any() else row_codes)).tolist()
    numbers: dict[str | None, int] = {}
    renumbered = np.zeros(len(names) + 1, np.int32)
    renumbered[used] = [numbers.setdefault(names[code], len(numbers)) for code in used]
    renumbered[-1] = -1
    return Codes(renumbered[row_codes], list(map(str, numbers))).as_arrow()


def numbered(values: Array) -> tuple[Array, Array]:
    """The distinct whole numbers, rising; and each row's place among them. Like np.unique, but seldom with a sort."""
    least = values.min()
    if values.max() - least > 4 * len(values) + 100_000:
        return np.unique(values, return_inverse=True)
    offsets = values - least
    is_present = np.bincount(offsets) > 0
    return np.flatnonzero(is_present) + least, (is_present.cumsum() - 1)[offsets]


def floats(column: Column) -> Array:
    """NULL becomes NaN."""
    return np.asarray(whole(column).cast(pa.float64()).to_numpy(zero_copy_only=False))


def booleans(column: Column) -> Array:
    """NULL becomes False."""
    return np.asarray(whole(column).cast(pa.bool_()).fill_null(False).to_numpy(zero_copy_only=False))


def with_nulls(values: Array, is_null: Array | None = None) -> pa.Array:
    """Numbers, which are NULL where they are NaN unless `is_null` is given. Arrow's own way takes ten times as long."""
    is_null = np.isnan(values) if is_null is None else is_null
    validity = pa.py_buffer(np.packbits(~is_null, bitorder="little")) if is_null.any() else None
    buffers = [validity, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)
