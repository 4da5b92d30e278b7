"""One table to and from CSV, a workbook or memory. Start at `reader` and `writer`."""
