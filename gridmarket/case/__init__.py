"""The validated, immutable case. `schema` declares every unit and sign."""

from gridmarket.case.case import Case
from gridmarket.case.schema import ANY_PERIOD, BASE_MVA, TABLES, Column, TableSpec
from gridmarket.case.settings import Settings
from gridmarket.case.table import Table

__all__ = ["ANY_PERIOD", "BASE_MVA", "TABLES", "Case", "Column", "Settings", "Table", "TableSpec"]
