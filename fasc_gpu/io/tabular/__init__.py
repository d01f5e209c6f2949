"""Readers for tables. `text`, `excel`, `parquet` and `frame` each make a `Table`, and `spectra` reads it."""
