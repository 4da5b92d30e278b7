"""Every size limit on input. Each lies far above real use and stops a wrong file early."""

MAX_FILE_BYTES = 2 * 1024**3
MAX_UNPACKED_BYTES = 4 * 1024**3
"""Of a workbook, which is a zip archive."""
MAX_SETTINGS_BYTES = 16 * 1024**2
MAX_NESTING = 100
"""Of JSON arrays and objects."""
MAX_COLUMNS = 1000
MAX_SERIES_COLUMNS = 200_000
MAX_CHANGED_CELLS = 100_000_000
"""Of the rows that a MATPOWER change table touches, under all its labels."""
MAX_TITLE_ROWS = 50
"""Filled rows above a table's header."""

EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384
EXCEL_SHEET_NAME_CHARACTERS = 31
EXCEL_CELL_CHARACTERS = 32_767
