"""Unit commitment with no search: solve the relaxation, and round its states up in stages.

Every unit is on at first and free to stop, may start or stop at any output, and has one ramp rate.
"""

from typing import Any

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks.yardsticks.network import (
    Network,
    Tables,
    add_rows,
    available_mw,
    solve,
    zone_scales,
)

_WHOLE = 1e-6
"""A state this near to 0 or 1 is whole."""
_ROUND_FROM = 0.6
"""A stage turns on the states above this value, or above this quantile if that is lower."""


class _Program:
    """A linear program whose columns and rows come in arrays of hours by things."""

    def __init__(self, hours: int) -> None:
        self.hours, self.highs = hours, highspy.Highs()
        self.highs.silent()

    def columns(self, count: int, upper: Any, cost: Any = 0, lower: Any = 0) -> np.ndarray:
        zeros = np.zeros((self.hours, count))
        added = self.highs.getNumCol() + np.arange(zeros.size, dtype=np.int32)
        lower, upper, cost = ((zeros + np.asarray(v)).ravel() for v in (lower, upper, cost))
        self.highs.addVars(zeros.size, lower, upper)
        self.highs.changeColsCost(zeros.size, added, cost)
        return added.reshape(zeros.shape)

    def rows(self, terms: list[tuple[Any, np.ndarray]], upper: Any, equal: bool = False) -> None:
        """The sum of each term's coefficients times its columns is at most `upper`."""
        shape = terms[0][1].shape
        values = np.concatenate([np.broadcast_to(value, shape).ravel() for value, _ in terms])
        columns = np.concatenate([columns.ravel() for _, columns in terms])
        high = np.broadcast_to(upper, shape).ravel().astype(float)
        rows, used = np.tile(np.arange(len(high)), len(terms)), values != 0
        size = len(high), self.highs.getNumCol()
        matrix = sp.csr_array((values[used], (rows[used], columns[used])), size)
        add_rows(self.highs, matrix, high if equal else high - np.inf, high)


def _recent(columns: np.ndarray, span_h: np.ndarray) -> list[tuple[Any, np.ndarray]]:
    """The terms of a sum over each unit's last `span_h` hours."""
    hour = np.arange(len(columns))[:, None]
    return [
        ((lag < span_h) & (lag <= hour), np.roll(columns, lag, axis=0))
        for lag in range(min(int(span_h.max()), len(columns)))
    ]


def _add_states(program: _Program, units: pd.DataFrame, cost_at_min: Any) -> list[np.ndarray]:
    """The columns on, start and stop, held to the minimum times."""
    on = program.columns(len(units), 1, units["no_load_cost_per_h"] + cost_at_min)
    start = program.columns(len(units), 1, units["startup_cost"])
    stop = program.columns(len(units), 1)
    later = np.arange(program.hours)[:, None] > 0
    change = [(1, on), (-1 * later, np.roll(on, 1, axis=0)), (-1, start), (1, stop)]
    program.rows(change, ~later, equal=True)
    program.rows([(-1, on), *_recent(start, units["min_up_h"].to_numpy())], 0)
    program.rows([(1, on), *_recent(stop, units["min_down_h"].to_numpy())], 1)
    return [on, start, stop]


def _add_units(
    program: _Program, units: pd.DataFrame, orders: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The columns of the units' output and of their states."""
    unit = pd.Index(units["participant"]).get_indexer(orders["participant"])
    min_mw, step_mw = units["min_mw"].to_numpy(), orders["quantity_mw"].to_numpy()
    price, max_mw = orders["price"].to_numpy(), np.bincount(unit, step_mw)
    end_mw = orders.groupby("participant")["quantity_mw"].cumsum().to_numpy()
    free_mw = np.clip(end_mw - min_mw[unit], 0, step_mw)
    on, start, stop = _add_states(program, units, np.bincount(unit, (step_mw - free_mw) * price))
    output = program.columns(len(units), max_mw)

    unit, price, free_mw = (values[free_mw > 0] for values in (unit, price, free_mw))
    steps = program.columns(len(unit), free_mw, price)
    program.rows([(1, steps), (-free_mw, on[:, unit])], 0)
    first, count = np.searchsorted(unit, np.arange(len(units))), np.bincount(unit, None, len(units))
    above = [(k < count, steps.take(first + k, axis=1, mode="clip")) for k in range(count.max())]
    program.rows([(-1, output), (min_mw, on), *above], 0, equal=True)

    ramp_mw = units["ramp_up_mw_per_h"].to_numpy()
    slow = ramp_mw < max_mw - min_mw
    now, before = np.s_[1:, slow], np.s_[:-1, slow]
    for high, low, change in ((now, before, start), (before, now, stop)):
        allowed = [(-ramp_mw[slow], on[low]), (-max_mw[slow], change[now])]
        program.rows([(1, output[high]), (-1, output[low]), *allowed], 0)
    return output, on


def cost_and_bound(tables: Tables, penalty: float, secure: bool) -> tuple[float, float]:
    """The cost and penalty of a schedule, and those of the relaxation, which none can beat."""
    orders, units, scales = tables["orders"], tables["units"], zone_scales(tables)
    program, free = _Program(len(scales)), ~orders["participant"].isin(units["participant"])
    output, on = _add_units(program, units, orders[~free])
    others = program.columns(free.sum(), available_mw(tables)[:, free], orders["price"][free])
    loads = program.columns(scales.shape[1], scales, lower=scales)
    sources, highs = np.hstack([output, others, loads]), program.highs
    unit_buses = orders.groupby("participant")["bus"].first()[units["participant"]]
    network = Network(tables, pd.concat([unit_buses, orders["bus"][free]]), secure)
    program.rows(list(zip(network.balance, sources.T, strict=True)), 0, equal=True)
    watched = [np.empty((0, 2), dtype=int)] * len(scales)

    def add_passed_limits(values: np.ndarray) -> bool:
        height = highs.getNumRow()
        for hour, columns in enumerate(sources):
            if len(passed := network.overloads(values[columns], watched[hour])):
                network.add_limits(highs, columns, passed, penalty)
                watched[hour] = np.vstack([watched[hour], passed])
        return highs.getNumRow() > height

    while add_passed_limits(solve(highs)):
        pass
    bound = highs.getObjectiveValue()
    while True:
        values = solve(highs)
        if len(split := on[np.abs(values[on] - 0.5) < 0.5 - _WHOLE]):
            least = min(_ROUND_FROM, np.quantile(values[split], _ROUND_FROM))
            raised = split[values[split] >= least - _WHOLE]
            highs.changeColsBounds(len(raised), raised, np.ones(len(raised)), np.ones(len(raised)))
        elif not add_passed_limits(values):
            return highs.getObjectiveValue(), bound
