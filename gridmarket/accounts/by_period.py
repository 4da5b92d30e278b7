"""A clearing's long tables as arrays with a row for each period, read a part at a time."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case.order_book import BUY, SELL, Positions

_PERIODS_AT_ONCE = 500
"""For work on whole rows: 13 MB an array, on a grid of 3,000 branches."""


def in_blocks(span: range) -> Iterator[range]:
    """A span in runs that are short enough to work on at once."""
    return (span[k : k + _PERIODS_AT_ONCE] for k in range(0, len(span), _PERIODS_AT_ONCE))


def parts_of(result: Result, name: str) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
    """Each part of a table, after the place of each of its rows in the case's periods."""
    assert result.case is not None
    for part in filter(len, result.tables.parts(name, result.case.span)):
        yield result.case.period_index.get_indexer(part["period"]), part


def by_label(
    result: Result,
    name: str,
    label: str,
    labels: np.ndarray,
    figure: Callable[[pd.DataFrame], pd.Series],
) -> np.ndarray:
    """Periods × `labels`: a figure of each row, summed. Rows with other labels are left out."""
    assert result.case is not None
    totals, index = np.zeros((len(result.case.periods), len(labels))), pd.Index(labels)
    for period, part in parts_of(result, name):
        codes, found = pd.factorize(part[label])
        column = index.get_indexer(found)[codes]
        own = column >= 0
        np.add.at(totals, (period[own], column[own]), figure(part).to_numpy()[own])
    return totals


def by_bus(result: Result, name: str, figure: Callable[[pd.DataFrame], pd.Series]) -> np.ndarray:
    """Periods × buses."""
    assert result.case is not None
    return by_label(result, name, "bus", result.case.table("buses")["bus"], figure)


def traded_mw(result: Result) -> tuple[Positions, np.ndarray]:
    """The positions in `dispatch`, fixed loads among them, and periods × positions."""
    assert result.case is not None
    buses, count = pd.Index(result.case.table("buses")["bus"]), len(result.case.periods)
    positions = Positions(np.zeros(0, object), np.zeros(0, int), np.zeros(0, int))
    quantity_mw = np.zeros((count, 0))
    for period, part in parts_of(result, "dispatch"):
        sign = np.where(part["side"].to_numpy() == "sell", SELL, BUY)
        rows = Positions(part["participant"].to_numpy(), buses.get_indexer(part["bus"]), sign)
        known = len(positions)
        positions, column = (positions + rows).distinct()
        if len(positions) > known:
            quantity_mw = np.pad(quantity_mw, ((0, 0), (0, len(positions) - known)))
        np.add.at(quantity_mw, (period, column[known:]), part["quantity_mw"].to_numpy())
    return positions, quantity_mw
