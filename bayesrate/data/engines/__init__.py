"""Checked rows and cells, summed inside Polars, DuckDB or Spark."""
