"""The store: Parquet files, the catalog that says which of them count, and the views that read them.

`reader.reading` and `writer.writing` are the ways in. No code outside this package knows a path in a store.
"""
