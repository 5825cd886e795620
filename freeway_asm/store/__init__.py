"""The store: a folder of Parquet files, and the small JSON files that say which of them count."""
