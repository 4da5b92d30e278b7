"""A result's tables, cut to a size that a page can hold."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.formats.results.columns import describe
from gridmarket.report import facts
from gridmarket.report.charts.view import View
from gridmarket.report.words import heading, plain

_MOST_CELLS, _CUT_CELLS = 120_000, 12_000
_FIRST = (
    "models",
    "lines",
    "generation",
    "monthly",
    "gains",
    "overloads",
    "settlement",
    "redispatch",
    "bus_prices",
)
_RANKING = (
    *("gain", "rent", "overload_mw", "shadow_price", "payment", "congestion_rent", "congestion"),
    *("cost", "accepted_mw", "quantity_mw", "mean_price", "price"),
)


def page_tables(view: View, budget_cells: int = 200_000) -> list[dict[str, Any]]:
    """Each as columns of JSON values. Those that come first get the room first."""
    names = [name for name in view.result.tables if name not in view.long]
    if view.is_clearing:
        names.sort(key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
    tables = []
    for name in names:
        table, note = describe(view.result.tables[name])[0], ""
        if table.empty:
            continue
        if table.size > max(min(_MOST_CELLS, budget_cells), _CUT_CELLS):
            table, note = _cut(table)
        budget_cells -= table.size
        columns = [_column(view, *item, ends_shown="from_bus" in table) for item in table.items()]
        tables.append({"name": heading(name), "note": note, "columns": columns})
    return tables


def _cut(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    size = max(_CUT_CELLS // table.shape[1], 1)
    keys = [name for name in _RANKING if name in table and table[name].dtype.kind == "f"]
    keys = [name for name in keys if table[name].abs().max() > 0]
    rows, which = np.arange(size), f"the first {size:,} of {len(table):,} rows"
    if keys:
        rows = np.argsort(-table[keys[0]].abs().to_numpy(), kind="stable")[:size]
        which = f"the {size:,} of {len(table):,} rows with the largest {heading(keys[0]).lower()}"
        which = which.replace(" mw", " MW") + ", of either sign"
    return table.iloc[rows], f"Cut to {which}. Sorting and search see only these; --out saves all."


def _column(view: View, name: Any, values: pd.Series, *, ends_shown: bool) -> dict[str, Any]:
    values = values.infer_objects()
    numeric = values.dtype.kind in "fiu" and not str(name).endswith("period")
    cells: list[Any]
    if numeric:
        # JSON has no infinity, so it travels as the text that JavaScript reads as one.
        words = {np.inf: "Infinity", -np.inf: "-Infinity"}
        numbers = values.to_numpy(dtype=float, na_value=np.nan).round(6).tolist()
        cells = [None if value != value else words.get(value, value) for value in numbers]
    elif values.dtype.kind == "b":
        cells = ["yes" if value else "no" for value in values.fillna(False)]
    else:
        titles = view.titles.of_column(name, values.tolist(), ends_shown=ends_shown)
        pairs = zip(titles, values.isna(), strict=True)
        cells = [None if empty else plain(value, 300) for value, empty in pairs]
    header = heading(facts.loss_name(view.result) if name == "efficiency_loss" else name)
    return {"name": header, "numeric": numeric, "cells": cells}
