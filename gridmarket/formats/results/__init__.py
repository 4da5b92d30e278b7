"""Results to a folder, a workbook or Parquet, and back. Start at `output`."""
