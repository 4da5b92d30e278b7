"""Sums over each participant's orders, for the checks."""

import numpy as np
import pandas as pd

from gridmarket.case.arrays import total_by
from gridmarket.case.contents import Contents
from gridmarket.case.periods import EVERY

ROUNDING_MW = 1e-6


def ordered_mw(case: Contents, column: str, names: np.ndarray) -> np.ndarray:
    """Periods × names: a column of `orders`, summed over each participant's steps."""
    orders, when = case.table("orders"), case.period_of("orders")
    own = pd.Index(names).get_indexer(orders["participant"])
    every = np.flatnonzero((own >= 0) & (when == EVERY))
    total_mw = total_by(case.values("orders", column, case.span, every), own[every], len(names))
    timed = (own >= 0) & (when != EVERY)
    np.add.at(total_mw, (when[timed], own[timed]), orders[column][timed])
    return total_mw


def extreme(case: Contents, table: str, column: str, pick: np.ufunc = np.maximum) -> np.ndarray:
    """Each row's greatest value over the horizon, or with `np.minimum` its least."""
    values = case.table(table)[column]
    if case.varies(table, column):
        rows, varying = case.varying(table, column, case.span)
        values = values.copy()
        values[rows] = pick.reduce(varying)
    return values
