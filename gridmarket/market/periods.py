"""A span of uncoupled periods as batches: one compiled period each, and the numbers that change."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.case.order_book import SpanInputs
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.orders import orders_of
from gridmarket.solvers.program import Numbers


@dataclass(frozen=True)
class Batch:
    """Neighbouring periods with the same matrices. `periods` count from the start of the span.

    `columns` and `rows` are periods × their places in the market of the whole span, if any.
    """

    periods: range
    market: CompiledMarket
    numbers: Numbers
    columns: np.ndarray | None = None
    rows: np.ndarray | None = None

    def during(self, periods: range) -> "Batch":
        own = slice(periods.start - self.periods.start, periods.stop - self.periods.start)
        if self.columns is None or self.rows is None:
            return Batch(periods, self.market, self.numbers.select(own))
        return Batch(
            periods, self.market, self.numbers.select(own), self.columns[own], self.rows[own]
        )


def renumbered(period: CompiledMarket, inputs: SpanInputs) -> Batch:
    """With the same steps and no plug-in, the numbers are the orders' own: nothing is compiled."""
    orders, count = orders_of(period.book, inputs), len(inputs.span)

    def by_period(vector: np.ndarray) -> np.ndarray:
        parts = [vector[place] for place in vars(orders.places).values()]
        parts = [part.reshape(count, len(part) // count) for part in parts]
        return np.hstack([*parts, np.zeros((count, 1))])

    vectors = (orders.price, orders.slope, orders.lower, orders.upper)
    return Batch(range(count), period, Numbers.of(*map(by_period, vectors), *np.zeros((2, 1, 0))))


def split(market: CompiledMarket) -> list[Batch] | None:
    """The market of a whole span cut into its periods, or None if some constraint joins two."""
    program, count = market.program, market.period_count
    period = column_periods(market)
    if not _are_apart(market, period):
        return None
    matrix, idle = program.matrix, market.places.shifts.stop
    row_period = period[np.append(matrix.indices, idle)[matrix.indptr[:-1]]]
    columns = _grouped(np.delete(np.arange(program.width), idle), np.delete(period, idle), count)
    rows = _grouped(np.arange(program.height), row_period, count)
    local = np.zeros(program.width, dtype=matrix.indices.dtype)
    for own in columns:
        local[own] = np.arange(len(own))
    order = np.concatenate(rows)
    row_edges = np.cumsum([0, *map(len, rows)])
    stacks = [
        (matrix[order], row_edges),
        (market.injection, np.arange(count + 1) * market.book.bus_count),
        (market.quantity, np.arange(count + 1) * len(market.positions)),
    ]

    def shape(k: int) -> list[np.ndarray]:
        parts = [market.subject[columns[k]], market.role[columns[k]], market.shared[rows[k]]]
        for stack, edges in stacks:
            starts = stack.indptr[edges[k] : edges[k + 1] + 1]
            own = slice(starts[0], starts[-1])
            parts += [stack.data[own], local[stack.indices[own]], starts - starts[0]]
        return parts

    shapes = [shape(k) for k in range(count)]
    changes = [k for k in range(1, count) if not all(map(np.array_equal, shapes[k - 1], shapes[k]))]
    return [
        _batch(market, range(start, stop), columns, rows, shapes[start][3:])
        for start, stop in pairwise([0, *changes, count])
    ]


def column_periods(market: CompiledMarket) -> np.ndarray:
    """A bare cvxpy variable takes the last period of the columns that it is tied to, or else 0."""
    matrix, period = market.program.matrix, market.period
    if (period >= 0).all():
        return period
    graph = sp.coo_array(
        (np.ones(matrix.nnz), (_first_columns(matrix), matrix.indices)), (len(period),) * 2
    )
    count, group = connected_components(graph, directed=False)
    known = np.zeros(count, dtype=int)
    np.maximum.at(known, group, period)
    return np.where(period < 0, known[group], period)


def _first_columns(matrix: sp.csr_array) -> np.ndarray:
    """For each entry, the first column of its row."""
    sizes = np.diff(matrix.indptr)
    return np.repeat(matrix.indices[matrix.indptr[:-1][sizes > 0]], sizes[sizes > 0])


def _are_apart(market: CompiledMarket, period: np.ndarray) -> bool:
    matrix = market.program.matrix
    for stack in (market.injection, market.quantity):
        row_period = np.arange(stack.shape[0]) * market.period_count // max(stack.shape[0], 1)
        if (np.repeat(row_period, np.diff(stack.indptr)) != period[stack.indices]).any():
            return False
    return bool((period[_first_columns(matrix)] == period[matrix.indices]).all())


def _grouped(items: np.ndarray, period: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(period, kind="stable")
    return np.split(items[order], np.searchsorted(period[order], np.arange(1, count)))


def _batch(
    market: CompiledMarket,
    periods: range,
    columns: list[np.ndarray],
    rows: list[np.ndarray],
    entries: list[np.ndarray],
) -> Batch:
    program, idle = market.program, market.places.shifts.stop
    # Each period keeps the idle column, so that none is empty.
    column = np.array([np.append(columns[k], idle) for k in periods])
    row = np.array([rows[k] for k in periods], dtype=int)
    scale = market.scale[periods.start : periods.stop, None]
    numbers = Numbers.of(
        program.cost[column] / scale,
        program.quadratic[column] / scale,
        program.lower[column],
        program.upper[column],
        program.row_lower[row],
        program.row_upper[row],
    )
    matrix, injection, quantity = (
        sp.csr_array(tuple(entries[k : k + 3]), (len(entries[k + 2]) - 1, column.shape[1]))
        for k in (0, 3, 6)
    )
    own = column[0]
    steps = market.steps.select(own[own < len(market.steps)])
    period = replace(
        market,
        span=market.span[periods.start : periods.start + 1],
        program=numbers.applied(replace(program, matrix=matrix, integer=program.integer[own]), 0),
        steps=replace(steps, period=0 * steps.period),
        injection=injection,
        quantity=quantity,
        subject=market.subject[own],
        period=np.zeros(len(own), dtype=int),
        role=market.role[own],
        prefer_zero=market.prefer_zero[own],
        shared=market.shared[row[0]],
        named={},
        variables=[],
    )
    return Batch(periods, period, numbers, column, row)
