"""The validated, immutable case. `schema` declares every unit and sign."""

from gridmarket.case.case import Case
from gridmarket.case.schema import ANY_PERIOD, BASE_MVA, SERIES, TABLES, Column, TableSpec
from gridmarket.case.series import Series
from gridmarket.case.settings import Settings
from gridmarket.case.table import Table

__all__ = [
    "ANY_PERIOD",
    "BASE_MVA",
    "SERIES",
    "TABLES",
    "Case",
    "Column",
    "Series",
    "Settings",
    "Table",
    "TableSpec",
]
